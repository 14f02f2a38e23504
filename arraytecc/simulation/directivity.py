"""How talkers and loudspeakers aim their sound."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from scipy import signal

from arraytecc.dsp.signal import SPEED_OF_SOUND, Floats
from arraytecc.errors import check_choice, check_number

_HEAD = 0.0875  # Metres, the usual radius.
# The head's shadow is two shelves, each (dB straight behind, corner in Hz), fitted to measurements.
_SHADOW_SHELVES = ((5, 180), (19, 2500))


@dataclass(frozen=True, kw_only=True)
class Directivity:
    """A source that radiates evenly at low frequencies, and forwards above `corner` Hz.

    Well above the corner the gain at an angle a from the axis is ``1 - depth + depth cos(a)``:
    a depth of 0 is omnidirectional, 0.5 a cardioid and 1 a figure of eight. On the axis the
    response is flat. `talker` and `piston` are truer patterns, which change with frequency
    throughout.

    `depth` and `corner` set the first kind of pattern. Those two methods set `shape`, and the
    `radius` of the head or the cone in metres.

    >>> cardioid = Directivity(depth=0.5, corner=0)
    >>> Directivity.talker().level_db(np.array([0, 180]), np.array([4000])).round().tolist()
    [[0.0], [-19.0]]
    """

    depth: float = 0.0
    corner: float = 1000.0
    shape: Literal["cardioid", "talker", "piston"] = "cardioid"
    radius: float = 0.0  # Metres, of the head or the piston.

    def __post_init__(self) -> None:
        check_number("depth", self.depth, 0, 1)
        check_number("corner", self.corner, 0, 100_000, "Hz")
        check_choice("shape", self.shape, ("cardioid", "talker", "piston"))
        if self.shape != "cardioid":
            check_number("radius", self.radius, 0.002, 0.5, "m")

    @classmethod
    def talker(cls, radius: float = _HEAD) -> Self:
        """A talker with a head of `radius` metres, after Bellows and others' measurements."""
        return cls(shape="talker", radius=radius)

    @classmethod
    def piston(cls, radius: float) -> Self:
        """A cone of `radius` metres in a box; a phone's is about 0.006, and a monitor's 0.05."""
        return cls(shape="piston", radius=radius)

    def level_db(self, degrees: Floats, hertz: Floats) -> Floats:
        """The level at each angle from the axis and each frequency, relative to the axis.

        `degrees` holds the angles, and `hertz` the frequencies.
        """
        cosine, f = np.cos(np.radians(degrees))[:, None], np.asarray(hertz, float)
        behind = (1 - cosine) / 2
        if self.shape == "talker":
            squared = (f * self.radius / _HEAD) ** 2
            shadow = sum(db * squared / (squared + corner**2) for db, corner in _SHADOW_SHELVES)
            return 0 - shadow * behind**1.5
        if self.shape == "cardioid":
            low = 1 / (1 + 1j * f / max(self.corner, 1e-9))
            return 20 * np.log10(np.abs(low + (1 - low) * self.gain(cosine)) + 1e-9)
        ka = 2 * np.pi * f / SPEED_OF_SOUND * self.radius
        # The main lobe of 2 J1(x) / x, without its nulls. Above ka = 2 only the cone's middle, or
        # a tweeter, still radiates. The box, about twice as wide, shades the back.
        radiating = ka / (1 + (ka / 2) ** 2) ** 0.4
        lobe = -10 * np.log10(
            1 + radiating**2 * (1 - cosine.clip(0) ** 2) / 4 * (1 + radiating**2 / 8)
        )
        return lobe - 11 * np.log10(1 + (2.5 * ka) ** 1.5) * behind

    def diffuse_db(self, hertz: Floats) -> Floats:
        """The level of the mean power over all directions.

        `hertz` holds the frequencies.
        """
        degrees = np.degrees(np.arccos(np.linspace(-0.98, 0.98, 50)))
        return 10 * np.log10(np.mean(10 ** (self.level_db(degrees, hertz) / 10), axis=0))

    def gain(self, cosine: Floats) -> Floats:
        """The gain well above the corner, from the cosine of the angle to the axis.

        `cosine` holds one for each direction.
        """
        return 1 - self.depth + self.depth * cosine

    @property
    def diffuse_gain(self) -> float:
        """The root mean square of `gain` over all directions."""
        return math.sqrt((1 - self.depth) ** 2 + self.depth**2 / 3)

    def crossover(self, even: Floats, aimed: Floats, sample_rate: int) -> Floats:
        """Take the lows from the response of an even source and the highs from an aimed one.

        `even` and `aimed` are those two responses, at `sample_rate` Hz.
        """
        pole = math.exp(-2 * math.pi * self.corner / sample_rate)
        return aimed + signal.lfilter([1 - pole], [1, -pole], even - aimed)


OMNIDIRECTIONAL = Directivity()
