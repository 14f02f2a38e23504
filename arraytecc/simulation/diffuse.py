"""Giving independent signals the coherence of a diffuse sound field.

The method is that of Habets, Cohen and Gannot (2008): at each frequency, mix the signals by a
square root of the wanted coherence matrix.
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist

from arraytecc.dsp.signal import SPEED_OF_SOUND, Floats
from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.signals import check_size, in_full_lanes

Spacings = tuple[tuple[float, ...], ...]

_BANDS_PER_RIPPLE = 64  # Of the sinc law, for the widest pair of microphones.


def diffused(independent: Floats, array: MicArray) -> Floats:
    """Mix (channel, time) signals so that microphones d apart have coherence sin(kd) / kd."""
    return mixed(independent, spacings(array), array.sample_rate)


def spacings(array: MicArray) -> Spacings:
    """The metres between microphones. Once rounded, they are the same wherever the array stands."""
    return tuple(map(tuple, cdist(array.positions, array.positions).round(6)))


def mixed(independent: Floats, apart: Spacings, sample_rate: int) -> Floats:
    """`diffused`, for microphones this far apart."""
    if len(apart) == 1:
        return independent
    mixing = _mixing_matrices(apart, sample_rate)
    length = independent.shape[1]
    n_points = fft.next_fast_len(length, real=True)
    spectrum = fft.rfft(in_full_lanes(independent.astype(np.float32, copy=False)), n_points)
    # The matrices are real, and treat both parts alike.
    parts = spectrum[: len(apart)].view(np.float32)
    edges = 2 * np.linspace(0, spectrum.shape[1], len(mixing) + 1).round().astype(int)
    for matrix, start, stop in zip(mixing, edges[:-1], edges[1:], strict=True):
        parts[:, start:stop] = matrix @ parts[:, start:stop]
    return fft.irfft(spectrum, n_points)[: len(apart), :length]


def count_bands(aperture: float, n_channels: int, sample_rate: int) -> int:
    """How many bands follow the sinc law closely, if their matrices fit in memory."""
    n_bands = max(128, round(_BANDS_PER_RIPPLE * aperture * sample_rate / 2 / SPEED_OF_SOUND))
    check_size(
        n_bands * n_channels**2,
        f"A diffuse field at {n_channels} microphones up to {aperture:.3g} m apart",
    )
    return n_bands


@lru_cache(maxsize=4)
def _mixing_matrices(distances: Spacings, sample_rate: int) -> Floats:
    apart = np.array(distances)
    n_bands = count_bands(apart.max(), len(apart), sample_rate)
    centres = (np.arange(n_bands) + 0.5) / n_bands * sample_rate / 2
    values, vectors = np.linalg.eigh(np.sinc(2 * centres[:, None, None] * apart / SPEED_OF_SOUND))
    # The symmetric root changes smoothly from band to band, which other roots do not.
    scaled = vectors * np.sqrt(values.clip(min=0))[:, None, :]
    return (scaled @ vectors.transpose(0, 2, 1)).astype(np.float32)
