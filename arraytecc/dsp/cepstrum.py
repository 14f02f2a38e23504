"""From frame energies to cepstra, deltas and normalisation. Arrays are (row, frame)."""

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import fft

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
    mean = rows.mean(axis=0)
    cepstra = _dct_matrix(n_coefficients, len(rows), rows.dtype) @ (rows - mean)
    cepstra[0] += mean * len(rows) ** 0.5
    return cepstra


def delta(rows: Floats, width: int) -> Floats:
    """The slope over `width` frames to each side, with the end frames repeated."""
    count = rows.shape[1]
    padded = np.concatenate([rows[:, :1]] * width + [rows] + [rows[:, -1:]] * width, axis=1)
    slope = np.zeros_like(rows)
    scale = 2 * sum(k * k for k in range(1, width + 1))
    for k in range(1, width + 1):
        later, earlier = padded[:, width + k :], padded[:, width - k :]
        slope += (later[:, :count] - earlier[:, :count]) * (k / scale)
    return slope


def append_deltas(static: Floats, order: int, width: int) -> Floats:
    """Stack the static rows, their deltas and, for order 2, the deltas of those."""
    n_rows, count = static.shape
    stacked = np.empty((order + 1, n_rows, count), static.dtype)
    stacked[0] = static
    for rows in _row_chunks(static):
        for level in range(order):
            stacked[level + 1, rows] = delta(stacked[level, rows], width)
    return stacked.reshape((order + 1) * n_rows, count)


def normalize(features: Floats, kind: Normalization | None) -> Floats:
    """Remove each row's mean and, for ``cmvn``, its spread, in place; a constant row gives 0."""
    if kind is None:
        return features
    # A row that varies only by the rounding of the largest value is constant.
    rounding = 4 * np.finfo(features.dtype).eps * max(features.max(), -features.min())
    for rows in _row_chunks(features):
        centred = features[rows].astype(np.float64)
        centred -= centred.mean(axis=1, keepdims=True)
        spread = centred.std(axis=1, keepdims=True)
        divisor = spread if kind == "cmvn" else 1.0
        features[rows] = centred / np.where(spread > rounding, divisor, np.inf)
    return features


def _row_chunks(features: Floats) -> list[slice]:
    """A few rows at a time, so that an hour of frames needs no second copy."""
    step = max(1, _CHUNK // max(1, features.shape[1]))
    return [slice(start, start + step) for start in range(0, len(features), step)]
