"""CFCC-IF: cepstra of the changes in cochlear bands' energy and instantaneous frequency."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from arraytecc.dsp.cepstrum import dct, log_energy
from arraytecc.dsp.signal import Floats, Signal, windows
from arraytecc.errors import check_integer
from arraytecc.features.base import Axis
from arraytecc.features.baselines.one_channel import WHOLE_RECORDING_MINUTES, FramedFeature

_BETA = 0.035  # A filter's bandwidth over its centre frequency.
_TIME_CONSTANTS = 25  # By then the envelope has fallen to a millionth of its peak.


@dataclass(frozen=True, kw_only=True)
class Cfccif(FramedFeature):
    """After Patel and Patil, 2015. It is unchecked against their paper and their code."""

    family = "cfccif"
    long_name = "CFCC-IF"
    most_minutes = WHOLE_RECORDING_MINUTES

    window: float = 0.025
    hop: float = 0.0125
    n_subbands: int = 28
    n_coefficients: int = 12

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("n_subbands", self.n_subbands, 2, 256)
        check_integer("n_coefficients, without c0,", self.n_coefficients, 1, self.n_subbands - 1)

    def _static(self, signal: Signal) -> Floats:
        filters = _filters(self.n_subbands)
        size = fft.next_fast_len(signal.length + len(filters[0]))
        spectrum = fft.rfft(signal.read(0, signal.length)[0].astype(np.float64), size)
        spectrum[1 : (size + 1) // 2] *= 2  # With no negative frequencies, the result is analytic.
        products = []
        for taps in filters:
            band = fft.ifft(spectrum * fft.rfft(taps, size), size)[: signal.length + 1]
            hertz = np.angle(band[1:] * band[:-1].conj()) * self.analysis_rate / (2 * np.pi)
            products.append(self._means(band.real[:-1] ** 2) * self._means(hertz))
        cepstra = dct(log_energy(np.diff(products)), self.n_coefficients + 1)
        return cepstra[1:].astype(signal.dtype)

    def _means(self, values: Floats) -> Floats:
        return windows(values, self.framing.window, self.framing.hop).mean(axis=1)

    @property
    def static_axis(self) -> Axis:
        return Axis("coefficient", np.arange(1, self.n_coefficients + 1))

    @property
    def shortest(self) -> int:
        return self.framing.window + self.framing.hop

    def frame_count(self, length: int) -> int:
        return max(0, self.framing.count(length) - 1)

    def frame_times(self, length: int) -> Floats:
        """Each lies halfway between the two frames whose difference it is."""
        return super().frame_times(length) + self.framing.hop / 2 / self.analysis_rate


@lru_cache(maxsize=4)
def _filters(count: int) -> list[Floats]:
    """Each has no DC and a gain of 1 at its centre. The first is the longest."""
    filters = []
    for centre in np.linspace(0, np.pi, count + 2)[1:-1]:  # In radians for each sample.
        n = np.arange(math.ceil(_TIME_CONSTANTS / (_BETA * centre)))
        tone = np.exp(1j * centre * n)
        wavelet = n**3.0 * np.exp(-_BETA * centre * n) * tone
        taps = (1j * wavelet / wavelet.sum()).real  # The phase that makes the sum imaginary.
        filters.append(taps / abs(taps @ tone))
    return filters
