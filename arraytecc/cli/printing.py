"""Tables on standard output and problems on standard error, with users' text shown as it is."""

import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_MOST_PROBLEMS = 20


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


def print_problems(kind: str, messages: Mapping[str, str], rest: str = "") -> None:
    """Print the first few recordings' messages, and say where to find the others."""
    for name in sorted(messages)[:_MOST_PROBLEMS]:
        print(f"{kind}: {name}: {messages[name]}", file=sys.stderr)
    if len(messages) > _MOST_PROBLEMS:
        more = f"{kind}: and {len(messages) - _MOST_PROBLEMS:,} more"
        print(f"{more}; {rest}." if rest else f"{more}.", file=sys.stderr)
