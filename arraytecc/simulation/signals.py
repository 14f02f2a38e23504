"""What the parts share: seeded generators, labelling samples, and the limit on memory."""

import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from arraytecc.audio.recording import (
    Recording,
    check_samples,
    sample_rate_of,
    to_float,
    whole_rate,
)
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_integer, check_number

Point = tuple[float, float, float]
Span = tuple[float, float]
Seed = int | np.random.Generator | None

DIRECT_SOUND = 0.0025  # Seconds after its peak that still count as the direct sound.
LONGEST_RESPONSE = 30.0  # Seconds; a longer file is a recording given by mistake.
MOST_VALUES = 50_000_000  # In one array; transforms and sums hold about ten such copies.
_LONGEST_KEPT = 1 << 20
_FFT_LANES = 4


def fixed_seed(seed: Seed) -> int:
    """A number as it is, the next draw of a generator, or for None a new one every time."""
    if seed is None or isinstance(seed, np.random.Generator):
        return new_seed(np.random.default_rng(seed))
    check_integer("seed", seed, 0)
    return int(seed)


def generator(seed: Seed, *purpose: object) -> np.random.Generator:
    """A stream of its own for each purpose, so that parts given one seed stay independent."""
    key = [zlib.crc32(str(word).encode("utf-8", "replace")) for word in purpose]
    return np.random.default_rng(np.random.SeedSequence(fixed_seed(seed), spawn_key=key))


def new_seed(rng: np.random.Generator) -> int:
    """A seed for another part, short enough to survive a spreadsheet."""
    return int(rng.integers(10**12))


def uniform(rng: np.random.Generator, span: Span, digits: int = 3) -> float:
    """A rounded draw, so that the manifest can state exactly what was used."""
    return round(float(rng.uniform(*span)), digits)


def check_size(n_values: float, what: str) -> None:
    """Refuse, before allocating it, an array that could exhaust memory."""
    if n_values > MOST_VALUES:
        raise InputError(
            f"{what} would take about {n_values * 40 / 1e9:,.1f} GB of memory: {n_values:,.0f} "
            f"values, where the limit is {MOST_VALUES:,}."
        )


def count_samples(duration: float, sample_rate: int, n_channels: int = 1) -> int:
    """The length of a signal that fits in memory."""
    check_number("duration", duration, 0.001, unit="s")
    length = duration * whole_rate(sample_rate)
    check_size(n_channels * length, f"{duration:g} s of {n_channels} channels at {sample_rate} Hz")
    return round(length)


class Measured(NamedTuple):
    """A (channel, time) response, and the sample of its direct sound if that is known."""

    samples: Floats
    sample_rate: Any
    onset: int | None = None


def onset_of(centre: int, arrivals: Floats, sample_rate: float) -> int:
    """The arrival at an array's centre, unless that is well before any microphone hears it.

    So it is when the microphones stand around the source.
    """
    first = round(float(arrivals.min()))
    return first if first > centre + DIRECT_SOUND / 2 * sample_rate else centre


def as_point(option: str, value: Any) -> Point:
    """Accept any three finite numbers."""
    try:
        x, y, z = (float(number) for number in value)
    except (TypeError, ValueError):
        x = y = z = np.nan
    if not np.isfinite([x, y, z]).all():
        raise InputError(f"{option} must be three numbers, (x, y, z) in metres; got {value!r}.")
    return x, y, z


def labelled(samples: NDArray[Any], sample_rate: int) -> xr.DataArray:
    """Label samples as a (channel, time) recording."""
    rows = np.atleast_2d(samples).astype(np.float32, copy=False)
    blank = _kept_blank if rows.shape[1] <= _LONGEST_KEPT else _blank
    return blank(rows.shape, int(sample_rate)).copy(deep=False, data=rows)


def _blank(shape: tuple[int, ...], sample_rate: int) -> xr.DataArray:
    return Recording.of(np.broadcast_to(np.float32(0), shape), sample_rate).to_xarray()


# Building labels costs as much as a short convolution, and a chain's steps share their shapes.
_kept_blank = lru_cache(maxsize=4)(_blank)


def unlabelled(x: xr.DataArray) -> tuple[Floats, int]:
    """A recording's checked samples as (channel, time), and its rate."""
    if not isinstance(x, xr.DataArray) or set(x.dims) - {"channel"} != {"time"}:
        found = f"dims {x.dims}" if isinstance(x, xr.DataArray) else type(x).__name__
        raise InputError(
            f"Expected a (channel, time) recording, as read and from_array give; got {found}."
        )
    if x.size == 0:
        raise InputError("The recording is empty.")
    rows = np.atleast_2d(x.values.T if x.dims[0] == "time" else x.values)
    samples = check_samples(to_float(rows), np.arange(len(rows)))
    return samples.astype(np.float32, copy=False), sample_rate_of(x)


def mono(x: xr.DataArray) -> tuple[Floats, int]:
    """The samples of a recording that has one channel, and its rate."""
    samples, rate = unlabelled(x)
    if len(samples) > 1:
        raise InputError(
            f"A source plays one channel; got {len(samples)}. Choose one with x.isel(channel=0)."
        )
    return samples[0], rate


def in_full_lanes(rows: NDArray[Any]) -> NDArray[Any]:
    """Rows with silent ones added, since an FFT takes four at once and the rest one by one."""
    spare = -len(rows) % _FFT_LANES
    if spare not in (1, 2):
        return rows
    return np.concatenate([rows, np.zeros((spare, rows.shape[1]), rows.dtype)])


def rms(samples: Floats) -> float:
    """The root mean square over all channels."""
    return float(np.sqrt(np.mean(np.square(samples), dtype=np.float64)))


def amplitude(decibels: float) -> float:
    """A level in dB as a factor."""
    return float(10 ** (decibels / 20))


def faded(samples: Floats, length: int) -> Floats:
    """A copy whose first and last `length` samples rise and fall smoothly."""
    length = min(length, samples.shape[-1] // 2)
    ramp = np.sin(np.pi / 2 * (np.arange(length) + 0.5) / max(length, 1)) ** 2
    result = samples.copy()
    result[..., :length] *= ramp
    result[..., result.shape[-1] - length :] *= ramp[::-1]
    return result
