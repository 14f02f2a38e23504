"""Columns of numbers, as programs and spreadsheets in any locale write them."""

import re
import unicodedata

import numpy as np
import pandas as pd

from arraytecc.errors import InputError
from arraytecc.tables.columns import place, text_column

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(
    r"[+-]?\d{1,3}(?P<thousands>[,.' ])\d{3}((?P=thousands)\d{3})*(?!(?P=thousands))[.,]\d+"
)
_MAYBE_THOUSANDS = r"[+-]?[1-9]\d{0,2},\d{3}"


def number_column(table: pd.DataFrame, name: str, source: object) -> pd.Series:
    """Return a column as floats, NaN where it is empty; infinity is refused."""
    column = table[name]
    if pd.api.types.is_numeric_dtype(column):
        numbers = column.astype(np.float64)
    else:
        cells = pd.Series(map(_bare, text_column(column).tolist()), index=table.index, dtype=str)
        wrong = ~(cells.str.fullmatch(_NUMBER) | (cells == "nan"))
        _refuse(table, name, wrong, source, "it must be a finite number, such as -1234.5")
        commas = cells.str.contains(",", regex=False)
        if commas.any():
            mixed = cells.str.contains(".", regex=False).any()
            if mixed or cells[commas].str.fullmatch(_MAYBE_THOUSANDS).all():
                advice = "the comma may mark decimals or thousands, so write it like -1234.5"
                _refuse(table, name, commas, source, advice)
            cells = cells.str.replace(",", ".")
        # Python's own parser returns the very float that was written; pandas's may not.
        numbers = pd.Series(map(float, cells.tolist()), index=table.index, dtype=np.float64)
    _refuse(table, name, np.isinf(numbers), source, "it must be finite")
    return numbers


def _bare(cell: str) -> str:
    """Remove typography, and separators of thousands where a decimal mark shows what they are."""
    text = unicodedata.normalize("NFKC", cell).lower().replace("−", "-").removeprefix("'")
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped["thousands"], "")
    return "nan" if text in _MISSING else text


def _refuse(table: pd.DataFrame, name: str, rows: pd.Series, source: object, advice: str) -> None:
    if rows.any():
        value = str(table.loc[rows.to_numpy(), name].iloc[0])
        raise InputError(f"{source}, {place(table, rows)}: the {name} is {value!r}; {advice}.")
