"""From the spectra of blocks to each subband's energy, summed over short pieces."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, groupby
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

    parts: tuple[int, ...]
    n_fft: int
    gains: Floats  # (subband, bin)
    operator: Operator

    def sums(
        self, spectra: NDArray[Any], selected: Integers, partner: Integers, start: int, count: int
    ) -> list[Floats]:
        """For each part of `count` pieces from sample `start`: (subband, block × piece)."""
        piece, teager, rows = sum(self.parts), self.operator == "teager", []
        parts = list(zip(accumulate(self.parts, initial=start), self.parts, strict=False))
        for gain, p, q in zip(self.gains, selected, partner, strict=True):
            y = fft.irfft(spectra[p] * gain, self.n_fft)
            z = y if p == q else fft.irfft(spectra[q] * gain, self.n_fft)
            rows.append([piece_sums(y, z, at, piece, part, count, teager) for at, part in parts])
        return [np.reshape(each, (len(rows), -1)) for each in zip(*rows, strict=True)]


class BlockFilter:
    """Filters blocks that begin and end with `margin` samples of context, each band its best way.

    `parts` are those of a `Framing`. `shortest_fft` gives the wanted block's length for a margin.
    """

    def __init__(
        self,
        bank: Filterbank,
        operator: Operator,
        parts: tuple[int, ...],
        dtype: np.dtype[Any],
        shortest_fft: Callable[[int], int],
    ) -> None:
        self._n_parts = len(parts)
        steps = np.ones(len(bank.widths), int)
        if dtype == np.float32:
            steps[:] = [decimation(width, sum(parts), bank.sample_rate) for width in bank.widths]
        grid = math.lcm(*steps.tolist())
        self.margin = grid * math.ceil((bank.reach + NEIGHBOURS * steps.max()) / grid)
        steps_of_grid = math.ceil(shortest_fft(self.margin) / grid)
        self.n_fft = n_fft = grid * fft.next_fast_len(steps_of_grid, real=True)

        def group(bands: slice, step: int, precision: str) -> BasebandBands | FullRateBands:
            if step == 1:
                gains = bank.response(n_fft)[bands].astype(dtype)
                return FullRateBands(parts, n_fft, gains, operator)
            members = np.arange(len(steps))[bands]
            return BasebandBands.design(
                bank, members, operator, step=step, parts=parts, n_fft=n_fft, dtype=precision
            )

        # In a band that passes 0 Hz, a microphone's offset is large and has no Teager energy:
        # it cancels, and float32 would lose the sound with it.
        precisions = np.where(bank.centres < bank.widths, "float64", "float32")
        self._groups, first = [], 0
        for kind, run in groupby(zip(steps.tolist(), precisions.tolist(), strict=True)):
            bands = slice(first, first := first + len(list(run)))
            self._groups.append((bands, group(bands, *kind)))

    def sums(
        self, spectra: NDArray[Any], selected: Integers, partner: Integers, count: int
    ) -> Floats:
        """Sum the parts of the first `count` pieces of each block: (subband, block × part)."""
        shape = len(selected), spectra.shape[1] * count, self._n_parts
        sums = np.empty(shape, spectra.real.dtype)
        for bands, group in self._groups:
            found = group.sums(spectra, selected[bands], partner[bands], self.margin, count)
            for part, values in enumerate(found):
                sums[bands, :, part] = values
        return sums.reshape(len(sums), -1)
