"""Finding the speech in a recording, and leaving out its silence, beeps, music and noise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arraytecc.audio.recording import MOST_IN_MEMORY, Recording, check_samples
from arraytecc.codes import Code
from arraytecc.dsp.signal import Floats, Integers, Signal
from arraytecc.errors import InputError
from arraytecc.speech.network import CONTEXT, STEP, speech_odds

NO_SPEECH = "There is no speech in it."

_SURE_FRAMES = 3  # A sound's clarity is the log-odds of speech that this many frames reach.
_NO_CLARITY = -20.0  # That of a sound with fewer frames.
_SURE_MARGIN = 0.5  # Without clear speech, frames this far below the clarity count as sure.
_BACKGROUND = 10**-3.5  # Frames 35 dB below the loudest speech are never speech.
_RIVAL_POWER = 0.25  # Other sound counts as a rival above this share of the speech's power.
_RIVAL_RATIO = 2  # With this many rival frames for each of speech, the clarity drops by 1.
_FRAMES_AT_ONCE = 1500
_SAMPLES_AT_ONCE = 1 << 16
_LEVEL = 0.05  # The RMS that speech is brought to.


class NoSpeech(InputError):
    """A recording holds nothing to judge."""

    code = Code.NO_SPEECH


@dataclass(frozen=True)
class Speech:
    """The stretches of a recording that hold speech: (stretch, [start, end]) in seconds."""

    recording: Recording
    spans: Floats
    clarity: float = _NO_CLARITY

    @property
    def seconds(self) -> float:
        """How much speech there is."""
        return float(np.diff(self.spans).sum())

    @property
    def start(self) -> float:
        """Where `alone` starts in the recording, in seconds."""
        return float(self.spans[0, 0])

    def covers(self, times: Floats) -> NDArray[np.bool_]:
        """Which of these times lie in speech."""
        return np.searchsorted(self.spans.ravel(), times, side="right") % 2 == 1

    def alone(self) -> Recording:
        """From the first speech to the last, without DC offset, and at a fixed speech level."""
        if not len(self.spans):
            raise NoSpeech(NO_SPEECH)
        cut = self.recording.stretch(self.start, self.spans[-1, 1] - self.start)
        whole = cut.signal
        sums, squares, count = 0.0, 0.0, 0
        for start, stop in np.rint((self.spans - self.start) * cut.sample_rate).astype(int):
            for first in range(start, min(stop, whole.length), _SAMPLES_AT_ONCE):
                part = whole.read(first, min(first + _SAMPLES_AT_ONCE, stop, whole.length)).astype(
                    np.float64
                )
                sums += check_samples(part, cut.channels).sum(axis=1, keepdims=True)
                squares += np.square(part).sum(axis=1, keepdims=True)
                count += part.shape[1]
        offset = sums / count
        gain = _LEVEL / np.sqrt(np.max(squares / count - offset**2))

        def read(start: int, stop: int) -> Floats:
            return ((whole.read(start, stop) - offset) * gain).astype(whole.dtype)

        steady = replace(whole, read=read)
        short = whole.n_channels * whole.length <= MOST_IN_MEMORY
        return replace(cut, signal=steady.in_memory() if short else steady)


@dataclass(frozen=True)
class Finder:
    """One version of the speech finder: its network's weights, and two thresholds of clarity.

    Below `faint` a sound holds no speech, and from `clear` on it surely does.
    """

    version: int
    faint: float
    clear: float

    def find(self, recording: Recording) -> Speech:
        """Find the speech in a recording of any length and rate, on its strongest channel."""
        rate = recording.sample_rate
        first, last = _without_constant_ends(recording.signal)
        if first >= last:
            return Speech(recording, np.empty((0, 2)))
        # Counted from the first sound, so that added digital silence moves no frame.
        sound, step = recording.stretch(first / rate, (last - first) / rate), step_of(rate)
        n_frames = -(-(last - first) // step)
        parts = [
            self._frame_odds(sound, start, min(start + _FRAMES_AT_ONCE, n_frames))
            for start in range(0, n_frames, _FRAMES_AT_ONCE)
        ]
        odds, power = np.concatenate(parts, axis=1)
        clarity = _clarity(odds)
        sure_odds = np.clip(clarity - _SURE_MARGIN, self.faint, self.clear)
        # Only frames above 0 count as speech, so this rules the background out.
        odds[power < _BACKGROUND * power[odds >= sure_odds].max(initial=0)] = 0
        runs = speech_runs(odds, sure_odds)
        spans = np.minimum(first + step * runs, last) / rate
        if not len(runs):  # The clarity is at least `faint` exactly when there are spans.
            return Speech(recording, spans, min(clarity, 0))
        # In a long piece of music some moment will sound like speech, so there it takes more.
        spoken = odds > 0
        rivals = power[~spoken] > _RIVAL_POWER * np.median(power[spoken])
        if rivals.sum() > _RIVAL_RATIO * spoken.sum():
            clarity -= 1
        return Speech(recording, spans, max(clarity, self.faint))

    def objections(self, clarity: float) -> set[Code]:
        """What a clarity says against deciding; nothing if it is NaN, and so not known."""
        if clarity < self.faint:
            return {Code.NO_SPEECH}
        return {Code.UNCLEAR_SPEECH} if clarity < self.clear else set()

    def glance(self, samples: Floats, sample_rate: int) -> float:
        """A rough clarity of a short mono excerpt, without the context and the spans of `find`."""
        return _clarity(speech_odds(samples, step_of(sample_rate), self.version)[0])

    def _frame_odds(self, sound: Recording, start: int, stop: int) -> Floats:
        """The log-odds and the power of some frames; frame n is centred on the middle of step n."""
        signal, step = sound.signal, step_of(sound.sample_rate)
        first = (start - CONTEXT) * step - step // 2
        last = first + (stop - start + 2 * CONTEXT + 1) * step
        rows = check_samples(signal.read(max(first, 0), min(last, signal.length)), sound.channels)
        samples = strongest(rows)
        centred = Signal.of(samples[None] - samples.mean(), sound.sample_rate)
        padded = centred.span(min(first, 0), last - max(first, 0))
        return np.stack(speech_odds(padded[0], step, self.version))[:, CONTEXT:-CONTEXT]


# Stores and models name their finder, so a released version never changes and is never removed.
FINDERS = {1: Finder(1, faint=1.0, clear=3.0), 2: Finder(2, faint=0.25, clear=2.0)}


def step_of(sample_rate: int) -> int:
    """The samples from one frame to the next."""
    return round(STEP * sample_rate)


def speech_runs(odds: Floats, sure_odds: float) -> Integers:
    """Runs of frames above 0, of which three reach `sure_odds`: (run, [start, stop])."""
    runs = np.flatnonzero(np.diff(odds > 0, prepend=False, append=False)).reshape(-1, 2)
    n_sure_before = np.append(0, np.cumsum(odds >= sure_odds))
    return runs[n_sure_before[runs[:, 1]] - n_sure_before[runs[:, 0]] >= _SURE_FRAMES]


def _clarity(odds: Floats) -> float:
    return float(np.sort(odds)[-_SURE_FRAMES]) if len(odds) >= _SURE_FRAMES else _NO_CLARITY


def strongest(rows: Floats) -> Floats:
    """The channel that varies most, and so never a dead one."""
    return rows[rows[:, :: 1 + rows.shape[1] // 4096].var(axis=1).argmax()]


def _without_constant_ends(signal: Signal) -> tuple[int, int]:
    """The first sample after any constant run at the start, and the first of any at the end."""
    if not signal.length:
        return 0, 0
    first = _constant_run(signal)
    end = signal.length
    backwards = replace(signal, read=lambda a, b: signal.read(end - b, end - a)[:, ::-1])
    return first, end - (0 if first == end else _constant_run(backwards))


def _constant_run(signal: Signal) -> int:
    """How many samples at the start are all the same; one alone is no run."""
    value, start, size = signal.read(0, 1), 0, 256
    while start < signal.length:
        moved = (signal.read(start, min(start + size, signal.length)) != value).any(axis=0)
        if moved.any():
            length = start + int(moved.argmax())
            return length if length > 1 else 0
        start, size = start + size, _SAMPLES_AT_ONCE
    return signal.length
