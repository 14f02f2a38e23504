"""Signals and measurements that do not use the code under test."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

import arraytecc as at
from arraytecc.simulation import MicArray

RATE = 16000
MICROPHONE = MicArray([(0, 0, 0)], sample_rate=RATE)


def sound(samples, rate=RATE):
    return at.from_array(np.asarray(samples, float), sample_rate=rate)


def tone(frequency, rate=RATE, seconds=1.0):
    return sound(0.5 * np.sin(2 * np.pi * frequency * np.arange(seconds * rate) / rate), rate)


def click(at_sample, length, rate=RATE):
    return sound(signal.unit_impulse(length, at_sample), rate)


def decibels(samples):
    return 10 * np.log10(np.mean(np.square(np.asarray(samples, float))))


def gain_db(samples, frequencies, rate=RATE):
    turns = np.outer(frequencies, np.arange(np.size(samples))) / rate
    return 20 * np.log10(np.abs(np.exp(-2j * np.pi * turns) @ np.ravel(samples)))


def coherence(first, second, rate):
    """Frequencies, and the real part of the complex coherence."""
    size = rate // 250 * 2
    frames = sliding_window_view(np.stack([first, second]), size, axis=1)[:, :: size // 2]
    a, b = np.fft.rfft(frames * np.hanning(size))
    powers = np.mean(abs(a) ** 2, axis=0) * np.mean(abs(b) ** 2, axis=0)
    return np.fft.rfftfreq(size, 1 / rate), np.mean(a * b.conj(), axis=0).real / np.sqrt(powers)
