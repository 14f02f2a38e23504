"""LFMGDCC: cepstra of the modified group delay."""

from dataclasses import dataclass

from arraytecc.dsp.group_delay import modified_group_delay
from arraytecc.dsp.signal import Floats
from arraytecc.errors import check_integer, check_number
from arraytecc.features.baselines.spectral import TriangleCepstrum


@dataclass(frozen=True, kw_only=True)
class Lfmgdcc(TriangleCepstrum):
    """Linear-frequency modified group delay cepstral coefficients.

    The power spectrum, smoothed to its first `lifter` cepstral coefficients and raised to `rho`,
    divides the group delay's numerator; `gamma` compresses the result. That has a sign, so no
    logarithm comes before the DCT.
    """

    family = "lfmgdcc"
    long_name = "LFMGDCC"

    window: float = 0.025
    rho: float = 0.4
    gamma: float = 0.1
    lifter: int | None = 30

    def _subbands(self, frames: Floats) -> Floats:
        return self._pool(modified_group_delay(frames, self.rho, self.gamma, self.lifter))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("rho", self.rho, 0, 1)
        check_number("gamma", self.gamma, 0.01, 1)
        if self.lifter is not None:
            check_integer("lifter (at most half of n_fft)", self.lifter, 1, self.fft_length // 2)
