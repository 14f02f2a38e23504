"""How much like speech each 20 ms of a sound is, by a small network over its spectrum.

It hears only the shape of the spectrum and how that changes, so no gain or offset moves it.
``sim/pretrained.py`` trains the weights.
"""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from scipy import fft

from arraytecc.dsp.filterbank import scale_points
from arraytecc.dsp.signal import Floats, windows

FILE = Path(__file__).parent / "voicing.npz"
STEP = 0.02  # Seconds between frames, which are twice as long.
DILATIONS = (1, 2, 4, 8, 1)
_LAGS = (1, 2, 5)
CONTEXT = sum(DILATIONS) + max(_LAGS)  # Frames to each side that can change a frame's odds.

_N_BANDS = 48
_FINE = slice(3, 160)  # The bins, of 25 Hz each, in which harmonics are followed.
_TINY = 1e-30


def speech_odds(samples: Floats, step: int) -> tuple[Floats, Floats]:
    """The log-odds of speech and the power in each frame of two `step`s of mono samples."""
    hidden, power = describe_frames(samples, step)
    learnt = weights()
    hidden = hidden @ learnt["first"] + learnt["first_bias"]
    for matrix, bias, gap in zip(learnt["layers"], learnt["biases"], DILATIONS, strict=True):
        padded = np.zeros((len(hidden) + 2 * gap, hidden.shape[1]), np.float32)
        np.maximum(hidden, 0, out=padded[gap:-gap])
        neighbours = np.hstack([padded[: -2 * gap], padded[gap:-gap], padded[2 * gap :]])
        hidden += neighbours @ matrix + bias
    return np.maximum(hidden, 0) @ learnt["last"] + learnt["last_bias"], power


def describe_frames(samples: Floats, step: int) -> tuple[Floats, Floats]:
    """The network's inputs, (frame, input), and each frame's power."""
    taper, triangles = _analysis(step)
    frames = windows(samples.astype(np.float32, copy=False), 2 * step, step)
    # A constant must come out as silence, which the rounding of a mean alone would spoil.
    frames = frames - frames[:, :1]
    frames -= frames.mean(axis=1, keepdims=True)
    frames *= taper
    size = np.abs(fft.rfft(frames)[:, : len(triangles)])
    bands = np.square(size) @ triangles
    power = bands.sum(axis=1)
    shape = np.log10(bands / (power[:, None] + _TINY) + 1e-6) / 1.5 + 2
    rise = np.diff(np.log10(power + _TINY), prepend=np.float32(-30)).clip(-2, 2)

    # A voice's harmonics keep moving, where those of tones, hum and most music stand still.
    fine = np.sqrt(size[:, _FINE])
    ripple = 2 * fine[:, 2:-2] - fine[:, :-4] - fine[:, 4:]
    depth = np.sqrt(np.einsum("ij,ij->i", ripple, ripple)) + _TINY**0.5
    ripple /= depth[:, None]
    likeness = np.zeros((len(frames), len(_LAGS)), np.float32)
    for column, lag in enumerate(_LAGS):
        likeness[lag:, column] = 2 * np.einsum("ij,ij->i", ripple[lag:], ripple[:-lag])
    peaked = 10 * depth / (fine.sum(axis=1) + 1e-10)
    return np.column_stack([shape, 2 * rise, likeness, peaked]), power


@lru_cache(maxsize=8)
def _analysis(step: int) -> tuple[Floats, Floats]:
    """The taper and the (bin, band) weights; frames last 40 ms at any rate, so none resamples."""
    edges = scale_points(_N_BANDS + 2, "mel", 40, 8000)
    hertz = np.arange(min(step + 1, 320)) / (2 * STEP)
    triangles = [np.interp(hertz, edges[n : n + 3], [0, 1, 0]) for n in range(_N_BANDS)]
    taper = np.hanning(2 * step + 1)[:-1] / step
    return taper.astype(np.float32), np.array(triangles, np.float32).T


@cache
def weights() -> dict[str, Floats]:
    """The network's arrays."""
    with np.load(FILE) as file:
        return {name: array.astype(np.float32) for name, array in file.items()}
