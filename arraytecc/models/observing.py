"""What is known of one take, whether it came as audio, from a store, as features or in a stream."""

from dataclasses import dataclass, field
from enum import Flag, auto

import numpy as np

from arraytecc.dsp.signal import Floats, Marks
from arraytecc.features.facts import Facts


class Need(Flag):
    """The evidence that a kind of classifier can ask for besides its feature's frames."""

    NOTHING = 0
    DISTORTION = auto()
    ARRAY = auto()


@dataclass(frozen=True)
class Distortion:
    """What the waveform shows of clipping and of poor upsampling."""

    clipped: bool  # Whether clipping is suspected.
    ruined: bool  # Whether too little is left unclipped to judge by.
    sure: bool  # Whether flat tops, or a long run of even peaks, show that it was a limiter.
    clean: Marks  # The frames that stay well below the peak.
    mirrored: bool  # Whether its treble is only an image of the band below 4 kHz.


@dataclass(frozen=True)
class ArrayCues:
    """The array network's `inputs`, and how far the take can `support` its answer, from 0 to 1."""

    inputs: Floats = field(default_factory=lambda: np.empty(0))
    support: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Observation:
    """Each default means that the thing is not known. It never means that all is well."""

    frames: Floats | None = None  # (frame, row). A stream keeps none.
    moments: Floats | None = None  # Each row's mean, and its deviation: (2, row).
    times: Floats | None = None  # The frames' centres, in seconds.
    facts: Facts = field(default_factory=Facts)
    n_channels: int = 0
    distortion: Distortion | None = None
    array: ArrayCues | None = None

    def lacks(self, needs: Need) -> Need:
        """Those of the `needs` that are not known."""
        known = Need.NOTHING if self.distortion is None else Need.DISTORTION
        if self.array is not None or self.n_channels == 1:
            known |= Need.ARRAY
        return needs & ~known
