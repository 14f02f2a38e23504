"""The range of a classifier's training data, and whether a recording lies outside it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from arraytecc.codes import Code
from arraytecc.dsp.signal import Floats
from arraytecc.errors import some, warn
from arraytecc.features.base import Feature
from arraytecc.features.facts import Facts
from arraytecc.models.classifiers.examples import recording_statistics, standardising
from arraytecc.speech.finding import FINDERS

_FEWEST = 12  # Recordings from which a range means anything.
_LEEWAY = 2.0  # Times the distance of the strangest training recordings.
_LEVEL_LEEWAY = 6.0  # dB.
_GAIN_LEEWAY = 2.0  # dB.
_MOSTLY = 0.6  # The share of training recordings with speech, above which speech is expected.


def _unknown() -> Floats:
    return np.empty(0)


def moments_of(frames: Floats) -> Floats:
    """Each row's mean and its deviation over (frame, row) values: (2, row)."""
    return recording_statistics(frames).reshape(2, -1)


@dataclass(frozen=True)
class TrainingRange:
    """Every field is an array in the model's file, and an empty one sets no bounds."""

    centre: Floats = field(default_factory=_unknown)  # Of the static rows' means and deviations.
    scale: Floats = field(default_factory=_unknown)
    reach: Floats = field(default_factory=_unknown)
    sample_rates: Floats = field(default_factory=_unknown)
    levels: Floats = field(default_factory=_unknown)  # The lowest and the highest.
    speech_share: Floats = field(default_factory=_unknown)
    gains: Floats = field(default_factory=_unknown)  # ([lowest, highest], channel), in dB.

    @classmethod
    def of_frames(
        cls, takes: Iterable[Floats], feature: Feature, facts: pd.DataFrame | None = None
    ) -> Self:
        """Learn from each training recording's (frame, row) values, and its row of facts."""
        n_static = len(feature.static_axis.values)
        table = np.array([recording_statistics(frames[:, :n_static]) for frames in takes])
        centre, scale = standardising(table, feature)
        distances = np.sqrt(np.mean(((table - centre) / scale) ** 2, axis=1))
        reach = [_LEEWAY * np.quantile(distances, 0.995)] if len(table) >= _FEWEST else []
        if facts is None or not facts["sample_rate"].all():  # A version 1 store has no facts.
            return cls(centre, scale, np.array(reach))
        return cls(
            centre,
            scale,
            np.array(reach),
            np.unique(facts["sample_rate"].to_numpy(float)),
            np.array([] if feature.robust else [facts["level"].min(), facts["level"].max()]),
            np.array([(facts["speech"] >= FINDERS[feature.finder].faint).mean()]),
            _gain_range(facts, feature),
        )

    @property
    def expects_speech(self) -> bool:
        """Whether its training recordings were of speech, as far as is known."""
        return bool((self.speech_share > _MOSTLY).any())

    def finds_strange(self, moments: Floats) -> bool:
        """Whether a take's `moments_of` lie far beyond those of every training recording."""
        if not len(self.reach):
            return False
        own = moments[:, : len(self.centre) // 2].ravel()
        return bool(np.sqrt(np.mean(((own - self.centre) / self.scale) ** 2)) > self.reach[0])

    def warn_of(self, facts: Facts) -> None:
        """Warn of a rate, a level or channel gains that training never had."""
        if len(self.sample_rates) and facts.sample_rate not in (0, *self.sample_rates):
            known = some(f"{rate:g}" for rate in self.sample_rates)
            warn(
                f"Its sample rate is {facts.sample_rate} Hz, and training had {known} Hz.",
                Code.UNSEEN_RATE,
            )
        if len(self.levels) and (
            facts.level < self.levels[0] - _LEVEL_LEEWAY
            or facts.level > self.levels[1] + _LEVEL_LEEWAY
        ):
            warn(
                f"Its level is {facts.level:.0f} dB of full scale, and training had "
                f"{self.levels[0]:.0f} to {self.levels[1]:.0f} dB. A model from train --robust "
                "ignores the level.",
                Code.UNSEEN_LEVEL,
            )
        gains = np.array(facts.gains.split(), float)
        if self.gains.shape == (2, len(gains)) and len(gains):
            low, high = self.gains
            excess = np.maximum(low - gains, gains - high)
            if excess[worst := excess.argmax()] > _GAIN_LEEWAY:
                warn(
                    f"Its channels' gains are unlike those in training, which misleads a spatial "
                    f"model: microphone {worst} is at {gains[worst]:+.0f} dB from their median, "
                    f"and training had {low[worst]:+.0f} to {high[worst]:+.0f} dB. A model of "
                    "tecc-spatial extracted with --set equalize=true ignores the gains.",
                    Code.UNSEEN_GAINS,
                )


def _gain_range(facts: pd.DataFrame, feature: Feature) -> Floats:
    """The range of each channel's gain, for a feature that depends on them and one array."""
    if not feature.spatial or getattr(feature, "equalize", False):
        return _unknown()
    gains = [text.split() for text in facts["gains"] if text]
    if len(gains) < _FEWEST or len({len(each) for each in gains}) > 1:
        return _unknown()
    # Without the extremes, so that a few takes with a dead channel do not excuse every gain.
    return np.quantile(np.array(gains, float), [0.01, 0.99], axis=0)
