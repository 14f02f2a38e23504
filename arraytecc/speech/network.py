"""The small network that gives each 20 ms of a sound its log-odds of being speech.

Its inputs are the shape of the spectrum and how that changes, so no gain or offset moves it.
Stored models depend on every number here; a change needs a new version in `finding.FINDERS`.
"""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy import fft

from arraytecc.dsp.filterbank import scale_points
from arraytecc.dsp.signal import Floats, hann, windows

STEP = 0.02  # Seconds between frames, which are twice as long.
DILATIONS = (1, 2, 4, 8, 1)  # Frames from a layer's centre tap to its two outer taps.
_LAGS = (1, 2, 5)  # Frames over which the harmonics are compared.
CONTEXT = sum(DILATIONS) + max(_LAGS)  # Frames to each side that can change a frame's odds.

_N_BANDS = 48
_BAND_RANGE = (40, 8000)  # Hz.
_N_BINS = 320  # Of 25 Hz each.
_HARMONIC_BINS = slice(3, 160)  # From 75 to 4,000 Hz.
_LEAST_BAND_SHARE = 1e-6  # Of a frame's power: 60 dB down.
_MOST_RISE = 2  # Bels from one frame to the next.
_TINY = 1e-30
# These bring each kind of input near unit range.
_SHAPE_DIVISOR, _SHAPE_SHIFT = 1.5, 2
_RISE_GAIN, _CORRELATION_GAIN, _HARMONICITY_GAIN = 2, 2, 10


def speech_odds(samples: Floats, step: int, version: int) -> tuple[Floats, Floats]:
    """The log-odds of speech and the power in each frame of two `step`s of mono samples."""
    inputs, power = network_inputs(samples, step)
    learnt = weights(version)
    hidden = inputs @ learnt["first"] + learnt["first_bias"]
    # Residual layers: a ReLU, then a dilated convolution with three taps along time.
    for matrix, bias, gap in zip(learnt["layers"], learnt["biases"], DILATIONS, strict=True):
        padded = np.zeros((len(hidden) + 2 * gap, hidden.shape[1]), np.float32)
        np.maximum(hidden, 0, out=padded[gap:-gap])
        taps = np.hstack([padded[: -2 * gap], padded[gap:-gap], padded[2 * gap :]])
        hidden += taps @ matrix + bias
    return np.maximum(hidden, 0) @ learnt["last"] + learnt["last_bias"], power


def network_inputs(samples: Floats, step: int) -> tuple[Floats, Floats]:
    """The network's inputs, (frame, input), and each frame's power.

    They are the log share of each mel band, the rise in log power, and the harmonic cues.
    """
    taper, triangles = _taper_and_mel_weights(step)
    frames = windows(samples.astype(np.float32, copy=False), 2 * step, step)
    # A constant must come out as silence, which the rounding of a mean alone would spoil.
    frames = frames - frames[:, :1]
    frames -= frames.mean(axis=1, keepdims=True)
    frames *= taper
    magnitude = np.abs(fft.rfft(frames)[:, : len(triangles)])
    bands = np.square(magnitude) @ triangles
    power = bands.sum(axis=1)
    shares = bands / (power[:, None] + _TINY)
    shape = np.log10(shares + _LEAST_BAND_SHARE) / _SHAPE_DIVISOR + _SHAPE_SHIFT
    rise = np.diff(np.log10(power + _TINY), prepend=np.float32(np.log10(_TINY)))
    rise = _RISE_GAIN * rise.clip(-_MOST_RISE, _MOST_RISE)
    return np.column_stack([shape, rise, _harmonic_cues(magnitude)]), power


def _harmonic_cues(magnitude: Floats) -> Floats:
    """How well the harmonics match those of earlier frames, and how far they stand out.

    A voice's harmonics keep moving, where those of tones, hum and most music stand still.
    """
    compressed = np.sqrt(magnitude[:, _HARMONIC_BINS])
    # A second difference along frequency removes the envelope and keeps the harmonics.
    ripple = 2 * compressed[:, 2:-2] - compressed[:, :-4] - compressed[:, 4:]
    norm = np.sqrt(np.einsum("ij,ij->i", ripple, ripple)) + _TINY**0.5
    ripple /= norm[:, None]
    correlations = np.zeros((len(magnitude), len(_LAGS)), np.float32)
    for column, lag in enumerate(_LAGS):
        correlations[lag:, column] = np.einsum("ij,ij->i", ripple[lag:], ripple[:-lag])
    harmonicity = _HARMONICITY_GAIN * norm / (compressed.sum(axis=1) + 1e-10)
    return np.column_stack([_CORRELATION_GAIN * correlations, harmonicity])


@lru_cache(maxsize=8)
def _taper_and_mel_weights(step: int) -> tuple[Floats, Floats]:
    """The weights are (bin, band). Frames last 40 ms at any rate, so no audio is resampled."""
    edges = scale_points(_N_BANDS + 2, "mel", *_BAND_RANGE)
    hertz = np.arange(min(step + 1, _N_BINS)) / (2 * STEP)
    triangles = [np.interp(hertz, edges[n : n + 3], [0, 1, 0]) for n in range(_N_BANDS)]
    return (hann(2 * step) / step).astype(np.float32), np.array(triangles, np.float32).T


def weights_file(version: int) -> Path:
    """Where the package keeps the weights of a version."""
    return Path(__file__).parent / f"finder-{version}.npz"


@cache
def weights(version: int) -> dict[str, Floats]:
    """The network's arrays."""
    with np.load(weights_file(version)) as file:
        return {name: array.astype(np.float32) for name, array in file.items()}
