"""The fast kernel: rank every channel from block spectra, then filter only the chosen ones.

The signal is cut into overlapping blocks that fit the cache, and each is transformed once.
Nothing here holds channel × subband × time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.block_filter import BlockFilter, transform
from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.energy import Operator, spectral_weights
from arraytecc.dsp.filterbank import Filterbank
from arraytecc.dsp.framing import Framing
from arraytecc.dsp.selection import Levels
from arraytecc.dsp.signal import Backlog, Floats, Integers, Signal

_SHORTEST_FFT = 5120
_BATCH_SAMPLES = 80_000  # Of each channel, transformed together.
_KEPT_SAMPLES = 1 << 22  # Up to here the spectra are kept; a longer signal is read twice.


@dataclass(frozen=True)
class _Plan:
    """A block holds `advance` new samples, a margin to each side, and then zeros."""

    bands: BlockFilter
    advance: int
    n_seam_fft: int
    block_weights: Floats  # (subband, bin): from a power spectrum to levels
    seam_weights: Floats


@lru_cache(maxsize=8)
def _plan(
    bank: Filterbank, operator: Operator, parts: tuple[int, ...], dtype: np.dtype[Any]
) -> _Plan:
    tails = 2 * bank.reach + 2  # Zeros that keep the filters' tails from wrapping round.
    bands = BlockFilter(
        bank, operator, parts, dtype, lambda margin: max(_SHORTEST_FFT, 4 * (2 * margin + tails))
    )
    piece, spare = sum(parts), 2 * bands.margin + tails
    n_seam_fft = fft.next_fast_len(spare, real=True)

    def level_weights(size: int) -> Floats:
        weights = bank.response(size) ** 2 * spectral_weights(operator, size)
        return np.where(weights > 1e-25, weights, 0).astype(dtype)  # Denormals are slow.

    advance = (bands.n_fft - spare) // piece * piece
    return _Plan(bands, advance, n_seam_fft, level_weights(bands.n_fft), level_weights(n_seam_fft))


class SubbandEnergy:
    """The energy of one signal in the subbands of a filterbank of its rate."""

    def __init__(
        self, signal: Signal, bank: Filterbank, operator: Operator, framing: Framing
    ) -> None:
        self._signal, self._framing = signal, framing
        self._plan = _plan(bank, operator, framing.parts, signal.dtype)
        self._kept: list[NDArray[Any]] = []
        self._levels: dict[bool, Levels] = {}

    def levels(self, *, pairs: bool) -> Levels:
        """The mean energy of every channel, and if asked of every pair, without filtering.

        By Parseval a level is a weighted sum of the power spectrum. Neighbouring blocks share
        a seam, longer than any filter, so their levels less the seams' add up exactly.
        """
        if pairs not in self._levels:
            self._levels[pairs] = self._measure_levels(pairs)
        return self._levels[pairs]

    def _measure_levels(self, pairs: bool) -> Levels:
        signal, plan = self._signal, self._plan
        self._kept.clear()
        diagonal = np.arange(signal.n_channels)
        p, q = np.triu_indices(signal.n_channels) if pairs else (diagonal, diagonal)
        total = np.zeros((len(plan.block_weights), len(p)))
        for index, blocks in enumerate(self._batches()):
            spectra = transform(blocks, plan.bands.n_fft)
            shared = blocks[:, 0 if index else 1 :, : 2 * plan.bands.margin]
            seams = transform(shared, plan.n_seam_fft)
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
        """Yield the mean energy of each subband's channel or pair, a few seconds at a time.

        The choices are (..., subband), and the means (..., subband, frame).
        """
        framing, plan, dtype = self._framing, self._plan, self._signal.dtype
        piece, n_subbands = framing.piece, selected.shape[-1]
        count, remaining = plan.advance // piece, framing.count(self._signal.length)
        backlog = Backlog(*framing.in_parts, np.empty((selected.size, 0), dtype))
        choices = selected.reshape(-1, n_subbands), partner.reshape(-1, n_subbands)
        for spectra in self._kept or (transform(b, plan.bands.n_fft) for b in self._batches()):
            sums = [plan.bands.sums(spectra, p, q, count) for p, q in zip(*choices, strict=True)]
            means = framing.means(backlog.push(np.concatenate(sums)))[:, :remaining]
            remaining -= means.shape[1]
            yield means.reshape(*selected.shape, means.shape[1])

    def _batches(self) -> Iterator[Floats]:
        """Yield runs of blocks, ready to transform: (channel, block, sample)."""
        signal, advance, bands = self._signal, self._plan.advance, self._plan.bands
        n_blocks, per_batch = -(-signal.length // advance), max(1, _BATCH_SAMPLES // advance)
        for first in range(0, n_blocks, per_batch):
            count = min(per_batch, n_blocks - first)
            start, stop = first * advance - bands.margin, (first + count) * advance + bands.margin
            samples = signal.read(max(start, 0), min(stop, signal.length))
            blocks = np.empty((signal.n_channels, count, bands.n_fft), signal.dtype)
            for index in range(count):
                begin = min(start, 0) + index * advance
                own = samples[:, max(begin, 0) : begin + advance + 2 * bands.margin]
                low = max(-begin, 0)
                high = low + own.shape[1]
                blocks[:, index, :low] = blocks[:, index, high:] = 0
                blocks[:, index, low:high] = own
            yield blocks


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
