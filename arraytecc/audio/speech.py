"""Finding the speech in a recording, and leaving out its silence, beeps, music and noise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arraytecc.audio.recording import MOST_IN_MEMORY, Recording, check_samples
from arraytecc.audio.voicing import CONTEXT, STEP, speech_odds
from arraytecc.dsp.signal import Floats, Integers, Signal
from arraytecc.errors import InputError

NO_SPEECH = "There is no speech in it."
# A sound's clarity is the log-odds of speech that three of its frames reach.
FAINT, CLEAR = 1.0, 3.0
_SURE_FRAMES = 3
_FAINTEST = 10**-3.5  # Of the loudest speech's power; anything fainter is in the background.
_FRAMES_AT_ONCE = 1500
_SCAN = 1 << 16
_NOTHING = -20.0
_LEVEL = 0.05  # The RMS that speech is brought to.


class NoSpeech(InputError):
    """A recording holds nothing to judge."""


@dataclass(frozen=True)
class Speech:
    """The stretches of a recording that hold speech: (stretch, [start, end]) in seconds."""

    recording: Recording
    spans: Floats
    clarity: float = _NOTHING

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
        """From the first speech to the last, without offset, and with the speech at one level."""
        if not len(self.spans):
            raise NoSpeech(NO_SPEECH)
        cut = self.recording.stretch(self.start, self.spans[-1, 1] - self.start)
        whole = cut.signal
        sums, squares, count = 0.0, 0.0, 0
        for start, stop in np.rint((self.spans - self.start) * cut.sample_rate).astype(int):
            for first in range(start, min(stop, whole.length), _SCAN):
                part = whole.read(first, min(first + _SCAN, stop, whole.length)).astype(np.float64)
                sums += check_samples(part, cut.channels).sum(axis=1, keepdims=True)
                squares += np.square(part).sum(axis=1, keepdims=True)
                count += part.shape[1]
        offset = sums / count
        gain = _LEVEL / np.sqrt(np.max(squares / count - offset**2))

        def read(start: int, stop: int) -> Floats:
            return ((whole.read(start, stop) - offset) * gain).astype(whole.dtype)

        steady = replace(whole, read=read)
        short = whole.n_channels * whole.length <= MOST_IN_MEMORY
        return replace(cut, signal=Signal.of(steady.load()) if short else steady)


def find_speech(recording: Recording) -> Speech:
    """Find the speech in a recording of any length and rate, on its strongest channel."""
    rate = recording.sample_rate
    first, last = _sounding(recording.signal)
    if first >= last:
        return Speech(recording, np.empty((0, 2)))
    # Counted from the first sound, so that added digital silence moves no frame.
    sound, step = recording.stretch(first / rate, (last - first) / rate), step_of(rate)
    n_frames = -(-(last - first) // step)
    parts = [
        _hear(sound, start, min(start + _FRAMES_AT_ONCE, n_frames))
        for start in range(0, n_frames, _FRAMES_AT_ONCE)
    ]
    odds, power = np.concatenate(parts, axis=1)
    clarity = float(np.sort(odds)[-_SURE_FRAMES]) if len(odds) >= _SURE_FRAMES else _NOTHING
    # Beside clear speech nothing doubtful counts, and without any, only the likeliest does.
    sure = np.clip(clarity - 0.5, FAINT, CLEAR)
    odds[power < _FAINTEST * power[odds >= sure].max(initial=0)] = 0
    runs = speech_runs(odds, sure)
    spans = np.minimum(first + step * runs, last) / rate
    if not len(runs):
        return Speech(recording, spans, min(clarity, 0))
    # In a long piece of music some moment will sound like speech, so there it takes more.
    spoken = odds > 0
    crowded = (power[~spoken] > np.median(power[spoken]) / 4).sum() > 2 * spoken.sum()
    return Speech(recording, spans, max(clarity - crowded, FAINT))


def step_of(sample_rate: int) -> int:
    """The samples from one frame to the next."""
    return round(STEP * sample_rate)


def speech_runs(odds: Floats, sure: float) -> Integers:
    """The runs of frames that are likely speech, and in part surely so: (run, [start, stop])."""
    runs = np.flatnonzero(np.diff(odds > 0, prepend=False, append=False)).reshape(-1, 2)
    counts = np.append(0, np.cumsum(odds >= sure))
    return runs[np.diff(counts[runs])[:, 0] >= _SURE_FRAMES]


def _hear(sound: Recording, start: int, stop: int) -> Floats:
    """The odds and the power of some frames; frame n is centred on the middle of step n."""
    signal, step = sound.signal, step_of(sound.sample_rate)
    first = (start - CONTEXT) * step - step // 2
    last = first + (stop - start + 2 * CONTEXT + 1) * step
    rows = check_samples(signal.read(max(first, 0), min(last, signal.length)), sound.channels)
    samples = strongest(rows)
    samples = np.pad(samples - samples.mean(), (max(-first, 0), max(last - signal.length, 0)))
    return np.stack(speech_odds(samples, step))[:, CONTEXT:-CONTEXT]


def strongest(rows: Floats) -> Floats:
    """The channel that varies most, and so never a dead one."""
    return rows[rows[:, :: 1 + rows.shape[1] // 4096].var(axis=1).argmax()]


def _sounding(signal: Signal) -> tuple[int, int]:
    """The samples that are left without any constant run at the start and at the end."""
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
        start, size = start + size, _SCAN
    return signal.length
