"""A user's recordings for adapting, and the live takes and replays that are simulated from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from rich.progress import Progress

from arraytecc.audio.recording import Recording
from arraytecc.corpora.rows import Row, open_row
from arraytecc.detection.detector import WRONG_CHANNELS, SpectrumScorer
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.errors import InputError, by_kind, counted, noting_faults, warn
from arraytecc.models.classifiers.examples import frames_digest
from arraytecc.models.model import Model
from arraytecc.simulation import MicArray, Scene, Transducer, variety
from arraytecc.simulation.signals import amplitude, generator, labelled, new_seed, rms
from arraytecc.speech.finding import FINDERS, NoSpeech, Speech, strongest

_LONGEST = 5.0  # Seconds of a recording from which takes are simulated.
_MARGIN = 0.3  # Seconds kept around its speech.
_EDGES = (100, 1200)  # Hz. On a known device, a loudspeaker with more bass can be told too.
_ORDERS = (1.5, 6)
# Some loudspeakers have no ripple to show them, and only lose the bass by 12 dB an octave.
_SMOOTH_SHARE, _SMOOTH_EDGES = 0.4, (250, 1200)
_N_ROOMS = 60
_MICROPHONE = MicArray([(0, 0, 0)], sample_rate=SAMPLE_RATE)


@dataclass(frozen=True)
class Take:
    """A real recording. Without speech it has no `gram` and no `summary`."""

    live: bool
    n_channels: int
    gram: Floats | None = None
    summary: Floats | None = None
    is_clear: bool = False  # Whether its speech is clear enough to be accepted.
    array_score: float = np.nan
    simulated: tuple[Floats, ...] = ()  # Summaries of the live takes, and of the replays.


@dataclass(frozen=True)
class TakeMaker:
    """Summarises recordings, and simulates `n_each` takes of each class from every live one."""

    model: Model
    scorer: SpectrumScorer
    channels: tuple[int, ...] | None
    seed: int
    n_each: int

    def takes(self, rows: list[Row], live: bool, bars: Progress) -> list[Take]:
        """A take for each row that can be read and is no copy of another."""
        takes, digests, errors, warnings = list[Take](), set[int](), {}, {}
        title = "making replays" if live else "reading replays"
        for row in bars.track(rows, description=title) if rows else ():
            with noting_faults() as faults:
                recording = self.model.microphones_of(open_row(row), self.channels)
                take = self._take(recording, live, len(takes))
                if take.gram is not None:
                    if (digest := frames_digest(take.gram)) in digests:
                        raise InputError("It is a copy of another recording.")
                    digests.add(digest)
                takes.append(take)
            errors[row.id], warnings[row.id] = faults.error, faults.warning
        for ids, message in by_kind(errors):
            warn(f"Left out: {counted(ids, message)}")
        for ids, message in by_kind(warnings):
            warn(counted(ids, message))
        return takes

    def _take(self, recording: Recording, live: bool, number: int) -> Take:
        feature, n_channels = self.model.feature, len(recording.channels)
        verdict = self.model.judge.recording(recording, "")
        for doubt in verdict.doubts:
            warn(doubt)
        if np.isnan(verdict.scores[0]) or verdict.reason in WRONG_CHANNELS:
            warn(f"{verdict.reason} It counts as rejected, and nothing is learnt from it.")
            return Take(live, n_channels)
        if verdict.channels is not None:
            recording = recording.keep_channels(verdict.channels)
        speech = feature.find_speech(recording)
        gram = np.ascontiguousarray(feature.static_of(speech).values.T)
        rng = generator(self.seed, "adapt", number)
        kinds = (False, True) if live else ()
        return Take(
            live,
            n_channels,
            gram,
            self.scorer.summary(gram),
            speech.clarity >= FINDERS[feature.finder].clear,
            verdict.parts.get("array", np.nan),
            tuple(np.array([*self._simulated(speech, rng, replayed)]) for replayed in kinds),
        )

    def _simulated(
        self, speech: Speech, rng: np.random.Generator, replayed: bool
    ) -> Iterator[Floats]:
        start = max(0, speech.start - _MARGIN)
        part = speech.recording.stretch(start, min(_LONGEST, speech.spans[-1, 1] + _MARGIN - start))
        samples = strongest(part.for_analysis().load())
        for _ in range(self.n_each):
            take = simulated_take(samples - samples.mean(), rng, replayed=replayed)
            try:
                yield self.scorer.summary(self.model.feature.compute(take).values.T)
            except NoSpeech:
                continue  # It would get no decision anyway.


def simulated_take(live: Floats, rng: np.random.Generator, *, replayed: bool) -> Recording:
    """A mono live take again, in another voice or place, and perhaps through a loudspeaker.

    Both classes get the same changes, so that only the loudspeaker tells them apart. The device's
    own noise goes back in afterwards, since no loudspeaker would filter that.
    """
    sound = variety.shifted(live, seed=new_seed(rng), speeds=(0.85, 1.3))
    if replayed:
        player = variety.small_loudspeaker(
            SAMPLE_RATE, seed=new_seed(rng), low=_EDGES, order=_ORDERS
        )
        if rng.uniform() < _SMOOTH_SHARE:
            player = Transducer(low=variety.log_uniform(rng, _SMOOTH_EDGES))
        sound = player.apply(labelled(sound, SAMPLE_RATE)).values[0]
    if rng.uniform() < (0.6 if replayed else 0.3):  # A replay has been through two rooms.
        scene = Scene.draw("B", _MICROPHONE, distance=(0.15, 1.0), seed=int(rng.integers(_N_ROOMS)))
        sound = scene.response.convolve(sound)[0, : len(sound)]
    sound = sound * (rms(live) / rms(sound))
    sound = sound + variety.background(live, len(sound), rng) * amplitude(rng.uniform(-10, 8))
    sound = variety.coloured(sound, SAMPLE_RATE, seed=new_seed(rng))
    return Recording(Signal.of(sound[None].astype(np.float32)), SAMPLE_RATE, np.arange(1))
