"""The baseline of BTAS 2016: ten ratios between the long-term levels of groups of bands."""

import math
from dataclasses import dataclass

import numpy as np

from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.errors import InputError
from arraytecc.features.base import Axis
from arraytecc.features.baselines.one_channel import FramedFeature
from arraytecc.features.baselines.spectral import FilterbankGram

_N_GROUPS = 10
_FULL_SCALE = 32768  # A ratio of logarithms depends on the scale, and the baseline's is 16 bits.


@dataclass(frozen=True, kw_only=True)
class BandRatio(FramedFeature):
    """One frame for a recording: the top group over the bottom one, then each over the one below.

    The sizes and the scale are unchecked against the organisers' paper and code.
    """

    family = "band_ratio"
    long_name = "ratio of log energies"

    preemphasis: float = 0.97
    deltas: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.robust or self.normalize or self.deltas:
            raise InputError(
                "band-ratio has one frame, so robust, normalize and deltas cannot apply."
            )

    def _static(self, signal: Signal) -> Floats:
        gram = FilterbankGram(scale="mel", window=self.window, hop=self.hop, dtype=self.dtype)
        levels = gram._static(signal).reshape(_N_GROUPS, -1).mean(axis=1, dtype=np.float64)
        levels += 2 * math.log(_FULL_SCALE)
        ratios = np.r_[levels[-1] / levels[0], levels[1:] / levels[:-1]]
        return ratios[:, None].astype(signal.dtype)

    @property
    def static_axis(self) -> Axis:
        return Axis("ratio", np.arange(_N_GROUPS))

    def frame_count(self, length: int) -> int:
        return 1

    def frame_times(self, length: int) -> Floats:
        return np.array([length / 2 / SAMPLE_RATE])
