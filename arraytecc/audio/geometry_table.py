"""Reading an array's geometry from a CSV with a row for each microphone."""

import re

import numpy as np
import pandas as pd

from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import InputError, some, warn
from arraytecc.files import PathLike
from arraytecc.tables.columns import tidy_columns
from arraytecc.tables.delimited import parse_table
from arraytecc.tables.numbers import number_column
from arraytecc.tables.text import read_text

_LENGTHS = {"": 1, "m": 1, "metres": 1, "meters": 1, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_UNITS = dict.fromkeys("xyz", _LENGTHS) | {"sample_rate": {"": 1.0, "hz": 1, "khz": 1000}}
# A header's words, joined by spaces: what the column holds, then perhaps its unit.
_HEADERS = {
    **{axis: rf"(?:pos(?:ition)? )?{axis}(?: pos(?:ition)?)?" for axis in "xyz"},
    "sample_rate": r"sampl(?:e|ing) ?(?:rate|frequency)|rate|fs|sr",
}
_X_HEADER = re.compile(r"(?i)(?<![\w-])(?:pos(?:ition)?[ _])?x(?![a-z\d])[^,;\t|\"\n]*")
_ANY_NAMES = ("mic", "microphone", "name", "label", "id")
_CHANNEL_COLUMNS = ("channel", "ch", *_ANY_NAMES, "index")


def read_geometry(path: PathLike) -> tuple[Floats, float, list[int]]:
    """The (channel, xyz) metres, the sample rate or 16 kHz, and any numbers of the channels."""
    text = read_text(path)
    keys = (cell.strip().lower() for cell in _X_HEADER.findall(text))
    key = next((cell for cell in keys if _meaning(cell) in (("x", u) for u in _LENGTHS)), "x")
    table = tidy_columns(parse_table(text, path, key=key), path)
    columns, units = {}, {}
    for header in table.columns.difference(_CHANNEL_COLUMNS, sort=False):
        name, unit = _meaning(header)
        if not name:
            if table[header].str.fullmatch(r"[-+−\d.,e]+").all():
                warn(f"The column {header!r} of {path} is unused: it is no x, y, z or rate.")
        elif name in columns:
            raise InputError(f"{path} has several columns for {name}; keep one.")
        elif unit not in _UNITS[name]:
            known = some(filter(None, _UNITS[name]), 9)
            raise InputError(f"The column {header!r} of {path} must be in one of {known}.")
        else:
            columns[name] = number_column(table, header, path) * _UNITS[name][unit]
            units[name] = _UNITS[name][unit], bool(unit)
    if "y" not in columns:
        raise InputError(f"{path} needs a column 'y'; it has {some(table.columns, 30)}.")
    lengths = {units[axis] for axis in "xyz" if axis in units}
    if (1, False) in lengths and any(scale != 1 for scale, _ in lengths):
        raise InputError(f"{path} gives a unit for only some of x, y and z; give it for each.")
    points = np.column_stack([columns.get(axis, np.zeros(len(table))) for axis in "xyz"])
    if not len(points) or np.isnan(points).any():
        raise InputError(f"{path} needs a number for x, y and z in every row.")
    rates = columns.get("sample_rate", pd.Series()).dropna().unique()
    if len(rates) > 1:
        raise InputError(f"The microphones of {path} must share one sample_rate.")
    return points, round(rates[0], 6) if len(rates) else SAMPLE_RATE, _numbers(table, path)


def _meaning(header: str) -> tuple[str, str]:
    """What a column holds and in which unit, as ``("z", "mm")`` for ``Z (mm)``; or two blanks."""
    words = " ".join(re.findall(r"[^\W_]+", header))
    for name, pattern in _HEADERS.items():
        if found := re.fullmatch(rf"(?:{pattern})(?: (?:in )?(.+))?", words):
            return name, found[1] or ""
    return "", ""


def _numbers(table: pd.DataFrame, path: PathLike) -> list[int]:
    """Rows count in their order, so a column that numbers them in another is refused."""
    for name in filter(table.__contains__, _CHANNEL_COLUMNS):
        digits = table[name].str.extract(r"^\D*(\d+)(?:[.,]0+)?\D*$")[0]
        if digits.notna().all() and digits.is_unique:
            numbers = list(map(int, digits))
            if name in _ANY_NAMES and max(numbers) - min(numbers) > 2 * len(numbers):
                continue  # These are serial numbers or angles.
            if numbers != sorted(numbers):
                raise InputError(
                    f"Sort the rows of {path} by {name}: the first is the first channel."
                )
            return numbers
    return []
