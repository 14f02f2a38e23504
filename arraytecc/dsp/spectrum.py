"""Short-time spectra, and the triangular filters that pool their bins."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.filterbank import Scale, check_bands, scale_points
from arraytecc.dsp.framing import Framing
from arraytecc.dsp.signal import Floats, Signal, windows
from arraytecc.errors import InputError

Taper = Literal["hamming", "hann", "rectangular"]
Complexes = NDArray[np.complexfloating[Any, Any]]

_TAPERS: dict[Taper, Callable[[int], Floats]] = {
    "hamming": np.hamming,
    "hann": np.hanning,
    "rectangular": np.ones,
}
_BLOCK = 1 << 18  # Values in a block of frames: five seconds at the usual sizes.
_LEAST_WEIGHT = 1e-9  # Less is the rounding of an edge that lies on a bin.


def tapered_frames(
    signal: Signal, framing: Framing, count: int, taper: Taper, n_fft: int
) -> Iterator[Floats]:
    """Yield `count` frames of one channel in blocks, (frame, n_fft), tapered and zero-filled."""
    window, hop = framing.window, framing.hop
    weights = _TAPERS[taper](window).astype(signal.dtype)
    step = max(1, _BLOCK // max(n_fft, hop))
    for first in range(0, count, step):
        last = min(first + step, count)
        # Samples that fall in no frame are read too, so that bad ones are always reported.
        stop = max((last - 1) * hop + window, min(last * hop + window, signal.length))
        frames = windows(signal.span(first * hop, stop)[0], window, hop)[: last - first]
        block = np.zeros((last - first, n_fft), signal.dtype)
        np.multiply(frames, weights, out=block[:, :window])
        yield block


def power(spectra: Complexes) -> Floats:
    """The squared magnitude."""
    magnitude = np.abs(spectra)
    return np.square(magnitude, out=magnitude)


def bin_frequencies(n_fft: int, sample_rate: int) -> Floats:
    """The frequencies in Hz of the bins of a real FFT."""
    return np.arange(n_fft // 2 + 1) * sample_rate / n_fft


def power_spectra(frames: Floats) -> Floats:
    """The unscaled power of (frame, n_fft) frames, as (bin, frame)."""
    return power(fft.rfft(frames)).T


def triangles(
    n_subbands: int, scale: Scale, fmin: float, fmax: float, rate: int, n_fft: int, dtype: str
) -> tuple[Floats, Floats]:
    """Unit-peak triangles that reach their neighbours' centres: centres, and (subband, bin)."""
    check_bands(n_subbands, scale, fmin, fmax, rate)
    return _design(n_subbands, scale, fmin, fmax, rate, n_fft, dtype)


@lru_cache(maxsize=8)
def _design(
    n_subbands: int, scale: Scale, fmin: float, fmax: float, rate: int, n_fft: int, dtype: str
) -> tuple[Floats, Floats]:
    edges, bins = scale_points(n_subbands + 2, scale, fmin, fmax), bin_frequencies(n_fft, rate)
    weights = np.empty((n_subbands, len(bins)), dtype)
    for band in range(n_subbands):
        weights[band] = np.interp(bins, edges[band : band + 3], [0, 1, 0])
    if empty := np.count_nonzero(weights.max(axis=1) < _LEAST_WEIGHT):
        raise InputError(
            f"{empty} of the {n_subbands} filters would fall between the bins of a {n_fft}-point "
            f"FFT and stay empty. Raise n_fft, lower n_subbands, or widen fmin to fmax."
        )
    return edges[1:-1], weights
