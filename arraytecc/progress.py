"""Progress bars: on standard error, or in a notebook's cell."""

import importlib
import io
import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Column

_PER_SECOND = 4


def progress_bars(shown: bool) -> Progress:
    """Return a set of bars to use as a context manager; a log file gets their last state."""
    columns = (
        TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold")),
        BarColumn(20),
        MofNCompleteColumn(table_column=Column(no_wrap=True)),
        TimeRemainingColumn(elapsed_when_finished=True, table_column=Column(no_wrap=True)),
    )
    console = Console(stderr=True)
    if shown and console.is_jupyter:
        return _NotebookBars(*columns, disable=True)
    return Progress(
        *columns,
        console=console,
        disable=not shown,
        redirect_stdout=False,
        refresh_per_second=_PER_SECOND,
    )


class _NotebookBars(Progress):
    """Rich's own bars need ipywidgets there; these rewrite one plain output instead."""

    _output: Any = None
    _drawn = 0.0

    def refresh(self) -> None:
        if not self.tasks:
            return
        text = io.StringIO()
        Console(file=text, force_jupyter=False, width=100).print(self.get_renderable())
        content, self._drawn = {"text/plain": text.getvalue().rstrip()}, time.monotonic()
        if self._output is None:
            display = importlib.import_module("IPython.display").display
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)

    def advance(self, task_id: Any, advance: float = 1) -> None:
        super().advance(task_id, advance)
        if time.monotonic() - self._drawn > 1 / _PER_SECOND:
            self.refresh()

    def __exit__(self, *_: object) -> None:
        self.refresh()
