"""From the spectra of blocks to each subband's energy, summed over short pieces."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from arraytecc.dsp.baseband import NEIGHBOURS, BasebandBands, decimation
from arraytecc.dsp.energy import Operator, piece_sums
from arraytecc.dsp.filterbank import Filterbank
from arraytecc.dsp.signal import Floats, Integers


def transform(blocks: Floats, n_fft: int) -> NDArray[Any]:
    """The spectra of (channel, block, sample), filled up with zeros to `n_fft`."""
    return np.ascontiguousarray(fft.rfft(blocks, n_fft))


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


class BlockFilter:
    """Filters blocks that begin and end with `margin` samples of context, each band its best way.

    `shortest_fft` says how long a block the caller wants, given the margin.
    """

    def __init__(
        self,
        bank: Filterbank,
        operator: Operator,
        piece: int,
        dtype: np.dtype[Any],
        shortest_fft: Callable[[int], int],
    ) -> None:
        steps = np.array([decimation(w, piece) if dtype == np.float32 else 1 for w in bank.widths])
        grid = math.lcm(*steps.tolist())
        self.margin = grid * math.ceil((bank.reach + NEIGHBOURS * steps.max()) / grid)
        self.n_fft = n_fft = grid << math.ceil(math.log2(shortest_fft(self.margin) / grid))

        def group(bands: Integers, step: int) -> BasebandBands | FullRateBands:
            if step > 1:
                return BasebandBands.design(
                    bank, bands, operator, step=step, piece=piece, n_fft=n_fft
                )
            return FullRateBands(piece, n_fft, bank.response(n_fft)[bands].astype(dtype), operator)

        members = {step: np.flatnonzero(steps == step) for step in set(steps.tolist())}
        self._groups = [(bands, group(bands, step)) for step, bands in members.items()]

    def sums(
        self, spectra: NDArray[Any], selected: Integers, partner: Integers, count: int
    ) -> Floats:
        """Sum the first `count` pieces of each block: (subband, block × piece)."""
        sums = np.empty((len(selected), spectra.shape[1] * count), spectra.real.dtype)
        for bands, group in self._groups:
            sums[bands] = group.sums(spectra, selected[bands], partner[bands], self.margin, count)
        return sums
