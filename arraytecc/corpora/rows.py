"""From a manifest's rows to the recordings that they name."""

import math
import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from arraytecc.audio.reading import open_recording
from arraytecc.audio.recording import Dtype, Recording, whole_rate
from arraytecc.codes import Code, Message
from arraytecc.corpora.stretches import AVERAGE, SIDES, Selector, selectors, stretches
from arraytecc.corpora.utterances import saved_microphones
from arraytecc.errors import InputError, collecting_warnings, warn

ABSENT = "absent"  # The fingerprint of a recording whose file is not there.
_MOST_OVERRUN = 0.05  # Seconds by which a rounded stretch may pass the end of its file.


class Row(NamedTuple):
    """One recording of a manifest."""

    id: str
    path: str
    device: str
    fingerprint: str
    stretch: tuple[float, float] | None = None  # The offset and the duration, in seconds.
    selector: Selector = None
    microphones: tuple[int, ...] = ()  # The device's channels, if the file holds only some.
    is_call: bool = False  # Whether the manifest lists both sides of its file.


def fingerprint(path: str) -> str:
    """Each file's size and times; the change time shows an edit that restored the other two."""
    marks = []
    for file in files_of(path):
        try:
            status = os.stat(file)  # noqa: PTH116  Five times as fast as pathlib.
        except (OSError, ValueError):
            return ABSENT
        marks.append(f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}")
    return "|".join(marks)


def manifest_rows(table: pd.DataFrame) -> list[Row]:
    """What workers need to know of each row of a manifest."""
    devices = table["device"].tolist() if "device" in table else [""] * len(table)
    columns = table["id"].tolist(), table["path"].tolist(), devices
    rows, saved = [], saved_microphones(table["path"])
    chosen = selectors(table)
    sides = {pair for pair in zip(columns[1], chosen, strict=True) if pair[1] in SIDES}
    for name, path, device, stretch, selector in zip(
        *columns, stretches(table), chosen, strict=True
    ):
        mark = fingerprint(path)
        if stretch is not None and mark != ABSENT:
            mark += f"@{stretch[0]!r}+{stretch[1]!r}"
        if selector is not None and mark != ABSENT:
            mark += f"#{selector}"
        is_call = all((path, side) in sides for side in SIDES)
        rows.append(Row(name, path, device, mark, stretch, selector, saved.get(path, ()), is_call))
    return rows


def files_of(path: str) -> list[str]:
    """The files in a manifest's cell, which joins those of several microphones with ``|``."""
    return [path] if "|" not in path or Path(path).is_file() else path.split("|")


def open_row(row: Row, dtype: Dtype = "float32") -> Recording:
    """Open the recording, or the part of one, that a row names."""
    if row.stretch is None:
        recording = open_recording(files_of(row.path), dtype=dtype)
    else:
        recording = _open_stretch(row.path, *row.stretch, dtype)
    whole_rate(recording.sample_rate)
    if row.selector is not None:
        return _selected(recording, row.selector, row.is_call)
    fits = len(row.microphones) == len(recording.channels)
    return replace(recording, microphones=row.microphones) if fits else recording


def _open_stretch(path: str, offset: float, seconds: float, dtype: Dtype) -> Recording:
    whole, warnings = _open_whole(path, fingerprint(path), dtype)
    for message in warnings:
        warn(message)
    if offset >= whole.duration:
        raise InputError(f"{path} lasts {whole.duration:.3f} s, and offset is {offset:g}.")
    if whole.duration + _MOST_OVERRUN < offset + seconds < math.inf:
        warn(
            f"{path} ends at {whole.duration:.3f} s, before offset plus duration.", Code.ODD_LENGTH
        )
    stretch = whole.stretch(offset, min(seconds, whole.duration))
    return replace(stretch, name=f"{whole.name}@{offset}")


@lru_cache(maxsize=2)
def _open_whole(path: str, _fingerprint: str, dtype: Dtype) -> tuple[Recording, list[Message]]:
    """A compressed file is decoded whole, so the last files are kept for their other stretches."""
    with collecting_warnings() as warnings:
        return open_recording(files_of(path), dtype=dtype, most_in_memory=0), warnings


def _selected(recording: Recording, selector: tuple[int, ...] | str, is_call: bool) -> Recording:
    whole = recording.signal
    if isinstance(selector, tuple):
        return recording.renumbered(selector)
    if selector == AVERAGE:
        mean = replace(
            whole, read=lambda a, b: whole.read(a, b).mean(axis=0, keepdims=True), n_channels=1
        )
        return replace(recording, signal=mean, channels=np.arange(1))
    if whole.n_channels > (len(SIDES) if is_call else 1):
        warn(
            f"Side {selector} of a call is used alone, though it has {whole.n_channels} channels.",
            Code.CHANNEL_LEFT_OUT,
        )
    # A mono file holds one side of the call already.
    return recording if whole.n_channels == 1 else recording.renumbered([SIDES.index(selector)])
