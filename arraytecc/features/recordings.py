"""Applying a function to each recording of a labelled array, lazily if it is backed by dask."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import MOST_CHANNELS, Recording, sample_rate_of, to_float
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError

Function = Callable[[Recording], tuple[NDArray[Any], ...]]


@dataclass(frozen=True)
class Output:
    """The dims, sizes and type of one result for one recording."""

    sizes: dict[str, int]
    dtype: DTypeLike


class Recordings:
    """A (..., channel, time) array seen as recordings. Dims are found by name."""

    def __init__(self, x: xr.DataArray, dtype: str) -> None:
        if not isinstance(x, xr.DataArray):
            raise InputError(
                f"Expected a recording from read(path) or from_array(samples, sample_rate=...); "
                f"got {type(x).__name__}."
            )
        if "time" not in x.dims or {"subband", "coefficient"} & set(x.dims):
            raise InputError(f"A recording has the dims channel and time; got {x.dims}.")
        if "channel" not in x.dims:
            if x.ndim > 1 and "recording" not in x.dims and "channel" not in x.coords:
                raise InputError(f"Name the microphones' dim 'channel'; got {x.dims}.")
            x = x.expand_dims("channel")
        if not 0 < x.sizes["channel"] <= MOST_CHANNELS:
            raise InputError(
                f"A recording has 1 to {MOST_CHANNELS} channels; got {x.sizes['channel']:,}."
            )
        self._x, self._dtype = x, np.dtype(dtype)
        known = x.coords.variables
        self.length = x.sizes["time"]
        self.sample_rate = sample_rate_of(x)
        self.start = float(known["time"].values[0]) if "time" in known and self.length else 0.0
        self.channels = (
            known["channel"].values if "channel" in known else np.arange(x.sizes["channel"])
        )
        self.coords = {k: v for k, v in known.items() if not {"channel", "time"} & set(v.dims)}

    def only(self, user: str) -> Recording:
        """The one recording, for a `user` that cannot take several."""
        x = self._x
        if x.ndim != 2:
            raise InputError(f"{user} takes one recording at a time; got {dict(x.sizes)}.")
        rows = x.values if x.dims[0] == "channel" else x.values.T
        name = self._names().values.item()
        return _as_recording(rows, self.sample_rate, self.channels, self._dtype, name)

    def map(self, function: Function, outputs: list[Output]) -> tuple[xr.Variable, ...]:
        """Return each of the function's results, with the array's other dims in front."""
        x = self._x
        if x.ndim == 2 and x.chunks is None:
            results = function(self.only("A feature"))
            return tuple(
                xr.Variable(tuple(o.sizes), r) for o, r in zip(outputs, results, strict=True)
            )

        # Under other names, because the sizes of time and channel change.
        samples = xr.Variable([f"{d}_" if d in ("channel", "time") else d for d in x.dims], x.data)
        if samples.chunks is not None:
            samples = samples.chunk({"channel_": -1, "time_": -1})
        one = _OneRecording(function, self.sample_rate, self.channels, self._dtype)
        mapped = xr.apply_ufunc(
            one if len(outputs) > 1 else one.only,
            samples,
            self._names(),
            input_core_dims=[["channel_", "time_"], []],
            output_core_dims=[list(output.sizes) for output in outputs],
            output_dtypes=[np.dtype(output.dtype) for output in outputs],
            dask_gufunc_kwargs={
                "output_sizes": {d: n for o in outputs for d, n in o.sizes.items()}
            },
            dask="parallelized",
            vectorize=True,
        )
        return mapped if len(outputs) > 1 else (mapped,)

    def _names(self) -> xr.Variable:
        x = self._x
        if "recording" in x.coords or "recording" in x.dims:
            labels = x["recording"].variable
            return xr.Variable(labels.dims, labels.values.astype(str))
        return xr.Variable((), str(x.attrs.get("recording", "")))


@dataclass(frozen=True)
class _OneRecording:
    """What dask sends to its workers: the function, without the array."""

    function: Function
    sample_rate: int
    channels: NDArray[Any]
    dtype: np.dtype[Any]

    def __call__(self, samples: NDArray[Any], name: str) -> tuple[NDArray[Any], ...]:
        recording = _as_recording(samples, self.sample_rate, self.channels, self.dtype, name)
        return self.function(recording)

    def only(self, samples: NDArray[Any], name: str) -> NDArray[Any]:
        return self(samples, name)[0]


def _as_recording(
    samples: NDArray[Any], sample_rate: int, channels: NDArray[Any], dtype: np.dtype[Any], name: str
) -> Recording:
    def read(start: int, stop: int) -> Floats:
        with np.errstate(over="ignore"):  # The check of the samples names the channel.
            return to_float(samples[:, start:stop]).astype(dtype, copy=False)

    signal = Signal(read, len(samples), samples.shape[1], dtype)
    return Recording(signal, sample_rate, channels, str(name))
