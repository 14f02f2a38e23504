"""Rows that name a stretch of a long file, by ``offset`` and ``duration`` in seconds."""

import math

import pandas as pd

from arraytecc.errors import InputError
from arraytecc.tables.columns import place
from arraytecc.tables.numbers import number_column


def stretches(
    table: pd.DataFrame, source: object = "The manifest"
) -> list[tuple[float, float] | None]:
    """Each row's offset and duration, or None for a whole file. A duration alone cuts nothing."""
    if "offset" not in table or not (cut := (table["offset"] != "").to_numpy()).any():
        return [None] * len(table)
    rows = table[cut].assign(duration=table["duration"][cut] if "duration" in table else "")
    offsets, durations = (number_column(rows, name, str(source)) for name in ("offset", "duration"))
    if (bad := ~(offsets >= 0) | (durations <= 0)).any():
        raise InputError(
            f"{source} needs an offset of 0 or more and a duration above 0, in seconds, in "
            f"{place(rows, bad)}. Rename the offset column if it means something else."
        )
    spans = zip(offsets.tolist(), durations.fillna(math.inf).tolist(), strict=True)
    return [next(spans) if is_cut else None for is_cut in cut]
