"""The manifest: one row of text per recording."""

import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from arraytecc.corpora import kaldi, paths
from arraytecc.corpora.folder import audio_files
from arraytecc.corpora.joining import joined
from arraytecc.corpora.json_lines import read_json_lines
from arraytecc.corpora.known.registry import CORPORA, recognise, recognise_list
from arraytecc.corpora.splits import hold_out_dev
from arraytecc.corpora.stretches import (
    SELECTOR,
    selector_labels,
    selectors,
    stretches,
    warn_of_unused_parts,
)
from arraytecc.errors import InputError, collecting_warnings, some, warn
from arraytecc.filenames import is_audio, starts_like_audio
from arraytecc.files import PathLike, as_path
from arraytecc.tables.columns import (
    SIMULATED,
    check_ids,
    find_column,
    is_simulated,
    place,
    tidy_columns,
    warn_of_case_twins,
)
from arraytecc.tables.delimited import find_header, parse_table, write_table
from arraytecc.tables.filtering import Where, filter_rows
from arraytecc.tables.text import read_text

Listed: TypeAlias = PathLike | Sequence[PathLike] | pd.DataFrame  # What `read_manifest` reads.

MANIFEST_NAME = "manifest.csv"
FORMAT_VERSION = 1
_DEEPEST_AUDIO = 4  # Folders from a simulated recording up to its manifest.
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum):?")


def read_manifest(
    source: Listed,
    *,
    where: Where = None,
    dev_fraction: float | None = None,
    seed: int = 0,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Return a table with one row per recording, without opening any audio.

    Parameters
    ----------
    source
        The root of a known corpus or one of its lists, a CSV with a ``path`` column, a folder of
        audio (or one that holds ``manifest.csv``), a Kaldi data folder, a JSON-lines manifest, one
        audio file, or a table, whose relative paths start at the working directory. In a list of
        several paths, a file's id is its name as given, and other ids start with their source.
    where
        Conditions on the rows, such as ``"split=train"``; see `filter_rows`.
    dev_fraction, seed
        Move whole speakers with about this share of the training rows to ``split=dev``.
        Without two speakers, recordings are moved instead, and ``split_by`` says so.
        This happens before `where`, so the split is the same under every filter.
    encoding
        The code page of a CSV that is not Unicode, such as ``"cp1250"``.

    Returns
    -------
    DataFrame
        ``id``, the absolute ``path`` (per-microphone files joined by ``|``), then the other
        columns. Names are lower-case, every cell is text, and a missing value is ``""``.

    Examples
    --------
    >>> table = read_manifest("corpus/", where="split=train")
    """
    try:
        if isinstance(source, pd.DataFrame):
            table = _normalise(source, Path.cwd(), "The table")
        elif isinstance(source, str | os.PathLike) and str(source):
            table = _read_path(as_path(source), encoding)
        elif isinstance(source, list | tuple):
            rows = joined(source, partial(_read_path, encoding=encoding))
            table = _normalise(rows, Path.cwd(), "The list")
        else:
            raise InputError(
                f"source must be a path, a list of paths or a DataFrame; got {source!r:.80}."
            )
    except UnicodeEncodeError as error:  # With pyarrow, pandas holds only valid text.
        raise InputError(f"The name {error.object!a} is not UTF-8; rename that file.") from None
    if dev_fraction is not None:
        table = hold_out_dev(table, dev_fraction=dev_fraction, seed=seed)
    return filter_rows(table, where)


def write_manifest(table: pd.DataFrame, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a CSV that `read_manifest` reads back as the same table.

    Recordings below the CSV's own folder get relative paths, so the folder can be moved.

    `table` is the manifest, and `path` the file, which is replaced only with `overwrite`.

    >>> write_manifest(read_manifest("corpus/", where="label=genuine"), "live.csv")
    """
    table = read_manifest(table)
    table["path"] = paths.relative(table["path"].tolist(), as_path(path).parent.resolve())
    write_table(table, path, version=FORMAT_VERSION, overwrite=overwrite)


def _read_path(path: Path, encoding: str | None) -> pd.DataFrame:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; give a corpus, a folder, a CSV or audio.")
    if path.is_dir():
        return _read_folder(path.resolve(), encoding)
    folder = path.parent.resolve()
    if is_audio(path.name) or _is_sound(path):
        paths.check_name(folder / path.name)
        return _normalise(pd.DataFrame({"path": [folder / path.name]}), folder, path)
    if path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
        return _normalise(read_json_lines(path, encoding), folder, path)
    if path.name == kaldi.RECORDINGS:
        return _normalise(kaldi.read(folder, encoding), folder, path)
    text = read_text(path, encoding=encoding)
    if not _has_path_column(text):
        listed = recognise_list(folder / path.name, text)
        if listed is not None:
            return _as_known(listed, folder, path)
    table = parse_table(text, path, key="path", version=FORMAT_VERSION)
    return _normalise(_without_totals(table, path), folder, path)


def _has_path_column(text: str) -> bool:
    """A comment above a corpus's list may have the word too, but among spaces."""
    header = find_header(text, "path")
    return header is not None and header[1] != " "


def _without_totals(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Leave out the rows in which a spreadsheet adds the others up."""
    files = table[next(name for name in table if name.lower() == "path")]
    suspects = table[~files.str.contains(r"[./\\]\D")]
    totals = [n for n, *cells in suspects.itertuples() if any(map(_TOTAL.fullmatch, cells))]
    if totals := [line for line in totals if not (path.parent / files[line]).is_file()]:
        warn(f"Line {some(totals)} of {path} is a total and no recording, so it is left out.")
    return table.drop(index=totals)


def _is_sound(path: Path) -> bool:
    """Whether a file with an unusual name is audio by its first bytes."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return starts_like_audio(file.read(12))


def _read_folder(root: Path, encoding: str | None) -> pd.DataFrame:
    paths.check_name(root)
    if own := _manifest_in(root):
        table = _read_path(own, encoding)
        return table if is_simulated(table) else _completed_from_corpus(table, own)
    if (root / kaldi.RECORDINGS).is_file():
        return _read_path(root / kaldi.RECORDINGS, encoding)
    corpus = recognise(root)
    if corpus is not None:
        return _as_known(corpus, root, root)
    files = audio_files(root)
    if not files:
        raise InputError(
            f"{root} holds no audio files, no {MANIFEST_NAME}, and none of the lists of a known "
            f"corpus ({', '.join(CORPORA)})."
        )
    return _normalise(pd.DataFrame({"path": files}), root, root)


def _manifest_in(folder: Path) -> Path | None:
    names = (MANIFEST_NAME, MANIFEST_NAME.capitalize(), MANIFEST_NAME.upper())
    return next((folder / name for name in names if (folder / name).is_file()), None)


def _as_known(rows: pd.DataFrame, folder: Path, source: Path) -> pd.DataFrame:
    table = _normalise(rows, folder, source)
    return table.assign(corpus=SIMULATED) if _is_part_of_simulation(table, source) else table


def _is_part_of_simulation(table: pd.DataFrame, source: Path) -> bool:
    """Say whether the audio belongs to a simulation that is laid out like a real corpus."""
    manifests = map(_manifest_in, Path(table["path"][0]).parents[:_DEEPEST_AUDIO])
    above = next(filter(None, manifests), None)
    if above is None or above == source.resolve():
        return False
    try:
        with collecting_warnings():
            listed = _read_path(above, None)
    except InputError:
        return False  # Someone else's file of that name.
    return is_simulated(listed[listed["path"].isin(table["path"])])


def _completed_from_corpus(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Keep a user's own manifest in a corpus root from hiding what the corpus says."""
    try:
        with collecting_warnings():  # The user's own list decides what is read.
            corpus = recognise(path.parent)
    except InputError:
        return table  # The manifest may be there because the corpus's own lists are unusable.
    if corpus is None:
        return table
    corpus = _normalise(corpus, path.parent, path.parent).drop_duplicates("path")
    unlisted = (~corpus["path"].isin(table["path"])).sum()
    if unlisted:
        warn(
            f"Reading {path}, which leaves out {unlisted:,} of the corpus's {len(corpus):,} "
            "recordings. Rename that file to read them all."
        )
    extra = corpus[["path", *corpus.columns.difference(table.columns, sort=False)]]
    return table.merge(extra, on="path", how="left").fillna("")


def _normalise(table: pd.DataFrame, folder: Path, source: object) -> pd.DataFrame:
    table = table.copy(deep=False)
    if "path" in table and table.columns.is_unique and table["path"].dtype == object:
        table["path"] = table["path"].map(paths.join_files)
    table = tidy_columns(table, source)
    if SELECTOR not in table:
        table = table.rename(columns=lambda name: re.sub("^channel[ -]?selector$", SELECTOR, name))
    find_column(table, "path", "to find the recordings by")
    if table.empty:
        raise InputError(f"{source} lists no recordings.")
    cells = paths.absolute(table["path"].tolist(), folder)
    table["path"] = pd.Series(cells, index=table.index, dtype=str)
    if not all(cells):
        raise InputError(f"{source} has no path in {place(table, table['path'] == '')}.")
    if "id" not in table or (table["id"] == "").any():
        implied = pd.Series(paths.default_ids(cells, folder), index=table.index, dtype=str)
        # Parts of one file need names of their own.
        if "offset" in table:
            implied = implied.mask(table["offset"] != "", implied + "@" + table["offset"])
        if SELECTOR in table:
            channels = table[SELECTOR].map(lambda cell: ",".join(selector_labels(cell)))
            implied = implied.mask(channels != "", implied + "#" + channels)
        table["id"] = table["id"].mask(table["id"] == "", implied) if "id" in table else implied
    warn_of_unused_parts(table)
    check_ids(table, source)
    stretches(table, source)
    selectors(table, source)
    warn_of_case_twins(table, source)
    others = [name for name in table.columns if name not in {"id", "path", "format_version"}]
    return table[["id", "path", *others]].reset_index(drop=True)
