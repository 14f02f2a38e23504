"""The pretrained detector as a kind of classifier, and its judgement of a whole recording."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from arraytecc.audio.microphones import mixes, scenes
from arraytecc.audio.recording import Recording
from arraytecc.detection import correction
from arraytecc.detection.array_cues import array_cues
from arraytecc.detection.networks import (
    ARCHITECTURES,
    LATEST,
    Architecture,
    array_odds,
    band_ratio_db,
    spectrum_odds,
)
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_choice, some
from arraytecc.features.base import Feature
from arraytecc.features.facts import Facts
from arraytecc.models.classifiers.archive import Arrays, read_archive, under
from arraytecc.models.classifiers.base import DETECTION, Recipe, Session
from arraytecc.models.classifiers.examples import Examples
from arraytecc.models.judging import UNKNOWN_FACTS, Judge, Verdict

FILE = Path(__file__).parent / "pretrained.model"
FILES = {1: FILE.with_name("pretrained-1.model"), 2: FILE}  # By architecture.

NARROW_BAND = "It is narrow-band, as from a telephone, so a line and a loudspeaker sound alike."
TWO_SCENES = "Its channels hear different sounds; choose the microphones with --channels."
MUTED = "Most channels are silent, so the rest may be a loop-back; choose them with --channels."
WRONG_CHANNELS = (TWO_SCENES, MUTED)

_TREBLE, _UPPER_MIDDLE = (4400, 7500), (2000, 3400)  # Hz.
_NARROW_DB = -32.0  # A narrow-band recording has less treble than this, beside its upper middle.
_FEWEST_MICROPHONES = 3  # So many channels that agree are the array, whatever the others hear.
_FEWEST_MUTED = 2  # So many silent channels may be a muted array.
# Weak evidence must not reject: the array's score rises by this times -ln(support).
_DOUBT = 4.0


@dataclass(frozen=True)
class SpectrumScorer:
    """The calibrated networks, with the correction that `adapt` or `train` fitted, if any."""

    arrays: Arrays
    architecture: Architecture

    def __call__(self, frames: Floats) -> Floats:
        score = correction.corrected_scores(self.arrays, self.summary(frames)[None])[0]
        return np.array([score, 0.0])

    def summary(self, frames: Floats) -> Floats:
        """A take's calibrated log-odds, and then the principal components of its embedding."""
        odds, embedding = spectrum_odds(self.arrays, self.architecture, frames)
        components = (embedding - self.arrays["centre"]) @ self.arrays["components"]
        return np.append(np.polyval(self.arrays["calibration"], odds), components)


@dataclass(frozen=True)
class DetectorJudge(Judge):
    """Leaves out the channels that are no microphones, and asks both spectrum and array."""

    def recording(self, recording: Recording, group: str, device: str = "") -> Verdict:
        by_scene = scenes(recording)
        n_dead = len(recording.channels) - sum(map(len, by_scene))
        if len(by_scene) == 1 and n_dead < _FEWEST_MUTED:
            return self._one_scene(recording, group)
        verdict = self._on_microphones(recording, by_scene, n_dead, group)
        if not self._is_first_version(group):
            return verdict
        # Its scores are published, so they stay. A reason withholds any other decision.
        whole = self._one_scene(recording, group)
        if whole.decision == verdict.decision:
            return whole
        return replace(whole, reason=TWO_SCENES if len(by_scene) > 1 else verdict.reason)

    def frames(
        self, frames: Floats, group: str, facts: Facts = UNKNOWN_FACTS, n_channels: int = 0
    ) -> Verdict:
        verdict = super().frames(frames, group, facts, n_channels)
        if self._is_first_version(group):
            return verdict
        return self._with_narrow_band_reason(verdict, frames, group)

    def _on_microphones(
        self, recording: Recording, by_scene: list[list[int]], n_dead: int, group: str
    ) -> Verdict:
        """The verdict of the channels that are plainly the microphones, or else of all scenes."""
        # Copies of one channel are one witness, or a repeated loop-back would outvote the array.
        copies = set(mixes(recording))
        by_scene = sorted(by_scene, key=lambda rows: -len(set(rows) - copies))
        counts = [len(set(rows) - copies) for rows in by_scene]
        if len(by_scene) == 1:
            verdict = self._one_scene(recording, group)
        else:
            is_plain = counts[0] >= _FEWEST_MICROPHONES and counts[0] > counts[1]
            verdict = self._agreed(recording, by_scene[:1] if is_plain else by_scene, group)
        if n_dead >= _FEWEST_MUTED and n_dead > sum(counts) and not np.isnan(verdict.scores[0]):
            return replace(verdict, reason=MUTED)
        return verdict

    def _is_first_version(self, group: str) -> bool:
        return "array_output" not in self.members[group].arrays

    def _one_scene(self, recording: Recording, group: str) -> Verdict:
        if self._is_first_version(group):
            return super().recording(recording, group)
        self.feature.analysed_length(recording.signal.length, recording.sample_rate)
        speech = self.feature.find_speech(recording)
        if not len(speech.spans):
            return self.unscored(group)
        gram = np.ascontiguousarray(self.feature.static_of(speech).values.T)
        verdict = super().frames(gram, group, Facts(speech=speech.clarity), len(recording.channels))
        parts = {"spectrum": float(verdict.scores[0])}
        if cues := array_cues(speech):
            arrays = self.members[group].arrays
            odds = array_odds(arrays, cues.inputs) + arrays["array_shift"].item()
            parts["array"] = odds - _DOUBT * math.log(cues.support)
        score = min(parts.values())
        # The scores are the log-odds of genuine, and of replay.
        verdict = replace(verdict, scores=np.array([score, -score]), parts=parts)
        return self._with_narrow_band_reason(verdict, gram, group)

    def _with_narrow_band_reason(self, verdict: Verdict, gram: Floats, group: str) -> Verdict:
        """Give a reason where the model would reject audio that may have come by telephone."""
        # On an adapted device the line is known, and a narrow band excuses nothing.
        if verdict.reason or self.provenance.adaptation is not None:
            return verdict
        # By the model's own threshold, so that a lower one lets no undecided recording in.
        threshold = self.members[group].own_threshold
        is_rejected = threshold is not None and verdict.scores[0] < threshold
        if is_rejected and band_ratio_db(gram, _TREBLE, _UPPER_MIDDLE) < _NARROW_DB:
            return replace(verdict, reason=NARROW_BAND)
        return verdict

    def _agreed(self, recording: Recording, rows: list[list[int]], group: str) -> Verdict:
        """The verdict of the lowest of these scenes, if all give the same decision."""
        by_scene = [recording.channels[each].tolist() for each in rows]
        verdicts = [self._one_scene(recording.keep_channels(each), group) for each in by_scene]
        if len({verdict.decision for verdict in verdicts}) > 1:
            return self.unscored(group, TWO_SCENES)
        chosen = int(np.argmin([verdict.scores[0] for verdict in verdicts]))
        others = [label for label in recording.channels.tolist() if label not in by_scene[chosen]]
        doubt = (
            f"Channel {some(others)} does not hear what channel {some(by_scene[chosen], 16)} "
            "hears, and is left out. If it is a loop-back, choose the microphones with --channels."
        )
        verdict = verdicts[chosen]
        return replace(verdict, doubts=[*verdict.doubts, doubt], channels=by_scene[chosen])


@dataclass(frozen=True, kw_only=True)
class Pretrained(Recipe):
    """The shipped networks. Training fits only the correction to their score.

    A file that names no `architecture` has the first; training takes the latest.
    """

    judge_type = DetectorJudge

    architecture: int | None = None

    def __post_init__(self) -> None:
        check_choice("architecture", self.architecture, (None, *ARCHITECTURES))

    @property
    def hears_channels(self) -> bool:
        return (self.architecture or 1) > 1

    def for_classes(self, classes: tuple[str, ...]) -> "Pretrained":
        return replace(self, architecture=self.architecture or LATEST)

    def feature_for(self, stored: Feature, channel_counts: set[int]) -> Feature:
        return ARCHITECTURES[self.architecture or 1].feature

    def check(self, train: Examples) -> None:
        if train.classes != DETECTION:
            raise InputError("The pretrained classifier tells only genuine from replay.")

    def fit(self, train: Examples, dev: Examples, session: Session) -> Arrays:
        scorer = self.scorer(under("group0", read_archive(FILES[self.architecture or 1])[1]))
        positions, takes = zip(*train.recordings(), strict=True)
        live = train.targets.to_numpy()[[*positions]] == 0
        return correction.fit(scorer.arrays, np.array(list(map(scorer.summary, takes))), live)

    def scorer(self, arrays: Arrays) -> SpectrumScorer:
        return SpectrumScorer(arrays, ARCHITECTURES[self.architecture or 1])
