"""Seeded test signals."""

import numpy as np
import soundfile
from scipy.signal import lfilter

import arraytecc as at


def array_noise(n_channels=4, length=6000, seed=0):
    """One modulated source, coloured and delayed differently at each microphone."""
    rng = np.random.default_rng(seed)
    source = lfilter([1], [1, -0.9], rng.normal(size=length))
    source *= 1.05 + np.sin(np.arange(length) / 300)
    channels = [lfilter(rng.normal(size=12), [1], source) for _ in range(n_channels)]
    samples = np.array(channels) + 0.05 * rng.normal(size=(n_channels, length))
    return (0.5 * samples / np.abs(samples).max()).astype(np.float32)


def recording(n_channels=4, length=6000, seed=0, sample_rate=16000):
    return at.from_array(array_noise(n_channels, length, seed), sample_rate=sample_rate)


def write(path, samples, sample_rate=16000, subtype="FLOAT", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.transpose(samples), sample_rate, subtype=subtype, **options)
    return path
