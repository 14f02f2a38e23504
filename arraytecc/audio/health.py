"""Each channel's level, clipping and silence."""

from dataclasses import dataclass

import numpy as np

from arraytecc.audio.recording import Recording, check_samples
from arraytecc.dsp.signal import Floats, hann

_STEP_SECONDS = 0.01
_STEPS_AT_ONCE = 500
_CLIPPING = 0.99  # Just under the largest positive sample of 8-bit PCM.
_ODD_DB = 7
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

    USB arrays add processed and loop-back channels. A microphone has much the level and the
    noise of its neighbours, and at low frequencies nearly the same sound.
    """
    signal, size = recording.signal, round(0.032 * recording.sample_rate)
    length = min(signal.length, 1000 * size) // size * size
    if signal.n_channels < 3 or length < 8 * size:
        return {}
    start = (signal.length - length) // 2
    frames = signal.read(start, start + length).reshape(signal.n_channels, -1, size).astype(float)
    frames -= frames.mean(axis=2, keepdims=True)
    power = 10 * np.log10(frames.var(axis=2) + 1e-20)
    level, floor = np.percentile(power, [95, 10], axis=1)
    low = np.fft.rfft(frames * hann(size))[..., 4:20].transpose(2, 0, 1)  # 125 to 600 Hz.
    low /= np.linalg.norm(low, axis=2, keepdims=True) + 1e-20
    likeness = np.abs(low @ low.conj().mT).mean(axis=0) - np.eye(signal.n_channels)
    nearest = likeness.max(axis=1)
    found = {}
    for row, label in enumerate(recording.channels.tolist()):
        louder, noisier = level[row] - np.median(level), floor[row] - np.median(floor)
        if level[row] < -190:
            found[label] = "it is silent or stuck"
        elif abs(louder) > _ODD_DB:
            found[label] = f"it is {abs(louder):.0f} dB {'louder' if louder > 0 else 'quieter'}"
        elif abs(noisier - louder) > _ODD_DB:
            amount = "more" if noisier > louder else "less"
            found[label] = f"it has {abs(noisier - louder):.0f} dB {amount} noise"
        elif nearest[row] < 0.6 * np.median(nearest) and np.median(nearest) > 0.6:
            found[label] = "it carries another sound, or the same one delayed"
    return found
