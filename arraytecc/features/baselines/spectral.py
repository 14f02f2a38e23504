"""Features of the short-time spectrum: STFT, MelFB, LinFB, MFCC and LFCC."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

import numpy as np

from arraytecc.dsp.cepstrum import dct, log_energy
from arraytecc.dsp.filterbank import Scale
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.dsp.spectrum import Taper, bin_frequencies, power_spectra, tapered_frames, triangles
from arraytecc.errors import check_choice, check_integer, check_number
from arraytecc.features.base import NYQUIST, Axis
from arraytecc.features.baselines.one_channel import CepstralFeature, FramedFeature

Logarithm = Literal["log", "log10", "db"]

_PER_NATURAL_LOG = {"log": 1.0, "log10": 1 / math.log(10), "db": 10 / math.log(10)}
_SHORTEST_WINDOW = 4  # Samples. A shorter Hann window has one sample or none.
_LONGEST_FFT = 1 << 15


@dataclass(frozen=True, kw_only=True)
class ShortTimeFeature(FramedFeature):
    """A function of each tapered frame. With `pad`, zeros fill a last, partial frame."""

    taper: Taper = "hamming"
    n_fft: int | None = None
    pad: bool = False

    @abstractmethod
    def _rows(self, frames: Floats) -> Floats:
        """From tapered frames, (frame, n_fft), to static rows, (row, frame)."""

    def _static(self, signal: Signal) -> Floats:
        count = self.frame_count(signal.length)
        static, done = np.empty((len(self.static_axis.values), count), signal.dtype), 0
        for frames in tapered_frames(signal, self.framing, count, self.taper, self.fft_length):
            static[:, done : done + len(frames)] = self._rows(frames)
            done += len(frames)
        return static

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("window", self.window, _SHORTEST_WINDOW / self.analysis_rate, 2, "seconds")
        check_choice("taper", self.taper, get_args(Taper))
        check_choice("pad", self.pad, (False, True))
        self._set("pad", bool(self.pad))
        self._set("n_fft", self.fft_length)
        check_integer("n_fft (at least the window)", self.n_fft, self.framing.window, _LONGEST_FFT)

    @property
    def fft_length(self) -> int:
        """`n_fft`, or the first power of two that holds the window."""
        return 1 << (self.framing.window - 1).bit_length() if self.n_fft is None else self.n_fft

    def frame_count(self, length: int) -> int:
        framing = self.framing
        whole = framing.count(length)
        # The first sample that no whole frame holds and the next frame would.
        left_over = max((whole - 1) * framing.hop + framing.window, whole * framing.hop)
        return whole + 1 if self.pad and left_over < length else whole


@dataclass(frozen=True, kw_only=True)
class LogPowerFeature(ShortTimeFeature):
    """A feature that takes the logarithm of power: natural, to base 10, or in decibels."""

    compression: Logarithm = "log"

    def _log(self, power: Floats) -> Floats:
        return log_energy(power) * _PER_NATURAL_LOG[self.compression]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("compression", self.compression, get_args(Logarithm))


@dataclass(frozen=True, kw_only=True)
class Stft(LogPowerFeature):
    """The log power spectrogram."""

    family = "stft"
    long_name = "log power"

    deltas: int = 0

    def _rows(self, frames: Floats) -> Floats:
        return self._log(power_spectra(frames))

    @property
    def static_axis(self) -> Axis:
        return Axis("frequency", bin_frequencies(self.fft_length, self.analysis_rate), "Hz")


@dataclass(frozen=True, kw_only=True)
class TriangleFeature(ShortTimeFeature):
    """A feature that pools a spectrum with triangular filters."""

    n_subbands: int = 40
    scale: Scale = "linear"
    fmin: float = 0.0
    fmax: float = NYQUIST

    def _pool(self, spectra: Floats) -> Floats:
        return self._triangles()[1] @ spectra

    def _triangles(self) -> tuple[Floats, Floats]:
        bands = self.n_subbands, self.scale, self.fmin, self.fmax, self.analysis_rate
        return triangles(*bands, self.fft_length, self.dtype)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._triangles()  # They check their own options.


@dataclass(frozen=True, kw_only=True)
class FilterbankGram(TriangleFeature, LogPowerFeature):
    """Log filterbank energies: MelFB and LinFB."""

    family = "filterbank_gram"
    long_name = "log filterbank energy"

    deltas: int = 0

    def _rows(self, frames: Floats) -> Floats:
        return self._log(self._pool(power_spectra(frames)))

    @property
    def static_axis(self) -> Axis:
        return Axis("subband", self._triangles()[0].copy(), "Hz")


@dataclass(frozen=True, kw_only=True)
class TriangleCepstrum(TriangleFeature, CepstralFeature):
    """The first coefficients of the DCT over the filters."""

    usual_coefficients: ClassVar[int] = 13

    @abstractmethod
    def _subbands(self, frames: Floats) -> Floats:
        """From tapered frames to what the DCT takes, (subband, frame)."""

    def _rows(self, frames: Floats) -> Floats:
        return dct(self._subbands(frames), len(self.static_axis.values))

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle_coefficients(self.usual_coefficients, self.n_subbands, "n_subbands")


@dataclass(frozen=True, kw_only=True)
class PowerCepstrum(TriangleCepstrum, LogPowerFeature):
    """The DCT of log filterbank energies."""

    def _subbands(self, frames: Floats) -> Floats:
        return self._log(self._pool(power_spectra(frames)))


@dataclass(frozen=True, kw_only=True)
class Mfcc(PowerCepstrum):
    """Mel-frequency cepstral coefficients."""

    family = "mfcc"
    long_name = "MFCC"

    scale: Scale = "mel"


@dataclass(frozen=True, kw_only=True)
class Lfcc(PowerCepstrum):
    """Linear-frequency cepstral coefficients."""

    family = "lfcc"
    long_name = "LFCC"
    usual_coefficients = 20
