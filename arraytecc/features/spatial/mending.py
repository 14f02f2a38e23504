"""Making a recording fit for the array tools, with a warning for each channel that was not."""

from dataclasses import dataclass, replace

import numpy as np

from arraytecc.audio.recording import Recording
from arraytecc.codes import Code
from arraytecc.dsp.array_faults import find_faults
from arraytecc.dsp.signal import Integers
from arraytecc.errors import some, warn


@dataclass(frozen=True)
class Mended:
    """A recording whose inverted channels are turned round, and whose unrelated ones are zero."""

    recording: Recording
    unrelated: Integers  # Their rows.
    has_copies: bool
    shares_a_sound: bool

    def silent(self, alive: list[int]) -> list[object]:
        """The labels of the channels that were silent from the start, given the rows `alive`."""
        return np.delete(self.recording.channels, [*alive, *self.unrelated]).tolist()


def mended(recording: Recording, max_delay: float) -> Mended:
    """A faulty channel then moves no other's delay."""
    faults, labels = find_faults(recording.for_analysis(), max_delay), recording.channels
    if len(faults.unrelated):
        warn(
            f"Channel {some(labels[faults.unrelated])} is left out: it does not hear what the "
            f"others hear within {1000 * max_delay:.3g} ms. Is it noisy, or does it start later?",
            Code.CHANNEL_LEFT_OUT,
        )
    if len(faults.inverted):
        inverted = some(labels[faults.inverted])
        warn(f"Channel {inverted} is inverted, and is turned round.", Code.ODD_CHANNELS)
    if len(faults.copies):
        copies = some(labels[faults.copies])
        warn(f"Channel {copies} is a copy of another, and is no microphone.", Code.ODD_CHANNELS)
    signal = recording.signal
    gains = np.ones((len(labels), 1), signal.dtype)
    gains[faults.unrelated], gains[faults.inverted] = 0, -1
    if (gains != 1).any():
        changed = replace(signal, read=lambda start, stop: gains * signal.read(start, stop))
        recording = replace(recording, signal=changed, kept=None)
    return Mended(recording, faults.unrelated, bool(len(faults.copies)), faults.shares_a_sound)
