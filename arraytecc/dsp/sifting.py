"""Empirical mode decomposition: sifting with cubic-spline envelopes."""

from collections.abc import Iterator

import numpy as np

from arraytecc.dsp.compiling import compiled, inner
from arraytecc.dsp.signal import Floats, Integers

_SHORTEST_PAUSE = 160  # Equal samples in a row.
_MIRRORED = 2  # Extrema reflected beyond each end, to hold the envelopes there.
_NEGLIGIBLE = 1e-12  # Of a stretch's peak; a remainder that varies less is rounding.


def decompose(samples: Floats, n_modes: int, tolerance: float, max_sifts: int) -> Iterator[Floats]:
    """Yield `n_modes` modes, fastest first, and then the residual, in float64.

    A mode is sifted until its envelopes' mean has at most `tolerance` of its energy, or
    `max_sifts` times. Modes that the signal does not have are zero.
    """
    residual = np.array(samples, np.float64)
    stretches = _stretches(residual)
    floors = [_NEGLIGIBLE * np.abs(residual[start:stop]).max() for start, stop in stretches]
    for _ in range(n_modes):
        mode = np.zeros_like(residual)
        for (start, stop), floor in zip(stretches, floors, strict=True):
            if np.ptp(residual[start:stop]) > floor:
                mode[start:stop] = residual[start:stop]
                if not _sift(mode[start:stop], float(tolerance), max_sifts):
                    mode[start:stop] = 0
        residual -= mode
        yield mode
    yield residual


def _stretches(samples: Floats) -> list[tuple[int, int]]:
    """The spans between pauses of digital silence, which are decomposed one by one.

    A pause has no extrema, and a spline across it would fill it with modes far louder than the
    signal, which cancel one another. Silence may rest on any level but that of a clipped peak.
    """
    repeats = np.diff(samples[1:] == samples[:-1], prepend=False, append=False)
    runs = np.flatnonzero(repeats).reshape(-1, 2) + np.array([0, 1])
    runs = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_PAUSE]
    levels = samples[runs[:, 0]]
    pauses = runs[(levels == 0) | ((samples.min() < levels) & (levels < samples.max()))]
    bounds = np.concatenate([[0], pauses.ravel(), [len(samples)]]).reshape(-1, 2)
    return [(start, stop) for start, stop in bounds.tolist() if start < stop]


@compiled
def _sift(mode: Floats, tolerance: float, max_sifts: int) -> bool:
    """Turn a signal into its fastest mode, in place; return whether it has one."""
    maxima = np.empty(len(mode) // 2 + 1, np.int64)
    minima = np.empty(len(maxima), np.int64)
    mean = np.zeros(len(mode))
    for sift in range(max_sifts):
        n_maxima, n_minima = _find_extrema(mode, maxima, minima)
        if n_maxima + n_minima < 3:
            return sift > 0
        _add_half_spline(*_knots(mode, maxima[:n_maxima], 1.0), mean)
        _add_half_spline(*_knots(mode, minima[:n_minima], -1.0), mean)
        change = energy = 0.0
        for n in range(len(mode)):
            change += mean[n] ** 2
            energy += mode[n] ** 2
            mode[n] -= mean[n]
            mean[n] = 0
        if change <= tolerance * energy:
            break
    return True


@inner
def _find_extrema(signal: Floats, maxima: Integers, minima: Integers) -> tuple[int, int]:
    """Fill in the positions and return their counts. A flat top counts once, at its middle."""
    n_maxima = n_minima = level_since = 0
    slope = 0.0
    for n in range(len(signal) - 1):
        step = signal[n + 1] - signal[n]
        if step == 0:
            continue
        middle = n if level_since == n else round((level_since + n) / 2)
        # Written always and kept if it counts, because a branch here is mostly mispredicted.
        maxima[n_maxima] = minima[n_minima] = middle
        n_maxima += (slope > 0) & (step < 0)
        n_minima += (slope < 0) & (step > 0)
        slope, level_since = step, n + 1
    return n_maxima, n_minima


@inner
def _knots(signal: Floats, extrema: Integers, sign: float) -> tuple[Integers, Floats]:
    """The positions and values that the upper (`sign` 1) or lower (-1) envelope goes through.

    The outermost extrema are mirrored about the end samples, and an end sample that lies beyond
    its nearest extremum is a knot itself.
    """
    last = len(signal) - 1
    mirrored = min(_MIRRORED, len(extrema))
    with_first = int(sign * signal[0] > sign * signal[extrema[0]])
    with_last = int(sign * signal[last] > sign * signal[extrema[-1]])
    before = mirrored + with_first
    positions = np.empty(before + len(extrema) + with_last + mirrored, np.int64)
    positions[mirrored], positions[-1 - mirrored] = 0, last  # Overwritten unless they are knots.
    for k in range(len(extrema)):
        positions[before + k] = extrema[k]
    for k in range(mirrored):
        positions[mirrored - 1 - k] = -extrema[k]
        positions[k - mirrored] = 2 * last - extrema[-1 - k]
    values = np.empty(len(positions))
    for k in range(len(positions)):
        values[k] = signal[min(abs(positions[k]), 2 * last - positions[k])]
    return positions, values


@inner
def _add_half_spline(positions: Integers, values: Floats, total: Floats) -> None:
    """Add half the natural cubic spline through knots that reach past both ends of `total`."""
    bends = _second_derivatives(positions, values)
    for k in range(len(positions) - 1):
        start, gap = positions[k], positions[k + 1] - positions[k]
        cubic = (bends[k + 1] - bends[k]) / (6 * gap)
        square = bends[k] / 2
        linear = (values[k + 1] - values[k]) / gap - gap * (2 * bends[k] + bends[k + 1]) / 6
        for n in range(max(start, 0), min(start + gap, len(total))):
            t = float(n - start)
            total[n] += 0.5 * (values[k] + t * (linear + t * (square + t * cubic)))


@inner
def _second_derivatives(positions: Integers, values: Floats) -> Floats:
    """Solve the natural spline's tridiagonal system, by elimination and back substitution."""
    count = len(positions)
    bends, ratios = np.zeros(count), np.zeros(count)
    for k in range(1, count - 1):
        left, right = positions[k] - positions[k - 1], positions[k + 1] - positions[k]
        turn = (values[k + 1] - values[k]) / right - (values[k] - values[k - 1]) / left
        pivot = 2 * (left + right) - left * ratios[k - 1]
        ratios[k] = right / pivot
        bends[k] = (6 * turn - left * bends[k - 1]) / pivot
    for k in range(count - 2, 0, -1):
        bends[k] -= ratios[k] * bends[k + 1]
    return bends
