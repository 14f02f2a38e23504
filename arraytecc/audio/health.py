"""Each channel's level, clipping and silence."""

from dataclasses import dataclass

import numpy as np

from arraytecc.audio.recording import Recording, check_samples
from arraytecc.dsp.signal import Floats

_STEP_SECONDS = 0.01
_STEPS_AT_ONCE = 500
_CLIPPING = 0.99  # Just under the largest positive sample of 8-bit PCM.
_SILENCE = 1e-8  # Mean square: -80 dB of full scale.


@dataclass(frozen=True)
class Health:
    """One value per channel."""

    rms: Floats
    peak: Floats
    clipped: Floats  # The share of samples at full scale.
    silent: Floats  # The share of 10 ms steps below -80 dB.


def measure_health(recording: Recording) -> Health:
    """Measure a recording of any length, a few seconds at a time."""
    signal, step = recording.signal, round(_STEP_SECONDS * recording.sample_rate)
    squares, peak, clipped, silent = np.zeros((4, signal.n_channels))
    for start in range(0, signal.length, step * _STEPS_AT_ONCE):
        samples = signal.read(start, min(start + step * _STEPS_AT_ONCE, signal.length))
        size = np.abs(check_samples(samples, recording.channels), dtype=np.float64)
        edges = np.arange(0, size.shape[1], step)
        lengths = np.diff(edges, append=size.shape[1])
        sums = np.add.reduceat(size**2, edges, axis=1)
        squares += sums.sum(axis=1)
        peak = np.maximum(peak, size.max(axis=1))
        clipped += (size >= _CLIPPING).sum(axis=1)
        silent += (sums < _SILENCE * lengths) @ lengths
    length = max(1, signal.length)
    return Health(np.sqrt(squares / length), peak, clipped / length, silent / length)
