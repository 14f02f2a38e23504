"""From frame energies to cepstra, deltas and normalisation. Arrays are (row, frame)."""

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import fft

from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.signal import Floats

Normalization = Literal["cmn", "cmvn"]

LOG_FLOOR = 2.220446e-16
_CHUNK = 1 << 20


def log_energy(energy: Floats) -> Floats:
    """The logarithm of the magnitude, in place: a pair's energy can be negative."""
    np.abs(energy, out=energy)
    energy += LOG_FLOOR
    return np.log(energy, out=energy)


@lru_cache(maxsize=16)
def _dct_matrix(n_coefficients: int, n_rows: int, dtype: np.dtype[np.floating]) -> Floats:
    return fft.idct(np.eye(n_coefficients, n_rows), norm="ortho").astype(dtype)


def dct(rows: Floats, n_coefficients: int) -> Floats:
    """The first coefficients of the orthonormal DCT-II over rows."""
    # Without the mean, which is large, float32 keeps the digits that matter.
    mean = rows.sum(axis=0) / len(rows)
    cepstra = _dct_matrix(n_coefficients, len(rows), rows.dtype) @ (rows - mean)
    cepstra[0] += mean * len(rows) ** 0.5
    return cepstra


def append_deltas(static: Floats, order: int, width: int) -> Floats:
    """Stack the static rows, their deltas and, for order 2, the deltas of those."""
    n_rows, count = static.shape
    stacked = np.empty((order + 1, n_rows, count), static.dtype)
    stacked[0] = static
    for level in range(order):
        _slopes(stacked[level], width, stacked[level + 1])
    return stacked.reshape((order + 1) * n_rows, count)


@compiled
def _slopes(rows: Floats, width: int, out: Floats) -> None:
    """The slope over `width` frames to each side, with the end frames repeated."""
    last, scale = rows.shape[1] - 1, 3 / (width * (width + 1) * (2 * width + 1))
    for row in range(len(rows)):
        for t in range(last + 1):
            total = 0.0
            for k in range(1, width + 1):
                total += k * (rows[row, min(t + k, last)] - rows[row, max(t - k, 0)])
            out[row, t] = total * scale


def normalize(features: Floats, kind: Normalization | None) -> Floats:
    """Remove each row's mean and, for ``cmvn``, its spread, in place; a constant row gives 0."""
    if kind is None:
        return features
    # A row that varies only by the rounding of the largest value is constant.
    rounding = 4 * np.finfo(features.dtype).eps * max(features.max(), -features.min())
    step = max(1, _CHUNK // features.shape[1])  # So that an hour of frames needs no second copy.
    for rows in (slice(start, start + step) for start in range(0, len(features), step)):
        centred = features[rows].astype(np.float64)
        centred -= centred.mean(axis=1, keepdims=True)
        spread = centred.std(axis=1, keepdims=True)
        divisor = spread if kind == "cmvn" else 1.0
        features[rows] = centred / np.where(spread > rounding, divisor, np.inf)
    return features
