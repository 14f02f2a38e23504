"""Score tables, and their files: our CSV and ASVspoof's lists.

A table of two classes has ``id`` and ``score`` (higher is genuine), and may have ``label``,
``decision`` and ``threshold``. A table of other classes has ``truth``, ``prediction`` and one
``score_<class>`` each. A recording that could not be scored has NaN, and a reason in ``error``.
One on which the model declined to decide has its ``reason``, and perhaps a score. The columns
`OBJECTIONS` and `SPAN` keep the rest of a `Measurement`, so that any threshold can be tried.
"""

import os
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from arraytecc.codes import Code
from arraytecc.corpora.known.asvspoof5 import parse_package_table
from arraytecc.corpora.manifest import Listed, read_manifest
from arraytecc.errors import InputError, check_choice, some, warn
from arraytecc.filenames import is_audio
from arraytecc.files import PathLike, as_path, refuse_existing, write_text
from arraytecc.tables.columns import (
    GENUINE,
    REPLAY,
    as_it_looks,
    as_text,
    check_ids,
    place,
    text_column,
    tidy_columns,
    warn_of_case_twins,
)
from arraytecc.tables.delimited import find_header, parse_table, write_table
from arraytecc.tables.lists import best_layout, parse_list
from arraytecc.tables.numbers import number_column
from arraytecc.tables.text import read_text

Source: TypeAlias = PathLike | pd.DataFrame
Format = Literal["csv", "asvspoof2019", "asvspoof2021", "asvspoof5"]

FORMAT_VERSION = 1
CLASS_PREFIX = "score_"
OBJECTIONS, SPAN = "objection_codes", ("lowest_score", "highest_score")
COPY_OF = "copy_of"  # Every table that was scored with a memory has this column.
_REASON = ["reason", "reason_code"]
_LIST_FIELDS = {
    "asvspoof2019": ["id", "attack", "label", "score"],
    "asvspoof2021": ["id", "score"],
    "asvspoof5": ["id", "score"],
}
_BASELINE_FIELDS = ["speaker", "id", "score", "label"]  # As ASVspoof 5's AASIST writes them.


def read_scores(
    source: Source,
    *,
    manifest: Listed | None = None,
    negate: bool = False,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a score CSV or a score file of ASVspoof 2019, 2021 or 5, or check a table.

    Scores and thresholds are floats; every other column is text, as in a manifest.

    Parameters
    ----------
    source
        The file, or the table.
    manifest
        Anything `read_manifest` takes. It supplies labels and other columns, matched by id.
    negate
        Change the sign, for a system in which higher means replay.
    encoding
        The code page of a file that is not Unicode.

    Examples
    --------
    >>> table = read_scores("scores.csv")
    """
    name = source_name(source)
    table = source if isinstance(source, pd.DataFrame) else _read_file(source, encoding)
    table = _normalise(table, name)
    if manifest is not None:
        keys = read_manifest(manifest).rename(columns={"reason": "manifest_reason"})
        table = join_columns(table, _rows_for(table, keys, name), f"{name} and the manifest")
    if negate:
        if has_classes(table):
            raise InputError(f"Only two-class scores can be negated; {name} has a prediction.")
        table = without_decisions(table)
        table["score"] = -table["score"]
    return table


def write_scores(
    table: pd.DataFrame, path: PathLike, *, format: Format = "csv", overwrite: bool = False
) -> None:
    """Write a score `table` to `path`, which must be new unless you `overwrite` it.

    The `format` ``"csv"`` keeps everything, and every digit.
    ``"asvspoof2019"`` writes ``file attack key score`` and ``"asvspoof2021"`` ``file score``.
    ``"asvspoof5"`` writes ``filename`` and ``cm-score``, with a header and tabs; there an
    unscored trial gets the lowest score, since the organisers' scorer needs every trial.

    >>> write_scores(read_scores("scores.csv"), "submission.txt", format="asvspoof2021")
    >>> labelled = read_scores("submission.txt", manifest="corpus/")
    """
    check_choice("format", format, ["csv", *_LIST_FIELDS])
    refuse_existing(path, overwrite=overwrite)
    table = read_scores(table)
    if format == "csv":
        write_table(table, path, version=FORMAT_VERSION, overwrite=overwrite)
    else:
        write_text(path, _as_list(table, format))


def source_name(source: Source) -> str:
    """Name a table or a file for messages."""
    if isinstance(source, pd.DataFrame):
        return "The score table"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Scores must be a path or a DataFrame; got {type(source).__name__}.")
    return str(source)


def has_classes(table: pd.DataFrame) -> bool:
    """Tell a table of predicted classes from one of genuine-against-replay scores."""
    per_class = sum(name.startswith(CLASS_PREFIX) for name in table.columns)
    return "prediction" in table and ("score" not in table or per_class > 1)


def score_columns(table: pd.DataFrame) -> list[str]:
    """Return ``score``, or the columns of the classes' scores."""
    if has_classes(table):
        return [name for name in table.columns if name.startswith(CLASS_PREFIX)]
    return ["score"]


def is_scored(table: pd.DataFrame) -> pd.Series:
    """Mark the rows that have a result."""
    whole = table[score_columns(table)].notna().all(axis="columns")
    return whole & (table["prediction"] != "") if has_classes(table) else whole


def is_undecided(table: pd.DataFrame) -> pd.Series:
    """Mark the rows on which a model declined to decide, as for want of speech."""
    if "reason" not in table:
        return pd.Series(False, table.index)
    # Joined tables have NaN where one of them lacked a column.
    said = table.reindex(columns=["decision", "reason", "error"]).astype(object).fillna("") != ""
    return (~is_scored(table) | ~said["decision"]) & said["reason"] & ~said["error"]


def accepted_up_to(table: pd.DataFrame) -> pd.Series:
    """The highest threshold at which `decide` accepts each row; -inf if there is none."""
    lowest = table.get(SPAN[0], pd.Series(np.nan, table.index))
    objected = (table.filter([OBJECTIONS, COPY_OF]).fillna("") != "").any(axis="columns")
    # Older files and other programs give only the reason.
    barred = objected | (is_undecided(table) & lowest.isna())
    return lowest.fillna(table["score"]).mask(barred, -np.inf)


def without_decisions(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the thresholds and the decisions. What was undecided stays so, by its reason."""
    undecided = is_undecided(table)
    reasons = {name: table[name].where(undecided, "") for name in table.filter(_REASON)}
    return table.assign(**reasons).drop(columns=["decision", "threshold", *SPAN], errors="ignore")


def by_score_alone(table: pd.DataFrame) -> pd.DataFrame:
    """Drop every objection to a row that has a score."""
    scores = table[score_columns(table)]
    scored = scores.notna().all(axis="columns")
    changes = {name: table[name].mask(scored, "") for name in table.filter([*_REASON, OBJECTIONS])}
    if has_classes(table) and scores.shape[1]:
        best = scores.fillna(0).idxmax(axis="columns").str.removeprefix(CLASS_PREFIX)
        changes["prediction"] = table["prediction"].mask(scored, best)
    return table.assign(**changes).drop(columns=list(SPAN), errors="ignore")


def join_columns(table: pd.DataFrame, other: pd.DataFrame, sources: str) -> pd.DataFrame:
    """Fill in text from `other`, whose rows are the same recordings in the same order."""
    joined = table.copy()
    for name in other.columns.drop("id"):
        theirs = other[name].set_axis(table.index)
        if name not in table:
            joined[name] = theirs
        elif pd.api.types.is_string_dtype(table[name]):
            joined[name] = table[name].mask(table[name] == "", theirs)
            differs = (joined[name] != theirs) & (theirs != "")
            if name in {"label", "truth", "split"} and differs.any():
                row = differs.idxmax()
                raise InputError(
                    f"{sources} disagree on the {name} of {some(table.loc[differs, 'id'], 3)}: "
                    f"{joined.loc[row, name]!r} against {theirs[row]!r}."
                )
    return joined


def _read_file(path: PathLike, encoding: str | None) -> pd.DataFrame:
    text = read_text(as_path(path), encoding=encoding)
    headers = [(at, key) for key in ("score", "prediction") if (at := find_header(text, key))]
    packaged = find_header(text, "cm-score")
    layout = best_layout(text, [*_LIST_FIELDS.values(), _BASELINE_FIELDS])
    if headers and not ((packaged or layout) and _are_words(text, *min(headers)[0])):
        return parse_table(text, path, key=min(headers)[1], version=FORMAT_VERSION)
    lengths = [len(line.split()[-1]) for line in text.split("\n")[-20:] if line.strip()]
    if len(lengths) > 2 and not text.endswith("\n") and lengths[-1] < np.median(lengths) - 4:
        warn(f"{path} ends in the middle of a number, so it is cut short.", Code.DAMAGED_FILE)
    if packaged:
        return parse_package_table(text, path, "cm-score")
    if layout:
        table = parse_list(text, path, layout)
        if "attack" in table:
            table.loc[text_column(table["label"], "label") == GENUINE, "attack"] = ""
        return table
    first = text.lstrip().partition("\n")[0]
    raise InputError(
        f"{path} {f'starts with {first[:100]!r}' if first else 'is empty'}. "
        "Expected a CSV with the columns id and score (or truth and prediction), "
        "or ASVspoof's lines of 'file attack key score', 'speaker file score key' or 'file score'."
    )


def _are_words(text: str, line: int, delimiter: str) -> bool:
    """Whether a line has the word score as a title or ``Cm Score`` has, and is no header."""
    words = text.split("\n", line + 1)[line].lower().split()
    return delimiter == " " and not {"id", "path"} & set(words)


def _normalise(table: pd.DataFrame, source: str) -> pd.DataFrame:
    names = [_column_name(name) for name in table.columns]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{source} has several columns called {twice!r}; rename all but one.")
    table = table.set_axis(names, axis="columns").drop(columns="format_version", errors="ignore")
    if "id" not in table and "path" in table:
        table["id"] = table["path"]
    if "id" not in table or not ("score" in table or "prediction" in table):
        raise InputError(
            f"{source} needs the columns id and score, or id, truth and prediction; "
            f"it has {some(names, 30) or 'none'}."
        )
    if table.empty:
        raise InputError(f"{source} has no rows.")
    numeric = [
        *score_columns(table),
        *(n for n in ("threshold", "fusion_weight", *SPAN) if n in table),
    ]
    text = tidy_columns(table.drop(columns=numeric), source)
    if "decision" in text:
        text["decision"] = text_column(text["decision"], "label")
    result = text.assign(**{name: number_column(table, name, source) for name in numeric})
    check_ids(result, source)
    warn_of_case_twins(result, source)
    unexplained = ~is_scored(result) & (result.get("error", "") == "") & ~is_undecided(result)
    if unexplained.any():
        raise InputError(
            f"{source} has an empty or NaN score in {place(result, unexplained)} "
            f"(id {result.loc[unexplained.to_numpy(), 'id'].iloc[0]!r}). Score the recording "
            "again, remove the row, or give the reason in an 'error' column."
        )
    order = dict.fromkeys(["id", *(name for name in names if name in result), *result.columns])
    return result[list(order)].reset_index(drop=True)


def _column_name(name: object) -> str:
    """Lower-case a name, but not the class in ``score_<class>``, which predictions refer to."""
    text = as_text(name)
    if text.lower().startswith(CLASS_PREFIX):
        return CLASS_PREFIX + text[len(CLASS_PREFIX) :]
    return text.lower()


def _rows_for(table: pd.DataFrame, manifest: pd.DataFrame, source: str) -> pd.DataFrame:
    known = pd.Index(manifest["id"])
    rows = known.get_indexer(table["id"])
    if (rows < 0).any():  # Many systems name a trial by its file, extension included.
        stems = [name.rpartition(".")[0] if is_audio(name) else name for name in table["id"]]
        rows[rows < 0] = known.get_indexer(stems)[rows < 0]
    if (rows < 0).any():
        looks = {as_it_looks(name): row for row, name in enumerate(known)}
        rows[rows < 0] = [looks.get(as_it_looks(name), -1) for name in table["id"][rows < 0]]
    if (rows < 0).any():
        raise InputError(
            f"{source} has ids that the manifest lacks: {some(table.loc[rows < 0, 'id'], 3)}. "
            f"The manifest's ids look like {known[0]!r}."
        )
    matched, rest = manifest.iloc[rows], manifest.drop(index=rows)
    if "split" in manifest:
        rest = rest[rest["split"].isin(matched["split"].unique())]
    if len(rest):
        warn(f"{source} has no score for the manifest's {some(rest['id'], 3)}.")
    return matched


def check_format(trials: pd.DataFrame, format: str, *, two_classes: bool) -> None:
    """Refuse a format that could not hold these trials, whatever their scores."""
    if format == "csv":
        return
    if not two_classes:
        raise InputError(f"The {format} format holds two classes only; use csv.")
    rows = trials.reindex(columns=_LIST_FIELDS[format], fill_value="")
    if "label" in rows and len(unknown := rows["id"][~rows["label"].isin([GENUINE, REPLAY])]):
        raise InputError(
            f"The {format} format needs the label genuine or replay, which "
            f"{some(unknown, 3)} lack. Use asvspoof2021 or csv."
        )
    if len(spaced := rows["id"][rows["id"].str.contains(r"\s")]):
        raise InputError(f"The {format} format cannot hold the id {spaced.iloc[0]!r}; use csv.")


def _as_list(table: pd.DataFrame, format: str) -> str:
    listed = table if format == "asvspoof5" else table[is_scored(table)]
    check_format(listed, format, two_classes=not has_classes(table))
    scored = is_scored(table)
    unscored = some(table["id"][~scored])
    if (undecided := scored & np.isneginf(accepted_up_to(table))).any():
        warn(
            f"The {format} format has no undecided trials, so these are no longer rejected at "
            f"every threshold: {some(table['id'][undecided])}."
        )
    if unscored and format == "asvspoof5":  # Its scorer stops unless every trial has a score.
        if not scored.any():
            raise InputError(f"No trial has a score, which {format} cannot say; use csv.")
        warn(f"The {format} format gives the lowest score to what was not scored: {unscored}.")
        table = table.fillna({"score": table["score"].min()})
    elif unscored:
        warn(f"The {format} format leaves out what was not scored: {unscored}.")
        table = table[scored]
    rows = table.reindex(columns=_LIST_FIELDS[format], fill_value="")
    if "label" in rows:
        rows["label"] = rows["label"].map({GENUINE: "bonafide", REPLAY: "spoof"})
        rows["attack"] = rows["attack"].replace("", "-").str.replace(r"\s+", "_", regex=True)
    if format == "asvspoof5":
        return "filename\tcm-score\n" + "".join(f"{name}\t{n}\n" for name, n in rows.to_numpy())
    return "".join(" ".join(map(str, row)) + "\n" for row in rows.itertuples(index=False))
