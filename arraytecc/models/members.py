"""The parts of a model: its classifiers, and where they came from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arraytecc.dsp.signal import Integers
from arraytecc.models.classifiers.archive import Arrays
from arraytecc.models.training_range import TrainingRange


def _none() -> Integers:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Member:
    """The classifier of one group of recordings, or of all."""

    arrays: Arrays
    own_threshold: float | None
    n_recordings: int
    training_range: TrainingRange
    asked_threshold: float | None = None  # A user's, for one call.

    @property
    def threshold(self) -> float | None:
        """The lowest score that counts as genuine."""
        return self.own_threshold if self.asked_threshold is None else self.asked_threshold


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What a model was trained on; recordings and speakers are kept as digests only."""

    recordings: Integers = field(default_factory=_none)
    dev_recordings: Integers = field(default_factory=_none)
    speakers: Integers = field(default_factory=_none)
    channel_counts: Integers = field(default_factory=_none)
    devices: tuple[str, ...] = ()
    microphones: tuple[int, ...] = ()  # The device's channels that `adapt` kept, if not all.
    simulated: bool
    seed: int
    adaptation: dict[str, Any] | None = None
