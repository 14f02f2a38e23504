"""Energy sums of narrow subbands, from a few complex samples instead of every real one.

A subband of width W is the real part of a complex signal that 8 W samples a second describe
to rounding. Every real sample of a piece is a fixed mix of the complex samples near it, and so
the operator's sum over the piece is a quadratic form in them. Diagonalised, the form is one
small matrix product and a signed sum of squares. Nothing is dropped: the terms at a frame's
edges, and the bands that touch 0 Hz or Nyquist, come out of the same form.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.compiling import compiled, inner
from arraytecc.dsp.energy import Operator
from arraytecc.dsp.filterbank import Filterbank
from arraytecc.dsp.signal import Floats, Integers

NEIGHBOURS = 5  # Complex samples to each side of a piece; they interpolate it to about 1e-7.
_OVERSAMPLING = 8
_LEAST_DECIMATION = 4  # With less, filtering at the full rate is as fast.
_NEGLIGIBLE = {"float32": 1e-6, "float64": 1e-8}  # Singular values, as a share of the largest.


def decimation(width: float, piece: int, sample_rate: int) -> int:
    """The largest step that suits a subband and divides a piece, or 1 if none saves time."""
    most = int(sample_rate / (_OVERSAMPLING * width))
    return next((n for n in range(most, _LEAST_DECIMATION - 1, -1) if piece % n == 0), 1)


@dataclass(frozen=True)
class BasebandBands:
    """Subbands of one decimation, ready for blocks of one FFT length."""

    step: int
    piece: int
    bins: Integers  # (subband, baseband bin): the bin of the real FFT that lands there
    gains: Floats  # (subband, 2 * baseband bin): for its real and imaginary part
    factors: Floats  # (part, subband, rank, 2 * samples near a piece)
    signs: Floats  # (part, subband, rank)

    @classmethod
    def design(
        cls,
        bank: Filterbank,
        bands: Integers,
        operator: Operator,
        *,
        step: int,
        parts: tuple[int, ...],
        n_fft: int,
        dtype: str,
    ) -> "BasebandBands":
        """Prepare some bands of a filterbank, to be filtered in the precision `dtype`."""
        size, rate = n_fft // step, bank.sample_rate
        lowest = np.round(bank.centres[bands, None] * n_fft / rate).astype(int) - size // 2
        bins = (lowest + (np.arange(size) - lowest) % size) % n_fft
        gains = np.array(
            [bank.complex_response(b, n_fft)[near] for b, near in zip(bands, bins, strict=True)]
        )
        mirrored = bins > n_fft // 2  # Negative frequencies are conjugates of the bins we hold.
        gains = np.stack([gains, np.where(mirrored, -gains, gains)], axis=-1) / n_fft

        centres, widths = (tuple(hertz[bands] / rate) for hertz in (bank.centres, bank.widths))
        factors, signs = _factored_forms(centres, widths, operator, step, parts, dtype)
        bins = np.where(mirrored, n_fft - bins, bins).astype(np.uint32)
        gains = gains.reshape(len(bands), -1).astype(dtype)
        return cls(step, sum(parts), bins, gains, factors, signs)

    def sums(
        self, spectra: NDArray[Any], selected: Integers, partner: Integers, start: int, count: int
    ) -> list[Floats]:
        """For each part of `count` pieces from sample `start`: (subband, block × piece)."""
        paired = selected != partner
        y = self._filter(spectra, selected)
        z = self._filter(spectra, partner) if paired.any() else y
        first = 2 * (start // self.step - NEIGHBOURS)
        stride = 2 * self.piece // self.step
        forms = zip(self.factors, self.signs, strict=True)
        return [_apply_forms(y, z, paired, *form, first, stride, count) for form in forms]

    def _filter(self, spectra: NDArray[Any], channels: Integers) -> Floats:
        """Each band's complex samples, as pairs of reals: (subband, block, 2 × sample)."""
        shape = len(channels), spectra.shape[1], self.bins.shape[1]
        narrow = np.empty(shape, np.promote_types(self.gains.dtype, np.complex64))
        _gather(spectra, channels, self.bins, self.gains, narrow)
        return fft.ifft(narrow, norm="forward", overwrite_x=True).view(self.gains.dtype)


@lru_cache(maxsize=32)
def _factored_forms(
    centres: tuple[float, ...],
    widths: tuple[float, ...],
    operator: Operator,
    step: int,
    parts: tuple[int, ...],
    dtype: str,
) -> tuple[Floats, Floats]:
    """Matrices F and signs s such that a part's energy is ``sum(s * (F @ near) ** 2)``.

    The centres and widths are in cycles a sample.
    """
    piece = sum(parts)
    times = np.arange(-1, piece + 1)
    known = np.arange(-NEIGHBOURS, piece // step + NEIGHBOURS + 1) * step
    offsets = np.linspace(-0.5, 0.5, 4 * len(known))[:, None] / step  # Cycles a sample.
    mixes, shapes, strengths = [], [], []
    for centre, width in zip(centres, widths, strict=True):
        # Tones across the band, as strong as the filter lets them through. The floor keeps
        # the weights small.
        gain = np.exp(-np.pi / 2 * (offsets / width) ** 2) + 1e-8
        angles = 2j * np.pi * (centre + offsets)
        tones = gain * np.exp(angles * times)
        weights = np.linalg.lstsq(gain * np.exp(angles * known), tones, rcond=None)[0].T
        # Re(w z) = Re w Re z - Im w Im z, and the conjugate's reals are those two factors.
        mixes.append(np.ascontiguousarray(weights.conj()).view(np.float64))
        _, strength, shape = np.linalg.svd(np.vstack([tones.real, tones.imag]), full_matrices=False)
        shapes.append(shape)
        strengths.append(strength / strength[0])

    # A narrow band's piece can take only a few shapes, and the form needs only those.
    rank = (np.array(strengths) > _NEGLIGIBLE[dtype]).sum(axis=1).max()
    y = np.array(shapes)[:, :rank]
    edges = pairwise(accumulate(parts, initial=0))
    values, vectors = np.linalg.eigh([_form(y[..., a : b + 2], operator) for a, b in edges])
    factors = np.sqrt(np.abs(values))[..., None] * vectors.mT @ y @ np.array(mixes)
    return np.ascontiguousarray(factors, dtype), np.sign(values).astype(dtype)


def _form(y: Floats, operator: Operator) -> Floats:
    """The operator's sum between every two rows, whose first and last samples are neighbours."""
    form = y[..., 1:-1] @ y[..., 1:-1].mT
    if operator == "teager":
        form -= (y[..., 2:] @ y[..., :-2].mT + y[..., :-2] @ y[..., 2:].mT) / 2
    return form


@compiled
def _gather(
    spectra: NDArray[Any], channels: Integers, bins: Integers, gains: Floats, narrow: NDArray[Any]
) -> None:
    for band in range(len(bins)):
        sources, gain = bins[band], gains[band]
        for block in range(spectra.shape[1]):
            spectrum, out = spectra[channels[band], block], narrow[band, block]
            for k in range(len(out)):
                out[k] = spectrum[sources[k]]
            parts = out.view(gains.dtype)  # In a loop of their own, the products use SIMD.
            for k in range(len(parts)):
                parts[k] *= gain[k]


@inner
def _project(
    samples: Floats, factor: Floats, first: int, stride: int, near: Floats, out: Floats
) -> None:
    """Copy the samples `near` each piece into its row, and multiply all rows by `factor`."""
    count = len(near) // len(samples)
    for block in range(len(samples)):
        for index in range(count):
            source, row = samples[block, first + index * stride :], near[block * count + index]
            for k in range(len(row)):
                row[k] = source[k]
    np.dot(factor, near.T, out)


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
    n_pieces = y.shape[1] * count
    sums = np.zeros((n_bands, n_pieces), y.dtype)
    near, sides = np.empty((n_pieces, size), y.dtype), np.empty((2, rank, n_pieces), y.dtype)
    for band in range(n_bands if n_pieces else 0):
        other = int(paired[band])
        _project(y[band], factors[band], first, stride, near, sides[0])
        if other:
            _project(z[band], factors[band], first, stride, near, sides[1])
        for k in range(rank):
            total, sign, a, b = sums[band], signs[band, k], sides[0, k], sides[other, k]
            for n in range(n_pieces):
                total[n] += sign * a[n] * b[n]
    return sums
