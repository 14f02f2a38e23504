"""Each channel's level, clipping and silence."""

from dataclasses import dataclass

import numpy as np

from arraytecc.audio.microphones import mixes, scenes
from arraytecc.audio.recording import Recording, check_samples
from arraytecc.dsp.signal import Floats

_STEP_SECONDS = 0.01
_STEPS_AT_ONCE = 500
_CLIPPING = 0.99  # Just under the largest positive sample of 8-bit PCM.
_FRAME_SECONDS, _FEWEST_FRAMES, _MOST_FRAMES = 0.032, 8, 1000
_ODD_DB, _STUCK_DB = 7, -190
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


def odd_channels(recording: Recording) -> dict[int, str]:
    """The channels that do not look like microphones beside the others, each with how.

    USB arrays add processed and loop-back channels. A microphone hears the same scene as its
    neighbours, at much the same level and with much the same noise.
    """
    signal, size = recording.signal, round(_FRAME_SECONDS * recording.sample_rate)
    length = min(signal.length, _MOST_FRAMES * size) // size * size
    if signal.n_channels < 3 or length < _FEWEST_FRAMES * size:
        return {}
    start = (signal.length - length) // 2
    frames = signal.read(start, start + length).reshape(signal.n_channels, -1, size).astype(float)
    power = 10 * np.log10(frames.var(axis=2) + 1e-20)
    level, floor = np.percentile(power, [95, 10], axis=1)
    array, mixed, found = scenes(recording)[0], mixes(recording), {}
    for row, label in enumerate(recording.channels.tolist()):
        louder = level[row] - np.median(level[array])
        noisier = floor[row] - np.median(floor[array]) - louder
        if level[row] < _STUCK_DB:
            found[label] = "it is silent or stuck"
        elif row in mixed:
            found[label] = "it is a copy or a mix of other channels, such as their mean"
        elif abs(louder) > _ODD_DB:
            found[label] = f"it is {abs(louder):.0f} dB {'louder' if louder > 0 else 'quieter'}"
        elif abs(noisier) > _ODD_DB:
            found[label] = f"it has {abs(noisier):.0f} dB {'more' if noisier > 0 else 'less'} noise"
        elif row not in array and len(array) > 1:
            found[label] = "it carries another sound, or the same one delayed or processed"
    return found
