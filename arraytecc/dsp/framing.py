"""Frames: how many a signal holds, where they lie, and means over them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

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
        count = self.count(piece_sums.shape[-1] * self.piece)
        sums = np.zeros((*piece_sums.shape[:-1], count))
        for offset in range(self.window // self.piece):
            sums += piece_sums[..., offset :: self.hop // self.piece][..., :count]
        return (sums / self.window).astype(piece_sums.dtype)
