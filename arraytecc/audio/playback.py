"""When a device's own playback can be heard in its microphones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto

import numpy as np
from scipy import fft

from arraytecc.audio.recording import Recording
from arraytecc.dsp.echoes import find_echoes
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Integers, Marks, Signal, hann, windows

_HOP = 160  # Samples at 16 kHz, so a frame starts every 10 ms.
_FRAMES_AT_ONCE = 1000
_EDGES = (4, 10, 20, 40, 80)  # Bins of the octaves from 200 to 4,000 Hz.
_TINY = 1e-20

# A frame of the playback sounds if it is near the loudest one, and above a loop-back's own hiss.
_RANGE_DB, _HISS_DB = 45, -75
_STEADY_DB, _FAINT_DB = 10, -50  # A faint channel that varies less than this holds only noise.

# All in frames. Without an echo to measure it by, the delay is taken to be anywhere in this range.
_EARLIEST, _LATEST = -10, 50
_BEFORE = 3  # Left out before the playback arrives.
_SHORTEST_TAIL, _LONGEST_TAIL = 12, 100
_SHORTEST_KEPT = 20
_RISE_DB = 8  # A tail only fades, so a rise by this much is someone's speech.
_FADED_DB = 50  # Below the playback's peak.
_INAUDIBLE_DB = 25  # Below the microphones' loudest sound.

_LONGEST_MATCHED = 20 * SAMPLE_RATE  # Samples of a loop-back in which its delay is looked for.


class Timing(Flag):
    """Where in a recording a sound is looked for. With both, it is in step first."""

    IN_STEP = auto()  # With the microphones, but for a delay, as a loop-back is.
    ANYWHERE = auto()


@dataclass(frozen=True)
class Playback:
    """What a device played."""

    sound: Recording
    timing: Timing

    def audible(self, heard: Signal, power: Floats) -> Marks:
        """The frames in which it can be heard in a microphone that has this octave `power`."""
        played = self.sound.for_analysis()
        rows = (_without_offset(played.take([row])) for row in range(played.n_channels))
        return np.any([self._audible(heard, power, row) for row in rows], axis=0)

    def _audible(self, heard: Signal, power: Floats, played: Signal) -> Marks:
        """The frames in which one channel of the playback, or its tail, reaches the microphones."""
        own, audible = _octave_power(played), np.zeros(len(power), bool)
        if not (sounding := _sounding(own)).any():
            return audible
        delays = [(delay, delay) for delay in self._delays(heard, played, sounding)]
        if not delays and Timing.IN_STEP in self.timing and _may_be_audible(power, own, sounding):
            delays = [(_EARLIEST, _LATEST)]
        levels = _decibels(power)
        for earliest, latest in delays:
            for start, stop in _runs(sounding):
                first, last = max(0, start + earliest - _BEFORE), stop + latest
                audible[first : max(0, _end_of_tail(levels, first, last))] = True
        return audible

    def _delays(self, heard: Signal, played: Signal, sounding: Marks) -> list[int]:
        """The frames by which each echo of the playback lags behind it."""
        if Timing.IN_STEP in self.timing:
            first = max(0, (int(sounding.argmax()) + _EARLIEST) * _HOP)
            stop = min(first + _LONGEST_MATCHED, heard.length)
            heard_part, played_part = (
                Signal.of(x.span(first, stop), SAMPLE_RATE) for x in (heard, played)
            )
            delays = find_echoes(heard_part, played_part, _HOP, _EARLIEST, _LATEST)
            if delays or Timing.ANYWHERE not in self.timing:
                return delays
        return find_echoes(heard, played, _HOP, -played.length, heard.length)


def free_stretches(microphones: Recording, played: Sequence[Playback]) -> Floats:
    """Where nothing `played` is audible in the `microphones`: (stretch, [start, end]), seconds."""
    whole = np.array([[0.0, microphones.duration]])
    if not played or not len(power := _octave_power(heard := _loudest_channel(microphones))):
        return whole
    audible = np.any([each.audible(heard, power) for each in played], axis=0)
    if not audible.any():
        return whole
    free = _runs(~audible)
    free = free[free[:, 1] - free[:, 0] >= _SHORTEST_KEPT]
    return np.where(free == len(power), microphones.duration, free * _HOP / SAMPLE_RATE)


def _without_offset(signal: Signal) -> Signal:
    """An offset would be a step at each end of the signal, and so a sound."""
    offset = np.median(signal.span(0, max(1, min(signal.length, SAMPLE_RATE))))
    return replace(signal, read=lambda start, stop: signal.read(start, stop) - offset)


def _loudest_channel(recording: Recording) -> Signal:
    signal, step = recording.for_analysis(), _FRAMES_AT_ONCE * _HOP
    energy = np.zeros(signal.n_channels)
    for start in range(0, signal.length, step):
        energy += signal.read(start, min(start + step, signal.length)).var(axis=1)
    return signal.take([int(energy.argmax())])


def _octave_power(signal: Signal) -> Floats:
    """The mean square of a mono signal in each (frame, octave)."""
    n_frames, parts = signal.length // _HOP, [np.empty((0, len(_EDGES) - 1))]
    taper = hann(2 * _HOP)
    for start in range(0, n_frames, _FRAMES_AT_ONCE):
        first, count = start * _HOP - _HOP // 2, min(_FRAMES_AT_ONCE, n_frames - start)
        frames = windows(signal.span(first, first + (count + 1) * _HOP)[0], 2 * _HOP, _HOP)
        bins = np.abs(fft.rfft((frames - np.median(frames, axis=1, keepdims=True)) * taper)) ** 2
        parts.append(np.add.reduceat(bins, _EDGES, axis=1)[:, :-1] / (_HOP * taper @ taper))
    return np.vstack(parts) + _TINY


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(power.sum(axis=1))


def _sounding(power: Floats) -> Marks:
    levels = _decibels(power)
    if not len(levels):
        return np.zeros(0, bool)
    top, floor = levels.max(), np.quantile(levels, 0.05)
    least = max(top - _RANGE_DB, _HISS_DB)
    return levels > (max(least, floor + _STEADY_DB) if floor < _FAINT_DB else least)


def _may_be_audible(heard: Floats, played: Floats, sounding: Marks) -> bool:
    """False only if the microphones stay quiet while it plays, as with headphones."""
    padded = np.pad(heard, [(-_EARLIEST, _LATEST), (0, 0)], constant_values=heard.max())
    most_heard = windows(padded.T, _LATEST - _EARLIEST + 1, 1).max(axis=2).T
    loudest = np.flatnonzero(sounding & (_decibels(played) > _decibels(played).max() - 10))
    loudest = loudest[loudest < len(heard)]
    quiet = _decibels(most_heard)[loudest] < _decibels(heard).max() - _INAUDIBLE_DB
    return not quiet.any()


def _end_of_tail(levels: Floats, first: int, last: int) -> int:
    """The frame at which the room has fallen quiet after `last`, or someone starts to speak."""
    start = last + _SHORTEST_TAIL
    if not 0 < last < start < len(levels):
        return start
    tail = levels[start : last + _LONGEST_TAIL]
    faded = tail < levels[first:last].max() - _FADED_DB
    risen = tail > np.minimum.accumulate(tail) + _RISE_DB
    if not (faded | risen).any():
        return start + len(tail)
    return start + max(0, int((faded | risen).argmax()) - _BEFORE)


def _runs(marks: Marks) -> Integers:
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
