"""Choosing rows of a manifest or a score table, as ``--where`` does."""

import re
from collections.abc import Iterable, Iterator, Mapping

import pandas as pd
from natsort import natsorted

from arraytecc.errors import InputError, some, suggest, warn
from arraytecc.tables.columns import as_it_looks, as_text, find_column, spell, text_column

Where = str | Iterable[str] | Mapping[str, object] | None

_CONDITION = re.compile(r"([^=!<>]+)(!=|==?)(.*)", re.DOTALL)


def filter_rows(table: pd.DataFrame, where: Where) -> pd.DataFrame:
    """Return the rows that meet every condition, numbered from 0.

    A condition is ``column=a,b`` or ``column!=a,b``; a mapping gives each column a value or a
    list of values. Letter case matters only in ids and paths, and ``column=`` means empty.

    `table` is a manifest or a table of scores, and `where` holds one condition or several.

    >>> table = at.read_manifest("corpus/")
    >>> rows = filter_rows(table, ["split=train", "device=D2", "speaker!=0"])
    >>> rows = filter_rows(table, {"split": ["train", "dev"], "device": "D2"})
    """
    kept = table
    for name, negated, wanted in _conditions(where):
        column = find_column(table, name, "to filter by")
        cells = text_column(kept[column], column)
        present = cells.unique().tolist()
        if isinstance(wanted, str):
            wanted = [wanted] if wanted in present else wanted.split(",")
        keys = {_key(column, value): as_text(value) for value in wanted}
        matches = cells.isin([cell for cell in present if _key(column, cell) in keys])
        if not (matches != negated).any():
            raise InputError(
                f"No row has {column}{'!=' if negated else '='}{','.join(keys.values())}"
                f"{' and meets the conditions before it' if len(kept) < len(table) else ''}; "
                f"{_values(column, present)}"
                + ("" if negated else suggest(",".join(keys.values()), present[:1000]))
            )
        _warn_of_unknown(table, column, keys)
        kept = kept[matches != negated]
    return kept.reset_index(drop=True)


def filtered_columns(where: Where, *, negated: bool = False) -> set[str]:
    """The lower-case names of the columns whose wanted values `where` lists, or `negated` too."""
    return {name.lower() for name, is_not, _ in _conditions(where) if negated or not is_not}


def _conditions(where: Where) -> Iterator[tuple[str, bool, Iterable[object]]]:
    if isinstance(where, Mapping):
        for name, value in where.items():
            several = value if isinstance(value, Iterable) else [value]
            yield str(name), False, [value] if isinstance(value, str) else several
        return
    for condition in [where] if isinstance(where, str) else where or []:
        parsed = _CONDITION.fullmatch(str(condition))
        if not parsed:
            raise InputError(
                f"A condition is like split=train, device=D1,D2 or speaker!=0; got {condition!r}."
            )
        yield parsed[1].strip(), parsed[2] == "!=", parsed[3].strip()


def _key(column: str, value: object) -> str:
    if column == "label" and as_text(value).upper() in {"1PR", "2PR"}:
        raise InputError(f"1PR and 2PR share the label replay; use replay_order={value}.")
    text = as_it_looks(spell(column, value))
    return text if column in {"id", "path"} else text.casefold()


def _warn_of_unknown(table: pd.DataFrame, column: str, keys: dict[str, str]) -> None:
    present = text_column(table[column], column).unique().tolist()
    known = {_key(column, cell) for cell in present} | {""}
    unknown = [value for key, value in keys.items() if key not in known]
    if unknown:
        warn(f"No row has {column}={some(unknown)}; {_values(column, present)}")


def _values(column: str, present: list[str]) -> str:
    ordered = natsorted(present) if len(present) <= 1000 else present
    return f"the values of {column} are {some((cell or '(empty)' for cell in ordered), 20)}."
