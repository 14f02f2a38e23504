"""A trained model: its classifiers, its feature settings, and its file."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from arraytecc.audio.deferred import xr
from arraytecc.audio.geometry import DEVICES
from arraytecc.audio.recording import Recording, check_channels
from arraytecc.dsp.threads import one_blas_thread
from arraytecc.errors import InputError, check_number, some, warn
from arraytecc.features.base import Feature
from arraytecc.features.recordings import Recordings
from arraytecc.features.registry import describe, differences, from_settings
from arraytecc.files import PathLike, refuse_existing
from arraytecc.models.classifiers.archive import (
    Arrays,
    prefixed,
    read_archive,
    under,
    write_archive,
)
from arraytecc.models.classifiers.base import DETECTION, Recipe
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.models.judging import Decision, Judge, Verdict
from arraytecc.models.members import Member, Provenance
from arraytecc.models.training_range import TrainingRange
from arraytecc.tables.columns import spell

PRETRAINED = ("pretrained", "pretrained-1")
_SHIPPED = Path(__file__).parent.parent / "detection"
_PROVENANCE_ARRAYS = ("recordings", "dev_recordings", "speakers", "channel_counts")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `train` returns and `load_model` reads. It needs nothing else to score audio."""

    kind: str
    feature: Feature
    label: str
    classes: tuple[str, ...]
    by: str | None
    recipe: Recipe = field(kw_only=True)
    members: dict[str, Member] = field(kw_only=True)
    provenance: Provenance = field(kw_only=True)

    @property
    def adaptation(self) -> dict[str, Any] | None:
        """For a model from `adapt`: what it was fitted on, and its errors on held-out takes."""
        return self.provenance.adaptation

    @property
    def simulated(self) -> bool:
        """Whether it was trained on simulated data."""
        return self.provenance.simulated

    @property
    def thresholds(self) -> dict[str, float | None]:
        """The lowest score that counts as genuine, for each value of `by` or for ``""``."""
        return {group: member.threshold for group, member in self.members.items()}

    @property
    def n_recordings(self) -> dict[str, int]:
        """How many recordings trained each classifier, with the keys of `thresholds`."""
        return {group: member.n_recordings for group, member in self.members.items()}

    def score(self, x: xr.DataArray, *, group: str | None = None) -> float | dict[str, float]:
        """Score one recording, or its features: higher is genuine.

        Other classes than genuine and replay give each class's log-odds. A model trained `by`
        a column needs the recording's `group`, unless its channels show the device.

        The reasons for which `score` would give no decision come as warnings here. A robust
        model gives NaN if there is no speech.

        >>> load_model("pretrained").score(at.read("command.wav")) > 0
        True
        """
        verdict = self._verdict(x, group)
        for message in filter(None, (*verdict.doubts, verdict.reason)):
            warn(message)
        if self.classes == DETECTION:
            return float(verdict.scores[0])
        return dict(zip(self.classes, verdict.scores.tolist(), strict=True))

    def decide(
        self,
        x: xr.DataArray,
        *,
        group: str | None = None,
        channels: Sequence[int] | None = None,
        threshold: float | None = None,
    ) -> Decision:
        """The ``score``, ``decision`` and ``reason`` for one recording in memory.

        Accept it only if the decision is ``"genuine"``. The options are those of `arraytecc.score`.

        >>> load_model("pretrained").decide(at.read("command.wav")).decision
        'genuine'
        """
        if _are_features(x):
            raise InputError(
                "decide takes the recording itself, since features do not show whether it holds "
                "speech, or which channels are microphones. model.score takes features."
            )
        verdict = as_model(self, threshold)._verdict(x, group, check_channels(channels))
        for message in verdict.doubts:
            warn(message)
        return self.judge.decision_of(verdict)

    @one_blas_thread()
    def _verdict(
        self, x: xr.DataArray, group: str | None, channels: tuple[int, ...] | None = None
    ) -> Verdict:
        if _are_features(x):
            self.check_feature(from_settings(x.attrs["settings"]))
            if x.ndim != 2 or x.sizes.get(self.feature.axis.name) != len(self.feature.axis.values):
                raise InputError(f"score takes all the rows of one recording; got {dict(x.sizes)}.")
            if self.recipe.hears_channels:
                warn("Features hold none of the array's evidence; give the recording itself.")
            return self.judge.frames(x.transpose("time", ...).values, self.group_of(group, 0))
        recording = self.microphones_of(Recordings(x, self.feature.dtype).only("score"), channels)
        return self.judge.recording(recording, self.group_of(group, len(recording.channels)))

    def channels_to_keep(
        self, labels: Sequence[int], asked: tuple[int, ...] | None
    ) -> tuple[int, ...] | None:
        """The channels that were `asked` for, or else those that `adapt` kept; None means all."""
        own = self.provenance.microphones
        wanted = asked or own
        if not wanted or set(wanted) <= set(labels):
            return wanted or None
        # Files that `listen --save` wrote count from 0. Higher numbers are the device's own.
        has_device_numbers = any(isinstance(n, int) and n >= len(labels) for n in labels)
        if len(labels) == len(wanted) and not has_device_numbers:
            if wanted != own:
                warn(
                    f"It has just {len(labels)} channels, so they are taken to be channels "
                    f"{some(wanted, 16)} of the device."
                )
            return None
        if asked is None:
            raise InputError(
                f"The model was adapted to channels {some(own, 16)}, and this recording has "
                f"{some(labels, 16)}. Name its microphones with --channels (channels=)."
            )
        return asked  # It lacks one of these, which the caller reports.

    def microphones_of(self, recording: Recording, asked: tuple[int, ...] | None) -> Recording:
        """The recording with only its `channels_to_keep`."""
        kept = self.channels_to_keep(recording.channels.tolist(), asked)
        return recording if kept is None else recording.renumbered(kept)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model as one versioned file, without pickle."""
        refuse_existing(path, overwrite=overwrite)
        source = self.provenance
        header = {
            "model": self.kind,
            "options": asdict(self.recipe),
            "settings": json.loads(self.feature.settings),
            "label": self.label,
            "classes": self.classes,
            "by": self.by,
            "groups": [
                {"name": name, "threshold": member.threshold, "n_recordings": member.n_recordings}
                for name, member in self.members.items()
            ],
            "simulated": source.simulated,
            "seed": source.seed,
            "devices": source.devices,
            "microphones": source.microphones,
            "adaptation": source.adaptation,
        }
        arrays: Arrays = {name: getattr(source, name) for name in _PROVENANCE_ARRAYS}
        for index, member in enumerate(self.members.values()):
            arrays |= prefixed(f"group{index}", member.arrays)
            arrays |= prefixed(f"experience{index}", asdict(member.training_range))
        write_archive(path, header, arrays)

    def check_feature(self, feature: Feature) -> None:
        """Refuse features of other settings; the same ones of less audio are fine."""
        shorter = (feature.duration or np.inf) <= (self.feature.duration or np.inf)
        if changes := differences(self.feature, feature, ignore=["duration"] if shorter else []):
            raise InputError(f"The model was trained on other features ({'; '.join(changes)}).")

    def group_of(self, group: str | None, n_channels: int) -> str:
        """Which of the members scores a recording."""
        if self.by is None:
            return ""
        if not group and self.by == "device" and self.members.keys() <= DEVICES.keys():
            group = next((n for n, d in DEVICES.items() if d.n_channels == n_channels), None)
        group = spell(self.by, group or "")
        if group not in self.members:
            found = f"is {group!r}" if group else "is not known; give it with --group (group=)"
            raise InputError(
                f"The model has one classifier per {self.by} ({some(self.members, 10)}), "
                f"and this recording's {found}."
            )
        return group

    @cached_property
    def judge(self) -> Judge:
        """What scores recordings with this model, and says when not to trust it."""
        scorers = {name: self.recipe.scorer(each.arrays) for name, each in self.members.items()}
        kind = self.recipe.judge_type or Judge
        return kind(self.feature, self.classes, self.members, scorers, self.provenance)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "judge"}

    def __repr__(self) -> str:
        per = f", one per {self.by}" if self.by else ""
        return f"<Model {self.kind} on {describe(self.feature)}: {', '.join(self.classes)}{per}>"


def _are_features(x: object) -> bool:
    return isinstance(x, xr.DataArray) and "family" in json.loads(x.attrs.get("settings", "{}"))


def load_model(path: PathLike) -> Model:
    """Read a model that `train` or `adapt` wrote, or the one called ``"pretrained"``.

    ``"pretrained-1"`` is the first version of that detector. A file of either name in the working
    folder comes first.

    >>> load_model("replay.model")
    <Model gmm on tecc-max: genuine, replay>
    """
    if os.fspath(path) in PRETRAINED and not Path(path).is_file():
        path = _SHIPPED / f"{path}.model"
    header, arrays = read_archive(path)
    try:
        members = {
            group["name"]: Member(
                under(f"group{index}", arrays),
                group["threshold"],
                group["n_recordings"],
                TrainingRange.from_arrays(under(f"experience{index}", arrays)),
            )
            for index, group in enumerate(header["groups"])
        }
        return Model(
            header["model"],
            from_settings(json.dumps(header["settings"])),
            header["label"],
            tuple(header["classes"]),
            header["by"],
            recipe=get_recipe(header["model"], header["options"]),
            members=members,
            provenance=Provenance(
                simulated=header["simulated"],
                seed=header["seed"],
                devices=tuple(header.get("devices", ())),
                microphones=tuple(header.get("microphones", ())),
                adaptation=header.get("adaptation"),
                **{name: arrays[name] for name in _PROVENANCE_ARRAYS},
            ),
        )
    except KeyError as error:
        raise InputError(f"{path} is not a finished model: it has no {error}.") from None


def as_model(model: Model | PathLike, threshold: float | None = None) -> Model:
    """Accept a model or its file; `threshold` replaces its own."""
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"Expected a model or its file first; got {type(model).__name__}.")
    model = model if isinstance(model, Model) else load_model(model)
    if threshold is None:
        return model
    check_number("threshold", threshold, -np.inf)
    if model.classes != DETECTION:
        raise InputError(f"A threshold parts genuine from replay, and the model is {model}.")
    members = {
        name: replace(member, asked_threshold=float(threshold))
        for name, member in model.members.items()
    }
    return replace(model, members=members)
