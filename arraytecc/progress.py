"""Progress bars: on a terminal or in a notebook's cell, and plain lines in a log."""

import importlib
import io
import sys
import threading
import time
from datetime import timedelta
from typing import Any, Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    Task,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Column

_PER_SECOND = 4
_FIRST_LINE, _LINE_EVERY = 5.0, 60.0  # Seconds. The gaps in a log double from one to the other.
_SPEED_PERIOD = 600  # Seconds over which the speed is taken; a cluster's batches can be far apart.
_running: list[Progress] = []


def progress_bars(shown: bool) -> Progress:
    """Return a set of bars to use as a context manager; a log gets a line now and then."""
    columns = (
        TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold")),
        BarColumn(20),
        MofNCompleteColumn(table_column=Column(no_wrap=True)),
        TimeRemainingColumn(elapsed_when_finished=True, table_column=Column(no_wrap=True)),
    )
    console = Console(stderr=True)
    if shown and console.is_jupyter:
        return _NotebookBars(*columns, disable=True)
    return _Bars(
        *columns,
        console=console,
        disable=not shown,
        redirect_stdout=False,
        refresh_per_second=_PER_SECOND,
        speed_estimate_period=_SPEED_PERIOD,
    )


def how_far() -> str:
    """How much of the work that is under way is done, whether or not its bars are shown."""
    tasks = [task for bars in _running for task in bars.tasks]
    return "; ".join(f"{task.description}: {_count(task)}" for task in tasks)


def _count(task: Task) -> str:
    return f"{task.completed:,.0f}" + ("" if task.total is None else f" of {task.total:,.0f}")


class _Bars(Progress):
    def __enter__(self) -> Self:
        _running.append(self)
        self._ended = threading.Event()
        if not self.disable and not self.console.is_interactive:
            threading.Thread(target=self._write_lines, daemon=True).start()
        return super().__enter__()

    def __exit__(self, *error: Any) -> None:
        self._ended.set()
        _running.remove(self)
        super().__exit__(*error)

    def _write_lines(self) -> None:
        gap = _FIRST_LINE
        while not self._ended.wait(gap):
            gap = min(2 * gap, _LINE_EVERY)
            for task in self.tasks:
                if not task.finished:
                    seconds = task.time_remaining
                    left = "" if seconds is None else f", {timedelta(seconds=round(seconds))} left"
                    print(f"{task.description}: {_count(task)}{left}", file=sys.stderr, flush=True)


class _NotebookBars(_Bars):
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

    def __exit__(self, *error: Any) -> None:
        super().__exit__(*error)
        self.refresh()
