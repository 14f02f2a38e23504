"""The constant-Q family: the CQT-gram and CQCC."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arraytecc.audio.deferred import xr
from arraytecc.audio.recording import Dtype
from arraytecc.dsp.constant_q import ConstantQ, cepstral_matrix, uniform_grid
from arraytecc.dsp.filterbank import check_frequency
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.errors import InputError, check_integer
from arraytecc.features.base import NYQUIST, Axis, options_of
from arraytecc.features.baselines.one_channel import (
    WHOLE_RECORDING_MINUTES,
    CepstralFeature,
    Channel,
    SingleChannelFeature,
)

_SHORTEST = 0.02  # Seconds, as for TECC. The transform has no window to set a minimum.
_FEWEST_BANDS = 4  # A cubic spline needs them.


@dataclass(frozen=True, kw_only=True)
class ConstantQFeature(SingleChannelFeature):
    """A feature of the whole recording's constant-Q transform, whose top band sets the hop."""

    most_minutes = WHOLE_RECORDING_MINUTES

    bins_per_octave: int = 96
    fmin: float = 15.625
    fmax: float = NYQUIST
    bandwidth_offset: float = 228.7

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("bins_per_octave", self.bins_per_octave, 1, 192)
        check_frequency("fmin", self.fmin, 1, self.analysis_rate)
        check_frequency("fmax", self.fmax, 1, self.analysis_rate)
        check_frequency("bandwidth_offset", self.bandwidth_offset, 0, self.analysis_rate)
        if (count := len(self.transform.centres)) < _FEWEST_BANDS:
            raise InputError(
                f"{count} bands fit from fmin={self.fmin} up to fmax={self.fmax} Hz, and the "
                f"minimum is {_FEWEST_BANDS}. Widen fmin to fmax, or raise bins_per_octave."
            )

    @cached_property
    def transform(self) -> ConstantQ:
        """The bands."""
        return ConstantQ(
            self.bins_per_octave, self.fmin, self.fmax, self.bandwidth_offset, self.analysis_rate
        )

    @property
    def shortest(self) -> int:
        return round(_SHORTEST * self.analysis_rate)

    def frame_count(self, length: int) -> int:
        return int(self.transform.widths(length)[-1])

    def frame_times(self, length: int) -> Floats:
        return np.linspace(0, length / self.analysis_rate, self.frame_count(length), endpoint=False)


@dataclass(frozen=True, kw_only=True)
class CqtGram(ConstantQFeature):
    """The log power of the constant-Q transform."""

    family = "cqt_gram"
    long_name = "log constant-Q power"

    deltas: int = 0

    def _static(self, signal: Signal) -> Floats:
        shape = len(self.transform.centres), self.frame_count(signal.length)
        gram = np.empty(shape, signal.dtype)
        for rows, log_power in self.transform.log_power(signal.load()[0]):
            gram[rows] = log_power
        return gram

    @property
    def static_axis(self) -> Axis:
        return Axis("frequency", self.transform.centres.copy(), "Hz")


@dataclass(frozen=True, kw_only=True)
class Cqcc(ConstantQFeature, CepstralFeature):
    """Constant-Q cepstral coefficients. The uniform grid has `grid_steps` in the first octave."""

    family = "cqcc"
    long_name = "CQCC"

    grid_steps: int = 16
    delta_width: int = 3

    def _static(self, signal: Signal) -> Floats:
        matrix = cepstral_matrix(self.transform, self.grid_steps, len(self.static_axis.values))
        cepstra = np.zeros((len(matrix), self.frame_count(signal.length)))
        for rows, log_power in self.transform.log_power(signal.load()[0]):
            cepstra += matrix[:, rows] @ log_power  # So the CQT-gram is never held whole.
        return cepstra.astype(signal.dtype, copy=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("grid_steps", self.grid_steps, 1, 64)
        most = min(len(self.transform.centres), len(uniform_grid(self.transform, self.grid_steps)))
        self._settle_coefficients(30, most, "the bands and grid points")


def cqt_gram(
    x: xr.DataArray,
    *,
    select: Channel = None,
    bins_per_octave: int = 96,
    fmin: float = 15.625,
    fmax: float = NYQUIST,
    bandwidth_offset: float = 228.7,
    analysis_rate: int = SAMPLE_RATE,
    preemphasis: float = 0.0,
    dtype: Dtype = "float32",
) -> xr.DataArray:
    """The natural log of one channel's constant-Q power, as in CQCC: (frequency, time).

    `select` is ``"loudest"`` or the label of a channel of `x`: by default 0, or the first if there
    is no 0. The bands rise from `fmin` to `fmax` Hz, `bins_per_octave` to the octave. Each is as
    wide as if it lay `bandwidth_offset` Hz higher, so 0 gives a strictly constant Q.
    `analysis_rate`, `preemphasis` and `dtype` are as in `tecc`.

    A sinusoid of amplitude ``a`` at a band's centre reads ``ln(a²)``.
    Frames are about 8.5 ms apart, and the recording is taken as one period, so its ends meet.

    >>> picture = cqt_gram(read("command.wav")).plot(yscale="log")
    """
    return CqtGram(**options_of(locals()))(x)
