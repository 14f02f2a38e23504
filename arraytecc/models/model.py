"""A trained model: its classifiers, its feature settings, and its file."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from arraytecc.audio.geometry import DEVICES
from arraytecc.audio.recording import from_array
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Integers
from arraytecc.errors import InputError, collecting_warnings, some, warn
from arraytecc.features.base import Feature
from arraytecc.features.registry import describe, differences, from_settings
from arraytecc.files import PathLike, refuse_existing
from arraytecc.models.classifiers.archive import (
    Arrays,
    prefixed,
    read_archive,
    under,
    write_archive,
)
from arraytecc.models.classifiers.base import DETECTION, Recipe, Scorer
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.tables.columns import spell

_PROVENANCE_ARRAYS = ("recordings", "dev_recordings", "speakers", "channel_counts")


@dataclass(frozen=True)
class Member:
    """The classifier of one group of recordings, or of all."""

    arrays: Arrays
    threshold: float | None
    n_recordings: int


@dataclass(frozen=True)
class Provenance:
    """What a model was trained on; recordings and speakers are kept as digests only."""

    recordings: Integers
    dev_recordings: Integers
    speakers: Integers
    channel_counts: Integers
    simulated: bool
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `train` returns and `load_model` reads. It needs nothing else to score audio."""

    kind: str
    feature: Feature
    label: str
    classes: tuple[str, ...]
    by: str | None
    _recipe: Recipe = field(kw_only=True)
    _members: dict[str, Member] = field(kw_only=True)
    _provenance: Provenance = field(kw_only=True)

    @property
    def simulated(self) -> bool:
        """Whether it was trained on simulated data."""
        return self._provenance.simulated

    @property
    def thresholds(self) -> dict[str, float | None]:
        """The lowest score that counts as genuine, for each value of `by` or for ``""``."""
        return {group: member.threshold for group, member in self._members.items()}

    @property
    def n_recordings(self) -> dict[str, int]:
        """How many recordings trained each classifier, with the keys of `thresholds`."""
        return {group: member.n_recordings for group, member in self._members.items()}

    def score(self, x: xr.DataArray, *, group: str | None = None) -> float | dict[str, float]:
        """Score one recording, or its features: higher is genuine.

        Other classes than genuine and replay give each class's log-odds. A model trained `by`
        a column needs the recording's `group`, unless its channels show the device.

        >>> load_model("replay.model").score(read("command.wav"))
        1.73
        """
        n_channels = 0
        if isinstance(x, xr.DataArray) and "family" in json.loads(x.attrs.get("settings", "{}")):
            self._check_feature(from_settings(x.attrs["settings"]))
        else:
            x, n_channels = self.feature(x), x.sizes.get("channel", 1)
        if x.ndim != 2 or x.sizes.get(self.feature.axis.name) != len(self.feature.axis.values):
            raise InputError(f"score takes all the rows of one recording; got {dict(x.sizes)}.")
        self._check_channels([n_channels])
        scores = self._score(x.transpose("time", ...).values, self._group(group, n_channels))
        if self.classes == DETECTION:
            return float(scores[0])
        return dict(zip(self.classes, scores.tolist(), strict=True))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model as one versioned file, without pickle."""
        refuse_existing(path, overwrite=overwrite)
        source = self._provenance
        header = {
            "model": self.kind,
            "options": asdict(self._recipe),
            "settings": json.loads(self.feature.settings),
            "label": self.label,
            "classes": self.classes,
            "by": self.by,
            "groups": [
                {"name": name, "threshold": member.threshold, "n_recordings": member.n_recordings}
                for name, member in self._members.items()
            ],
            "simulated": source.simulated,
            "seed": source.seed,
        }
        arrays: Arrays = {name: getattr(source, name) for name in _PROVENANCE_ARRAYS}
        for index, member in enumerate(self._members.values()):
            arrays |= prefixed(f"group{index}", member.arrays)
        write_archive(path, header, arrays)

    def _check_feature(self, feature: Feature) -> None:
        """Refuse features of other settings; the same ones of less audio are fine."""
        shorter = (feature.duration or np.inf) <= (self.feature.duration or np.inf)
        if changes := differences(self.feature, feature, ignore=["duration"] if shorter else []):
            raise InputError(f"The model was trained on other features ({'; '.join(changes)}).")

    def _check_channels(self, counts: Iterable[int]) -> None:
        """Warn of mono audio given to a model that always had channels to choose from."""
        chooses = isinstance(getattr(self.feature, "select", None), str)
        if chooses and 1 in set(counts) - set(self._provenance.channel_counts):
            warn(
                "The model chooses among channels and never heard a mono recording. If these "
                "files are the microphones of one, read them together (--microphones)."
            )

    def _group(self, group: str | None, n_channels: int) -> str:
        """Which of the members scores a recording."""
        if self.by is None:
            return ""
        if not group and self.by == "device" and self._members.keys() <= DEVICES.keys():
            group = next((n for n, d in DEVICES.items() if d.n_channels == n_channels), None)
        group = spell(self.by, group or "")
        if group not in self._members:
            found = f"is {group!r}" if group else "is not known; give it with --group (group=)"
            raise InputError(
                f"The model has one classifier per {self.by} ({some(self._members, 10)}), "
                f"and this recording's {found}."
            )
        return group

    def _score(self, frames: Floats, group: str) -> Floats:
        """Each class's log-odds against the rest, for (frame, row) values."""
        if not len(frames) or not np.isfinite(frames).all():
            raise InputError("The features are empty or not finite.")
        if np.ptp(frames, axis=0).max() < 1e-4 and np.allclose(frames[0], self._silence, atol=1e-3):
            raise InputError("It is digital silence, or one frame that was normalised away.")
        scores = log_odds(self._scorers[group](frames))
        if not np.isfinite(scores).all():
            raise InputError("The model gives no finite score for these features.")
        return scores

    @cached_property
    def _silence(self) -> Floats:
        """The frame that a recording of zeros gives."""
        n_channels = 1 + max(*self.feature.channels or (), _fixed_channel(self.feature), 0)
        zeros = from_array(
            np.zeros((n_channels, 2 * self.feature.shortest + 512)), sample_rate=SAMPLE_RATE
        )
        with collecting_warnings():
            return self.feature(zeros).values[:, 0]

    @cached_property
    def _scorers(self) -> dict[str, Scorer]:
        return {name: self._recipe.scorer(m.arrays) for name, m in self._members.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_scorers"}

    def __repr__(self) -> str:
        per = f", one per {self.by}" if self.by else ""
        return f"<Model {self.kind} on {describe(self.feature)}: {', '.join(self.classes)}{per}>"


def _fixed_channel(feature: Feature) -> int:
    select = getattr(feature, "select", 0)
    return select if isinstance(select, int) else 0


def log_odds(log_likelihoods: Floats) -> Floats:
    """Each class against all the others, at equal priors."""
    if len(log_likelihoods) == 2:
        return log_likelihoods - log_likelihoods[::-1]
    others = np.where(np.eye(len(log_likelihoods), dtype=bool), -np.inf, log_likelihoods)
    return log_likelihoods - logsumexp(others, axis=1)


def load_model(path: PathLike) -> Model:
    """Read a model that `train` wrote.

    >>> load_model("replay.model")
    <Model gmm on tecc-max: genuine, replay>
    """
    header, arrays = read_archive(path)
    try:
        members = {
            group["name"]: Member(
                under(f"group{index}", arrays), group["threshold"], group["n_recordings"]
            )
            for index, group in enumerate(header["groups"])
        }
        return Model(
            header["model"],
            from_settings(json.dumps(header["settings"])),
            header["label"],
            tuple(header["classes"]),
            header["by"],
            _recipe=get_recipe(header["model"], header["options"]),
            _members=members,
            _provenance=Provenance(
                simulated=header["simulated"],
                seed=header["seed"],
                **{name: arrays[name] for name in _PROVENANCE_ARRAYS},
            ),
        )
    except KeyError as error:
        raise InputError(f"{path} is not a finished model: it has no {error}.") from None


def as_model(model: Model | PathLike) -> Model:
    """Accept a model or its file."""
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"Expected a model or its file first; got {type(model).__name__}.")
    return model if isinstance(model, Model) else load_model(model)
