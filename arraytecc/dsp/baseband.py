"""Energy sums of narrow subbands, from a few complex samples instead of every real one.

A subband of width W is the real part of a complex signal that 8 W samples a second describe
to rounding. Every real sample of a piece is a fixed mix of the complex samples near it, and so
the operator's sum over the piece is a quadratic form in them. Diagonalised, the form is one
small matrix product and a signed sum of squares. Nothing is dropped: the terms at a frame's
edges, and the bands that touch 0 Hz or Nyquist, come out of the same form.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.energy import Operator
from arraytecc.dsp.filterbank import Filterbank
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Integers

NEIGHBOURS = 5  # Complex samples to each side of a piece; they interpolate it to about 1e-7.
_OVERSAMPLING = 8
_LEAST_WORTHWHILE = 4
_NEGLIGIBLE = 1e-11


def decimation(width: float, piece: int) -> int:
    """The largest step that suits a subband and divides a piece, or 1 if none saves time."""
    most = int(SAMPLE_RATE / (_OVERSAMPLING * width))
    return next((n for n in range(most, _LEAST_WORTHWHILE - 1, -1) if piece % n == 0), 1)


@dataclass(frozen=True)
class BasebandBands:
    """Subbands of one decimation, ready for blocks of one FFT length."""

    step: int
    piece: int
    bins: Integers  # (subband, baseband bin): the bin of the real FFT that lands there
    gains: Floats  # (subband, baseband bin, 2): for its real and imaginary part
    factors: Floats  # (subband, rank, 2 * samples near a piece)
    signs: Floats  # (subband, rank)

    @classmethod
    def design(
        cls,
        bank: Filterbank,
        bands: Integers,
        operator: Operator,
        *,
        step: int,
        piece: int,
        n_fft: int,
    ) -> "BasebandBands":
        """Prepare some bands of a filterbank, in float32."""
        size = n_fft // step
        lowest = np.round(bank.centres[bands, None] * n_fft / SAMPLE_RATE).astype(int) - size // 2
        bins = (lowest + (np.arange(size) - lowest) % size) % n_fft
        gains = np.array(
            [bank.complex_response(b, n_fft)[near] for b, near in zip(bands, bins, strict=True)]
        )
        mirrored = bins > n_fft // 2  # Negative frequencies are conjugates of the bins we hold.
        gains = np.stack([gains, np.where(mirrored, -gains, gains)], axis=-1) / step

        forms = [
            _quadratic_form(bank.centres[b], bank.widths[b], operator, step, piece) for b in bands
        ]
        values, vectors = np.linalg.eigh(np.array(forms))
        sizes = np.abs(values)
        rank = (sizes > _NEGLIGIBLE * sizes.max(axis=1, keepdims=True)).sum(axis=1).max()
        largest = np.argsort(-sizes, axis=1)[:, :rank]
        factors = (vectors * np.sqrt(sizes)[:, None]).transpose(0, 2, 1)
        return cls(
            step,
            piece,
            np.where(mirrored, n_fft - bins, bins).astype(np.uint32),
            gains.astype(np.float32),
            np.take_along_axis(factors, largest[..., None], axis=1).astype(np.float32),
            np.take_along_axis(np.sign(values), largest, axis=1).astype(np.float32),
        )

    def sums(
        self, spectra: NDArray[Any], selected: Integers, partner: Integers, start: int, count: int
    ) -> Floats:
        """Sum `count` pieces from sample `start` of each block: (subband, block × piece)."""
        paired = selected != partner
        y = self._filter(spectra, selected)
        z = self._filter(spectra, partner) if paired.any() else y
        first = 2 * (start // self.step - NEIGHBOURS)
        stride = 2 * self.piece // self.step
        return _apply_forms(y, z, paired, self.factors, self.signs, first, stride, count)

    def _filter(self, spectra: NDArray[Any], channels: Integers) -> Floats:
        """Each band's complex samples, as pairs of reals: (subband, block, 2 × sample)."""
        narrow = _gather(spectra, channels, self.bins, self.gains)
        return fft.ifft(narrow, overwrite_x=True).view(np.float32)


@lru_cache(maxsize=4)
def _interpolator(width: float, step: int, piece: int) -> tuple[Floats, Floats]:
    """Weights that best rebuild samples -1 to `piece` of a band moved to 0 Hz, and their lags."""
    known = np.arange(-NEIGHBOURS, piece // step + NEIGHBOURS + 1) * step
    wanted = np.arange(-1, piece + 1)
    frequencies = np.linspace(0, 0.5 / step, 4 * len(known))[:, None]
    # Errors count as much as the filter passes; the floor keeps the weights small.
    importance = np.exp(-np.pi / 2 * (frequencies * SAMPLE_RATE / width) ** 2) + 1e-8

    def tones(times: Integers) -> Floats:
        phase = 2 * np.pi * frequencies * times
        return np.vstack([importance * np.cos(phase), importance * np.sin(phase)])

    weights = np.linalg.lstsq(tones(known), tones(wanted), rcond=None)[0].T
    return weights, (wanted[:, None] - known).astype(float)


def _quadratic_form(
    centre: float, width: float, operator: Operator, step: int, piece: int
) -> Floats:
    weights, lags = _interpolator(round(width, 6), step, piece)
    # Re(w z) = Re w Re z - Im w Im z, and the conjugate's reals are those two factors.
    y = (weights * np.exp(-2j * np.pi * centre * lags / SAMPLE_RATE)).view(np.float64)
    squares, neighbours = y[1:-1].T @ y[1:-1], y[2:].T @ y[:-2]
    return squares - (neighbours + neighbours.T) / 2 if operator == "teager" else squares


@compiled
def _gather(
    spectra: NDArray[Any], channels: Integers, bins: Integers, gains: Floats
) -> NDArray[Any]:
    n_bands, size = bins.shape
    narrow = np.empty((n_bands, spectra.shape[1], size), np.complex64)
    for band in range(n_bands):
        sources, gain = bins[band], gains[band]
        for block in range(spectra.shape[1]):
            spectrum, out = spectra[channels[band], block], narrow[band, block]
            for k in range(size):
                value = spectrum[sources[k]]
                out[k] = complex(value.real * gain[k, 0], value.imag * gain[k, 1])
    return narrow


@compiled
def _project(samples: Floats, factor: Floats, first: int, stride: int, near: Floats) -> Floats:
    count = len(near) // len(samples)
    for block in range(len(samples)):
        for index in range(count):
            source, row = samples[block, first + index * stride :], near[block * count + index]
            for k in range(len(row)):
                row[k] = source[k]
    return np.dot(factor, near.T)


@compiled
def _apply_forms(
    y: Floats,
    z: Floats,
    paired: NDArray[np.bool_],
    factors: Floats,
    signs: Floats,
    first: int,
    stride: int,
    count: int,
) -> Floats:
    n_bands, rank, size = factors.shape
    sums = np.zeros((n_bands, y.shape[1] * count), np.float32)
    near = np.empty((sums.shape[1], size), np.float32)
    for band in range(n_bands):
        a = _project(y[band], factors[band], first, stride, near)
        b = _project(z[band], factors[band], first, stride, near) if paired[band] else a
        total = sums[band]
        for k in range(rank):
            sign, left, right = signs[band, k], a[k], b[k]
            for n in range(len(total)):
                total[n] += sign * left[n] * right[n]
    return sums
