"""The direction of a far source, by the steered response power of the phase transform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from arraytecc.dsp.alignment import PairSpectra
from arraytecc.dsp.signal import SPEED_OF_SOUND, Floats

AZIMUTHS = np.arange(360.0)  # Degrees.
TRUSTED = 0.5  # The confidence below which an answer may well be wild.
_ELEVATIONS = np.arange(-90.0, 91, 3)
_FINE_STEPS = np.linspace(-3, 3, 31)  # Degrees around the best point of that grid.
_OVERSAMPLING = 32  # Of the cross-correlations, which are then read at the nearest lag.
_FLATNESS = 0.02  # An array has no extent along an axis with under this share of its longest.
_RIVAL_DEGREES = 20  # A peak at least this far from the best is another answer.
_PEAK_SIZE = (7, 21)  # Grid points, about 20 degrees each way, among which a peak is the highest.
_HALF_SURE_LEAD = 6
_FIT = (0.6, 0.85)  # Below the first, the delays cannot come from this array.
_FIT_SLACK = 2  # Standard deviations of the power's noise.
_AT_ONCE = 0.25  # Samples.


def unit_vectors(azimuth: Floats, elevation: Floats) -> Floats:
    """Directions in degrees as (..., xyz)."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth), np.radians(elevation))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


_GRID = unit_vectors(AZIMUTHS, _ELEVATIONS[:, None])


@dataclass(frozen=True)
class Shape:
    """Which directions an array can tell apart, from its (channel, xyz) positions."""

    positions: Floats

    @cached_property
    def axes(self) -> Floats:
        """Orthogonal directions in which it has extent: one for a line, and two for a plane."""
        _, extents, axes = np.linalg.svd(self.positions - self.positions.mean(axis=0))
        return axes[: np.count_nonzero(extents > _FLATNESS * extents[0] + 1e-9)]

    @cached_property
    def front(self) -> Floats:
        """For a line or a plane, the side on which answers are given."""
        if len(self.axes) == 2:
            normal = np.cross(*self.axes)
        elif abs(self.axes[0, 2]) > 1 - _FLATNESS:
            return np.array([1.0, 0, 0])
        else:
            normal = np.cross(self.axes[0], [0, 0, 1])
        leading = next(value for value in normal[::-1] if abs(value) > _FLATNESS)
        return normal * np.sign(leading) / np.linalg.norm(normal)  # Up, else +y, else +x.

    def fold(self, directions: Floats) -> Floats:
        """Of all the directions that give the same delays, the one in front."""
        if len(self.axes) == 3:
            return directions
        along = directions @ self.axes.T @ self.axes
        across = np.sqrt((1 - np.square(along).sum(axis=-1, keepdims=True)).clip(0))
        return along + across * self.front


@dataclass(frozen=True)
class Bearing:
    """A direction in degrees, NaN where unknown, and the power at `AZIMUTHS` at its elevation."""

    azimuth: float
    elevation: float
    confidence: float
    power: Floats


def find_bearing(pairs: PairSpectra, positions: Floats) -> Bearing:
    """The direction whose delays make the pairs most coherent."""
    positions = positions[pairs.alive]
    shape = Shape(positions)
    if not pairs.coherence.any() or not len(shape.axes):
        return Bearing(np.nan, np.nan, 0.0, np.full(len(AZIMUTHS), np.nan))
    used = np.abs(pairs.coherence).sum(axis=0) > 0
    n_points = 2 * (len(used) - 1) * _OVERSAMPLING
    # Scaled so that a plane wave alone has the power 1.
    scale = n_points / 2 / used.sum() / len(pairs.first)
    correlations = scale * fft.irfft(pairs.coherence.astype(np.complex64), n_points)
    baselines = positions[pairs.second] - positions[pairs.first]
    baselines *= _OVERSAMPLING * pairs.sample_rate / SPEED_OF_SOUND

    def steered(directions: Floats) -> Floats:
        power = np.zeros(directions.shape[:-1])
        for correlation, baseline in zip(correlations, baselines, strict=True):
            power += correlation[np.rint(directions @ baseline).astype(int)]
        return power

    power = steered(_GRID)
    row, column = np.unravel_index(power.argmax(), power.shape)
    nearby = unit_vectors(AZIMUTHS[column] + _FINE_STEPS, _ELEVATIONS[row] + _FINE_STEPS[:, None])
    best = shape.fold(nearby.reshape(-1, 3)[steered(nearby).argmax()])
    azimuth = np.degrees(np.arctan2(best[1], best[0])).round(2) % 360
    elevation = np.degrees(np.arcsin(best[2].clip(-1, 1))).round(2)
    if len(shape.axes) == 1 and abs(shape.axes[0, 2]) < _FLATNESS:
        elevation = np.nan
    elif len(shape.axes) == 1 and abs(shape.axes[0, 2]) > 1 - _FLATNESS:
        azimuth = np.nan
    noise = np.sqrt(pairs.chance[used].mean() / 2 / used.sum() / len(pairs.first))
    # A line has no elevation to search, so its power is that in the level plane.
    by_azimuth = power[len(power) // 2 if np.isnan(elevation) else row]
    confidence = _confidence(power, shape, best, noise)
    # How much of each pair's own best peak, at any delay, this one direction explains.
    fit = steered(best[None])[0] / (correlations.max(axis=1).sum() - _FIT_SLACK * noise)
    if fit > 0:
        confidence *= np.interp(fit, _FIT, (0, 1))
    if pairs.steady and np.abs(baselines @ best).max() < _AT_ONCE * _OVERSAMPLING:
        confidence = 0.0  # Hiss that the channels share electrically sounds just the same.
    return Bearing(azimuth, elevation, confidence, by_azimuth)


def _confidence(power: Floats, shape: Shape, best: Floats, noise: float) -> float:
    """From the lead of the best peak over its rival, in standard deviations of the power's noise.

    Without a second peak the rival is the median power, which a diffuse field raises everywhere.
    """
    peaks = power >= ndimage.maximum_filter(power, _PEAK_SIZE, mode=("nearest", "wrap"))
    apart = shape.fold(_GRID[peaks]) @ best < np.cos(np.radians(_RIVAL_DEGREES))
    lead = (power.max() - power[peaks][apart].max(initial=np.median(power))) / noise
    return float(lead**2 / (lead**2 + _HALF_SURE_LEAD**2))
