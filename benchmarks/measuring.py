"""Timing, memory and reporting that the benchmarks share."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits


def data_folder() -> Path:
    """The folder of real recordings."""
    if "ARRAYTECC_TEST_DATA" not in os.environ:
        sys.exit("This benchmark needs real recordings: set ARRAYTECC_TEST_DATA.")
    return Path(os.environ["ARRAYTECC_TEST_DATA"])


def seconds(*calls: Callable[[], object], rounds: int = 30) -> list[float]:
    """Each call's median CPU time on one thread; they take turns, so drift affects all alike."""
    for call in calls:
        call()  # Compile, fill caches, and load the libraries whose threads are limited next.
    times: list[list[float]] = [[] for _ in calls]
    with threadpool_limits(1):
        for _ in range(rounds):
            for call, record in zip(calls, times, strict=True):
                start = time.process_time()
                call()
                record.append(time.process_time() - start)
    return [statistics.median(record) for record in times]


def peak_megabytes() -> float:
    """This process's highest resident memory so far (Linux)."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def in_new_process(code: str) -> float:
    """Run code in a new interpreter, and return the last number that it prints."""
    prelude = "from benchmarks.measuring import peak_megabytes\n"
    output = subprocess.check_output([sys.executable, "-c", prelude + code], text=True)
    return float(output.split()[-1])


class Report:
    """A Markdown table, printed a row at a time."""

    def __init__(self) -> None:
        print("| measure | target | result | |\n|---|---|---|---|", flush=True)

    def at_most(self, measure: str, value: float, limit: float, unit: str, note: str = "") -> None:
        """Print a figure that should not exceed its limit."""
        self._row(measure, f"at most {limit:g}{unit}", value, unit, note, value <= limit)

    def at_least(self, measure: str, value: float, limit: float, unit: str, note: str = "") -> None:
        """Print a figure that should reach its limit."""
        self._row(measure, f"at least {limit:g}{unit}", value, unit, note, value >= limit)

    def figure(self, measure: str, result: str) -> None:
        """Print a figure that has no target."""
        print(f"| {measure} | | {result} | |", flush=True)

    def _row(
        self, measure: str, target: str, value: float, unit: str, note: str, met: bool
    ) -> None:
        result = f"{value:.3g}{unit}" if value < 1000 else f"{value:.0f}{unit}"
        result += f" ({note})" if note else ""
        print(f"| {measure} | {target} | {result} | {'met' if met else 'MISSED'} |", flush=True)
