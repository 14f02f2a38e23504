"""Applying a function to each recording of a labelled array, lazily if it is backed by dask."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from numpy.typing import DTypeLike, NDArray

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import (
    MOST_CHANNELS,
    Recording,
    random_key,
    sample_rate_of,
    to_float,
)
from arraytecc.codes import Code
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError, TooShort, some, warn

Function = Callable[..., tuple[NDArray[Any], ...]]

# Coordinates in which `open_recordings` keeps what filling up and resampling would lose.
RECORDED_UNTIL, RANDOM_KEY = "recorded_until", "random_key"
SILENT_END = "silent_end"  # The seconds before the padding that were silent as they were recorded.
ORIGIN = (RECORDED_UNTIL, SILENT_END, RANDOM_KEY)
PADDED_TO = "padded_to"  # The seconds in the array as it was opened; an attribute of the first.
_FAINT = 1e-3  # Of a recording's swing: what a user's filter or its rounding may leave in padding.
_SILENT = 1e-5  # Of that swing: less than the last bit of 16, so it was hardly recorded.
_SHORTEST_SILENCE = 80  # Samples. Quiet sound may keep one value for fewer.
_RINGING = 0.05  # Seconds for which a user's filter may ring on into the padding.
_N_PROBES = 256  # Samples of each channel that tell the recordings of a stack apart.


@dataclass(frozen=True)
class Output:
    """The dims, sizes and type of one result for one recording."""

    sizes: dict[str, int]
    dtype: DTypeLike


class Recordings:
    """A (..., channel, time) array seen as recordings. Dims are found by name.

    With `in_subbands` it has a ``subband`` dim too, and so have the signals of its recordings.
    """

    def __init__(self, x: xr.DataArray, dtype: str, *, in_subbands: bool = False) -> None:
        self._dims = ("channel", "subband", "time") if in_subbands else ("channel", "time")
        self._x = x = _checked(x, self._dims)
        known = x.coords.variables
        self.length = x.sizes["time"]
        self.sample_rate = sample_rate_of(x)
        self.start = float(known["time"].values[0]) if "time" in known and self.length else 0.0
        self.channels = (
            known["channel"].values if "channel" in known else np.arange(x.sizes["channel"])
        )
        self.coords = {k: v for k, v in known.items() if not {"channel", "time"} & set(v.dims)}
        along = {k: v for k, v in known.items() if "channel" in v.dims and "time" not in v.dims}
        self.by_channel: dict[Any, Any] = {"channel": self.channels} | along
        # Only results that are signals again pass these on.
        self.origin = {k: self.coords.pop(k) for k in ORIGIN if k in known}
        self._opener = _Opener(
            self.sample_rate,
            self.start,
            self.channels,
            np.dtype(dtype),
            x.attrs.get("source_length") if in_subbands else None,
            self._most_moved(),
            stacked=x.ndim > len(self._dims) or "recording" in known,
        )

    def _most_moved(self) -> int:
        """The samples that a padded array may have lost at its start, if it was relabelled."""
        if RECORDED_UNTIL not in self.origin or self.start > 0:
            return 0
        whole = self.origin[RECORDED_UNTIL].attrs.get(PADDED_TO, 0)
        return max(0, round((whole - self.start) * self.sample_rate) - self.length) if whole else 0

    def only(self, user: str) -> Recording:
        """The one recording, for a `user` that cannot take several."""
        x = self._x
        if x.ndim != len(self._dims):
            raise InputError(f"{user} takes one recording at a time; got {dict(x.sizes)}.")
        about = {name: value.values.item() for name, value in self._about().items()}
        return self._opener(x.values.transpose(x.get_axis_num(self._dims)), **about)

    def map(
        self, function: Function, outputs: list[Output], *by_subband: xr.Variable
    ) -> tuple[xr.Variable, ...]:
        """Return each of the function's results, with the array's other dims in front.

        The function gets a recording, and its part of each variable `by_subband`. If a recording
        ends before the array does, its results are filled up with NaN.
        """
        x, about = self._x, self._about()
        work = _Work(function, self._opener, tuple(about), outputs)
        if x.ndim == len(self._dims) and x.chunks is None:
            results = work.apply(self.only("A feature"), *(each.values for each in by_subband))
            return tuple(
                xr.Variable(tuple(o.sizes), r) for o, r in zip(outputs, results, strict=True)
            )

        mapped = xr.apply_ufunc(
            work if len(outputs) > 1 else work.only,
            _unsplit(x.variable, self._dims),
            *about.values(),
            *(_unsplit(each, ("subband",)) for each in by_subband),
            input_core_dims=[
                [f"{dim}_" for dim in self._dims],
                *[[]] * len(about),
                *[["subband_"]] * len(by_subband),
            ],
            output_core_dims=[list(output.sizes) for output in outputs],
            output_dtypes=[np.dtype(output.dtype) for output in outputs],
            dask_gufunc_kwargs={
                "output_sizes": {d: n for o in outputs for d, n in o.sizes.items()},
            },
            dask="parallelized",
            vectorize=True,
            keep_attrs=False,
        )
        return mapped if len(outputs) > 1 else (mapped,)

    def _about(self) -> dict[str, xr.Variable]:
        """What is known of each recording besides its samples, as `_Opener` takes it."""
        x = self._x
        if "recording" in x.coords:
            labels = x["recording"].variable
            names = labels.values.astype(object).astype(str)  # Zarr's text has no direct cast.
            return self.origin | {"name": xr.Variable(labels.dims, names)}
        if "recording" in x.dims:
            return self.origin
        return self.origin | {"name": xr.Variable((), str(x.attrs.get("recording", "")))}


def _checked(x: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    """Refuse an array that lacks these dims; one channel alone gets its dim back."""
    if not isinstance(x, xr.DataArray):
        raise InputError(
            f"Expected a recording from read(path) or from_array(samples, sample_rate=...); "
            f"got {type(x).__name__}."
        )
    if "time" not in x.dims or {"subband", "subband_bins", "coefficient"} & set(x.dims) - set(dims):
        raise InputError(f"A recording has the dims channel and time; got {x.dims}.")
    if "channel" not in x.dims:
        if x.ndim >= len(dims) and "recording" not in x.dims and "channel" not in x.coords:
            raise InputError(f"Name the microphones' dim 'channel'; got {x.dims}.")
        if "channel" in x.coords and x["channel"].ndim:  # It was put together from several.
            x = x.drop_vars("channel")
        x = x.expand_dims("channel")
    _check_sizes(x)
    return x


def _check_sizes(x: xr.DataArray) -> None:
    if not 0 < x.sizes["channel"] <= MOST_CHANNELS:
        raise InputError(
            f"A recording has 1 to {MOST_CHANNELS} channels; got {x.sizes['channel']:,}."
        )
    if empty := [dim for dim, size in x.sizes.items() if not size and dim != "time"]:
        raise InputError(f"The array is empty: it has no {empty[0]}s.")
    labels = x.coords["channel"].values.tolist() if "channel" in x.coords.variables else []
    if len(set(labels)) < len(labels):
        raise InputError(
            f"The channels' labels repeat: {some(labels, 16)}. Number them anew, as in "
            "x.assign_coords(channel=range(x.sizes['channel']))."
        )


def _unsplit(values: xr.Variable, dims: tuple[str, ...]) -> xr.Variable:
    """In one chunk along these dims, which get other names because their sizes may change."""
    if values.chunks is not None:
        values = values.chunk(dict.fromkeys(dims, -1))
    return xr.Variable([f"{d}_" if d in dims else d for d in values.dims], values.data)


@dataclass(frozen=True)
class _Opener:
    """Makes a recording of one entry's samples. Subbands have a `source_length` in samples."""

    sample_rate: int
    start: float
    channels: NDArray[Any]
    dtype: np.dtype[Any]
    source_length: int | None
    most_moved: int
    stacked: bool

    def __call__(self, samples: NDArray[Any], name: str | None = None, **origin: Any) -> Recording:
        def read(start: int, stop: int) -> Floats:
            with np.errstate(over="ignore"):  # The check of the samples names the channel.
                return to_float(samples[..., start:stop]).astype(self.dtype, copy=False)

        length = _before_trailing_nan(samples) if self.stacked else samples.shape[-1]
        key = random_key(str(name or ""), self.source_length or length)
        if name is None:  # Its place in a stack would change with the order, and its sound cannot.
            key = zlib.crc32(samples[..., : length : 1 + length // _N_PROBES].tobytes())
        if RECORDED_UNTIL in origin and np.isfinite(until := origin[RECORDED_UNTIL]):
            silent = origin.get(SILENT_END, 0)
            length = self._end(samples[..., :length], until, silent, str(name or "A recording"))
        signal = Signal(read, len(samples), length, self.dtype, self.sample_rate)
        key = int(origin.get(RANDOM_KEY, key))
        return Recording(signal, self.channels, str(name or ""), key=key)

    def _end(self, samples: NDArray[Any], until: float, silent: float, name: str) -> int:
        """Where the padding begins. The user may have filtered it, or moved the times since."""
        recorded = int(
            np.clip(round((until - self.start) * self.sample_rate), 0, samples.shape[-1])
        )
        ringing = round(_RINGING * self.sample_rate)
        rest = _swing(samples[..., recorded + ringing :])
        swing = _swing(samples[..., :recorded]) if rest or self.most_moved else 0
        if rest > _FAINT * swing:
            warn(
                f"{name} has sound after its {RECORDED_UNTIL}, so its padding counts as sound too. "
                "Set that coordinate to where it ends now, or drop it.",
                Code.ODD_LENGTH,
            )
            return int(samples.shape[-1])
        sounding = max(round((until - silent - self.start) * self.sample_rate), 0)
        last = samples[..., max(sounding - min(ringing, self.most_moved // 2), 0) : sounding]
        if last.shape[-1] >= _SHORTEST_SILENCE and _swing(last) <= _SILENT * swing:
            warn(
                f"{name} is silent before its {RECORDED_UNTIL}. If time was relabelled, move that "
                "coordinate with it, or else padding counts as sound.",
                Code.ODD_LENGTH,
            )
        return recorded


def silent_end(samples: Floats) -> int:
    """How many samples at the end of a recording could be taken for padding."""
    moves = np.abs(samples - samples[:, -1:]).max(axis=0, initial=0) > _FAINT * _swing(samples)
    return int(moves[::-1].argmax()) if moves.any() else samples.shape[1]


def _before_trailing_nan(samples: NDArray[Any]) -> int:
    """``xr.concat`` fills a shorter recording up with NaN in every channel."""
    length = samples.shape[-1]
    if samples.dtype.kind != "f" or not length or not np.isnan(samples[..., -1]).all():
        return int(length)
    known = ~np.isnan(samples).all(axis=tuple(range(samples.ndim - 1)))
    return int(length - known[::-1].argmax())


def _swing(samples: NDArray[Any]) -> float:
    """The largest range of any row, without its masked samples."""
    if not samples.size:
        return 0.0
    ranges = np.fmax.reduce(samples, axis=-1).astype(float) - np.fmin.reduce(samples, axis=-1)
    return float(np.nan_to_num(ranges).max())


@dataclass(frozen=True)
class _Work:
    """What dask sends to its workers: the function, without the array."""

    function: Function
    opener: _Opener
    about: tuple[str, ...]  # The names of the values that come after the samples.
    outputs: list[Output]
    __name__ = "arraytecc"  # Dask names each task after its function.

    def __call__(self, samples: NDArray[Any], *values: Any) -> tuple[NDArray[Any], ...]:
        recording = self.opener(samples, **dict(zip(self.about, values, strict=False)))
        try:
            return self.apply(recording, *values[len(self.about) :])
        except InputError as error:
            if isinstance(error, TooShort) and recording.signal.length < samples.shape[-1]:
                warn(
                    f"{recording.name} ends too early for a result, which is NaN.", Code.ODD_LENGTH
                )
                return tuple(_absent(output, recording) for output in self.outputs)
            if not recording.name:
                raise
            raise type(error)(f"{recording.name}: {error}") from error.__cause__

    def __getstate__(self) -> dict[str, Any]:
        """The function is often a closure, which plain pickle refuses."""
        return vars(self) | {"function": cloudpickle.dumps(self.function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, function=cloudpickle.loads(state["function"]))

    def only(self, samples: NDArray[Any], *values: Any) -> NDArray[Any]:
        return self(samples, *values)[0]

    def apply(self, recording: Recording, *values: Any) -> tuple[NDArray[Any], ...]:
        results = self.function(recording, *values)
        return tuple(map(_filled_up, results, self.outputs))


def _absent(output: Output, recording: Recording) -> NDArray[Any]:
    """NaN, or the first channel where the result is a label. Its level is NaN, as under a mask."""
    filling = np.nan if np.issubdtype(output.dtype, np.inexact) else recording.channels[0]
    return np.full(tuple(output.sizes.values()), filling, output.dtype)


def _filled_up(result: NDArray[Any], output: Output) -> NDArray[Any]:
    if "time" not in output.sizes or result.shape[-1] == output.sizes["time"]:
        return result
    whole = np.full(tuple(output.sizes.values()), np.nan, output.dtype)
    whole[..., : result.shape[-1]] = result
    return whole
