"""One shard of a feature store: a netCDF-4 file of recordings laid end to end, never changed."""

import io
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from arraytecc.audio.facts import Facts
from arraytecc.dsp.signal import Floats, Integers
from arraytecc.features.base import Axis, Feature, Selection
from arraytecc.features.teager.pipeline import GaborFeature
from arraytecc.files import replacing

FORMAT_VERSION = 1
INDEX_COLUMNS = ("id", "fingerprint", "error", "warning", "n_frames", "duration", "n_channels")
_WRITE_STEP = 1 << 14


@dataclass
class Outcome:
    """What became of one recording: its values, or the reason that there are none."""

    id: str
    fingerprint: str
    error: str = ""
    warning: str = ""
    duration: float = 0.0
    n_channels: int = 0
    values: Floats | None = None  # (row, frame)
    times: Floats = field(default_factory=lambda: np.empty(0))
    selection: Selection | None = None
    facts: Facts = field(default_factory=Facts)

    @property
    def n_frames(self) -> int:
        """How many frames it adds to a shard."""
        return len(self.times)


def write_shard(folder: Path, job: int, feature: Feature, outcomes: list[Outcome]) -> None:
    """Write a shard under a new name, which appears only once the file is whole."""
    # Built in memory, because HDF5 does not survive a full disk.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, settings=feature.settings, job=job)
        file.dimensions["recording"] = len(outcomes)
        for name in INDEX_COLUMNS:
            column = [getattr(outcome, name) for outcome in outcomes]
            _add(file, name, ("recording",), column)
        if isinstance(feature, GaborFeature) and any(outcome.selection for outcome in outcomes):
            _add_selections(file, feature, [outcome.selection for outcome in outcomes])
        if any(outcome.n_frames for outcome in outcomes):
            _add_frames(file, feature, outcomes)
    with replacing(folder / f"shard-{job:04d}-{uuid.uuid4().hex[:12]}.nc") as partial:
        partial.write_bytes(image.getbuffer())


def _add(file: Any, name: str, dims: tuple[str, ...], values: Any) -> Any:
    if isinstance(values[0], str):
        texts = [text.encode(errors="backslashreplace").replace(b"\0", b" ") for text in values]
        return file.create_variable(name, dims, h5py.string_dtype(), np.array(texts, object))
    return file.create_variable(name, dims, data=np.asarray(values))


def _add_axis(file: Any, axis: Axis) -> None:
    if axis.name not in file.dimensions:
        file.dimensions[axis.name] = len(axis.values)
        _add(file, axis.name, (axis.name,), axis.values).attrs.update(axis.coordinate[2])


def _add_frames(file: Any, feature: Feature, outcomes: list[Outcome]) -> None:
    times = np.concatenate([outcome.times for outcome in outcomes])
    file.dimensions["frame"] = len(times)
    file.variables["n_frames"].attrs["sample_dimension"] = "frame"  # CF's ragged-array mark.
    _add(file, "time", ("frame",), times).attrs["units"] = "s"
    _add_axis(file, feature.axis)
    file.create_variable("features", ("frame", feature.axis.name), feature.dtype)
    # h5netcdf's own indexing would take longer than the copy.
    frames, done = file._h5file["features"], 0
    frames[-1] = 0  # The image grows once; step by step, its old copies would swell the heap.
    for outcome in outcomes:
        for start in range(0, outcome.n_frames, _WRITE_STEP):
            assert outcome.values is not None
            block = outcome.values[:, start : start + _WRITE_STEP].T
            frames[done : done + len(block)] = block
            done += len(block)


def _add_selections(file: Any, feature: GaborFeature, selections: list[Selection | None]) -> None:
    channels = np.unique(np.concatenate([s.channels for s in selections if s]))
    energy = np.full((len(selections), len(channels), feature.n_subbands), np.nan, feature.dtype)
    chosen = np.full((2, len(selections), feature.n_subbands), -1, np.int16)
    for row, selection in enumerate(selections):
        if selection:
            energy[row, np.searchsorted(channels, selection.channels)] = selection.energy
            chosen[:, row] = selection.selected, selection.partner
    _add_axis(file, feature.subband_axis)
    _add_axis(file, Axis("channel", channels))
    _add(file, "energy", ("recording", "channel", "subband"), energy)
    _add(file, "selected", ("recording", "subband"), chosen[0])
    _add(file, "partner", ("recording", "subband"), chosen[1])


def _open(path: Path) -> Any:
    return h5py.File(path, "r", locking=False)  # Shards never change, and NFS may not lock.


def read_index(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a row for each recording of a shard, and the shard's attributes."""
    with _open(path) as file:
        columns = {name: file[name] for name in INDEX_COLUMNS}
        index = pd.DataFrame(
            {k: v.asstr()[:] if v.dtype == object else v[:] for k, v in columns.items()}
        )
        attrs = {name: file.attrs[name] for name in ("format_version", "settings", "job")}
    start = index["n_frames"].cumsum() - index["n_frames"]
    attrs = {name: np.asarray(value).item() for name, value in attrs.items()}
    return index.assign(start=start, row=index.index, shard=path.name, job=attrs["job"]), attrs


def read_variables(path: Path, names: tuple[str, ...], part: slice = slice(None)) -> list[Any]:
    """Return whole variables, or one slice of each along its first axis."""
    with _open(path) as file:
        return [file[name][part] for name in names]


@dataclass(frozen=True)
class Part:
    """Some recordings of one shard: small to send to a worker, which reads the frames itself."""

    path: Path
    ids: tuple[str, ...]
    starts: Integers
    counts: Integers

    @property
    def n_frames(self) -> int:
        """The frames of all its recordings."""
        return int(self.counts.sum())

    def recordings(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """Yield each id with its values, (frame, row)."""
        with _open(self.path) as file:
            frames = file["features"]
            for name, start, count in zip(self.ids, self.starts, self.counts, strict=True):
                yield name, frames[start : start + count]

    def blocks(self, size: int) -> Iterator[NDArray[Any]]:
        """Yield all its frames, at most `size` at a time, across the ends of recordings."""
        with _open(self.path) as file:
            frames = file["features"]
            block, filled = np.empty((size, frames.shape[1]), frames.dtype), 0
            for start, stop in zip(self.starts, self.starts + self.counts, strict=True):
                while start < stop:
                    count = min(stop - start, size - filled)
                    block[filled : filled + count] = frames[start : start + count]
                    start, filled = start + count, filled + count
                    if filled == size:
                        yield block
                        block, filled = np.empty_like(block), 0
            if filled:
                yield block[:filled]
