"""The columns that manifests and score tables share, and the one spelling of their values."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from arraytecc.errors import InputError, some, suggest, warn

GENUINE, REPLAY = DETECTION = "genuine", "replay"
SPLIT_BY = "split_by"  # The column that says how rows were split, if not in the usual way.
OTHER_SPLITS = "other lists"  # In that column: by other people's lists than the corpus's own.
SIMULATED = "simulated"
SEVERITIES = ("high", "medium", "low", "very-low", "control")
REPLAY_ORDERS = ("0PR", "1PR", "2PR")

_LABELS = {
    **dict.fromkeys(
        ["genuine", "live", "bonafide", "bona fide", "bona-fide", "human", "0pr"], GENUINE
    ),
    **dict.fromkeys(["replay", "replayed", "spoof", "1pr", "2pr"], REPLAY),
}
_SPLITS = {
    **dict.fromkeys(["train", "training"], "train"),
    **dict.fromkeys(["dev", "devel", "develop", "development"], "dev"),
    **dict.fromkeys(["val", "valid", "validation"], "dev"),
    **dict.fromkeys(["eval", "evaluation", "test", "testing"], "eval"),
}
_SPELLINGS: dict[str, Callable[[str], str]] = {
    "label": lambda text: _LABELS.get(_keyword(text), text),
    "split": lambda text: _SPLITS.get(_keyword(text), text.lower()),
    "device": lambda text: text.upper() if re.fullmatch("d[1-4]", text) else text,
    "replay_order": lambda text: text.upper() if text.upper() in REPLAY_ORDERS else text,
    "corpus": lambda text: SIMULATED if text.lower() == SIMULATED else text,
}


# Spaces of other widths, and marks that take no room and join nothing.
_INVISIBLE_DIFFERENCES = dict.fromkeys(
    map(ord, "\xa0\u2007\u2009\u202f\u3000"), " "
) | dict.fromkeys(map(ord, "\xad\u200b\u200e\u200f\u2060\ufeff"))


def as_it_looks(text: str) -> str:
    """One spelling for texts that look the same, as an accent does in one character or in two."""
    return (
        text
        if text.isascii()
        else unicodedata.normalize("NFC", text.translate(_INVISIBLE_DIFFERENCES)).strip()
    )


def _keyword(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower().removesuffix(".")


def as_text(value: object) -> str:
    """Return a cell as text; 3.0 is ``3``, because pandas makes floats of integers with gaps."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def spell(column: str, value: object) -> str:
    """Return the standard spelling of a value, such as ``genuine`` for the label ``Bonafide``."""
    if column in ("id", "path"):  # These name files and stored rows, exactly.
        return as_text(value)
    return _SPELLINGS.get(column, str)(as_it_looks(as_text(value)))


def text_column(values: pd.Series, name: str = "") -> pd.Series:
    """Return a column as text in the spelling of the column `name`, with "" where missing."""
    return pd.Series(_texts(values, name), index=values.index, dtype=str)


def _texts(values: pd.Series, name: str) -> NDArray[np.object_]:
    try:
        codes, distinct = values.array.factorize()
    except TypeError:  # Cells that are lists or the like.
        codes, distinct = pd.factorize(values.map(str, na_action="ignore"))
    return np.array([*(spell(name, value) for value in distinct.tolist()), ""], object)[codes]


def tidy_columns(table: pd.DataFrame, source: object) -> pd.DataFrame:
    """Return `table` with lower-case column names, and text cells in their standard spelling."""
    names = [as_it_looks(as_text(name)).lower() for name in table.columns]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{source} has several columns called {name!r}; rename all but one.")
    given = table.set_axis(names, axis="columns")
    cells = {name: _texts(values, name) for name, values in given.items()}
    tidy = pd.DataFrame(cells, given.index, dtype=str)
    if "label" in given:
        orders = text_column(given["label"], "replay_order")
        stated = orders.isin(REPLAY_ORDERS)
        if stated.any():
            tidy["replay_order"] = orders.where(stated, tidy.get("replay_order", ""))
    return tidy


def find_column(table: pd.DataFrame, name: str, purpose: str) -> str:
    """Return the column that `name` means in any letter case, or say which ones there are."""
    for candidate in (name, as_it_looks(name.strip()).lower()):
        if candidate in table.columns:
            return candidate
    raise InputError(
        f"There is no column {name!r} {purpose}; the columns are {some(table.columns, 30)}."
        + suggest(name.lower(), table.columns)
    )


def place(table: pd.DataFrame, rows: pd.Series) -> str:
    """Name the marked rows for a message: by line for a file, else by index label."""
    labels = table.index[rows.to_numpy()]
    unit = "line" if table.index.name == "line" else "row"
    return f"{unit}s {some(labels)}" if len(labels) > 1 else f"{unit} {some(labels)}"


def check_ids(table: pd.DataFrame, source: object) -> None:
    """Refuse an id that is empty or used twice."""
    ids = table["id"]
    if (ids == "").any():
        raise InputError(f"{source} has no id in {place(table, ids == '')}.")
    repeated = ids[ids.duplicated()]
    if len(repeated):
        others = repeated.nunique() - 1
        raise InputError(
            f"{source} has the id {repeated.iloc[0]!r} in {place(table, ids == repeated.iloc[0])}"
            + (f", and repeats {others:,} more" if others else "")
            + ". Every recording needs an id of its own."
        )


def warn_of_case_twins(
    table: pd.DataFrame,
    source: object,
    columns: Sequence[str] = ("label", "severity", "speaker", "device", "truth"),
) -> None:
    """Point out classes or speakers that differ in letter case only, and so count as two."""
    for column in table.columns.intersection(columns):
        values = pd.Series(table[column].unique())
        twins = values[values.str.casefold().duplicated(keep=False)]
        if len(twins):
            warn(f"{source} has the {column} values {some(twins)}, which count as different.")


def is_simulated(table: pd.DataFrame) -> bool:
    """Say whether any row comes from a simulated corpus."""
    return "corpus" in table and bool((table["corpus"] == SIMULATED).any())
