"""A whole corpus as one lazy (recording, channel, time) array."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from arraytecc.audio.geometry import DEVICES
from arraytecc.audio.recording import Recording, time_coordinate, whole_rate
from arraytecc.corpora.coordinates import manifest_coordinates
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.rows import Row, manifest_rows, open_row
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import InputError, check_number, noting_faults, some
from arraytecc.features.recordings import (
    PADDED_TO,
    RANDOM_KEY,
    RECORDED_UNTIL,
    SILENT_END,
    silent_end,
)
from arraytecc.files import PathLike
from arraytecc.tables.filtering import Where

_MOST_SAMPLES = 3600 * SAMPLE_RATE  # In a channel, since each recording is one chunk.
_MOST_DEVICES, _MOST_TRIES = 16, 8  # Whose files are opened, to count their channels.
# A column of one of these names would clash with a dim or a variable of some result.
_NAMES_IN_RESULTS = (
    "other", "subband", "coefficient", "selected", "partner", "energy", "pair_energy",
    "azimuth", "elevation", "confidence", "power", "angle",
)  # fmt: skip
_ONE_KIND = "Keep recordings with one count, as with where='device=D4'."


def open_recordings(
    source: PathLike | pd.DataFrame | Sequence[PathLike],
    *,
    duration: float = 4.0,
    where: Where = None,
    sample_rate: int = SAMPLE_RATE,
    numeric: bool = False,
) -> xr.DataArray:
    """Open a corpus as one dask-backed array at `sample_rate` Hz: (recording, channel, time).

    `source` is anything that `read_manifest` reads, or a list of files. The ids label
    ``recording``, in the manifest's order, and the manifest's columns are further coordinates.
    Only one file of each device is opened now, to count the channels. `where` keeps some rows.
    The coordinates are text, but with `numeric` a column of measurements becomes numbers, with
    NaN for its empty cells. Ids, speakers and other names stay text.

    Each recording is cut to `duration` seconds. A shorter one is filled up with zeros, and the
    coordinate ``recorded_until`` says where it ends. Selection and features stop there, and their
    later frames are NaN. So they equal those of a store with the same `duration`, and
    ``random_key`` makes the random rules draw as they do there. ``silent_end`` holds the seconds
    of silence that a recording has before its end, so that they are not taken for padding.

    >>> corpus = open_recordings("corpus/", duration=2.0, where="split=train")
    >>> corpus.dims, corpus.shape[1:]
    (('recording', 'channel', 'time'), (4, 32000))
    >>> at.select_channels(corpus).compute().selected.dims
    ('recording', 'subband')
    """
    sample_rate = whole_rate(sample_rate)
    check_duration(duration, sample_rate)
    table = read_manifest(source, where=where)
    rows = manifest_rows(table)
    shape = _count_channels(rows), round(duration * sample_rate)

    # A chunk for each recording, so that asking for one reads no other.
    cells = da.from_array(np.fromiter(rows, object), chunks=1, name=f"rows-{tokenize(repr(rows))}")
    samples, until, silent, keys = da.apply_gufunc(
        partial(_read, duration=duration, shape=shape, sample_rate=sample_rate),
        "()->(channel,time),(),(),()",
        cells,
        output_dtypes=(np.float32, np.float64, np.float64, np.int64),
        output_sizes={"channel": shape[0], "time": shape[1]},
    )
    coords: dict[str, Any] = {
        "channel": np.arange(shape[0]),
        "time": time_coordinate(shape[1], sample_rate),
        RECORDED_UNTIL: ("recording", until, {"units": "s", PADDED_TO: duration}),
        SILENT_END: ("recording", silent, {"units": "s"}),
        RANDOM_KEY: ("recording", keys),
    }
    coords |= manifest_coordinates(table, [*coords, *_NAMES_IN_RESULTS], numeric=numeric)
    dims = ("recording", "channel", "time")
    return xr.DataArray(samples, coords, dims, "amplitude", {"sample_rate": sample_rate})


def check_duration(duration: float, sample_rate: int) -> None:
    """Refuse to fill recordings up to a length that holds no sample, or far too many."""
    check_number("duration", duration, 1 / sample_rate, _MOST_SAMPLES / sample_rate, "seconds")


def _count_channels(rows: list[Row]) -> int:
    by_device: dict[str, list[Row]] = {}
    for row in rows:
        by_device.setdefault(row.device, []).append(row)
    counts, error = {}, ""
    for device, own in list(by_device.items())[:_MOST_DEVICES]:
        for row in own[:_MOST_TRIES]:
            with noting_faults() as faults:
                counts[device] = _width(open_row(row))
                break
            error = error or faults.error
        if device not in counts and device in DEVICES:
            counts[device] = DEVICES[device].n_channels
    if not counts:
        raise InputError(f"None of the first recordings can be read. {error}")
    if len(set(counts.values())) > 1:
        found = some(f"{device or 'no device'} has {count}" for device, count in counts.items())
        raise InputError(f"One array needs one count of channels, and {found}. {_ONE_KIND}")
    return max(counts.values())


def _width(recording: Recording) -> int:
    """Its count of channels, with those whose files were empty."""
    return int(recording.channels.max()) + 1


def read_row(row: Row, duration: float | None, sample_rate: int) -> tuple[Floats, int]:
    """Up to `duration` seconds, with each channel in the row of its label; and the random key."""
    try:
        recording = open_row(row)
        if duration is not None:
            recording = recording.keep_first(duration)
        heard = recording.for_analysis(sample_rate).load()
    except (InputError, OSError) as error:
        raise InputError(
            f"Recording {row.id} cannot be read. {error} Leave it out with where= or drop_sel."
        ) from None
    samples = np.zeros((_width(recording), heard.shape[1]), np.float32)
    samples[recording.channels] = heard
    return samples, recording.random_key


def _read(
    cells: Any, duration: float, shape: tuple[int, int], sample_rate: int
) -> tuple[Floats, Floats, Floats, np.ndarray[Any, Any]]:
    """One chunk's samples, their end, the silence before that, and their random key."""
    (row,) = cells
    heard, key = read_row(row, duration, sample_rate)
    if len(heard) != shape[0]:
        raise InputError(
            f"Recording {row.id} has {len(heard)} channels, and the array has {shape[0]}. "
            f"{_ONE_KIND}"
        )
    length = min(heard.shape[1], shape[1])
    samples = np.zeros((1, *shape), np.float32)
    samples[0, :, :length] = heard[:, :length]
    silent = silent_end(heard[:, :length]) / sample_rate
    return samples, np.array([length / sample_rate]), np.array([silent]), np.array([key])
