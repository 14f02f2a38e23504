"""The energy of subbands that are filtered already, and that a user may have changed since."""

from collections.abc import Iterator

import numpy as np

from arraytecc.dsp.compiling import compiled, inner
from arraytecc.dsp.energy import Operator
from arraytecc.dsp.framing import Framing
from arraytecc.dsp.selection import Levels
from arraytecc.dsp.signal import Floats, Integers
from arraytecc.errors import InputError

_TEAGER, _SQUARED, _AS_THEY_ARE = range(3)
_STRETCH = 2048  # Samples of every channel that stay in the cache while their pairs are summed.


class FilteredEnergy:
    """Offers what `SubbandEnergy` does, from (channel, subband, time) samples.

    Without an `operator` the samples are Teager energies already. NaN marks a masked sample, which
    every mean leaves out. The Teager energies of the first and the last sample are left out too:
    each lacks a neighbour, and in a low band that would make it hundreds of times too large.
    """

    def __init__(self, bands: Floats, operator: Operator | None, framing: Framing) -> None:
        self._bands, self._framing = bands, framing
        self._kind = {"teager": _TEAGER, "squared": _SQUARED, None: _AS_THEY_ARE}[operator]

    def levels(self, *, pairs: bool) -> Levels:
        """The mean energy of every channel, and if asked of every pair."""
        n_channels, n_subbands, length = self._bands.shape
        means = np.empty((n_channels, n_channels, n_subbands), self._bands.dtype)
        diagonal = np.arange(n_channels)
        p, q = np.triu_indices(n_channels) if pairs else (diagonal, diagonal)
        edges = np.append(np.arange(0, length, _STRETCH), length)
        for band in range(n_subbands):
            totals = self._sums(band, p, q, edges).sum(axis=2)
            means[p, q, band] = means[q, p, band] = _ratio(*totals)
        return Levels(np.abs(means[diagonal, diagonal]), means if pairs else None)

    def frame_means(self, selected: Integers, partner: Integers) -> Iterator[Floats]:
        """Yield the mean energy of each subband's channel or pair: (..., subband, frame)."""
        edges = self._framing.edges(self._bands.shape[-1])
        p, q = (side.reshape(-1, side.shape[-1]).T for side in (selected, partner))
        sums = np.stack([self._sums(n, p[n], q[n], edges) for n in range(len(p))], axis=2)
        means = _ratio(*self._framing.means(sums)).astype(self._bands.dtype)
        yield means.reshape(*selected.shape, -1)

    def _sums(self, band: int, p: Integers, q: Integers, edges: Integers) -> Floats:
        """Each pair's known energies between the edges, and their count: (2, pair, stretch)."""
        if self._kind == _AS_THEY_ARE and (p != q).any():
            raise InputError("A pair's energy cannot be found from its two channels' energies.")
        return _known_sums(self._bands, band, np.stack([p, q], axis=1), edges, self._kind)


@compiled
def _known_sums(bands: Floats, band: int, pairs: Integers, edges: Integers, kind: int) -> Floats:
    rows, sums = bands[:, band], np.zeros((2, len(pairs), len(edges) - 1))
    lacking = int(kind != _SQUARED)
    for stretch in range(len(edges) - 1):
        first, last = max(edges[stretch], lacking), min(edges[stretch + 1], rows.shape[1] - lacking)
        for pair in range(len(pairs) if first < last else 0):
            y = np.ascontiguousarray(rows[pairs[pair, 0], first - lacking : last + lacking])
            z = np.ascontiguousarray(rows[pairs[pair, 1], first - lacking : last + lacking])
            total, count = _sum(y, z, kind), last - first
            if np.isnan(total):  # Only a masked stretch pays for a look at each sample.
                total, count = 0.0, 0
                for n in range(last - first):
                    end = n + 1 + 2 * lacking
                    energy = _sum(y[n:end], z[n:end], kind)
                    if not np.isnan(energy):
                        total, count = total + energy, count + 1
            sums[0, pair, stretch], sums[1, pair, stretch] = total, count
    return sums


@inner
def _sum(y: Floats, z: Floats, kind: int) -> float:
    """Except for squares, the first and the last sample are only neighbours."""
    total = 0.0
    if kind == _SQUARED:
        for n in range(len(y)):
            total += np.float64(y[n]) * z[n]
    elif kind == _AS_THEY_ARE:
        for n in range(len(y) - 2):
            total += y[n + 1]
    else:
        # The sum of y[n] z[n] - (y[n+1] z[n-1] + y[n-1] z[n+1]) / 2, with one product a sample.
        for n in range(len(y) - 2):
            total += (np.float64(y[n + 2]) - y[n]) * (np.float64(z[n + 2]) - z[n])
        total += np.float64(y[1]) * z[1] - np.float64(y[0]) * z[0]
        total = (total + np.float64(y[-2]) * z[-2] - np.float64(y[-1]) * z[-1]) / 2
    return total


@compiled
def swings(bands: Floats) -> Floats:
    """The sum of each row's known samples, and of their magnitudes: (2, channel, subband)."""
    sums = np.empty((2, *bands.shape[:2]))
    for channel, band in np.ndindex(bands.shape[:2]):
        row, total, size = np.ascontiguousarray(bands[channel, band]), np.float64(0), np.float64(0)
        for n in range(len(row)):
            known = row[n] if row[n] == row[n] else row.dtype.type(0)
            total += known
            size += abs(known)
        sums[0, channel, band], sums[1, channel, band] = total, size
    return sums


def _ratio(total: Floats, count: Floats) -> Floats:
    return total / np.where(count > 0, count, np.nan)
