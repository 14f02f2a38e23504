"""The pretrained detector as a kind of classifier, and how it measures a whole recording."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from arraytecc.audio.microphones import likely_microphones
from arraytecc.audio.recording import Recording
from arraytecc.audio.soundprint import soundprint
from arraytecc.codes import Code
from arraytecc.detection import correction
from arraytecc.detection.array_cues import array_cues
from arraytecc.detection.distortion import find_distortion
from arraytecc.detection.networks import (
    ARCHITECTURES,
    LATEST,
    Architecture,
    array_odds,
    band_ratio_db,
    calibrated_odds,
    spectrum_odds,
)
from arraytecc.detection.splicing import Part, weakest_part
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import InputError, check_choice, some, warn
from arraytecc.evaluation.deciding import AGAINST_ACCEPTING, Measurement
from arraytecc.features.base import Feature
from arraytecc.features.facts import Facts
from arraytecc.models.classifiers.archive import Arrays, read_archive, under
from arraytecc.models.classifiers.base import Recipe, Session
from arraytecc.models.classifiers.examples import Examples
from arraytecc.models.measuring import Meter
from arraytecc.models.observing import ArrayCues, Need, Observation
from arraytecc.speech.finding import NO_SPEECH, NoSpeech, Speech
from arraytecc.tables.columns import DETECTION

FILE = Path(__file__).parent / "pretrained.model"
FILES = {1: FILE.with_name("pretrained-1.model"), 2: FILE}  # By architecture.

_USUAL_RATES = (SAMPLE_RATE, 44100, 48000)  # Each has filters of its own to design.
_TREBLE, _UPPER_MIDDLE = (4400, 7500), (2000, 3400)  # Hz.
_NARROW_DB = -32.0  # A narrow-band recording has less treble than this, beside its upper middle.
# Short or noisy speech gives the array little evidence, and should not be rejected for that. Its
# `support` then falls from 1 towards 0, and its score rises by this times -ln(support).
_DOUBT = 4.0
# A limiter that leaves no flat tops seldom lifts a replay further than this above the threshold.
_LIFT_OF_A_LIMITER = 0.75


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
class DetectorMeter(Meter):
    """Leaves out the channels that are no microphones, and asks both spectrum and array."""

    scorer: SpectrumScorer

    def recording(self, recording: Recording, device: str = "") -> Measurement:
        groups, muted = likely_microphones(recording)
        labels = [recording.channels[rows].tolist() for rows in groups]
        of_one_scene = super().recording
        each = [replace(of_one_scene(recording.keep_channels(own)), channels=own) for own in labels]
        if not each:
            measured = of_one_scene(recording)
        elif self.scorer.architecture.hears_channels:
            measured = _together(each, each[np.argmin([one.scores[0] for one in each])])
            _warn_of_left_out(recording, measured)
        else:  # Version 1 must keep its published score, which is that of all channels.
            whole = of_one_scene(recording)
            measured = _together([whole, *each], whole)
        if muted:
            return replace(measured, objections=measured.objections | {Code.MUTED})
        return measured

    def observe(self, recording: Recording) -> Observation:
        """Observe channels that all hear the same sound."""
        self.feature.analysed_length(recording.signal.length, recording.sample_rate)
        speech = self.feature.find_speech(recording)
        if not len(speech.spans):
            raise NoSpeech(NO_SPEECH)
        analysis = self.feature.static_of(speech)
        return Observation(
            frames=np.ascontiguousarray(analysis.values.T),
            times=analysis.times,
            facts=Facts(
                speech=speech.clarity, finder=self.feature.finder, soundprint=soundprint(recording)
            ),
            n_channels=len(recording.channels),
            distortion=find_distortion(speech, analysis.times),
            array=(array_cues(speech) or ArrayCues()) if Need.ARRAY in self.needs else None,
        )

    def measure(self, seen: Observation) -> Measurement:
        measured, gram, arrays = super().measure(seen), seen.frames, self.member.arrays
        assert gram is not None
        parts, objections, doubts = dict(measured.parts), set(measured.objections), {}
        if seen.array is not None and seen.array.support:
            odds = array_odds(arrays, seen.array.inputs) + arrays["array_shift"].item()
            parts["array"] = odds - _DOUBT * math.log(seen.array.support)
        score, distortion = min(parts.values()), seen.distortion
        if distortion is not None and distortion.ruined and distortion.sure:
            objections.add(Code.CLIPPED)
        elif distortion is not None and distortion.clipped:
            # Loud speech passes if its clean frames would pass on their own.
            clean = (
                -math.inf if distortion.ruined else float(self.scorer(gram[distortion.clean])[0])
            )
            if distortion.sure:
                doubts[Code.CLIPPED] = clean
            else:
                doubts[Code.LIMITED] = max(clean, parts["spectrum"] - _LIFT_OF_A_LIMITER)
        if self._may_be_a_telephone(gram, is_mirrored=bool(distortion and distortion.mirrored)):
            doubts[Code.NARROW_BAND] = score  # The line would explain a low score.
        if part := self._weakest_part(seen, parts["spectrum"]):
            doubts[Code.MIXED] = part.score
        return replace(
            measured,
            doubtful=((part.start, part.end),) if part else (),
            scores=np.array([score, -score]),
            objections=frozenset(objections),
            doubts=doubts,
            parts=parts,
        )

    def _weakest_part(self, seen: Observation, whole: float) -> Part | None:
        """Version 1 is for repeating published decisions, and never asked."""
        if seen.frames is None or seen.times is None or not self.scorer.architecture.hears_channels:
            return None
        shipped = partial(calibrated_odds, self.scorer.arrays, self.scorer.architecture)
        # A correction is fitted to whole takes, so a part gets any lift that its take has got.
        lift = max(0, whole - shipped(seen.frames)) if "correction" in self.scorer.arrays else 0
        return weakest_part(seen.frames, seen.times, lambda gram: shipped(gram) + lift)

    def _rehearse(self, noise: Recording) -> None:
        super()._rehearse(noise)
        samples = np.random.default_rng(0).normal(0, 0.05, (2, 3 * SAMPLE_RATE)).astype(np.float32)
        pair = Recording.of(samples, SAMPLE_RATE)
        likely_microphones(pair)
        array_cues(Speech(pair, np.array([[0.0, pair.duration]])))
        for rate in _USUAL_RATES:
            speech = Speech(Recording.of(samples, rate), np.array([[0.0, 1.0]]))
            self.feature.find_speech(speech.recording)
            find_distortion(speech, self.feature.static_of(speech).times)

    def _may_be_a_telephone(self, gram: Floats, *, is_mirrored: bool) -> bool:
        """An adapted model knows its line, and version 1 never asked."""
        if self.provenance.adaptation is not None or not self.scorer.architecture.hears_channels:
            return False
        return is_mirrored or band_ratio_db(gram, _TREBLE, _UPPER_MIDDLE) < _NARROW_DB


def _together(each: list[Measurement], main: Measurement) -> Measurement:
    """The `main` measurement, which then decides only where all the others would agree."""
    if len(each) == 1:
        return main
    objections = main.objections.union(*(one.objections & AGAINST_ACCEPTING for one in each))
    doubts: dict[Code, float] = {}
    for one in each:
        for code, score in one.doubts.items():
            is_shared = code in AGAINST_ACCEPTING or all(code in other.doubts for other in each)
            held = code if is_shared else Code.TWO_SCENES
            doubts[held] = min(score, doubts.get(held, math.inf))
    undecided = {bool(one.objections - AGAINST_ACCEPTING) for one in each}
    if len(undecided) > 1:
        objections = objections - {Code.NO_SPEECH} | {Code.TWO_SCENES}
        return replace(main, objections=objections, doubts=doubts)
    scores = [float(one.scores[0]) for one in each]
    span = None if np.isnan(scores).any() else (min(scores), max(scores))
    return replace(main, objections=objections, doubts=doubts, span=span)


def _warn_of_left_out(recording: Recording, measured: Measurement) -> None:
    kept = measured.channels or []
    others = [label for label in recording.channels.tolist() if label not in kept]
    warn(
        f"Channel {some(others)} does not hear what channel {some(kept, 16)} hears, and is left "
        "out. If it is a loop-back, choose the microphones with --channels (channels=).",
        Code.CHANNEL_LEFT_OUT,
    )


@dataclass(frozen=True, kw_only=True)
class Pretrained(Recipe):
    """The shipped networks. Training fits only the correction to their score."""

    architecture: int = LATEST

    def __post_init__(self) -> None:
        if self.architecture is None:
            vars(self)["architecture"] = LATEST
        check_choice("architecture", self.architecture, ARCHITECTURES)

    @property
    def needs(self) -> Need:
        hears_channels = ARCHITECTURES[self.architecture].hears_channels
        return Need.DISTORTION | Need.ARRAY if hears_channels else Need.DISTORTION

    def meter(self, plain: Meter) -> DetectorMeter:
        return DetectorMeter(**vars(plain))

    def feature_for(self, stored: Feature, channel_counts: set[int]) -> Feature:
        return ARCHITECTURES[self.architecture].feature

    def check(self, train: Examples) -> None:
        if train.classes != DETECTION:
            raise InputError("The pretrained classifier tells only genuine from replay.")

    def fit(self, train: Examples, dev: Examples, session: Session) -> Arrays:
        scorer = self.scorer(under("group0", read_archive(FILES[self.architecture])[1]))
        positions, takes = zip(*train.recordings(), strict=True)
        live = train.targets.to_numpy()[[*positions]] == 0
        return correction.fit(scorer.arrays, np.array(list(map(scorer.summary, takes))), live)

    def scorer(self, arrays: Arrays) -> SpectrumScorer:
        return SpectrumScorer(arrays, ARCHITECTURES[self.architecture])
