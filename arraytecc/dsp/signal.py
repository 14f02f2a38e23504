"""A multichannel signal that is read a span at a time, wherever its samples are."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Marks = NDArray[np.bool_]
Integers = NDArray[np.integer[Any]]

SAMPLE_RATE = 16000  # The papers' rate: the default, and that of the detector and the array tools.
SPEED_OF_SOUND = 343.0  # Metres a second.
_LOAD_STEP = 1 << 17


@dataclass(frozen=True)
class Signal:
    """Samples in memory, in a file, or computed from another signal on demand.

    ``read(start, stop)`` returns (channel, time) for a span inside the signal. The result may
    be a view of the user's array, so nothing writes to it. Subbands that a user has filtered
    come as (channel, subband, time), and only `FilteredEnergy` reads those.
    """

    read: Callable[[int, int], Floats]
    n_channels: int
    length: int
    dtype: np.dtype[Any]
    sample_rate: int

    @classmethod
    def of(cls, samples: Floats, sample_rate: int) -> "Signal":
        """Wrap an array shaped (channel, time)."""
        n_channels, length = samples.shape
        return cls(lambda a, b: samples[:, a:b], n_channels, length, samples.dtype, sample_rate)

    def span(self, start: int, stop: int) -> Floats:
        """Return any span, with zeros before the start and after the end of the signal."""
        first, last = max(start, 0), min(stop, self.length)
        if (first, last) == (start, stop):
            return self.read(start, stop)
        if first >= last:
            return np.zeros((self.n_channels, stop - start), self.dtype)
        padded = np.empty((self.n_channels, stop - start), self.dtype)
        padded[:, : first - start] = padded[:, last - start :] = 0
        padded[:, first - start : last - start] = self.read(first, last)
        return padded

    def load(self) -> Floats:
        """Return all the samples, with no temporary larger than a few seconds."""
        if self.length <= _LOAD_STEP:
            return self.span(0, self.length)
        samples = np.empty((self.n_channels, self.length), self.dtype)
        for start in range(0, self.length, _LOAD_STEP):
            stop = min(start + _LOAD_STEP, self.length)
            samples[:, start:stop] = self.read(start, stop)
        return samples

    def in_memory(self) -> "Signal":
        """The same signal, read or computed once and for all."""
        return Signal.of(self.load(), self.sample_rate)

    def take(self, rows: list[int]) -> "Signal":
        """Keep some channels."""
        return replace(self, read=lambda a, b: self.read(a, b)[rows], n_channels=len(rows))


def windows(values: NDArray[Any], size: int, step: int) -> NDArray[Any]:
    """View the last axis as every whole window of `size`, `step` apart: (..., window, size)."""
    count = max(0, (values.shape[-1] - size) // step + 1)
    if count == 1:  # A stream's usual case, and as_strided is slow.
        return values[..., None, :size]
    *outer, inner = values.strides
    shape = (*values.shape[:-1], count, size)
    return as_strided(values, shape, (*outer, step * inner, inner), writeable=False)


def hann(size: int) -> Floats:
    """The periodic Hann window. SciPy's is the same, but takes half a second to import."""
    return np.hanning(size + 1)[:-1]


def preemphasize(signal: Signal, coefficient: float) -> Signal:
    """Apply ``x[n] - coefficient * x[n - 1]``."""

    def read(start: int, stop: int) -> Floats:
        samples = signal.span(start - 1, stop)
        return samples[:, 1:] - coefficient * samples[:, :-1]

    return replace(signal, read=read) if coefficient else signal


class Backlog:
    """Joins values that arrive in pieces into runs of whole, overlapping windows."""

    def __init__(self, size: int, step: int, start: Floats) -> None:
        self._size, self._step, self._held, self._skip = size, step, start, 0

    def push(self, values: Floats) -> Floats:
        """Add values along the last axis; return all that is held from the next window on."""
        joined = np.concatenate([self._held, values], axis=-1)
        # A step longer than the window leaves a gap, which may reach into later pushes.
        skipped = min(self._skip, joined.shape[-1])
        joined = joined[..., skipped:]
        used = max(0, (joined.shape[-1] - self._size) // self._step + 1) * self._step
        self._skip += max(0, used - joined.shape[-1]) - skipped
        self._held = joined[..., used:].copy()
        return joined
