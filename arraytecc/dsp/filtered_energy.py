"""The energy of subbands that are filtered already, and that a user may have changed since."""

from collections.abc import Iterator

import numpy as np

from arraytecc.dsp.energy import Operator, cross_teager
from arraytecc.dsp.framing import Framing
from arraytecc.dsp.selection import Levels
from arraytecc.dsp.signal import Floats, Integers
from arraytecc.errors import InputError


class FilteredEnergy:
    """Offers what `SubbandEnergy` does, from (channel, subband, time) samples at 16 kHz.

    Without an `operator` the samples are Teager energies already. NaN marks a masked sample, which
    every mean leaves out. The Teager energies of the first and the last sample are left out too:
    each lacks a neighbour, and in a low band that would make it hundreds of times too large.
    """

    def __init__(self, bands: Floats, operator: Operator | None, framing: Framing) -> None:
        self._bands, self._operator, self._framing = bands, operator, framing

    def levels(self, *, pairs: bool) -> Levels:
        """The mean energy of every channel, and if asked of every pair."""
        n_channels, n_subbands, _ = self._bands.shape
        means = np.empty((n_channels, n_channels, n_subbands), self._bands.dtype)
        diagonal = np.arange(n_channels)
        for p, q in zip(*np.triu_indices(n_channels) if pairs else [diagonal] * 2, strict=True):
            for band in range(n_subbands):
                energy, known = self._energy(p, q, band)
                means[p, q, band] = means[q, p, band] = _ratio(energy.sum(), known.sum())
        return Levels(np.abs(means[diagonal, diagonal]), means if pairs else None)

    def frame_means(self, selected: Integers, partner: Integers) -> Iterator[Floats]:
        """Yield the mean energy of each subband's channel or pair: (..., subband, frame)."""
        framing, length = self._framing, self._bands.shape[-1]
        means = np.empty((*selected.shape, framing.count(length)), self._bands.dtype)
        for place in np.ndindex(selected.shape):
            both = np.stack(self._energy(selected.item(place), partner.item(place), place[-1]))
            pieces = both[:, : length - length % framing.piece].reshape(2, -1, framing.piece)
            means[place] = _ratio(*framing.means(pieces.sum(axis=2)))
        yield means

    def _energy(self, p: int, q: int, band: int) -> tuple[Floats, Floats]:
        """Each sample's energy, or 0 where it is not known; and 1 where it is known, else 0."""
        if self._operator is None and p != q:
            raise InputError("A pair's energy cannot be found from its two channels' energies.")
        # In float64, because the two terms nearly cancel in the lowest and highest bands.
        y, z = self._bands[[p, q], band].astype(np.float64)
        if self._operator == "squared":
            energy = y * z
        else:
            energy = cross_teager(y, z) if self._operator else y
            energy[[0, -1]] = np.nan
        known = ~np.isnan(energy)
        return np.where(known, energy, 0), known.astype(np.float64)


def _ratio(total: Floats, count: Floats) -> Floats:
    return total / np.where(count > 0, count, np.nan)
