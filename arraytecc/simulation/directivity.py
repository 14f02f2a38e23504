"""How talkers and loudspeakers aim their sound."""

import math
from dataclasses import dataclass

from scipy import signal

from arraytecc.dsp.signal import Floats
from arraytecc.errors import check_number


@dataclass(frozen=True, kw_only=True)
class Directivity:
    """A source that radiates evenly at low frequencies, and forwards above `corner` Hz.

    Well above the corner the gain at an angle a from the axis is ``1 - depth + depth cos(a)``:
    a depth of 0 is omnidirectional, 0.5 a cardioid and 1 a figure of eight. On the axis the
    response is flat.

    >>> cardioid = Directivity(depth=0.5, corner=0)
    """

    depth: float = 0.0
    corner: float = 1000.0

    def __post_init__(self) -> None:
        check_number("depth", self.depth, 0, 1)
        check_number("corner", self.corner, 0, 100_000, "Hz")

    def gain(self, cosine: Floats) -> Floats:
        """The gain well above the corner, from the cosine of the angle to the axis."""
        return 1 - self.depth + self.depth * cosine

    @property
    def diffuse_gain(self) -> float:
        """The root mean square of `gain` over all directions."""
        return math.sqrt((1 - self.depth) ** 2 + self.depth**2 / 3)

    def crossover(self, even: Floats, aimed: Floats, sample_rate: int) -> Floats:
        """Take the lows from the response of an even source and the highs from an aimed one."""
        pole = math.exp(-2 * math.pi * self.corner / sample_rate)
        return aimed + signal.lfilter([1 - pole], [1, -pole], even - aimed)


OMNIDIRECTIONAL = Directivity()
