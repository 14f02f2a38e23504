"""The parts of a model: its classifiers, and where they came from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arraytecc.audio.numbering import Wiring
from arraytecc.dsp.signal import Integers
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.training_range import TrainingRange


def _none() -> Integers:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Member:
    """The classifier of one group of recordings, or of all."""

    arrays: Arrays
    threshold: float | None  # The lowest score that counts as genuine.
    n_recordings: int
    training_range: TrainingRange


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What a model was trained on. It keeps no audio, and no name of a recording or a speaker.

    `recordings` are digests of features, for recordings from stores that have no soundprints.
    """

    recordings: Integers = field(default_factory=_none)
    dev_recordings: Integers = field(default_factory=_none)
    soundprints: tuple[str, ...] = ()
    dev_soundprints: tuple[str, ...] = ()
    speakers: Integers = field(default_factory=_none)
    channel_counts: Integers = field(default_factory=_none)
    devices: tuple[str, ...] = ()
    microphones: tuple[int, ...] = ()  # The device's channels that `adapt` kept, if not all.
    playback: tuple[int, ...] = ()  # Its loop-back channels.
    simulated: bool
    seed: int
    adaptation: dict[str, Any] | None = None

    @property
    def wiring(self) -> Wiring:
        """The channels that the model remembers."""
        return Wiring(self.microphones, self.playback)
