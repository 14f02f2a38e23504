"""The fast kernel: rank every channel from block spectra, then filter only the chosen ones.

The signal is cut into overlapping blocks that fit the cache, and each is transformed once.
Nothing here holds channel × subband × time.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.baseband import NEIGHBOURS, BasebandBands, decimation
from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.energy import Operator, piece_sums, spectral_weights
from arraytecc.dsp.filterbank import Filterbank
from arraytecc.dsp.framing import Framing
from arraytecc.dsp.selection import Levels
from arraytecc.dsp.signal import Backlog, Floats, Integers, Signal, windows

_SHORTEST_FFT = 4096
_BATCH_SAMPLES = 80_000  # Of each channel, transformed together.
_KEPT_SAMPLES = 1 << 22  # Up to here the spectra are kept; a longer signal is read twice.


@dataclass(frozen=True)
class FullRateBands:
    """Subbands filtered at the full rate: wide ones, and all of them in float64."""

    piece: int
    n_fft: int
    gains: Floats  # (subband, bin)
    operator: Operator

    def sums(
        self, spectra: NDArray[Any], selected: Integers, partner: Integers, start: int, count: int
    ) -> Floats:
        """Sum `count` pieces from sample `start` of each block: (subband, block × piece)."""
        rows = []
        for gain, p, q in zip(self.gains, selected, partner, strict=True):
            y = fft.irfft(spectra[p] * gain, self.n_fft)
            z = y if p == q else fft.irfft(spectra[q] * gain, self.n_fft)
            rows.append(piece_sums(y, z, start, self.piece, count, self.operator == "teager"))
        return np.reshape(rows, (len(rows), -1))


@dataclass(frozen=True)
class _Plan:
    """A block holds `advance` new samples, a `margin` to each side, and zeros up to `n_fft`."""

    advance: int
    margin: int
    n_fft: int
    n_seam_fft: int
    block_weights: Floats  # (subband, bin): from a power spectrum to levels
    seam_weights: Floats
    groups: list[tuple[Integers, BasebandBands | FullRateBands]]


@lru_cache(maxsize=8)
def _plan(bank: Filterbank, operator: Operator, piece: int, dtype: np.dtype[Any]) -> _Plan:
    steps = np.array([decimation(w, piece) if dtype == np.float32 else 1 for w in bank.widths])
    grid = math.lcm(*steps.tolist())
    margin = grid * math.ceil((bank.reach + NEIGHBOURS * steps.max()) / grid)
    spare = 2 * margin + 2 * bank.reach + 2  # The zeros keep the filters' tails from wrapping.
    n_fft = grid << math.ceil(math.log2(max(_SHORTEST_FFT, 4 * spare) / grid))
    n_seam_fft = fft.next_fast_len(spare, real=True)

    def level_weights(size: int) -> Floats:
        weights = bank.response(size) ** 2 * spectral_weights(operator, size)
        return np.where(weights > 1e-25, weights, 0).astype(dtype)  # Denormals are slow.

    def group(bands: Integers, step: int) -> BasebandBands | FullRateBands:
        if step == 1:
            return FullRateBands(piece, n_fft, bank.response(n_fft)[bands].astype(dtype), operator)
        return BasebandBands.design(bank, bands, operator, step=step, piece=piece, n_fft=n_fft)

    members = {step: np.flatnonzero(steps == step) for step in set(steps.tolist())}
    return _Plan(
        advance=(n_fft - spare) // piece * piece,
        margin=margin,
        n_fft=n_fft,
        n_seam_fft=n_seam_fft,
        block_weights=level_weights(n_fft),
        seam_weights=level_weights(n_seam_fft),
        groups=[(bands, group(bands, step)) for step, bands in members.items()],
    )


class SubbandEnergy:
    """The energy of one signal at 16 kHz in the subbands of a filterbank."""

    def __init__(
        self, signal: Signal, bank: Filterbank, operator: Operator, framing: Framing
    ) -> None:
        self._signal, self._framing = signal, framing
        self._plan = _plan(bank, operator, framing.piece, signal.dtype)
        self._kept: list[NDArray[Any]] = []

    def levels(self, *, pairs: bool) -> Levels:
        """The mean energy of every channel, and if asked of every pair, without filtering.

        By Parseval a level is a weighted sum of the power spectrum. Neighbouring blocks share
        a seam, longer than any filter, so their levels less the seams' add up exactly.
        """
        signal, plan = self._signal, self._plan
        diagonal = np.arange(signal.n_channels)
        p, q = np.triu_indices(signal.n_channels) if pairs else (diagonal, diagonal)
        total = np.zeros((len(plan.block_weights), len(p)))
        for index, blocks in enumerate(self._batches()):
            spectra = _transform(blocks, plan.n_fft)
            seams = _transform(blocks[:, 0 if index else 1 :, : 2 * plan.margin], plan.n_seam_fft)
            total += plan.block_weights @ _cross_power(spectra.view(signal.dtype), p, q).T
            total -= plan.seam_weights @ _cross_power(seams.view(signal.dtype), p, q).T
            if signal.n_channels * signal.length <= _KEPT_SAMPLES:
                self._kept.append(spectra)
        mean = (total.T / signal.length).astype(signal.dtype)
        if not pairs:
            return Levels(np.abs(mean))
        matrix = np.empty((signal.n_channels, signal.n_channels, mean.shape[1]), signal.dtype)
        matrix[p, q] = matrix[q, p] = mean
        return Levels(np.abs(mean[p == q]), matrix)

    def frame_means(self, selected: Integers, partner: Integers) -> Iterator[Floats]:
        """Yield the mean energy of each subband's channel or pair, a few seconds at a time."""
        framing, plan, dtype = self._framing, self._plan, self._signal.dtype
        piece = framing.piece
        count, remaining = plan.advance // piece, framing.count(self._signal.length)
        backlog = Backlog(
            framing.window // piece, framing.hop // piece, np.empty((len(selected), 0), dtype)
        )
        for spectra in self._kept or (_transform(b, plan.n_fft) for b in self._batches()):
            sums = np.empty((len(selected), spectra.shape[1] * count), dtype)
            for bands, group in plan.groups:
                sums[bands] = group.sums(
                    spectra, selected[bands], partner[bands], plan.margin, count
                )
            means = framing.means(backlog.push(sums))[:, :remaining]
            remaining -= means.shape[1]
            yield means

    def _batches(self) -> Iterator[Floats]:
        """Yield runs of blocks: (channel, block, sample)."""
        advance, margin = self._plan.advance, self._plan.margin
        n_blocks, per_batch = -(-self._signal.length // advance), max(1, _BATCH_SAMPLES // advance)
        for first in range(0, n_blocks, per_batch):
            last = min(first + per_batch, n_blocks)
            span = self._signal.span(first * advance - margin, last * advance + margin)
            yield windows(span, advance + 2 * margin, advance)


def _transform(blocks: Floats, n_fft: int) -> NDArray[Any]:
    return np.ascontiguousarray(fft.rfft(blocks, n_fft))


@compiled
def _cross_power(spectra: Floats, p: Integers, q: Integers) -> Floats:
    """Re(X_p X_q*) summed over blocks, from spectra viewed as reals: (pair, bin)."""
    power = np.zeros((len(p), spectra.shape[2] // 2), spectra.dtype)
    for pair in range(len(p)):
        total = power[pair]
        for block in range(spectra.shape[1]):
            a, b = spectra[p[pair], block], spectra[q[pair], block]
            for k in range(len(total)):
                total[k] += a[2 * k] * b[2 * k] + a[2 * k + 1] * b[2 * k + 1]
    return power
