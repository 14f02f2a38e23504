"""A scene whose room and array are given by a measured response."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.noises import Noise, add_noise
from arraytecc.simulation.responses import Response
from arraytecc.simulation.scenes import Scene

_MIXING_TIME = 0.03  # Seconds after the direct sound, from which a response is taken as diffuse.
_SHORTEST_NOISE = 0.01  # Seconds.


@dataclass(frozen=True, eq=False)
class MeasuredScene:
    """`response`, over `noise` that is `snr_db` below the sound, on `microphones` if given."""

    response: Response
    _: KW_ONLY
    noise: Noise
    snr_db: float
    seed: int
    microphones: MicArray | None = None  # For their gains and their own noise alone.

    @property
    def sample_rate(self) -> int:
        """The rate at which it records."""
        return self.response.sample_rate

    def at_rate(self, sample_rate: int) -> Self:
        """The same scene, recorded at another rate."""
        return replace(self, response=self.response.resampled(sample_rate))

    def capture(
        self, sound: xr.DataArray, *, before: float = 0.0, after: float | None = None
    ) -> xr.DataArray:
        """Record a mono sound, as `Scene.capture` does."""
        heard = self.response.capture(sound, before=before, after=after)
        duration = max(heard.sizes["time"] / self.sample_rate, _SHORTEST_NOISE)
        ambient = self.noise.point(self._reverberation(), duration=duration, seed=self.seed)
        heard = add_noise(heard, ambient, snr_db=self.snr_db)
        if self.microphones is None:
            return heard
        return heard.copy(data=self.microphones._recorded(heard.values, self.seed))

    def _reverberation(self) -> Response:
        """The response's late part, if it has one. Noise through it comes from all sides."""
        response = self.response
        late = response.samples[:, response.onset + round(_MIXING_TIME * self.sample_rate) :]
        if late.shape[1] < len(late) or not np.any(late):
            return response
        return Response(late, sample_rate=self.sample_rate)


AnyScene = Scene | Response | MeasuredScene
