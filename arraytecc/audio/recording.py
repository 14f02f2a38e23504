"""The recording: labelled as xarray for users, and as a plain signal for the features."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arraytecc.audio.dead_channels import without_dead_channels
from arraytecc.audio.deferred import xr
from arraytecc.codes import Code
from arraytecc.dsp.resampling import resample_signal
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.errors import InputError, check_choice, check_integer, some, warn

Dtype = Literal["float32", "float64"]
Work = TypeVar("Work")

TIME_ATTRS = {"long_name": "time", "units": "s"}
MOST_CHANNELS = 256
MOST_IN_MEMORY = 1 << 24  # Samples; more are read, or resampled, as they are needed.
_RATES = (1000, 768_000)
_LARGEST_SAMPLE = 1e12  # Squares of anything larger overflow float32.
_UNSCALED = 100  # Times full scale; floats above it were probably integers.
_N_PROBES = 4096  # Samples of each channel that are looked at to tell.


@dataclass(frozen=True)
class Recording:
    """A signal with its channels' labels."""

    signal: Signal
    channels: NDArray[Any]
    name: str = ""
    format: str = ""
    kept: dict[Hashable, Any] | None = None  # Work that several features have in common.
    key: int | None = None  # The `random_key` of the recording that this was made from.
    microphones: tuple[int, ...] = ()  # Each channel's number on the device, if it has more.

    @classmethod
    def of(cls, samples: Floats, sample_rate: int) -> Recording:
        """Wrap (channel, time) samples, with the channels numbered from 0."""
        return cls(Signal.of(samples, sample_rate), np.arange(len(samples)))

    @property
    def sample_rate(self) -> int:
        """The rate in Hz."""
        return self.signal.sample_rate

    @property
    def random_key(self) -> int:
        """What gives each recording a random selection of its own."""
        return random_key(self.name, self.signal.length) if self.key is None else self.key

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return self.signal.length / self.sample_rate

    def to_xarray(self) -> xr.DataArray:
        """Label the samples as (channel, time)."""
        attrs = {"sample_rate": self.sample_rate, "recording": self.name, "format": self.format}
        return xr.DataArray(
            self.signal.span(0, self.signal.length),
            dims=("channel", "time"),
            coords={
                "channel": self.channels,
                "time": time_coordinate(self.signal.length, self.sample_rate),
            },
            attrs={key: value for key, value in attrs.items() if value},
            name="amplitude",
        )

    def keep_channels(self, labels: Sequence[Any]) -> Recording:
        """Keep the channels with these labels."""
        rows = [find_channel(self.channels, label) for label in labels]
        numbers = tuple(self.microphones[row] for row in rows) if self.microphones else ()
        signal = self.signal.take(rows)
        return replace(self, signal=signal, channels=self.channels[rows], microphones=numbers)

    def keep_first(self, seconds: float) -> Recording:
        """Keep the start of the recording."""
        length = min(self.signal.length, round(seconds * self.sample_rate))
        key = self.key if length == self.signal.length else None
        return replace(self, signal=replace(self.signal, length=length), key=key)

    def stretch(self, offset: float, seconds: float) -> Recording:
        """Keep up to `seconds`, from `offset` seconds in."""
        whole, first = self.signal, min(round(offset * self.sample_rate), self.signal.length)
        length = min(whole.length - first, round(seconds * self.sample_rate))
        part = replace(whole, read=lambda a, b: whole.read(first + a, first + b), length=length)
        return replace(self, signal=part, kept=None, key=None)

    def renumbered(self, labels: Sequence[int]) -> Recording:
        """Keep these channels, as if they were all that the device had."""
        return replace(self.keep_channels(labels), channels=np.arange(len(labels)), kept=None)

    def once(self, key: Hashable, work: Callable[[], Work]) -> Work:
        """Do some work on these channels and samples, unless another feature has done it."""
        if self.kept is None:
            return work()
        key = key, tuple(self.channels), self.signal.length
        if key not in self.kept:
            self.kept[key] = work()
        return self.kept[key]

    def for_analysis(self, rate: int = SAMPLE_RATE) -> Signal:
        """The checked samples at this `rate`, with dead channels as silence."""
        check_rate(self.sample_rate, rate)
        if len(self.channels) > MOST_CHANNELS:
            raise InputError(
                f"A recording has 1 to {MOST_CHANNELS} channels; got {len(self.channels):,}."
            )
        return self.once(("resampled", rate), lambda: self._resampled(rate))

    def _resampled(self, rate: int) -> Signal:
        alive = without_dead_channels(self.signal)

        def read_checked(start: int, stop: int) -> Floats:
            return check_samples(alive.read(start, stop), self.channels)

        checked = replace(self.signal, read=read_checked)
        signal = resample_signal(checked, rate)
        # Ranking and filtering each read the signal; a short one is resampled once for both.
        short = signal.n_channels * signal.length <= MOST_IN_MEMORY
        return signal.in_memory() if short and signal is not checked else signal


def random_key(name: str, length: int) -> int:
    """A recording's length and a checksum of its name, as one number; 0 if it has no name."""
    return int(length) << 32 | zlib.crc32(name.encode(errors="replace")) if name else 0


def from_array(samples: ArrayLike, *, sample_rate: int, channel_axis: int = 0) -> xr.DataArray:
    """Label an array of samples as a recording, (channel, time).

    `samples` is (time,) or two-dimensional with its channels on `channel_axis`; soundfile and
    scipy.io.wavfile put them on axis 1. Integers are scaled so that full scale is 1.

    `sample_rate` is in Hz.

    >>> from_array(np.zeros((48000, 2)), sample_rate=48000, channel_axis=1).shape
    (2, 48000)
    """
    sample_rate = whole_rate(sample_rate)
    rows = channels_first(samples, channel_axis)
    n_channels, length = rows.shape
    if n_channels > MOST_CHANNELS or (n_channels > 32 and n_channels > length):
        raise InputError(
            f"With channel_axis={channel_axis} the array has {n_channels:,} channels of "
            f"{length:,} samples (the limit is {MOST_CHANNELS} channels). "
            f"Did you mean channel_axis={1 - channel_axis % 2}?"
        )
    if n_channels == 0:
        raise InputError("The array has no channels.")
    rows = to_float(rows)
    warn_of_scale(rows)
    return Recording.of(rows, sample_rate).to_xarray()


def warn_of_scale(rows: Floats, owner: str = "Samples") -> bool:
    """Warn of (channel, time) floats that look like unscaled integers; say whether they do."""
    probes = rows[:, :: 1 + rows.shape[1] // _N_PROBES]
    if unscaled := _UNSCALED < np.abs(probes).max(initial=0) < np.inf:
        warn(
            f"{owner} far exceed the full scale of 1. Pass integers as they are, to be scaled.",
            Code.UNSCALED,
        )
    return bool(unscaled)


def channels_first(samples: ArrayLike, channel_axis: int) -> NDArray[Any]:
    """View mono or multichannel samples as (channel, time)."""
    check_choice("channel_axis", channel_axis, (0, 1, -1, -2))
    if isinstance(samples, bytes | bytearray) or getattr(samples, "format", None) == "B":
        raise InputError(
            "Bytes do not say what kind of samples they hold. For 16-bit PCM, pass "
            "np.frombuffer(data, '<i2').reshape(-1, n_channels).T; for a whole file, use read."
        )
    array = np.asarray(samples)
    if array.ndim not in (1, 2):
        raise InputError(f"Samples must have one or two axes; got shape {array.shape}.")
    return array[None] if array.ndim == 1 else array.T if channel_axis % 2 else array


def to_float(samples: NDArray[Any]) -> Floats:
    """Scale integer PCM so that full scale is 1; leave floats as they are."""
    kind, bits = samples.dtype.kind, 8 * samples.dtype.itemsize
    if kind == "f":
        return samples.astype(np.float32 if bits <= 32 else np.float64, copy=False)
    if kind not in "iu" or bits > 32:
        raise InputError(
            f"Samples must be floats, or integers of 8, 16 or 32 bits; got {samples.dtype}."
        )
    scaled: Floats = samples.astype(np.float32 if bits <= 16 else np.float64)
    scaled /= 2 ** (bits - 1)
    if kind == "u":
        scaled -= 1
    return scaled


def time_coordinate(
    length: int, sample_rate: int, start: float = 0
) -> tuple[str, Any, dict[str, str]]:
    """Sample times in seconds, as an index, which xarray would be slow to make."""
    import pandas as pd

    times = np.arange(length, dtype=np.float64)
    times /= sample_rate
    if start:
        times += start
    return "time", pd.Index(times, copy=False), TIME_ATTRS


def sample_rate_of(x: xr.DataArray) -> int:
    """The rate that the time coordinate shows; the stored one goes stale when time is sliced."""
    if "time" not in x.coords or x.sizes["time"] < 2:
        if "sample_rate" not in x.attrs:
            raise InputError("The array has no time coordinate in seconds; use from_array.")
        return whole_rate(x.attrs["sample_rate"])
    times = x.coords.variables["time"].values
    if times.dtype.kind != "f":
        raise InputError(f"The time coordinate must be seconds as floats; got {times.dtype}.")
    stride = 1 + len(times) // 1000
    probes = np.append(np.arange(0, len(times), stride), len(times) - 1)
    elapsed = times[probes].astype(np.float64) - times[0]
    rate = round((len(times) - 1) / elapsed[-1]) if elapsed[-1] > 0 else 0
    if not np.abs(elapsed * rate - probes).max() < 0.25:
        raise InputError(
            "The time coordinate does not rise evenly at a whole number of samples a second. "
            "Take one unbroken slice of time, or relabel the samples with from_array."
        )
    return rate


def whole_rate(
    sample_rate: Any, option: str = "sample_rate", limits: tuple[int, int] = _RATES
) -> int:
    """Accept a rate such as 44100 or 44100.0."""
    whole = isinstance(sample_rate, float | np.floating) and float(sample_rate).is_integer()
    check_integer(option, int(sample_rate) if whole else sample_rate, *limits)
    return int(sample_rate)


def check_rate(sample_rate: int, analysis_rate: int = SAMPLE_RATE) -> None:
    """Refuse a rate outside the limits, and warn of one that leaves subbands empty."""
    if whole_rate(sample_rate) < analysis_rate:
        warn(
            f"At {sample_rate} Hz the subbands above {sample_rate / 2:g} Hz are empty.",
            Code.LOW_RATE,
        )


def check_dtype(dtype: object) -> None:
    """Refuse any precision but the two that the kernels have."""
    check_choice("dtype", dtype, get_args(Dtype))


def check_samples(samples: Floats, channels: NDArray[Any]) -> Floats:
    """Refuse NaN, infinite and absurdly large samples, naming their channels."""
    flat = samples.ravel("K")
    # One quick pass says whether to look closer.
    if (
        not np.vdot(flat, flat) < _LARGEST_SAMPLE**2
        and (bad := ~(np.abs(samples) < _LARGEST_SAMPLE).all(axis=1)).any()
    ):
        raise InputError(
            f"There are NaN, infinite or overflowing samples in channel {some(channels[bad])}."
        )
    return samples


def find_channel(channels: NDArray[Any], label: object) -> int:
    """The row of the channel with this label."""
    labels = channels.tolist()
    if label not in labels:
        raise InputError(f"There is no channel {label!r}; the recording has {some(labels, 16)}.")
    return labels.index(label)


def check_channels(channels: Any) -> tuple[int, ...] | None:
    """Accept one channel's label, several, or None for all."""
    if channels is None:
        return None
    labels = tuple(channels) if np.iterable(channels) else (channels,)
    for label in labels:
        check_integer("Each of channels", label, 0)
    if not 0 < len(labels) == len(set(labels)):
        raise InputError(f"channels must list each channel once; got {labels}.")
    return tuple(map(int, labels))
