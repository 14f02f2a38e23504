"""Energy operators, sample by sample and summed over pieces of a signal."""

from typing import Literal

import numpy as np

from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.signal import Floats

Operator = Literal["teager", "squared"]

_LONG_ROW = 2048


def cross_teager(y: Floats, z: Floats) -> Floats:
    """The cross-Teager energy along the last axis, taking samples outside as 0."""
    energy = np.empty(np.broadcast_shapes(y.shape, z.shape), np.result_type(y, z))
    same, sides = y is z, np.broadcast_arrays(y, z)
    # Long rows go one at a time, so that the terms stay in the cache.
    for row in np.ndindex(energy.shape[:-1] if energy.shape[-1] > _LONG_ROW else ()):
        a, b, own = sides[0][row], sides[1][row], energy[row]
        np.multiply(a, b, out=own)
        neighbours = a[..., 2:] * b[..., :-2]
        own[..., 1:-1] -= neighbours if same else (neighbours + a[..., :-2] * b[..., 2:]) / 2
    return energy


def spectral_weights(operator: Operator, n_fft: int) -> Floats:
    """What each bin of a real FFT's power adds to the operator's sum over all time (Parseval)."""
    bins = np.arange(n_fft // 2 + 1)
    both_sides = np.where((bins == 0) | (2 * bins == n_fft), 1.0, 2.0) / n_fft
    if operator == "squared":
        return both_sides
    return both_sides * 2 * np.sin(2 * np.pi * bins / n_fft) ** 2


@compiled
def piece_sums(
    y: Floats, z: Floats, start: int, piece: int, part: int, count: int, teager: bool
) -> Floats:
    """Sum the energy of rows `y` and `z` over the first `part` of `count` pieces from `start`."""
    sums = np.empty((len(y), count), y.dtype)
    for row in range(len(y)):
        for index in range(count):
            first = start + index * piece - 1
            a, b = y[row, first : first + part + 2], z[row, first : first + part + 2]
            # In float64, because the two terms nearly cancel in the lowest and highest bands.
            squares = neighbours = 0.0
            for n in range(part):
                squares += np.float64(a[n + 1]) * b[n + 1]
                neighbours += np.float64(a[n + 2]) * b[n] + np.float64(a[n]) * b[n + 2]
            sums[row, index] = squares - neighbours / 2 if teager else squares
    return sums
