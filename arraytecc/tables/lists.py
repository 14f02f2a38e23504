"""Lists without a header, whose columns are known in advance."""

from collections.abc import Sequence

import pandas as pd

from arraytecc.errors import InputError
from arraytecc.files import PathLike


def parse_list(
    text: str, path: PathLike, columns: Sequence[str], *, separator: str | None = None
) -> pd.DataFrame:
    """Split lines into the given text columns, indexed by line; ``-`` becomes empty."""
    numbers: list[int] = []
    cells: list[str] = []
    for number, line in enumerate(text.split("\n"), start=1):
        fields = line.split(separator)
        if separator:
            fields = [field.strip() for field in fields]
        if not any(fields):
            continue
        if len(fields) != len(columns):
            raise InputError(
                f"{path}, line {number}, should have the {len(columns)} fields "
                f"{', '.join(columns)}; found {line.strip()[:100]!r}."
            )
        numbers.append(number)
        cells += fields
    cells = ["" if cell == "-" else cell for cell in cells]
    named = {name: cells[index :: len(columns)] for index, name in enumerate(columns)}
    return pd.DataFrame(named, index=pd.Index(numbers, name="line"), dtype=str)
