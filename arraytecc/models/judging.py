"""From one recording to a score, and to a decision or the reason that there is none."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from arraytecc.audio.recording import Recording, from_array
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.dsp.threads import one_blas_thread
from arraytecc.errors import InputError, collecting_warnings, some
from arraytecc.features.base import Feature
from arraytecc.features.facts import Facts, facts_of
from arraytecc.features.own import OwnFeature
from arraytecc.models.classifiers.base import DETECTION, Scorer
from arraytecc.models.classifiers.examples import frames_digest
from arraytecc.models.classifiers.mixture import Mixtures
from arraytecc.models.members import Member, Provenance
from arraytecc.speech.finding import FINDERS, NO_SPEECH, NoSpeech
from arraytecc.tables.columns import GENUINE, REPLAY

UNCLEAR = "There is no clear speech in it."
STRANGE = "It is unlike anything that the model was trained on."
UNKNOWN_FACTS = Facts()


class Decision(NamedTuple):
    """A recording's `score`, and its `decision`, which is empty if there is a `reason`.

    A model of other classes than genuine and replay gives the likeliest as its decision, and
    that class's log-odds as its score.
    """

    score: float
    decision: str
    reason: str


@dataclass(frozen=True)
class Verdict:
    """Each class's log-odds against the rest, or NaN if there is no speech, and what follows."""

    scores: Floats
    threshold: float | None = None
    reason: str = ""  # Why the score should decide nothing.
    doubts: list[str] = field(default_factory=list)
    digest: int = -1
    parts: dict[str, float] = field(default_factory=dict)  # Scores of which the lowest counts.
    channels: list[int] | None = None  # Those that were judged, if some were left out.

    @property
    def decision(self) -> str:
        """``"genuine"`` or ``"replay"``; empty if there is a reason, or no threshold."""
        if self.reason or self.threshold is None or np.isnan(self.scores[0]):
            return ""
        return GENUINE if self.scores[0] >= self.threshold else REPLAY


@dataclass(frozen=True)
class Judge:
    """A model's classifiers, ready to score. Each method takes the name of one as `group`."""

    feature: Feature
    classes: tuple[str, ...]
    members: dict[str, Member]
    scorers: dict[str, Scorer]
    provenance: Provenance

    def recording(self, recording: Recording, group: str, device: str = "") -> Verdict:
        """Judge audio."""
        n_channels = len(recording.channels)
        self.check_array(n_channels, device)
        try:
            values = self.feature.compute(recording).values
        except NoSpeech:
            return self.unscored(group)
        facts = facts_of(recording, self.feature)
        return self.frames(np.ascontiguousarray(values.T), group, facts, n_channels)

    @one_blas_thread()
    def warm_up(self) -> None:
        """Design the filters and load the compiled code, which would delay a first decision."""
        noise = np.random.default_rng(0).normal(0, 0.05, (self._enough_channels, SAMPLE_RATE))
        recording = Recording(
            Signal.of(noise.astype(self.feature.dtype)), SAMPLE_RATE, np.arange(len(noise))
        )
        with collecting_warnings(), suppress(InputError):
            replace(self.feature, robust=False).compute(recording)
            facts_of(recording, self.feature)

    def unscored(self, group: str, reason: str = NO_SPEECH) -> Verdict:
        """A verdict without a score, as where a robust feature found no frames."""
        return Verdict(np.full(len(self.classes), np.nan), self.members[group].threshold, reason)

    def decision_of(self, verdict: Verdict) -> Decision:
        """The verdict as a user gets it for one recording."""
        reason = verdict.reason
        if self.classes != DETECTION:
            best = int(np.argmax(verdict.scores))
            return Decision(
                float(verdict.scores[best]), "" if reason else self.classes[best], reason
            )
        if verdict.threshold is None:
            reason = reason or "The model has no threshold; train it with dev rows, or give one."
        return Decision(float(verdict.scores[0]), verdict.decision, reason)

    def frames(
        self, frames: Floats, group: str, facts: Facts = UNKNOWN_FACTS, n_channels: int = 0
    ) -> Verdict:
        """Judge a recording's (frame, row) values, with whatever else is known of it."""
        if not len(frames) or not np.isfinite(frames).all():
            raise InputError("The features are empty or not finite.")
        if self._is_silence(frames):
            raise InputError("It is digital silence, or one frame that was normalised away.")
        member, scorer = self.members[group], self.scorers[group]
        if isinstance(scorer, Mixtures):
            scores, without_misfits = map(log_odds, scorer.with_and_without_misfits(frames))
        else:
            scores = without_misfits = log_odds(scorer(frames))
        if not np.isfinite(scores).all():
            raise InputError("The model gives no finite score for these features.")
        doubts = [*self.channel_doubts(n_channels), *member.training_range.doubts(facts)]
        limit = member.threshold or 0.0
        if self.classes == DETECTION and (scores[0] >= limit) != (without_misfits[0] >= limit):
            doubts.append(
                f"Frames that fit neither class, as of a beep or digital silence, decide its "
                f"score: without them it is {without_misfits[0]:.2f}. "
                "train --robust leaves them out."
            )
        reason = self.reason(frames, group, facts.speech, scores[0] >= limit)
        return Verdict(scores, member.threshold, reason, doubts, frames_digest(frames))

    def reason(self, frames: Floats, group: str, clarity: float, accepted: bool) -> str:
        """Why a score should decide nothing, given the frames and the `clarity` of the speech."""
        member = self.members[group]
        if self.feature.robust or member.training_range.expects_speech:
            finder = FINDERS[self.feature.finder]
            if clarity < finder.faint:
                return NO_SPEECH
            # A poor replay is often unclear, and may still be called what it is.
            if clarity < finder.clear and accepted and self.classes == DETECTION:
                return UNCLEAR
        return STRANGE if member.training_range.finds_strange(frames) else ""

    def check_array(self, n_channels: int, device: str = "") -> None:
        """Refuse another array, if the feature means something on one array only."""
        counts, devices = self.provenance.channel_counts, self.provenance.devices
        if not self.feature.spatial:
            return
        if n_channels and n_channels not in counts:
            ours, theirs = f"{some(counts)} channels", str(n_channels)
        elif device and devices and device not in devices:
            ours, theirs = f"device {some(devices)}", device
        else:
            return
        raise InputError(
            f"A spatial model is tied to its array. It was trained on {ours}, and this recording "
            f"has {theirs}."
        )

    def channel_doubts(self, n_channels: int) -> list[str]:
        """A sentence, if training never had so many channels."""
        counts = self.provenance.channel_counts
        if not n_channels or not len(counts) or n_channels in counts:
            return []
        if n_channels == 1 and isinstance(getattr(self.feature, "select", None), str):
            return [
                "The model chooses among channels and never heard a mono recording. If these "
                "files are the microphones of one, read them together (--microphones)."
            ]
        advice = " --channels keeps some of them." if n_channels > counts.min() else ""
        return [f"It has {n_channels} channels, and training had {some(counts)}.{advice}"]

    def _is_silence(self, frames: Floats) -> bool:
        if self.feature.robust or isinstance(self.feature, OwnFeature):
            return False
        steady = np.ptp(frames, axis=0).max() < 1e-4
        return bool(steady and np.allclose(frames[0], self._silence, atol=1e-3))

    @property
    def _enough_channels(self) -> int:
        select = getattr(self.feature, "select", 0)
        named = [*(self.feature.channels or ()), 0 if isinstance(select, str) else np.max(select)]
        return max([1 + max(named), *self.provenance.channel_counts])

    @cached_property
    def _silence(self) -> Floats:
        """The frame that a recording of zeros gives."""
        shape = self._enough_channels, 2 * self.feature.shortest + 512
        with collecting_warnings():
            return self.feature(from_array(np.zeros(shape), sample_rate=SAMPLE_RATE)).values[:, 0]


def log_odds(log_likelihoods: Floats) -> Floats:
    """Each class against all the others, at equal priors."""
    if len(log_likelihoods) == 2:
        return log_likelihoods - log_likelihoods[::-1]
    others = np.where(np.eye(len(log_likelihoods), dtype=bool), -np.inf, log_likelihoods)
    return log_likelihoods - np.logaddexp.reduce(others, axis=1)
