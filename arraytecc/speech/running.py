"""Whether a stream has held speech so far, in constant memory."""

import numpy as np

from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Floats
from arraytecc.speech.finding import Finder

_INTERVAL = 0.25  # Seconds of new sound after which the finder runs again.
_WINDOW = 3.0  # Seconds that it looks back on.


class RunningClarity:
    """Takes (channel, time) blocks; `value` is the best clarity of speech in any window."""

    def __init__(self, finder: Finder, sample_rate: int) -> None:
        self._finder, self._rate = finder, sample_rate
        self._held: list[Floats] = []
        self._n_new = 0
        self.value = -np.inf

    def push(self, block: Floats) -> None:
        """Add samples. Once there has been clear speech, they no longer matter."""
        if self.value >= self._finder.clear:
            return
        self._held.append(block.copy())
        self._n_new += block.shape[1]
        if self._n_new >= _INTERVAL * self._rate:
            self.update()

    def update(self) -> None:
        """Bring `value` up to date."""
        if not self._n_new:
            return
        samples = np.hstack(self._held)
        recording = Recording.of(samples, self._rate)
        self.value = max(self.value, self._finder.find(recording).clarity)
        self._held, self._n_new = [samples[:, -round(_WINDOW * self._rate) :]], 0
