"""Rows that name a part of a file: a stretch of its time, or some of its channels."""

import math
import re

import pandas as pd

from arraytecc.errors import InputError, some, warn
from arraytecc.tables.columns import place
from arraytecc.tables.numbers import number_column

SELECTOR = "channel_selector"  # NeMo's name.
PART_COLUMNS = ("offset", "duration", "end", SELECTOR)
AVERAGE = "average"
SIDES = ("A", "B")  # Kaldi's names for the two channels of a telephone call.

Selector = tuple[int, ...] | str | None

_MOST_DISAGREEMENT = 0.05  # Seconds between end and offset plus duration, which may be rounded.
# What other tools call these columns. Such a column may as well describe a file that is cut
# already, and its unit or its first number is not known, so it brings only a warning.
_UNITS = r"([ _-]?\(?(in|time|s|secs?|seconds|ms|samples?|frames?|idx|index)\)?)*"
_LIKE_A_TIME = re.compile(
    r"((seg|segment|utt|clip|time|sample|frame|t)[ _-]?)?"
    rf"(start|begin|onset|offset|end|stop|from|to){_UNITS}|[tx](min|max)"
)
_LIKE_A_DURATION = re.compile(rf"(dur|duration|len|length){_UNITS}")
_LIKE_A_CHANNEL = re.compile(r"(ch|chan|channel)([ _-]?(ids?|idx|index|no|number))?")


def stretches(
    table: pd.DataFrame, source: object = "The manifest"
) -> list[tuple[float, float] | None]:
    """Each row's offset and duration, or None for a whole file. Only an offset makes a stretch."""
    if "offset" not in table or not (cut := (table["offset"] != "").to_numpy()).any():
        return [None] * len(table)
    rows = table[cut].reindex(columns=["offset", "duration", "end"], fill_value="")
    offsets, durations = (number_column(rows, name, source) for name in ("offset", "duration"))
    # Beside a duration, an end is not read: it may be in samples, or mean something else.
    durations = durations.fillna(number_column(rows[durations.isna()], "end", source) - offsets)
    if (bad := ~(offsets >= 0) | (durations <= 0)).any():
        raise InputError(
            f"{source} needs an offset of 0 or more and a duration above 0, or a later end, in "
            f"seconds, in {place(rows, bad)}. Rename the offset column if it means something else."
        )
    spans = zip(offsets.tolist(), durations.fillna(math.inf).tolist(), strict=True)
    return [next(spans) if is_cut else None for is_cut in cut]


def first_seconds(table: pd.DataFrame, seconds: float | None) -> pd.DataFrame:
    """Cut every row to so many seconds from its start; None leaves it whole."""
    if seconds is None:
        return table
    spans = [span or (0.0, seconds) for span in stretches(table)]
    return table.assign(
        offset=[str(offset) for offset, _ in spans],
        duration=[str(min(duration, seconds)) for _, duration in spans],
    )


def selectors(table: pd.DataFrame, source: object = "The manifest") -> list[Selector]:
    """Each row's channels, `AVERAGE` or one of `SIDES`; None stands for all channels."""
    if SELECTOR not in table:
        return [None] * len(table)
    meanings: dict[str, Selector] = {"": None}
    for cell in set(table[SELECTOR]) - {""}:
        labels = selector_labels(cell)
        if cell.lower() == AVERAGE:
            meanings[cell] = AVERAGE
        elif cell.upper() in SIDES:
            meanings[cell] = cell.upper()
        elif all(map(str.isdecimal, labels)) and 0 < len(set(labels)) == len(labels):
            meanings[cell] = tuple(map(int, labels))
        else:
            raise InputError(
                f"{source}, {place(table, table[SELECTOR] == cell)}: {SELECTOR} is {cell!r}. Give "
                f"channels counted from 0, as in [0, 2], or {AVERAGE}, or the side A or B."
            )
    return [meanings[cell] for cell in table[SELECTOR]]


def selector_labels(cell: str) -> list[str]:
    """The words of a selector. pandas writes 1 as 1.0 in a column that has empty cells."""
    return [word.removesuffix(".0") for word in re.findall(r"[^\s,;()\[\]\"]+", cell)]


def warn_of_unused_parts(table: pd.DataFrame) -> None:
    """Point out columns that look as if they chose a part of each file, and do not."""
    whole = table[table["offset"] == ""] if "offset" in table else table
    ignored = ["offset"]
    if "heard_as" in table:  # listen --save notes where in its stream each file was cut.
        ignored += ["start", "end"]
    filled = [
        name
        for name in table.columns.difference(ignored, sort=False)
        if ((whole if name == "end" else table)[name] != "").any()
    ]
    times = [name for name in filled if _LIKE_A_TIME.fullmatch(name)]
    if "offset" in table and len(whole) < len(table) and not {"duration", "end"} & set(table):
        times += filter(_LIKE_A_DURATION.fullmatch, filled)
    if times:
        warn(
            f"The column {some(times)} cuts nothing. To use a stretch of each file, give offset, "
            "and duration or end, in seconds. To silence this, rename the column."
        )
    if (ignored_end := _ends_that_disagree(table)).any():
        warn(
            f"The end in {place(table, ignored_end)} is not offset + duration, and cuts nothing. "
            "To silence this, rename the column."
        )
    channels = [name for name in filled if _LIKE_A_CHANNEL.fullmatch(name)]
    if "channels" in table and table["channels"].str.contains(r"\d[ ,;]+\d").any():
        channels.append("channels")  # One number there is a count, and several are a choice.
    if channels:
        warn(
            f"The column {some(channels)} selects no channel. To use some channels of each file, "
            f"call it {SELECTOR} and count from 0. To silence this, give it any other name."
        )


def _ends_that_disagree(table: pd.DataFrame) -> pd.Series:
    if not {"offset", "duration", "end"} <= set(table):
        return pd.Series(False, table.index)
    offsets, durations, ends = (
        pd.to_numeric(table[name].str.replace(",", "."), errors="coerce")
        for name in ("offset", "duration", "end")
    )
    agrees = (offsets + durations - ends).abs() <= _MOST_DISAGREEMENT
    return (offsets + durations).notna() & (table["end"] != "") & ~agrees
