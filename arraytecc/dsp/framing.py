"""Frames: how many a signal holds, where they lie, and means over them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arraytecc.dsp.signal import Floats, Integers
from arraytecc.errors import check_number

_LONGEST_PIECE = 200  # Samples; a longer piece needs a larger quadratic form than it saves.
_SHORTEST_PIECE = 16


@dataclass(frozen=True)
class Framing:
    """Frames of `window` samples every `hop`, the first at sample 0, without padding."""

    window: int
    hop: int
    sample_rate: int

    @classmethod
    def from_seconds(cls, window: float, hop: float, sample_rate: int) -> "Framing":
        """Round a window and hop to samples; the upper limit catches milliseconds."""
        check_number("window", window, 1 / sample_rate, 2, "seconds")
        check_number("hop", hop, 1 / sample_rate, 2, "seconds")
        return cls(round(window * sample_rate), round(hop * sample_rate), sample_rate)

    @cached_property
    def piece(self) -> int:
        """The length of the equal pieces into which a signal is cut, so that frames share sums."""
        common = _longest_piece_of(math.gcd(self.window, self.hop))
        return common if common >= _SHORTEST_PIECE else _longest_piece_of(self.hop)

    @cached_property
    def parts(self) -> tuple[int, ...]:
        """The lengths that are summed in each piece: two, if frames end in the midst of one."""
        rest = self.window % self.piece
        return (rest, self.piece - rest) if rest else (self.piece,)

    @cached_property
    def in_parts(self) -> tuple[int, int]:
        """The window and the hop as numbers of parts."""
        each = len(self.parts)
        return self.window // self.piece * each + each - 1, self.hop // self.piece * each

    def edges(self, length: int) -> Integers:
        """Where the whole parts in `length` samples begin, and where the last of them ends."""
        starts: Integers = np.add.outer(np.arange(0, length + 1, self.piece), [0, *self.parts[:-1]])
        return starts[starts <= length]

    def count(self, length: int) -> int:
        """The number of whole frames in `length` samples."""
        return max(0, 1 + (length - self.window) // self.hop)

    def times(self, stop: int, start: int = 0) -> Floats:
        """The centres of frames `start` up to `stop`, in seconds."""
        return (np.arange(start, stop) * self.hop + self.window / 2) / self.sample_rate

    def means(self, part_sums: Floats) -> Floats:
        """Turn sums over consecutive parts, along the last axis, into means over frames."""
        window, hop = self.in_parts
        count = max(0, 1 + (part_sums.shape[-1] - window) // hop)
        sums = np.zeros((*part_sums.shape[:-1], count))
        for offset in range(window):
            sums += part_sums[..., offset::hop][..., :count]
        return (sums / self.window).astype(part_sums.dtype)

    def means_of(self, values: Floats) -> Floats:
        """The mean over each frame of values that have one for each sample, along the last axis."""
        edges = self.edges(values.shape[-1])
        return self.means(np.add.reduceat(values[..., : edges[-1]], edges[:-1], axis=-1))


def _longest_piece_of(length: int) -> int:
    return next(n for n in range(min(length, _LONGEST_PIECE), 0, -1) if length % n == 0)
