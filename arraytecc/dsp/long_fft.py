"""The FFT of a whole recording, in little memory whatever its length."""

import math

import numpy as np
from scipy import fft

from arraytecc.dsp.signal import Floats
from arraytecc.dsp.spectrum import Complexes

_LONG = 1 << 21  # About two minutes.
_PIECES = 4


def long_rfft(samples: Floats) -> Complexes:
    """The real FFT at the signal's own length.

    At a length with a large prime factor, which most have, a library FFT takes some 200 bytes
    a sample. A long signal of that kind is transformed in pieces instead.
    """
    if len(samples) > _LONG and _has_large_factor(len(samples)):
        return rfft_in_pieces(samples)
    # SciPy would keep the plans of the last 16 lengths, each several times the signal's size.
    return np.fft.rfft(samples)


def _has_large_factor(number: int) -> bool:
    """Whether a prime factor exceeds the square root."""
    for factor in range(2, math.isqrt(number) + 1):
        while number % factor == 0:
            number //= factor
    return number > 1


def rfft_in_pieces(samples: Floats) -> Complexes:
    """Bluestein's algorithm, with its convolution done a piece of input and output at a time.

    With ``c[m] = exp(iπ m² / L)``, bin ``k`` is ``conj(c[k]) Σ x[n] conj(c[n]) c[k - n]``.
    """
    length, n_bins = len(samples), len(samples) // 2 + 1
    size = -(-(length + 2) // _PIECES)
    n_fft = fft.next_fast_len(2 * size - 1)

    def chirp(start: int, stop: int) -> Complexes:
        # Reduced as whole numbers, the phases stay exact.
        phases = (np.arange(start, stop, dtype=np.int64) ** 2 % (2 * length)) * (
            1j * np.pi / length
        )
        return np.exp(phases, out=phases)

    spectrum = np.empty(n_bins, np.result_type(samples.dtype, 1j))
    for first in range(0, n_bins, size):
        total = np.zeros(n_fft, np.complex128)
        for start in range(0, length, size):
            piece = samples[start : start + size]
            product = np.fft.fft(piece * chirp(start, start + len(piece)).conj(), n_fft)
            product *= np.fft.fft(chirp(first - start - size + 1, first - start + size), n_fft)
            total += product
        count = min(size, n_bins - first)
        convolved = np.fft.ifft(total, out=total)[size - 1 : size - 1 + count]
        spectrum[first : first + count] = convolved * chirp(first, first + count).conj()
    return spectrum
