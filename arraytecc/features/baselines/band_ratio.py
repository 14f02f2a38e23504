"""The baseline of BTAS 2016: ten ratios between the long-term levels of groups of bands."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from arraytecc.dsp.filterbank import Scale
from arraytecc.dsp.signal import Floats, Signal
from arraytecc.errors import InputError, check_choice
from arraytecc.features.base import Axis, Latest
from arraytecc.features.baselines.one_channel import FramedFeature
from arraytecc.features.baselines.spectral import FilterbankGram

_N_GROUPS = 10
_FULL_SCALE = 32768  # Method 1 divides logarithms, and so depends on the scale of the samples.
_FIRST_PREEMPHASIS = 0.97  # The default of method 1.


@dataclass(frozen=True, kw_only=True)
class BandRatio(FramedFeature):
    """One frame for a recording: the bottom group's power over the top's, then each over the next.

    That is `method` 2, the competition's. Stores and models of release 0.4.0 hold method 1, which
    divides the logarithms of mel bands, so that a gain moves it.
    """

    family = "band_ratio"
    long_name = "ratio of band powers"

    preemphasis: float = 1.0
    deltas: int = 0
    method: int = Latest(2)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("method", self.method, (1, 2))
        if self.robust or self.normalize or self.deltas:
            raise InputError(
                "band-ratio has one frame, so robust, normalize and deltas cannot apply."
            )

    def _static(self, signal: Signal) -> Floats:
        if self.method == 1:
            levels = self._log_powers(signal, "mel").mean(axis=1, dtype=np.float64)
            levels += 2 * math.log(_FULL_SCALE)
            ratios = np.r_[levels[-1] / levels[0], levels[1:] / levels[:-1]]
        else:
            # The floor inside the logarithm keeps the ratios of digital silence finite.
            powers = np.exp(self._log_powers(signal, "linear"), dtype=np.float64).mean(axis=1)
            ratios = np.r_[powers[0] / powers[-1], powers[:-1] / powers[1:]]
        return ratios[:, None].astype(signal.dtype)

    def _log_powers(self, signal: Signal, scale: Scale) -> Floats:
        """A row for each group, with every frame of each of its bands."""
        shared = {name: self.options[name] for name in ("window", "hop", "dtype", "analysis_rate")}
        gram = FilterbankGram(scale=scale, **shared)
        return gram._static(signal).reshape(_N_GROUPS, -1)

    def continuing(self, earlier: Mapping[str, Any]) -> Self:
        """Method 1 also brings back the pre-emphasis that was its default."""
        feature = super().continuing(earlier)
        if feature.method == self.method or self.preemphasis != BandRatio.preemphasis:
            return feature
        return replace(feature, preemphasis=earlier.get("preemphasis", _FIRST_PREEMPHASIS))

    @property
    def static_axis(self) -> Axis:
        return Axis("ratio", np.arange(_N_GROUPS))

    def frame_count(self, length: int) -> int:
        return 1

    def frame_times(self, length: int) -> Floats:
        return np.array([length / 2 / self.analysis_rate])
