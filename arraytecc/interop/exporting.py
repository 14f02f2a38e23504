"""Writing a store's features for Kaldi, NumPy or MATLAB, one recording at a time."""

import re
import shutil
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy.io import savemat

from arraytecc.batch.store import FeatureStore, as_store
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_choice, warn
from arraytecc.files import PathLike, as_path
from arraytecc.progress import progress_bars
from arraytecc.tables.delimited import read_table, write_table
from arraytecc.tables.filtering import Where, filter_rows

Format = Literal["kaldi", "npz", "mat"]

FORMAT_VERSION = 1
LISTING = "exported.csv"
_KALDI_FILES = ("feats.ark", "feats.scp", "utt2num_frames", "utt2spk", "spk2utt", "utt2label")
_UNFIT_FOR_KALDI = r"[\s\x00-\x1f]"
_UNFIT_FOR_PREFIX = r"[\s\x00-\x2d]"  # These would sort before the hyphen that ends a prefix.
_UNFIT_FOR_FILES = r'[\x00-\x1f/\\:*?"<>|]|^\.'
_LONGEST_KEY = 200  # Bytes.


def export(
    store: FeatureStore | PathLike,
    out: PathLike,
    *,
    format: Format,
    where: Where = None,
    overwrite: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Write a store to the new folder `out`; return its manifest, with each recording's ``key``.

    ``"kaldi"`` gives ``feats.ark``, ``feats.scp``, ``utt2spk`` and their fellows, frames first.
    ``"npz"`` and ``"mat"`` give a file ``<key>`` for each recording, with its (row, time)
    ``features``, ``id`` and ``label``. A key is the id, where the format can hold that; Kaldi
    may need the speaker before it. The manifest is also written, as ``exported.csv``. `overwrite`
    removes the files of an earlier export, and no others.

    `store` is a feature store or its folder, and `format` one of those three. `where` keeps some
    rows, and `progress` shows a bar.

    >>> export("features/", "for-matlab/", format="mat")["key"][0]
    '1000001'
    """
    check_choice("format", format, get_args(Format))
    store, folder = as_store(store), as_path(out).absolute()
    _check_folder(folder, overwrite)
    rows = filter_rows(store.manifest, where).rename(columns={"key": "manifest_key"})
    if format == "kaldi":
        keys, speakers = _kaldi_names(rows)
    else:
        keys = speakers = _keys(rows["id"], _UNFIT_FOR_FILES, _as_file_systems_compare)
    rows = rows.assign(key=keys).sort_values("key", key=lambda k: k.map(str.encode))
    parts = store.singles(rows["id"])
    folder.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".", dir=folder.parent) as name, progress_bars(progress) as bars:
        (whole := Path(name) / "export").mkdir()
        frames = (
            f for part in bars.track(parts, description="exporting") for _, f in part.recordings()
        )
        if format == "kaldi":
            _write_kaldi(whole, folder, rows.assign(speaker=speakers), frames)
        else:
            _write_files(whole, format, rows, frames)
        write_table(rows.assign(exported_as=format), whole / LISTING, version=FORMAT_VERSION)
        folder.mkdir(exist_ok=True)
        _remove_earlier_export(folder)
        for file in whole.iterdir():
            shutil.move(file, folder / file.name)
    return rows.reset_index(drop=True)


def _check_folder(folder: Path, overwrite: bool) -> None:
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file; give the name of a folder.")
    if any(folder.glob("[!.]*")) and not overwrite:
        raise FileExistsError(
            f"{folder} is not empty. Choose another folder, or pass --overwrite (overwrite=True)."
        )


def _remove_earlier_export(folder: Path) -> None:
    if not (folder / LISTING).is_file():
        return
    listing = read_table(folder / LISTING, key="key", version=FORMAT_VERSION)
    keys = listing["key"]
    formats = set(listing["exported_as"]) if "exported_as" in listing else _formats_of(keys, folder)
    if len(formats) > 1:
        warn(f"It is not plain which files in {folder} were exported earlier, so none is removed.")
        return
    for format in formats:
        ours = set(_KALDI_FILES if format == "kaldi" else keys + f".{format}")
        for file in folder.iterdir():
            if file.name in ours:
                file.unlink()


def _formats_of(keys: pd.Series, folder: Path) -> set[str]:
    """The formats in which a folder holds these keys; release 0.2.0 did not list its format."""
    names = {file.name for file in folder.iterdir()}
    formats = {suffix for suffix in ("npz", "mat") if (keys + f".{suffix}").isin(names).any()}
    if "feats.scp" in names:
        lines = (folder / "feats.scp").read_text("utf-8", errors="replace").splitlines()
        if {line.partition(" ")[0] for line in lines} == set(keys):
            formats.add("kaldi")
    return formats


def _as_file_systems_compare(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _keys(names: pd.Series, unfit: str, compared: Callable[[str], str] = str) -> pd.Series:
    """Give each distinct name a distinct key without what is `unfit`. A fit name comes first."""
    ends = {name: name.encode()[-_LONGEST_KEY:].decode(errors="ignore") for name in names}
    stems = {name: re.sub(unfit, "_", end) for name, end in ends.items()}
    keys, used = {}, set[str]()
    for name in sorted(stems, key=lambda name: stems[name] != name):
        key, number = stems[name], 1
        while compared(key) in used:
            number += 1
            key = f"{stems[name]}_{number}"
        used.add(compared(key))
        keys[name] = key
    return names.map(keys)


def _kaldi_names(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Keys and speakers that sort alike, as Kaldi's checks demand."""
    keys = _keys(rows["id"], _UNFIT_FOR_KALDI)
    # Kaldi's way to say that a speaker is not known is to name it after the utterance.
    named = rows["speaker"].mask(rows["speaker"] == "", keys) if "speaker" in rows else keys
    speakers = _keys(named, _UNFIT_FOR_KALDI)
    if speakers[keys.map(str.encode).sort_values().index].map(str.encode).is_monotonic_increasing:
        return keys, speakers
    speakers = _keys(named, _UNFIT_FOR_PREFIX)
    return speakers + "-" + keys, speakers


def _write_files(folder: Path, format: str, rows: pd.DataFrame, frames: Iterable[Floats]) -> None:
    for row, values in zip(rows.to_dict("records"), frames, strict=True):
        content = {"features": values.T, "id": row["id"], "label": row.get("label", "")}
        with (folder / f"{row['key']}.{format}").open("wb") as file:
            if format == "mat":
                savemat(file, content)
            else:
                np.savez(file, **content)


def _write_kaldi(folder: Path, final: Path, rows: pd.DataFrame, frames: Iterable[Floats]) -> None:
    try:
        import kaldiio
    except ImportError:
        raise InputError("The kaldi format needs kaldiio: pip install '.[kaldi]'.") from None
    places, counts, keys = [], [], rows["key"].tolist()
    with (folder / "feats.ark").open("wb") as archive:
        for key, values in zip(keys, frames, strict=True):
            places.append(f"{final / 'feats.ark'}:{archive.tell() + len(key.encode()) + 1}")
            counts.append(len(values))
            kaldiio.save_ark(archive, {key: values})
    speakers = rows["speaker"]
    by_speaker = (
        rows["key"].groupby(speakers).agg(" ".join).sort_index(key=lambda k: k.map(str.encode))
    )
    lists = {
        "feats.scp": zip(keys, places, strict=True),
        "utt2num_frames": zip(keys, counts, strict=True),
        "utt2spk": zip(keys, speakers, strict=True),
        "spk2utt": by_speaker.items(),
    }
    if "label" in rows:
        lists["utt2label"] = zip(keys, rows["label"].replace("", "-"), strict=True)
    for name, pairs in lists.items():
        (folder / name).write_text("".join(f"{a} {b}\n" for a, b in pairs), "utf-8", newline="")
