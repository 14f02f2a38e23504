"""Finding and reading the headerless lists that corpora and challenges come with."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from arraytecc.errors import InputError, some
from arraytecc.tables.columns import GENUINE, REPLAY, text_column
from arraytecc.tables.lists import parse_list
from arraytecc.tables.text import read_text

LIST = "list_file"  # A column that names each row's list, until the corpus has been checked.
OPENING = 5000  # Characters, in which a list's first entry is looked for.


def find_file(root: Path, name: str, *folders: str) -> Path | None:
    """Return the file `name` in the first of `folders` that has it, or else in `root` itself."""
    candidates = (root / folder / name for folder in (*folders, ""))
    return next((path for path in candidates if path.is_file()), None)


def find_folder(root: Path, *folders: str) -> Path:
    """Return the first of `folders` that exists; the last one is where the audio should be."""
    return next((root / name for name in folders if (root / name).is_dir()), root / folders[-1])


def read_list(path: Path, columns: Sequence[str], *, separator: str | None = None) -> pd.DataFrame:
    """Read a list as `parse_list` does; a ``label`` column must mean genuine or replay."""
    table = parse_list(read_text(path), path, columns, separator=separator)
    if "label" in table:
        labels = text_column(table["label"], "label")
        table["label"] = decode(labels, {GENUINE: GENUINE, REPLAY: REPLAY}, path, "label")
    return table.assign(**{LIST: str(path)})


def decode(codes: pd.Series, meanings: Mapping[str, str], path: Path, what: str) -> pd.Series:
    """Replace a list's codes by what they mean, and refuse any other."""
    unknown = codes[~codes.isin(list(meanings))]
    if len(unknown):
        raise InputError(
            f"{path}, line {unknown.index[0]}, has the {what} {unknown.iloc[0]!r}; "
            f"expected one of {some(meanings, 10)}."
        )
    return codes.map(meanings).astype(str)


def stack(parts: Sequence[pd.DataFrame]) -> pd.DataFrame | None:
    """Join the tables of a corpus's lists; None if there were none."""
    return pd.concat(parts, ignore_index=True) if parts else None


def on_attacks(table: pd.DataFrame, values: pd.Series | str) -> pd.Series:
    """Return a column that has `values` on attacks and is empty on genuine rows."""
    return pd.Series(values, index=table.index, dtype=str).mask(table["label"] == GENUINE, "")
