"""One shard of a feature store: a netCDF-4 file of recordings laid end to end, never changed."""

import io
import re
import struct
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from arraytecc.batch.upgrading import upgraded_index
from arraytecc.codes import Code, code_of
from arraytecc.corpora.rows import fingerprint
from arraytecc.dsp.signal import Floats, Integers, Marks
from arraytecc.errors import Faults, InputError
from arraytecc.features.base import Axis, Feature, Selection
from arraytecc.features.facts import FACT_NAMES, Facts
from arraytecc.features.registry import from_settings
from arraytecc.features.teager.pipeline import GaborFeature
from arraytecc.files import check_version, replacing

Variables = dict[str, tuple[list[str], Any]]  # By name: the dimensions and the values.

FORMAT_VERSION = 4
INDEX_COLUMNS = (
    "id", "fingerprint", "error", "error_code", "warning", "warning_codes",
    "n_frames", "duration", "n_channels",
)  # fmt: skip
_FRAMES = {False: "features", True: "static"}  # The variable, by whether the store is compact.
_ATTRIBUTES = ("format_version", "settings", "job")
_WRITE_STEP = 1 << 14
# After HDF5's own bytes come the frames' first and last byte, and a checksum of all the others.
_TRAILER = struct.Struct("<QQI")


@dataclass
class Outcome:
    """What became of one recording: its values, or the reason that there are none."""

    id: str
    fingerprint: str
    faults: Faults = field(default_factory=Faults)
    duration: float = 0.0
    n_channels: int = 0
    values: Floats | None = None  # (row, frame); for a compact store, the static rows alone
    times: Floats = field(default_factory=lambda: np.empty(0))
    selection: Selection | None = None
    facts: Facts = field(default_factory=Facts)

    @property
    def entry(self) -> dict[str, Any]:
        """Its row of the shard's index."""
        faults = self.faults
        return vars(self.facts) | {
            "id": self.id,
            "fingerprint": self.fingerprint,
            "error": faults.error,
            "error_code": code_of(faults.error),
            "warning": "\n".join(faults.warnings),
            "warning_codes": faults.warning_codes,
            "n_frames": len(self.times),
            "duration": self.duration,
            "n_channels": self.n_channels,
        }


def write_shard(
    folder: Path, job: int, feature: Feature, outcomes: list[Outcome], compact: bool
) -> None:
    """Write a shard under a new name, which ends in its checksum and appears once it is whole."""
    selections = [outcome.selection for outcome in outcomes]
    times = np.concatenate([outcome.times for outcome in outcomes])
    sizes, axes = {"recording": len(outcomes)}, []
    entries = [outcome.entry for outcome in outcomes]
    variables: Variables = {
        name: (["recording"], [e[name] for e in entries]) for name in entries[0]
    }
    if isinstance(feature, GaborFeature) and any(selections):
        channels = np.unique(np.concatenate([each.channels for each in selections if each]))
        axes += [feature.subband_axis, Axis("channel", channels)]
        variables |= _selection_variables(feature, channels, selections)
    rows = feature.static_axis if compact else feature.axis
    if len(times):
        sizes["frame"], variables["time"] = len(times), (["frame"], times)
        axes.append(rows)

    # Built in memory, because HDF5 does not survive a full disk. h5netcdf makes the dimensions,
    # and h5py the variables, at a tenth of h5netcdf's cost for each.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(format_version=FORMAT_VERSION, settings=feature.settings, job=job)
        file.dimensions = sizes
        for axis in axes:
            if axis.name not in file.dimensions:
                file.dimensions[axis.name] = len(axis.values)
                labels = file.create_variable(axis.name, (axis.name,), data=_stored(axis.values))
                labels.attrs.update(axis.coordinate[2])
    start = stop = 0
    with h5py.File(image, "r+") as file:
        for name, (dims, values) in variables.items():
            _add(file, name, dims, data=_stored(values))
        if len(times):
            file["n_frames"].attrs["sample_dimension"] = "frame"  # CF's ragged-array mark.
            file["time"].attrs["units"] = "s"
            layout = {"shape": (len(times), len(rows.values)), "dtype": feature.dtype}
            _fill(frames := _add(file, _FRAMES[compact], ["frame", rows.name], **layout), outcomes)
            start, stop = frames.id.get_offset(), frames.id.get_offset() + frames.nbytes
    with image.getbuffer() as content:
        trailer = _TRAILER.pack(
            start, stop, zlib.crc32(content[stop:], zlib.crc32(content[:start]))
        )
    image.seek(0, io.SEEK_END)
    image.write(trailer)
    checksum = zlib.crc32(image.getbuffer())
    name = f"shard-{job:04d}-{uuid.uuid4().hex[:12]}-{checksum:08x}.nc"
    with replacing(folder / name) as partial:
        partial.write_bytes(image.getbuffer())


def _stored(values: Any) -> NDArray[Any]:
    if not isinstance(values[0], str):
        return np.asarray(values)
    texts = [text.encode(errors="backslashreplace").replace(b"\0", b" ") for text in values]
    return np.array(texts, h5py.string_dtype())


def _add(file: Any, name: str, dims: list[str], **content: Any) -> Any:
    """A netCDF variable is an HDF5 dataset with its dimensions attached as scales."""
    variable = file.create_dataset(name, track_order=True, **content)
    for axis, dim in zip(variable.dims, dims, strict=True):
        axis.attach_scale(file[dim])
    return variable


def _fill(frames: Any, outcomes: list[Outcome]) -> None:
    done = 0
    frames[-1] = 0  # The image grows once; step by step, its old copies would swell the heap.
    for outcome in outcomes:
        for start in range(0, len(outcome.times), _WRITE_STEP):
            assert outcome.values is not None
            block = np.ascontiguousarray(outcome.values[:, start : start + _WRITE_STEP].T)
            frames.write_direct(block, dest_sel=np.s_[done : done + len(block)])
            done += len(block)


def _selection_variables(
    feature: GaborFeature, channels: Integers, selections: list[Selection | None]
) -> Variables:
    energy = np.full((len(selections), len(channels), feature.n_subbands), np.nan, feature.dtype)
    chosen = np.full((2, len(selections), feature.n_subbands), -1, np.int16)
    for row, selection in enumerate(selections):
        if selection:
            energy[row, np.searchsorted(channels, selection.channels)] = selection.energy
            chosen[:, row] = selection.selected, selection.partner
    return {
        "energy": (["recording", "channel", "subband"], energy),
        "selected": (["recording", "subband"], chosen[0]),
        "partner": (["recording", "subband"], chosen[1]),
    }


class DamagedShard(InputError):
    """A shard whose bytes could be read, and make no sense."""

    code = Code.DAMAGED_FILE

    def __str__(self) -> str:
        return f"{self.args[0]} is damaged; extract makes its recordings again."


def is_intact(path: Path) -> bool:
    """Whether a shard has the checksum in its name. Those before version 3 have none."""
    stated = re.fullmatch(r"shard-\d+-\w{12}-([\da-f]{8})", path.stem)
    return not stated or int(stated[1], 16) == _checksum(path, fingerprint(str(path)))


@lru_cache(maxsize=1 << 14)
def _checksum(path: Path, _fingerprint: str) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _has_sound_index(path: Path) -> bool:
    """Whether all but the frames is as written, which is quick to tell even of a large shard."""
    if (size := path.stat().st_size - _TRAILER.size) < 0:
        return False
    with path.open("rb") as file:
        file.seek(size)
        start, stop, stated = _TRAILER.unpack(file.read())
        if not (stated and start <= stop <= size):
            return False
        file.seek(0)
        head = file.read(start)
        file.seek(stop)
        return zlib.crc32(file.read(size - stop), zlib.crc32(head)) == stated


def _open(path: Path, *, index_only: bool = False) -> Any:
    # HDF5 may never return from damaged bytes, so they are checked before it sees them.
    if not ((index_only and _has_sound_index(path)) or is_intact(path)):
        raise DamagedShard(path)
    # Shards never change, and NFS may not lock. But HDF5 refuses a file that this process has
    # open with other flags, as after the user's own xarray.open_dataset.
    for locking in (False, None):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    image = io.BytesIO(path.read_bytes())  # Any fault of the system shows here, as what it is.
    try:
        return h5py.File(image, "r")
    except OSError:
        raise DamagedShard(path) from None


def read_index(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a row for each recording of a shard, and the shard's attributes.

    So that a large store opens quickly, its frames are not checked until they are read.
    """
    with _open(path, index_only=True) as file:
        try:
            attrs = {name: np.asarray(file.attrs[name]).item() for name in _ATTRIBUTES}
            check_version(path, attrs["format_version"], FORMAT_VERSION)
            attrs["feature"], size = from_settings(attrs["settings"]), file["id"].shape
            columns = {name: each for name, each in file.items() if each.shape == size}
            read = {k: v.asstr()[:] if v.dtype == object else v[:] for k, v in columns.items()}
            index = upgraded_index(pd.DataFrame(read), attrs)[[*INDEX_COLUMNS, *FACT_NAMES]]
        except Exception as error:  # HDF5 has many ways to fail on damaged bytes.
            if isinstance(error, InputError | MemoryError):
                raise
            raise DamagedShard(path) from None
    start = index["n_frames"].cumsum() - index["n_frames"]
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
    finish: Callable[[Floats], Floats] | None  # For a compact store: from static rows to all.

    @property
    def n_frames(self) -> int:
        """The frames of all its recordings."""
        return int(self.counts.sum())

    def take(self, kept: slice | Marks) -> "Part":
        """Keep some of its recordings."""
        ids = tuple(np.array(self.ids, object)[kept])
        return replace(self, ids=ids, starts=self.starts[kept], counts=self.counts[kept])

    def recordings(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """Yield each id with its values, (frame, row)."""
        with _open(self.path) as file:
            frames = file[_FRAMES[bool(self.finish)]]
            for name, start, count in zip(self.ids, self.starts, self.counts, strict=True):
                values = frames[start : start + count]
                if self.finish:
                    values = np.ascontiguousarray(self.finish(np.ascontiguousarray(values.T)).T)
                yield name, values
