"""The detector's networks: one ensemble for the Teager-gram, and one for the array's cues.

``sim/pretrained.py`` trains them. A model file holds their weights and names its architecture, so
the code and the numbers of a released architecture never change. `arrays` holds the weights;
the names that start with ``array_`` belong to the ensemble for the microphone array.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Integers
from arraytecc.features.teager.pipeline import TeagerGram
from arraytecc.models.classifiers.archive import Arrays


@dataclass(frozen=True)
class Architecture:
    """The `feature` that the networks hear, and how they pool its frames."""

    feature: TeagerGram
    offsets: tuple[int, ...]  # Each loud frame comes with its differences to these neighbours.
    texture: bool  # Whether the profile also describes the spectrum's ripple and its changes.
    attention: bool  # Whether frames are pooled by learnt weights, or evenly.
    hears_channels: bool  # Whether it leaves out loop-backs, and has networks for the array.


_GRAM = TeagerGram(n_subbands=64, scale="mel", fmin=40, robust=True, finder=1)
ARCHITECTURES = {
    1: Architecture(_GRAM, (), texture=False, attention=False, hears_channels=False),
    2: Architecture(
        replace(_GRAM, finder=2), (-3, 3), texture=True, attention=True, hears_channels=True
    ),
}
LATEST = max(ARCHITECTURES)
CENTRES = _GRAM.bank.centres

# Levels are natural logarithms of energy, counted from the recording's loudest frames.
_ABOVE_RUMBLE = slice(6, None)  # The subbands, from 240 Hz, that give a frame its loudness.
_TOP_PERCENTILE, _FLOOR_PERCENTILE = 95, 10
_LOWEST = -16.0  # 70 dB down; nothing lower counts.
_LOUD = -5.8  # Frames within 25 dB of the top are pooled.
_MOST_COUNTED = 700  # Loud frames; the profile does not tell longer recordings apart.
# These bring the inputs near unit range.
_LEVEL_DIVISOR, _LEVEL_SHIFT = 4, 2
_SPECTRUM_SHIFT, _FLOOR_SHIFT = -0.5, 0.5
_COUNT_DIVISOR, _COUNT_SHIFT = 2, -2
_RIPPLE_GAIN, _DEVIATION_GAIN, _FLUX_GAIN = 8, 2, 6

_RIPPLE_BANDS = 5  # The ripple is what a moving mean over this many subbands leaves out.
N_SPECTRA = 3  # At the start of the profile.
_FRAMES_AT_ONCE = 2048


@dataclass(frozen=True)
class Inputs:
    """Scaled `levels`, (frame, subband), the numbers of the `loud` frames, and a `profile`.

    The profile holds three spectra: the loud frames' mean energy, the noise floor, and the loud
    frames' mean level. Then comes the logarithm of their number, and perhaps the `_texture`.
    """

    levels: Floats
    loud: Integers
    profile: Floats


@cache
def _teager_tilt() -> Floats:
    """What the Teager operator adds to each band's log energy: it weighs by sin²(ω)."""
    near_nyquist = np.where(CENTRES > 7000, 1e-3, 0)  # There the weight would vanish.
    return np.log(np.sin(2 * np.pi * CENTRES / SAMPLE_RATE) ** 2 + near_nyquist).astype(np.float32)


def _loudness(logs: Floats) -> Floats:
    return np.log(np.exp(logs[:, _ABOVE_RUMBLE]).sum(axis=1))


def loudness_db(gram: Floats) -> Floats:
    """The level of each frame of a (frame, subband) Teager-gram, without its rumble."""
    return _loudness(gram - _teager_tilt()) * (10 / np.log(10))


def network_inputs(gram: Floats, architecture: Architecture) -> Inputs:
    """The inputs for a (frame, subband) Teager-gram. They do not depend on its gain."""
    logs = gram.astype(np.float32) - _teager_tilt()
    loudness = _loudness(logs)
    top = np.percentile(loudness, _TOP_PERCENTILE)
    levels = np.maximum(logs - top, _LOWEST) / _LEVEL_DIVISOR + _LEVEL_SHIFT
    loud = np.flatnonzero(loudness > top + _LOUD)
    spectrum = (
        np.log(np.exp(_LEVEL_DIVISOR * levels[loud]).mean(axis=0)) / _LEVEL_DIVISOR
        + _SPECTRUM_SHIFT
    )
    floor = np.percentile(levels, _FLOOR_PERCENTILE, axis=0) + _FLOOR_SHIFT
    count = np.log(min(len(loud), _MOST_COUNTED)) / _COUNT_DIVISOR + _COUNT_SHIFT
    parts = [spectrum, floor, levels[loud].mean(axis=0), [count]]
    if architecture.texture:
        parts += _texture(levels, loud)
    return Inputs(levels, loud, np.concatenate(parts, dtype=np.float32))


def _texture(levels: Floats, loud: Integers) -> list[Floats]:
    """For each subband: the mean spectrum's ripple, and the level's deviation and mean step.

    A loudspeaker's ragged response adds ripple, and a second room smooths the changes in level.
    """
    mean = levels[loud].mean(axis=0)
    padded = np.pad(mean, _RIPPLE_BANDS // 2, mode="edge")
    ripple = mean - np.convolve(padded, np.ones(_RIPPLE_BANDS) / _RIPPLE_BANDS, "valid")
    flux = np.abs(np.diff(levels, axis=0, prepend=levels[:1])[loud]).mean(axis=0)
    deviation = levels[loud].std(axis=0)
    return [_RIPPLE_GAIN * np.abs(ripple), _DEVIATION_GAIN * deviation - 1, _FLUX_GAIN * flux - 1]


def band_ratio_db(gram: Floats, band: tuple[int, int], reference: tuple[int, int]) -> float:
    """The mean energy of the subbands in one range of Hz, over that in another."""
    energy = np.exp(gram - _teager_tilt()).mean(axis=0)
    own, other = (energy[(low < CENTRES) & (high > CENTRES)] for low, high in (band, reference))
    return float(10 * np.log10(own.mean() / other.mean()))


def spectrum_odds(arrays: Arrays, architecture: Architecture, gram: Floats) -> tuple[float, Floats]:
    """The ensemble's mean log-odds of live, before calibration, and an embedding of the take.

    Each network pools what it finds in single frames, and joins that to what it finds in the
    profile. The embedding is every network's last hidden layer, and the profile's spectra.
    """
    inputs = network_inputs(gram, architecture)
    profile = inputs.profile[None]
    context = _layer(arrays, "context", profile)
    outputs, weights = [], []
    for start in range(0, len(inputs.loud), _FRAMES_AT_ONCE):
        frames = _with_neighbours(inputs, slice(start, start + _FRAMES_AT_ONCE), architecture)
        hidden = _relu(_layer(arrays, "frame", frames) + context)  # (network, frame, unit)
        per_frame = _relu(_layer(arrays, "pooled", hidden))
        weight = np.ones_like(per_frame[..., :1])
        if architecture.attention:
            weight = np.exp(_layer(arrays, "attention", hidden), dtype=np.float64)
        outputs.append(weight.mT @ per_frame)
        weights.append(weight.sum(axis=1, keepdims=True))
    pooled = (np.sum(outputs, axis=0) / np.sum(weights, axis=0)).astype(np.float32)
    joined = np.concatenate([pooled, _relu(_layer(arrays, "profile", profile))], axis=2)
    last = _relu(_layer(arrays, "joint", joined))
    odds = _layer(arrays, "output", last).mean()
    return float(odds), np.concatenate([last.ravel(), inputs.profile[: N_SPECTRA * len(CENTRES)]])


def calibrated_odds(arrays: Arrays, architecture: Architecture, gram: Floats) -> float:
    """The log-odds of live by the shipped networks, without any correction for a device."""
    return float(np.polyval(arrays["calibration"], spectrum_odds(arrays, architecture, gram)[0]))


def array_odds(arrays: Arrays, cues: Floats) -> float:
    """The ensemble's mean log-odds that the sound had no reverberation at its source."""
    standard = ((cues - arrays["array_centre"]) / arrays["array_scale"]).clip(-6, 6)[None]
    hidden = _relu(_layer(arrays, "array_second", _relu(_layer(arrays, "array_first", standard))))
    return float(_layer(arrays, "array_output", hidden).mean())


def _with_neighbours(inputs: Inputs, part: slice, architecture: Architecture) -> Floats:
    numbers, levels = inputs.loud[part], inputs.levels
    neighbours = (levels.take(numbers + step, axis=0, mode="clip") for step in architecture.offsets)
    return np.hstack([levels[numbers], *(other - levels[numbers] for other in neighbours)])


def _layer(arrays: Arrays, name: str, x: Floats) -> Floats:
    """One linear layer of all networks at once; its weights are (network, input, output)."""
    return x @ arrays[name] + arrays[f"{name}_bias"]


def _relu(x: Floats) -> Floats:
    return np.maximum(x, 0)
