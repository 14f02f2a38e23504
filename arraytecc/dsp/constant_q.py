"""The constant-Q transform of a whole signal, and the matrix that makes cepstra of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from arraytecc.dsp.cepstrum import log_energy
from arraytecc.dsp.compiling import compiled
from arraytecc.dsp.long_fft import long_rfft
from arraytecc.dsp.signal import Floats, Integers
from arraytecc.dsp.spectrum import Complexes, power

_FEWEST_BINS = 4
_BLOCK = 1 << 17  # Values in a block of bands.


@dataclass(frozen=True)
class ConstantQ:
    """Geometrically spaced Hann bands, as wide as if they lay `offset` Hz higher."""

    bins_per_octave: int
    fmin: float
    fmax: float
    offset: float
    sample_rate: int

    @cached_property
    def centres(self) -> Floats:
        """The centres in Hz of the bands that cross neither 0 Hz nor Nyquist."""
        # An fmax that lies on a centre keeps it, however the logarithm rounds.
        steps = math.floor(self.bins_per_octave * math.log2(self.fmax / self.fmin) + 1e-9)
        centres = self.fmin * 2 ** (np.arange(steps + 1) / self.bins_per_octave)
        reach = self._bandwidths(centres) / 2
        return centres[(centres - reach >= 0) & (centres + reach <= self.sample_rate / 2)]

    def _bandwidths(self, centres: Floats) -> Floats:
        step = 2 ** (1 / self.bins_per_octave)
        return (step - 1 / step) * (centres + self.offset)

    def widths(self, length: int) -> Integers:
        """Each band's width in bins of an FFT of `length`. The last is the number of frames."""
        bins = np.floor(self._bandwidths(self.centres) * length / self.sample_rate + 0.5)
        return np.maximum(bins.astype(np.int64), _FEWEST_BINS)

    def log_power(self, samples: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield the CQT-gram a few bands at a time: their rows, and (band, frame)."""
        length = len(samples)
        spectrum = long_rfft(samples)
        widths = self.widths(length)
        centre_bins = np.floor(self.centres * length / self.sample_rate).astype(np.int64)
        n_frames = int(widths[-1])
        step = max(1, _BLOCK // n_frames)
        for first in range(0, len(widths), step):
            rows = slice(first, first + step)
            bands = _cut_bands(spectrum, length, centre_bins[rows], widths[rows], n_frames)
            yield rows, log_energy(power(fft.ifft(bands, norm="forward", overwrite_x=True)))


@compiled
def _cut_bands(
    spectrum: Complexes, length: int, centre_bins: Integers, widths: Integers, n_frames: int
) -> Complexes:
    """Put each band's weighted bins at the start of a row; the shift alters only the phase."""
    bands = np.zeros((len(widths), n_frames), spectrum.dtype)
    for row, width in enumerate(widths):
        for column in range(width):
            offset = column - width // 2
            index = (centre_bins[row] + offset) % length
            # In a short signal the outermost bands reach the mirrored half of the spectrum.
            value = spectrum[index] if index <= length // 2 else np.conj(spectrum[length - index])
            bands[row, column] = value * ((1 + np.cos(2 * np.pi * offset / width)) / length)
    return bands


def uniform_grid(transform: ConstantQ, grid_steps: int) -> Floats:
    """Frequencies ``fmin / grid_steps`` apart, from the lowest band's centre to the highest's."""
    low, high = transform.centres[[0, -1]]
    step = transform.fmin / grid_steps
    return np.minimum(low + step * np.arange(math.floor((high - low) / step + 1e-9) + 1), high)


@lru_cache(maxsize=8)
def cepstral_matrix(transform: ConstantQ, grid_steps: int, n_coefficients: int) -> Floats:
    """A cubic spline onto the uniform grid and the orthonormal DCT-II in one: (coefficient, band).

    With B-splines as the basis, the spline is ``on_grid @ inverse(on_centres)``, both sparse.
    """
    from scipy.interpolate import BSpline, make_interp_spline  # Slow to import, and rarely used.
    from scipy.sparse.linalg import splu

    centres, grid = transform.centres, uniform_grid(transform, grid_steps)
    knots = make_interp_spline(centres, centres, k=3).t
    on_grid = BSpline.design_matrix(grid, knots, 3).T
    on_centres = BSpline.design_matrix(centres, knots, 3).T
    angles = np.pi * (np.arange(len(grid)) + 0.5) / len(grid)
    cosines = np.stack([on_grid @ np.cos(k * angles) for k in range(n_coefficients)], axis=1)
    matrix = splu(on_centres.tocsc()).solve(cosines).T * math.sqrt(2 / len(grid))
    matrix[0] /= math.sqrt(2)
    return matrix
