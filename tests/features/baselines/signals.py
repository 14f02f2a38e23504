"""Small signals for the tests of the comparison features."""

import numpy as np

import arraytecc as at

RATE = 16000


def recording(samples, rate=RATE):
    return at.from_array(samples, sample_rate=rate)


def noise(shape, seed=0):
    return 0.1 * np.random.default_rng(seed).standard_normal(shape)


def tone(frequency, length=RATE, amplitude=0.5):
    return amplitude * np.sin(2 * np.pi * frequency * np.arange(length) / RATE)


def static(name, samples, **options):
    """A feature's static rows in float64."""
    return at.get_feature(name, deltas=0, dtype="float64", **options)(recording(samples))


def speech(data, dtype="float32"):
    """The excerpt that the expected values were computed from."""
    return at.read(data / "speech/103-1240-0000.flac", dtype=dtype)[:, 16000:40000]
