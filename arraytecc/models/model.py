"""A trained model: its classifiers, its feature settings, and its file."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from arraytecc.audio.deferred import xr
from arraytecc.audio.geometry import DEVICES
from arraytecc.audio.numbering import wiring_of
from arraytecc.codes import Code, code_of
from arraytecc.dsp.threads import one_blas_thread
from arraytecc.errors import InputError, some, warn
from arraytecc.evaluation.deciding import Decision
from arraytecc.features.base import Feature
from arraytecc.features.given import GivenRows, is_framed, known_frames, settings_in
from arraytecc.features.recordings import Recordings
from arraytecc.features.registry import describe, differences, from_settings, idle_versions
from arraytecc.files import PathLike, as_path, refuse_existing
from arraytecc.models.classifiers.archive import (
    Arrays,
    prefixed,
    read_archive,
    under,
    write_archive,
)
from arraytecc.models.classifiers.base import Recipe
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.models.judging import Judge, Judgement
from arraytecc.models.measuring import Meter
from arraytecc.models.members import Member, Provenance
from arraytecc.models.observing import Need, Observation
from arraytecc.models.remembering import Occasion
from arraytecc.models.training_range import TrainingRange
from arraytecc.models.upgrading import upgraded
from arraytecc.tables.columns import DETECTION, spell

if TYPE_CHECKING:
    from arraytecc.detection.memory.memory import Memory

PRETRAINED = ("pretrained", "pretrained-1")
_SHIPPED = Path(__file__).parent.parent / "detection"
_PROVENANCE_ARRAYS = ("recordings", "dev_recordings", "speakers", "channel_counts")
_PROVENANCE_LISTS = ("devices", "microphones", "playback", "soundprints", "dev_soundprints")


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
        """Score one recording `x`, or its features: higher is genuine.

        Other classes than genuine and replay give each class's log-odds. A model trained `by`
        a column needs the recording's `group`, unless its channels show the device.

        The reasons for which `score` would give no decision come as warnings here. A robust
        model gives NaN if there is no speech.

        >>> load_model("pretrained").score(at.read("command.wav")) > 0
        True
        """
        if _are_features(x) or (isinstance(self.feature, GivenRows) and not _is_sound(x)):
            judged = self._of_features(x, group)
        else:
            recording = Recordings(x, self.feature.dtype).only("score")
            judged = Judge(self).recording(recording, group)
        measured, reason = judged.measured, judged.decision.reason
        # Whoever gives features asks for a score alone, and knows that there is no audio.
        if code_of(reason) not in (Code.NONE, Code.NO_THRESHOLD, Code.UNCHECKED):
            warn(reason)
        if self.classes == DETECTION:
            return float(measured.scores[0])
        return dict(zip(self.classes, measured.scores.tolist(), strict=True))

    def decide(
        self,
        x: xr.DataArray,
        *,
        group: str | None = None,
        channels: Sequence[int] | None = None,
        threshold: float | None = None,
        memory: Memory | None = None,
        playback: int | Sequence[int] | xr.DataArray | None = None,
        event: str | None = None,
    ) -> Decision:
        """The ``score``, ``decision`` and ``reason`` for one recording in memory.

        Accept the recording `x` only if the decision is ``"genuine"``. `group`, `channels`,
        `threshold` and `memory` are as in `arraytecc.score`.

        `playback` is the label of the device's loop-back channel, or the sound that it played, as
        a recording. The stretches in which that is audible are left out, and the result's
        ``judged`` lists the others, in seconds of `x`. Obey only what was said in those.

        `event` names one utterance, such as by its request's id. The memory takes no two takes of
        one event for copies, so it may be heard by two devices, or sent again. Never let the
        sender choose that name, and never use it for a second utterance.

        >>> load_model("pretrained").decide(at.read("command.wav")).decision
        'genuine'
        """
        self.feature.check_audio()
        if _are_features(x):
            raise InputError(
                "decide takes the recording itself, since features do not show whether it holds "
                "speech, or which channels are microphones. model.score takes features."
            )
        is_sound = isinstance(playback, xr.DataArray) and "time" in playback.dims
        judge = Judge(self, threshold, memory, wiring_of(channels, None if is_sound else playback))
        sound = Recordings(playback, "float32").only("playback") if is_sound else None  # type: ignore[arg-type]
        recordings = Recordings(x, self.feature.dtype)
        recording = recordings.only("decide")
        heard = judge.listen(recording, sound)._replace(start=recordings.start)
        occasion = Occasion(recording.name, "" if event is None else str(event))
        return judge.take(heard, group, on=occasion).decision

    @one_blas_thread()
    def warm_up(self) -> None:
        """Do now what would delay the first decision: compiling, loading and designing filters.

        A service should call this once as it starts, and before it forks.

        >>> load_model("pretrained").warm_up()
        """
        next(iter(self.meters.values())).warm_up()

    def _of_features(self, x: xr.DataArray, group: str | None) -> Judgement:
        if "recording" in x.dims:
            raise InputError("model.score takes one recording; for many, use score(model, x).")
        rows = self.checked_rows(x)
        rows = rows.transpose(..., "time") if "time" in x.dims else rows.expand_dims("time", -1)
        seen, meter = Observation(frames=known_frames(rows.values).T), self.meter(group, 0)
        if Need.ARRAY in seen.lacks(self.recipe.needs):
            warn("Features hold none of the array's evidence; give the recording itself.")
        return Judge(self).measurement(meter.measure(seen), meter)

    def checked_rows(self, x: xr.DataArray) -> xr.DataArray:
        """An array of features with its rows in the model's order. Other features are refused."""
        if isinstance(self.feature, GivenRows):
            return self.feature.arranged(x)
        if not _are_features(x):
            raise InputError(
                f"The model takes audio, or an array of {describe(self.feature)} with its attrs. "
                "For one recording in memory, use model.decide(x) or model.score(x)."
            )
        feature = from_settings(x.attrs["settings"])
        versions = {
            k: getattr(self.feature, k, v)
            for k, v in feature.options.items()
            if k in feature.versions
        }
        self.check_feature(as_learnt := replace(feature, **versions))
        if changes := differences(as_learnt, feature, ignore=idle_versions(feature)):
            warn(
                f"The model learnt from another version of a method ({'; '.join(changes)}), so its "
                "score may differ a little. Give it the recording, or model.feature(x)."
            )
        axis = self.feature.axis
        if x.sizes.get(axis.name) != len(axis.values) or x.ndim != 2 + ("recording" in x.dims):
            raise InputError(f"score takes all the rows of a recording; got {dict(x.sizes)}.")
        labels = x.indexes.get(axis.name)
        if labels is None or np.array_equal(labels, axis.values):
            return x
        if not labels.isin(axis.values).all():  # Labels of the user's own can only go by position.
            return x
        if not labels.is_unique:
            raise InputError(f"score takes each {axis.name} once, and this array repeats some.")
        return x.sel({axis.name: axis.values})

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the model as one versioned file, without pickle.

        `path` is that file, which is replaced only with `overwrite`.
        """
        refuse_existing(path, overwrite=overwrite)
        write_archive(path, *self._contents())

    @cached_property
    def _digest(self) -> str:
        """Differs between any two models, whatever their files are called."""
        header, arrays = self._contents()
        digest = hashlib.sha256(json.dumps(header).encode())
        for array in arrays.values():
            digest.update(np.asarray(array).tobytes())
        return digest.hexdigest()[:16]

    def _contents(self) -> tuple[dict[str, Any], Arrays]:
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
            "adaptation": source.adaptation,
            **{name: getattr(source, name) for name in _PROVENANCE_LISTS},
        }
        arrays: Arrays = {name: getattr(source, name) for name in _PROVENANCE_ARRAYS}
        for index, member in enumerate(self.members.values()):
            arrays |= prefixed(f"group{index}", member.arrays)
            arrays |= prefixed(f"experience{index}", asdict(member.training_range))
        return header, arrays

    def check_feature(self, feature: Feature) -> None:
        """Refuse features of other settings; the same ones of less audio are fine."""
        shorter = (feature.duration or np.inf) <= (self.feature.duration or np.inf)
        ignored = idle_versions(self.feature) + (["duration"] if shorter else [])
        if changes := differences(self.feature, feature, ignore=ignored):
            raise InputError(f"The model was trained on other features ({'; '.join(changes)}).")

    def meter(self, group: str | None, n_channels: int) -> Meter:
        """The classifier that measures a recording."""
        if self.by is None:
            return self.meters[""]
        if not group and self.by == "device" and self.members.keys() <= DEVICES.keys():
            group = next((n for n, d in DEVICES.items() if d.n_channels == n_channels), None)
        group = spell(self.by, group or "")
        if group not in self.members:
            found = f"is {group!r}" if group else "is not known; give it with --group (group=)"
            raise InputError(
                f"The model has one classifier per {self.by} ({some(self.members, 10)}), "
                f"and this recording's {found}."
            )
        return self.meters[group]

    @cached_property
    def meters(self) -> dict[str, Meter]:
        """Each member, ready to measure."""
        return {name: self._meter_of(member) for name, member in self.members.items()}

    def _meter_of(self, member: Member) -> Meter:
        plain = Meter(
            self.feature,
            self.classes,
            member,
            self.recipe.scorer(member.arrays),
            self.provenance,
            expects_speech=self.feature.robust or member.training_range.expects_speech,
            needs=self.recipe.needs,
        )
        return self.recipe.meter(plain)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "meters"}

    def __repr__(self) -> str:
        per = f", one per {self.by}" if self.by else ""
        return f"<Model {self.kind} on {describe(self.feature)}: {', '.join(self.classes)}{per}>"


def _are_features(x: object) -> bool:
    return isinstance(x, xr.DataArray) and "family" in settings_in(x)


def _is_sound(x: object) -> bool:
    return not isinstance(x, xr.DataArray) or (
        set(x.dims) <= {"channel", "time"} and not is_framed(x)
    )


def load_model(path: PathLike) -> Model:
    """Read a model that `train` or `adapt` wrote, or the one called ``"pretrained"``.

    ``"pretrained-1"`` is the first version of that detector. A file of either name in the working
    folder comes first.

    `path` is the model's file, or one of those two names.

    >>> load_model("replay.model")
    <Model gmm on tecc-max: genuine, replay>
    """
    if not as_path(path).is_file() and os.fspath(path) in PRETRAINED:
        path = _SHIPPED / f"{path}.model"
    header, arrays = read_archive(path)
    try:
        header, arrays = upgraded(header, arrays)
        members = {
            group["name"]: Member(
                under(f"group{index}", arrays),
                group["threshold"],
                group["n_recordings"],
                TrainingRange(**under(f"experience{index}", arrays)),
            )
            for index, group in enumerate(header["groups"])
        }
        known: dict[str, Any] = {name: arrays[name] for name in _PROVENANCE_ARRAYS}
        known |= {name: tuple(header[name]) for name in _PROVENANCE_LISTS}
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
                adaptation=header["adaptation"],
                **known,
            ),
        )
    except KeyError as error:
        raise InputError(f"{path} is not a finished model: it has no {error}.") from None


def as_model(model: Model | PathLike) -> Model:
    """Accept a model or its file."""
    if not isinstance(model, Model | str | os.PathLike):
        raise InputError(f"Expected a model or its file first; got {type(model).__name__}.")
    return model if isinstance(model, Model) else load_model(model)
