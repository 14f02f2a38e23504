"""The Gabor filterbank."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError, check_choice, check_integer, check_number

Scale = Literal["linear", "mel", "inverse-mel"]

ENVELOPE_FLOOR = 1e-6  # Where a filter is cut off.
_NARROWEST = 1 / 8000  # Of the rate; such a filter is already 24,000 samples long.
_MOST_SUBBANDS = 512
_SHORTEST_BLOCK, _FFT_FACTOR = 3600, 256  # Samples.


def scale_points(count: int, scale: Scale, fmin: float, fmax: float) -> Floats:
    """Return `count` frequencies in Hz, equally spaced on a scale."""
    if scale == "linear":
        return np.linspace(fmin, fmax, count)
    mel = 700 * np.expm1(np.linspace(np.log1p(fmin / 700), np.log1p(fmax / 700), count))
    return mel if scale == "mel" else (fmin + fmax - mel)[::-1]


def check_frequency(option: str, hertz: float, lowest: float, sample_rate: int) -> None:
    """Refuse a frequency that the rate cannot hold, and name the way to look higher."""
    name = f"{option}, at analysis_rate={sample_rate},"
    check_number(name, hertz, lowest, unit="Hz")
    if hertz > sample_rate / 2:
        raise InputError(
            f"{name} must be at most {sample_rate / 2:g} Hz; got {hertz:g}. To look higher, raise "
            f"analysis_rate to twice {option} or more."
        )


def check_bands(n_subbands: int, scale: Scale, fmin: float, fmax: float, sample_rate: int) -> None:
    """Refuse bands that cannot be laid out."""
    check_integer("n_subbands", n_subbands, 1, _MOST_SUBBANDS)
    check_choice("scale", scale, get_args(Scale))
    check_frequency("fmin", fmin, 0, sample_rate)
    check_frequency("fmax", fmax, 0, sample_rate)
    if fmin >= fmax:
        raise InputError(f"fmin must be below fmax; got {fmin} and {fmax} Hz.")


@dataclass(frozen=True, eq=False)
class Filterbank:
    """Zero-phase Gabor filters with unit gain at their centres; build one with `gabor`."""

    sample_rate: int
    centres: Floats
    widths: Floats
    decays: Floats  # Each envelope is exp(-(decay n)²) at sample n.
    complex_taps: NDArray[np.complex128]  # (subband, 2 * reach + 1); the filters are its real part

    @property
    def reach(self) -> int:
        """How many samples the longest filter looks ahead, and behind."""
        return self.complex_taps.shape[1] // 2

    def filtered(self, signal: Signal) -> Floats:
        """Every channel in every band, (channel, subband, time), from blocks that fit the cache."""
        n_blocks = math.ceil(signal.length / max(_SHORTEST_BLOCK, 16 * self.reach))
        # Blocks of equal length waste no work on a last one, and powers of two are the fastest.
        least = math.ceil(signal.length / n_blocks) + 2 * self.reach
        n_fft = _FFT_FACTOR * fft.next_fast_len(math.ceil(least / _FFT_FACTOR), real=True)
        advance = n_fft - 2 * self.reach
        gains = (self.response(n_fft) / n_fft).astype(np.result_type(signal.dtype, 1j))
        bands = np.empty((signal.n_channels, len(gains), signal.length), signal.dtype)
        for start in range(0, signal.length, advance):
            spectra = fft.rfft(signal.span(start - self.reach, start + advance + self.reach))
            for spectrum, own in zip(spectra, bands[..., start : start + advance], strict=True):
                block = fft.irfft(spectrum * gains, norm="forward")
                own[:] = block[:, self.reach : self.reach + own.shape[1]]
        return bands

    def response(self, n_fft: int) -> Floats:
        """The real gain of each filter at the bins of a real FFT: (subband, bin)."""
        return fft.rfft(self._centred(self.complex_taps.real, n_fft)).real

    def complex_response(self, band: int, n_fft: int) -> Floats:
        """The real gain of one complex filter, a single Gaussian, at every bin of an FFT."""
        return fft.fft(self._centred(self.complex_taps[band], n_fft)).real

    def _centred(self, taps: NDArray[np.inexact], n_fft: int) -> NDArray[np.inexact]:
        wrapped = np.zeros((*taps.shape[:-1], n_fft), taps.dtype)
        wrapped[..., np.arange(-self.reach, self.reach + 1)] = taps
        return wrapped


def gabor(
    n_subbands: int, scale: Scale, fmin: float, fmax: float, bandwidth: float | None, rate: int
) -> Filterbank:
    """Design the filterbank; equal settings give the same object, so it can key a cache."""
    check_bands(n_subbands, scale, fmin, fmax, rate)
    if bandwidth is not None:
        check_frequency("bandwidth", bandwidth, _NARROWEST * rate, rate)
    return _design(n_subbands, scale, fmin, fmax, bandwidth, rate)


@lru_cache(maxsize=16)
def _design(
    n_subbands: int, scale: Scale, fmin: float, fmax: float, bandwidth: float | None, rate: int
) -> Filterbank:
    points = scale_points(2 * n_subbands + 1, scale, fmin, fmax)
    centres = points[1::2]
    widths = np.diff(points[::2]) if bandwidth is None else np.full(n_subbands, float(bandwidth))
    if widths.min() < _NARROWEST * rate:
        raise InputError(
            f"The narrowest subband would be {widths.min():.2f} Hz wide, and the limit is "
            f"{_NARROWEST * rate:g} Hz. Lower n_subbands, widen fmin to fmax, or set bandwidth."
        )
    beta = math.sqrt(2 * math.pi) * widths[:, None]
    reaches = np.ceil(rate * math.sqrt(-math.log(ENVELOPE_FLOOR)) / beta)
    n = np.arange(-reaches.max(), reaches.max() + 1)
    envelope = np.exp(-((beta * n / rate) ** 2)) * (np.abs(n) <= reaches)
    carrier = np.exp(2j * np.pi * centres[:, None] * n / rate)
    gain_at_centre = (envelope * carrier.real**2).sum(axis=1, keepdims=True)
    return Filterbank(rate, centres, widths, beta[:, 0] / rate, envelope * carrier / gain_at_centre)
