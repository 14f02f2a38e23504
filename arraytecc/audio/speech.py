"""Finding the speech in a recording."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError


class NoSpeech(InputError):
    """A recording holds nothing to judge."""


@dataclass(frozen=True)
class Speech:
    """The stretches of a recording that hold speech: (stretch, [start, end]) in seconds."""

    recording: Recording
    spans: Floats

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
        """From the first speech to the last, without offset and at one level."""
        if not len(self.spans):
            raise NoSpeech("There is no speech in it.")
        cut = self.recording.stretch(self.start, self.spans[-1, 1] - self.start)
        samples = cut.signal.load()
        samples = samples - samples.mean(axis=1, keepdims=True)
        return replace(cut, signal=Signal.of(samples * (0.05 / samples.std())))


def find_speech(recording: Recording) -> Speech:
    """Take the 10 ms steps within 30 dB of the loudest."""
    step = round(recording.sample_rate / 100)
    samples = recording.signal.span(0, recording.signal.length // step * step)[0]
    power = samples.reshape(-1, step).var(axis=1)
    edges = np.diff(power > 1e-3 * power.max(initial=0), prepend=False, append=False)
    return Speech(recording, np.flatnonzero(edges).reshape(-1, 2) * step / recording.sample_rate)
