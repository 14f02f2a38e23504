"""Subband frame energies of audio that arrives in blocks, with a fixed or a running selection."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraytecc.dsp.block_filter import BlockFilter, transform
from arraytecc.dsp.energy import Operator
from arraytecc.dsp.filterbank import Filterbank
from arraytecc.dsp.framing import Framing
from arraytecc.dsp.selection import Levels, Pairs, choose, needs_pair_levels
from arraytecc.dsp.signal import Backlog, Floats, Integers, windows

_HOPS_AT_ONCE = 32


@dataclass
class FixedSelection:
    """The same channel or pair throughout; only these are filtered."""

    selected: Integers
    partner: Integers
    n_candidates = 1

    def sums(self, bands: BlockFilter, spectra: NDArray[Any], count: int) -> Floats:
        """Piece sums as (subband, candidate, piece)."""
        return bands.sums(spectra, self.selected, self.partner, count)[:, None]

    def pick(self, means: Floats) -> Floats:
        """From (subband, candidate, frame) to (subband, frame)."""
        return means[:, 0]


class RunningSelection:
    """Each frame's choice, made on the level of the frames up to it."""

    def __init__(
        self,
        rule: str,
        pairs: Pairs,
        shape: tuple[int, int],
        framing: Framing,
        forgetting: float | None,
    ) -> None:
        n_channels, n_subbands = shape
        self._rule, self._pairs = rule, pairs
        self._memory = (
            math.exp(-framing.hop / framing.sample_rate / forgetting) if forgetting else 1.0
        )
        self._paired = rule in ("mies", "cross-max", "cross-min")
        diagonal = np.arange(n_channels)
        p, q = np.triu_indices(n_channels) if self._paired else (diagonal, diagonal)
        self._members, self.n_candidates = np.array([p, q]), len(p)
        self._candidate = np.zeros((n_channels, n_channels), int)
        self._candidate[p, q] = self._candidate[q, p] = np.arange(len(p))
        self._levels = np.zeros((len(p), n_subbands))
        self.selected: Integers = np.zeros(n_subbands, int)
        self.partner = self.selected
        self.dead = np.zeros(n_channels, bool)  # These take no part, as silent ones do not.
        self.doubtful = True  # Whether any channel may yet prove dead.

    def sums(self, bands: BlockFilter, spectra: NDArray[Any], count: int) -> Floats:
        """Piece sums as (subband, candidate, piece)."""
        # Laid end to end as blocks, all candidates go through the filter in one call.
        sides = spectra[self._members] if self._paired else spectra[None]
        first = np.zeros_like(self.selected)
        blocks = sides.reshape(len(sides), -1, spectra.shape[-1])
        sums = bands.sums(blocks, first, first + len(sides) - 1, count)
        return sums.reshape(len(first), self.n_candidates, -1)

    def pick(self, means: Floats) -> Floats:
        """From (subband, candidate, frame) to (subband, frame)."""
        n_subbands, _, n_frames = means.shape
        picked, subbands = np.empty((n_subbands, n_frames), means.dtype), np.arange(n_subbands)
        for frame in range(n_frames):
            self._levels *= self._memory
            self._levels += means[:, :, frame].T
            so_far = self._levels.astype(means.dtype)
            if self.doubtful:
                so_far[self.dead[self._members].any(axis=0)] = 0
            pairs = so_far[self._candidate] if needs_pair_levels(self._rule, self._pairs) else None
            levels = Levels(so_far[self._candidate.diagonal()] if self._paired else so_far, pairs)
            self.selected, self.partner = choose(levels, self._rule, self._pairs, ())
            picked[:, frame] = means[subbands, self._candidate[self.selected, self.partner], frame]
        return picked


class LiveEnergy:
    """Turns samples into frames' mean energies, a hop at a time whatever the blocks."""

    def __init__(
        self,
        bank: Filterbank,
        operator: Operator,
        framing: Framing,
        selection: FixedSelection | RunningSelection,
        silence: Floats,
    ) -> None:
        """`silence` is an empty (channel, time) array that gives the channels and precision."""
        self._framing, self._selection, dtype = framing, selection, silence.dtype
        # Starting early makes hops end where frames end, so that no frame waits. A piece then
        # begins where a frame ends, and so its parts change places.
        hop, lead, parts = framing.hop, -framing.window % framing.hop, framing.parts[::-1]
        self._bands = BlockFilter(bank, operator, parts, dtype, lambda margin: hop + 2 * margin)
        self.margin = self._bands.margin
        start = np.zeros((len(silence), self.margin + lead), dtype)
        self._samples = Backlog(hop + 2 * self.margin, hop, start)
        self._unwanted = -framing.in_parts[0] % framing.in_parts[1]
        no_sums = np.empty((len(bank.centres), selection.n_candidates, 0), dtype)
        self._sums = Backlog(*framing.in_parts, no_sums)

    def push(self, samples: Floats) -> Iterator[Floats]:
        """Yield (subband, frame) for the frames whose `margin` of later samples has arrived."""
        framing, bands = self._framing, self._bands
        blocks = windows(self._samples.push(samples), framing.hop + 2 * self.margin, framing.hop)
        for first in range(0, blocks.shape[1], _HOPS_AT_ONCE):
            spectra = transform(blocks[:, first : first + _HOPS_AT_ONCE], bands.n_fft)
            sums = self._selection.sums(bands, spectra, framing.hop // framing.piece)
            held = self._sums.push(sums[..., self._unwanted :])
            self._unwanted = 0
            yield self._selection.pick(framing.means(held))
