"""Frames: how many a signal holds, where they lie, and means over them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import check_number

_LONGEST_PIECE = 200  # Samples; a longer piece needs a larger quadratic form than it saves.


@dataclass(frozen=True)
class Framing:
    """Frames of `window` samples every `hop`, the first at sample 0, without padding."""

    window: int
    hop: int

    @classmethod
    def from_seconds(cls, window: float, hop: float) -> "Framing":
        """Round a window and hop to samples; the upper limit catches milliseconds."""
        check_number("window", window, 1 / SAMPLE_RATE, 2, "seconds")
        check_number("hop", hop, 1 / SAMPLE_RATE, 2, "seconds")
        return cls(round(window * SAMPLE_RATE), round(hop * SAMPLE_RATE))

    @cached_property
    def piece(self) -> int:
        """The length of the equal pieces that make up every frame, so that frames share sums."""
        common = math.gcd(self.window, self.hop)
        return next(n for n in range(min(common, _LONGEST_PIECE), 0, -1) if common % n == 0)

    def count(self, length: int) -> int:
        """The number of whole frames in `length` samples."""
        return max(0, 1 + (length - self.window) // self.hop)

    def times(self, stop: int, start: int = 0) -> Floats:
        """The centres of frames `start` up to `stop`, in seconds."""
        return (np.arange(start, stop) * self.hop + self.window / 2) / SAMPLE_RATE

    def means(self, piece_sums: Floats) -> Floats:
        """Turn sums over consecutive pieces, along the last axis, into means over frames."""
        *outer, n_pieces = piece_sums.shape
        rows = np.ascontiguousarray(piece_sums).reshape(math.prod(outer), n_pieces)
        count = self.count(n_pieces * self.piece)
        size, step = self.window // self.piece, self.hop // self.piece
        return _sliding_sums(rows, size, step, count, 1 / self.window).reshape(*outer, count)


@compiled
def _sliding_sums(rows: Floats, size: int, step: int, count: int, scale: float) -> Floats:
    sums = np.empty((len(rows), count), rows.dtype)
    # A sum at every piece, so that the loops use SIMD.
    sliding = np.empty(max(0, (count - 1) * step + 1))
    for row in range(len(rows)):
        sliding[:] = 0
        for offset in range(size):
            later = rows[row, offset:]
            for index in range(len(sliding)):
                sliding[index] += later[index]
        for frame in range(count):
            sums[row, frame] = sliding[frame * step] * scale
    return sums
