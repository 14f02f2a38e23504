"""Sounds that are not speech: beeps, chimes, hum, music and noise, all generated."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, ndimage

from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.simulation.signals import rms
from arraytecc.simulation.variety import log_uniform

Rng = np.random.Generator


def _times(length: int) -> Floats:
    return np.arange(length, dtype=np.float32) / SAMPLE_RATE


def _wander(length: int, rng: Rng, per_second: float) -> Floats:
    knots = rng.standard_normal(2 + int(length / SAMPLE_RATE * per_second))
    return np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots)


def _periodic(pitch: Floats, heights: Floats, rng: Rng) -> Floats:
    """Harmonics of these heights on a pitch track, read from a table of one cycle."""
    heights = heights[: max(1, int(SAMPLE_RATE / 2 / pitch.max()))]
    phases = np.exp(2j * np.pi * rng.uniform(size=len(heights)) * rng.integers(2))
    cycle = fft.irfft(np.append(0, heights * phases), 8192).astype(np.float32)
    return cycle[(np.cumsum(pitch * (8192 / SAMPLE_RATE)).astype(np.int64)) % 8192]


def _timbre(rng: Rng) -> Floats:
    """The heights of an instrument's or a buzzer's harmonics."""
    numbers = np.arange(1, 1 + rng.choice([1, 2, 3, 5, 8, 16, 40, 100]))
    heights = numbers ** -rng.uniform(0, 2.5) * np.exp(
        rng.normal(0, rng.choice([0, 0.4, 1]), len(numbers))
    )
    return heights * (numbers % 2 if rng.uniform() < 0.25 else 1)


def _envelope(length: int, attack: float, decay: float) -> Floats:
    t = _times(length)
    return np.minimum(np.minimum(t, t[::-1] * 3) / attack, 1) * np.exp(-decay * t)


def _instrument(rng: Rng) -> Callable[[float, int], Floats]:
    """A function from a pitch and a length to a plucked, struck, blown or bowed note."""
    heights, attack = _timbre(rng), log_uniform(rng, (0.001, 0.12))
    decay = rng.choice([0, log_uniform(rng, (0.5, 15))])
    vibrato, speed = rng.choice([0, 0, rng.uniform(0.002, 0.03)]), rng.uniform(4, 7.5)
    scoop, chorus = rng.choice([0, 0, 0, rng.normal(0, 0.06)]), rng.uniform() < 0.25
    bell = np.append(1, rng.uniform(1.2, 6, rng.integers(1, 5))) if rng.uniform() < 0.2 else None
    mellowing = rng.choice([0, rng.uniform(2, 20)])

    def note(pitch: float, length: int) -> Floats:
        t = _times(length)
        if bell is not None:
            ratios = bell[: max(1, (bell * pitch < 7900).sum())].tolist()
            sound: Any = sum(np.sin(2 * np.pi * pitch * r * t) * np.exp(-r * t) / r for r in ratios)
        else:
            track = pitch * (1 + vibrato * np.sin(2 * np.pi * speed * t) + scoop * np.exp(-25 * t))
            sound = _periodic(track, heights, rng)
            if chorus:
                sound += _periodic(track * rng.uniform(1.002, 1.015), heights, rng)
            if mellowing:
                sound = sound * np.exp(-mellowing * t) + _periodic(track, heights[:3], rng)
        return sound / (rms(sound) + 1e-12) * _envelope(length, attack, decay)

    return note


def _coloured(length: int, rng: Rng) -> Floats:
    n_points = fft.next_fast_len(length, real=True)
    octaves = np.log2(np.maximum(fft.rfftfreq(n_points, 1 / SAMPLE_RATE), 20) / 20)
    knots = rng.normal(0, rng.choice([0, 4, 12]), rng.integers(3, 25))
    decibels = np.interp(octaves, np.linspace(0, 8.7, len(knots)), knots)
    gains = 10 ** ((decibels - rng.uniform(-3, 9) * octaves) / 20)
    sound = fft.irfft(fft.rfft(rng.standard_normal(n_points, np.float32)) * gains)[:length]
    return np.resize(sound / rms(sound), length)


def beep(length: int, rng: Rng) -> Floats:
    """One to four notes, a pair of tones, or a sweep."""
    kind = rng.uniform()
    if kind < 0.15:
        track = np.geomspace(log_uniform(rng, (80, 6000)), log_uniform(rng, (80, 6000)), length)
        return _periodic(track, _timbre(rng)[: rng.choice([1, 1, 3, 9])], rng)
    if kind < 0.45:
        pitches = [log_uniform(rng, (80, 5000)) for _ in range(rng.integers(1, 4))]
        sound = sum(np.sin(2 * np.pi * pitch * _times(length)) for pitch in pitches)
        return sound * _envelope(length, log_uniform(rng, (1e-4, 0.02)), rng.choice([0, 0, 3, 8]))
    note, count, key = _instrument(rng), int(rng.integers(1, 5)), log_uniform(rng, (200, 2000))
    result, ringing = np.zeros(length, np.float32), rng.uniform() < 0.5
    for start in range(0, length - count, length // count):
        size = length - start if ringing else min(length // count, length - start)
        result[start : start + size] += note(key * 2 ** (rng.integers(-5, 13) / 12), size)
    return result


def drone(length: int, rng: Rng) -> Floats:
    """A hum, a buzzer, an engine or a siren, perhaps pulsing."""
    pitch = rng.choice(
        [50, 60, 100, 120, log_uniform(rng, (30, 500)), log_uniform(rng, (90, 3000))]
    )
    t, kind = _times(length), rng.uniform()
    swing = np.sin(2 * np.pi * log_uniform(rng, (0.2, 7)) * t + rng.uniform(0, 7))
    drift = rng.uniform(0, 0.3) * swing if kind < 0.25 else 0.004 * _wander(length, rng, 3)
    sound = _periodic(pitch * (1 + drift * (kind < 0.6)), _timbre(rng), rng)
    pulse = np.sin(2 * np.pi * log_uniform(rng, (0.5, 8)) * t)
    return sound * [1, 1, 1 + rng.uniform() * pulse, pulse > 0][rng.integers(4)]


def music(length: int, rng: Rng) -> Floats:
    """One to four instruments in one key, often with drums."""
    beat, key = round(log_uniform(rng, (0.1, 0.5)) * SAMPLE_RATE), log_uniform(rng, (55, 130))
    result = np.zeros(length + 12 * beat, np.float32)
    for _ in range(rng.integers(1, 5)):
        note, octave, gain = _instrument(rng), rng.integers(4), log_uniform(rng, (0.2, 1))
        n_voices, legato, start = rng.choice([1, 1, 1, 2, 3]), rng.uniform(0.6, 2), 0
        while start < length:
            step = beat * rng.choice([1, 1, 2, 4])
            size = round(step * legato)
            for degree in rng.choice([0, 2, 4, 5, 7, 9, 11, 12], n_voices * (rng.uniform() < 0.9)):
                result[start : start + size] += gain * note(key * 2 ** (octave + degree / 12), size)
            start += step
    for _ in range(rng.choice([0, 0, 1, 3])):
        hit = log_uniform(rng, (0.2, 3)) * _knock(2 * beat, rng)
        for start in range(0, length, beat):
            result[start : start + 2 * beat] += hit * (rng.uniform() < 0.5)
    return result[:length]


def _knock(length: int, rng: Rng) -> Floats:
    """A drum, a clap or a door."""
    t = _times(length)
    falling = log_uniform(rng, (40, 400)) * (1 + rng.uniform(0, 2) * np.exp(-30 * t))
    thump = np.sin(2 * np.pi * np.cumsum(falling) / SAMPLE_RATE) * rng.choice([0, 0, 1, 5])
    return (_coloured(length, rng) + thump) * np.exp(-log_uniform(rng, (6, 200)) * t)


def noise(length: int, rng: Rng) -> Floats:
    """Noise of any colour: steady, swelling, gated, changing colour, or as knocks."""
    kind = rng.integers(6)
    if kind == 0:
        result = np.zeros(length + 8000, np.float32)
        for start in rng.integers(length, size=rng.integers(1, 12)):
            result[start : start + 8000] += _knock(8000, rng)
        return result[:length]
    if kind == 1:
        return _coloured(length, rng)
    layers = []
    for _ in range(rng.integers(1, 4)):
        swell = _wander(length, rng, log_uniform(rng, (0.5, 12)))
        if kind == 2:
            gain = ndimage.uniform_filter1d((swell > 0) * 1.0, rng.integers(1, 800)).clip(0)
        elif kind == 3:
            gain = 1 + np.sin(2 * np.pi * rng.uniform(1, 8) * _times(length))
        else:
            gain = 10 ** (rng.uniform(2, 14) * swell / 20)
        layers.append(_coloured(length, rng) * gain)
    return sum(layers, np.zeros(length, np.float32))
