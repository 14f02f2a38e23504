"""From one recording to its `Measurement`: the score, and whatever speaks against trusting it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arraytecc.audio.recording import Recording, from_array
from arraytecc.codes import Code
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.dsp.threads import one_blas_thread
from arraytecc.errors import InputError, collecting_warnings, some, warn
from arraytecc.evaluation.deciding import Measurement
from arraytecc.features.base import Feature
from arraytecc.features.facts import facts_of
from arraytecc.features.given import GivenRows
from arraytecc.features.own import OwnFeature
from arraytecc.models.classifiers.base import Scorer
from arraytecc.models.classifiers.examples import frames_digest
from arraytecc.models.classifiers.mixture import Mixtures
from arraytecc.models.members import Member, Provenance
from arraytecc.models.observing import Need, Observation
from arraytecc.models.training_range import moments_of
from arraytecc.speech.finding import FINDERS, NoSpeech


@dataclass(frozen=True)
class Meter:
    """One classifier of a model, ready to measure. It warns of what its training never had."""

    feature: Feature
    classes: tuple[str, ...]
    member: Member
    scorer: Scorer
    provenance: Provenance
    expects_speech: bool
    needs: Need

    def threshold(self, asked: float | None = None) -> float | None:
        """The threshold that was `asked` for, or else the classifier's own."""
        return self.member.threshold if asked is None else float(asked)

    def recording(self, recording: Recording, device: str = "") -> Measurement:
        """Measure audio."""
        self.check_array(len(recording.channels), device)
        try:
            return self.measure(self.observe(recording))
        except NoSpeech:
            return self.unscored(Code.NO_SPEECH)

    def observe(self, recording: Recording) -> Observation:
        """Find in the audio all that this classifier needs."""
        analysis = self.feature.compute(recording)
        return Observation(
            frames=np.ascontiguousarray(analysis.values.T),
            times=analysis.times,
            facts=facts_of(recording, self.feature),
            n_channels=len(recording.channels),
        )

    def measure(self, seen: Observation) -> Measurement:
        """Score the frames, and weigh whatever else is known of their recording."""
        frames = seen.frames
        if frames is None or not len(frames) or not np.isfinite(frames).all():
            raise InputError("The features are empty or not finite.")
        if self._is_silence(frames):
            raise InputError(
                "It is digital silence, or is so short that normalising leaves only zeros."
            )
        if isinstance(self.scorer, Mixtures):
            scores, without_misfits = map(log_odds, self.scorer.with_and_without_misfits(frames))
        else:
            scores, without_misfits = log_odds(self.scorer(frames)), np.array([np.nan])
        if not np.isfinite(scores).all():
            raise InputError("The model gives no finite score for these features.")
        self._warn_of_channels(seen.n_channels)
        self.member.training_range.warn_of(seen.facts)
        return Measurement(
            scores,
            self.objections(replace(seen, moments=moments_of(frames))),
            parts={"spectrum": float(scores[0])},
            without_misfits=float(without_misfits[0]),
            soundprint=seen.facts.soundprint,
            digest=frames_digest(frames),
        )

    def objections(self, seen: Observation) -> frozenset[Code]:
        """What speaks against deciding by the score, which includes not knowing enough."""
        facts, usual = seen.facts, self.member.training_range
        found = FINDERS[facts.finder].objections(facts.speech) if self.expects_speech else set()
        if seen.moments is not None and usual.finds_strange(seen.moments):
            found.add(Code.STRANGE)
        if seen.lacks(self.needs):
            found.add(Code.UNCHECKED)
        return frozenset(found)

    def unscored(self, objection: Code) -> Measurement:
        """A measurement without a score, as where a robust feature found no frames."""
        return Measurement(np.full(len(self.classes), np.nan), frozenset({objection}))

    @one_blas_thread()
    def warm_up(self) -> None:
        """Design the filters and load the code, which would delay a first decision."""
        noise = np.random.default_rng(0).normal(0, 0.05, (self._enough_channels, SAMPLE_RATE))
        recording = Recording.of(noise.astype(self.feature.dtype), SAMPLE_RATE)
        with collecting_warnings(), suppress(InputError):
            self._rehearse(recording)

    def _rehearse(self, noise: Recording) -> None:
        """Take every step, also those that would stop where there is no speech."""
        self.scorer(
            np.ascontiguousarray(replace(self.feature, robust=False).compute(noise).values.T)
        )
        facts_of(noise, self.feature)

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

    def _warn_of_channels(self, n_channels: int) -> None:
        counts = self.provenance.channel_counts
        if not n_channels or not len(counts) or n_channels in counts:
            return
        advice = " --channels keeps some of them." if n_channels > counts.min() else ""
        message = f"It has {n_channels} channels, and training had {some(counts)}.{advice}"
        if n_channels == 1 and isinstance(getattr(self.feature, "select", None), str):
            message = (
                "The model chooses among channels, and was fitted to no mono recording. If each "
                "microphone has a file of its own, read them together (--microphones)."
            )
        warn(message, Code.UNSEEN_CHANNELS)

    def _is_silence(self, frames: Floats) -> bool:
        if self.feature.robust or isinstance(self.feature, OwnFeature | GivenRows):
            return False
        steady = np.ptp(frames, axis=0).max() < 1e-4
        return bool(steady and np.allclose(frames[0], self._silence, atol=1e-3))

    @property
    def _enough_channels(self) -> int:
        select = getattr(self.feature, "select", None)
        named = [0, *(self.feature.channels or ())]
        if isinstance(select, int | tuple):
            named.append(np.max(select))
        return max([1 + max(named), *self.provenance.channel_counts])

    @cached_property
    def _silence(self) -> Floats:
        """The frame that a recording of zeros gives."""
        shape, rate = (
            (self._enough_channels, 2 * self.feature.shortest + 512),
            self.feature.analysis_rate,
        )
        with collecting_warnings():
            return self.feature(from_array(np.zeros(shape), sample_rate=rate)).values[:, 0]


def log_odds(log_likelihoods: Floats) -> Floats:
    """Each class against all the others, at equal priors."""
    if len(log_likelihoods) == 2:
        return log_likelihoods - log_likelihoods[::-1]
    others = np.where(np.eye(len(log_likelihoods), dtype=bool), -np.inf, log_likelihoods)
    return log_likelihoods - np.logaddexp.reduce(others, axis=1)
