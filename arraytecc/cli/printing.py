"""Tables on standard output and problems on standard error, with users' text shown as it is."""

import json
import math
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from arraytecc.errors import by_kind, counted

if TYPE_CHECKING:
    import pandas as pd

_MOST_PROBLEMS = 20
_JSON_VERSION = 1


def print_table(
    header: Sequence[object], rows: Iterable[Sequence[object]], *, title: str | None = None
) -> None:
    """Print a table; columns that hold only numbers are set to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        numeric = all(row[index].lstrip("-+")[:1] in "0123456789" for row in cells)
        table.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in cells:
        table.add_row(*map(Text, row))
    # A pipe has no width, and folding its lines would break grep.
    console = Console(width=shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000)
    with console.capture() as captured:
        if title:
            console.print(Text(title, style="bold"))
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def print_problems(kind: str, messages: Mapping[str, str | Iterable[str]], rest: str = "") -> None:
    """Print a line for each kind of message, and say where to find any that are left out."""
    kinds = by_kind(messages)
    for ids, message in kinds[:_MOST_PROBLEMS]:
        print(f"{kind}: {counted(ids, message)}", file=sys.stderr)
    if len(kinds) > _MOST_PROBLEMS:
        print(f"{kind}: and {len(kinds) - _MOST_PROBLEMS:,} more kinds.", file=sys.stderr)
    if rest and len(messages) > min(len(kinds), _MOST_PROBLEMS):
        print(f"{kind}: {rest}.", file=sys.stderr)


def records(table: "pd.DataFrame") -> list[dict[str, Any]]:
    """A table's rows for JSON, which has null in place of NaN."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def print_results_as_json(results: "pd.DataFrame", **more: object) -> None:
    """Print a table that has the column ``simulated``, and any `more` entries."""
    about = {"format_version": _JSON_VERSION, "simulated": bool(results["simulated"].any())}
    print(json.dumps(about | {"results": records(results)} | more, indent=2, allow_nan=False))


def titled(title: str, results: "pd.DataFrame") -> str:
    """A title, which says so if the results are from simulated data."""
    return f"{title}, simulated" if results["simulated"].any() else title


def per_cent(value: float, low: float = math.nan, high: float = math.nan, sign: str = "") -> str:
    """A fraction with its interval, in per cent."""
    if math.isnan(value):
        return "-"
    bounds = "" if math.isnan(low) else f" [{100 * low:{sign}.2f}, {100 * high:{sign}.2f}]"
    return f"{100 * value:{sign}.2f}{bounds}"
