"""Channels that carry no sound: silent, stuck at one value, or flickering in their last bit."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from arraytecc.dsp.signal import Floats, Signal

LAST_BIT = 2.0**-15
GLITCHES = 4  # Jumps, such as the one with which a converter comes to rest.
LIVELY = 100 * LAST_BIT  # The range of a channel that surely carries sound.
PROBE = 256  # Samples that are looked at first.
_STEP = 1 << 16


class Activity:
    """How much each channel has moved in the samples so far."""

    def __init__(self, n_channels: int) -> None:
        self._changes = np.zeros(n_channels, np.int64)
        self._low, self._high = np.full(n_channels, np.inf), np.full(n_channels, -np.inf)
        self._whole_bits = np.ones(n_channels, bool)
        self._last: Floats | None = None

    def add(self, rows: Floats) -> None:
        """Take in the next (channel, time) samples."""
        if not rows.shape[1]:
            return
        self._changes += np.count_nonzero(rows[:, 1:] != rows[:, :-1], axis=1)
        self._changes += rows[:, 0] != (rows[:, 0] if self._last is None else self._last)
        self._low = np.minimum(self._low, rows.min(axis=1))
        self._high = np.maximum(self._high, rows.max(axis=1))
        self._last = rows[:, -1].copy()
        with np.errstate(invalid="ignore"):
            self._whole_bits &= ~(rows[:, :PROBE] % LAST_BIT).any(axis=1)

    @property
    def faint(self) -> NDArray[np.bool_]:
        """The channels that may yet prove dead."""
        flickering = self._whole_bits & (self._high <= self._low + 2 * LAST_BIT)
        return (flickering | (self._changes <= GLITCHES)) & np.isfinite(self._high)

    @property
    def dead(self) -> NDArray[np.bool_]:
        """The constant channels, and the faint ones if others beside them are lively."""
        lively = (~self.faint & (self._high > self._low + LIVELY)).any()
        return self.faint & (lively | (self._changes == 0))


def without_dead_channels(signal: Signal) -> Signal:
    """Turn dead channels into digital silence, which takes no part in any selection."""
    if signal.length < PROBE:
        return signal
    ordered = np.sort(signal.read(0, PROBE), axis=1)
    varied = (ordered[:, 1:] != ordered[:, :-1]).sum(axis=1) > GLITCHES
    if varied.all():  # The usual case costs no pass over the samples.
        return signal
    activity = Activity(signal.n_channels)
    for start in range(0, signal.length, _STEP):
        activity.add(signal.read(start, min(start + _STEP, signal.length)))
        if not activity.faint.any():
            return signal
    dead = activity.dead[:, None]
    return replace(signal, read=lambda a, b: np.where(dead, 0, signal.read(a, b)))
