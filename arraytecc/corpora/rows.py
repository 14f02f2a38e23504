"""From a manifest's rows to the recordings that they name."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from arraytecc.audio.reading import open_recording
from arraytecc.audio.recording import Dtype, Recording
from arraytecc.corpora.stretches import stretches
from arraytecc.errors import InputError, warn

ABSENT = "absent"  # The fingerprint of a recording whose file is not there.
_MOST_OVERRUN = 0.05  # Seconds by which a rounded stretch may pass the end of its file.


class Row(NamedTuple):
    """One recording of a manifest."""

    id: str
    path: str
    device: str
    fingerprint: str
    stretch: tuple[float, float] | None = None  # The offset and the duration, in seconds.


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
    paths, parts = table["path"].tolist(), stretches(table)
    marks = [
        mark if part is None or mark == ABSENT else f"{mark}@{part[0]!r}+{part[1]!r}"
        for mark, part in zip(map(fingerprint, paths), parts, strict=True)
    ]
    return list(map(Row, table["id"].tolist(), paths, devices, marks, parts))


def files_of(path: str) -> list[str]:
    """The files in a manifest's cell, which joins those of several microphones with ``|``."""
    return [path] if "|" not in path or Path(path).is_file() else path.split("|")


def open_row(row: Row, dtype: Dtype = "float32") -> Recording:
    """Open the recording, or the stretch of one, that a row names."""
    if row.stretch is None:
        return open_recording(files_of(row.path), dtype=dtype)
    whole = open_recording(files_of(row.path), dtype=dtype, most_in_memory=0)
    offset, seconds = row.stretch
    if offset >= whole.duration:
        raise InputError(f"{row.path} lasts {whole.duration:.3f} s, and offset is {offset:g}.")
    if whole.duration + _MOST_OVERRUN < offset + seconds < math.inf:
        warn(f"{row.path} ends at {whole.duration:.3f} s, before offset plus duration.")
    return replace(
        whole.stretch(offset, min(seconds, whole.duration)), name=f"{whole.name}@{offset}"
    )
