"""A user's recordings for adapting, and the live takes and replays that are simulated from them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from rich.progress import Progress

from arraytecc.audio.recording import Recording
from arraytecc.audio.soundprint import first_matches
from arraytecc.codes import Code, code_of
from arraytecc.detection.detector import DetectorMeter
from arraytecc.detection.material import Entry
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import InputError, by_kind, counted, noting_faults, warn
from arraytecc.evaluation.deciding import REASONS, Measurement, decide
from arraytecc.models.judging import Heard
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
_USELESS = (Code.NO_SPEECH, Code.MUTED, Code.TWO_SCENES)
_MICROPHONE = MicArray([(0, 0, 0)], sample_rate=SAMPLE_RATE)


@dataclass(frozen=True)
class Take:
    """A real recording. If nothing can be learnt from it, it has no `gram` and no `summary`."""

    live: bool
    n_channels: int
    microphones: tuple[int, ...]
    measured: Measurement
    gram: Floats | None = None
    summary: Floats | None = None
    simulated: tuple[Floats, ...] = ()  # Summaries of the live takes, and of the replays.


@dataclass(frozen=True)
class TakeMaker:
    """Summarises recordings, and simulates `n_each` takes of each class from every live one."""

    meter: DetectorMeter
    listen: Callable[[Recording], Heard]
    seed: int
    n_each: int

    def takes(self, entries: list[Entry], bars: Progress) -> list[Take]:
        """A take for each recording that can be read and is no copy of another."""
        takes, faults = list[Take](), {}
        for entry in bars.track(entries, description="learning from takes"):
            with noting_faults() as faults[entry.id]:
                take = self._take(self._without_playback(entry.open()), entry.live, len(takes))
                earlier = [each.measured.soundprint for each in takes]
                if first_matches([take.measured.soundprint], earlier)[0] >= 0:
                    raise InputError("It is a copy of another recording.")
                takes.append(take)
        for ids, message in by_kind({name: each.error for name, each in faults.items()}):
            warn(f"Left out: {counted(ids, message)}", Code.FAILED)
        for ids, message in by_kind({name: each.warnings for name, each in faults.items()}):
            warn(counted(ids, message))
        return takes

    def _without_playback(self, recording: Recording) -> Recording:
        rest = self.listen(recording).without_playback(FINDERS[self.meter.feature.finder])
        if rest is None:
            raise InputError(REASONS[Code.OWN_PLAYBACK])
        return rest

    def _take(self, recording: Recording, live: bool, number: int) -> Take:
        feature, measured = self.meter.feature, self.meter.recording(recording)
        take = Take(live, len(recording.channels), recording.microphones, measured)
        threshold = self.meter.threshold()
        reason = decide(measured, threshold, own_threshold=threshold).reason
        if (code := Code(code_of(reason))) in _USELESS:
            warn(f"{reason} It counts as rejected, and nothing is learnt from it.", code)
            return take
        if Code.CLIPPED in measured.all_objections(threshold):
            warn(f"{REASONS[Code.CLIPPED]} Turn the gain down, and record again.", Code.CLIPPED)
        if measured.channels is not None:
            recording = recording.keep_channels(measured.channels)
        speech = feature.find_speech(recording)
        gram = np.ascontiguousarray(feature.static_of(speech).values.T)
        rng = generator(self.seed, "adapt", number)
        kinds = (False, True) if live else ()
        simulated = tuple(np.array([*self._simulated(speech, rng, replayed)]) for replayed in kinds)
        return replace(
            take, gram=gram, summary=self.meter.scorer.summary(gram), simulated=simulated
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
                yield self.meter.scorer.summary(self.meter.feature.compute(take).values.T)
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
    return Recording.of(sound[None].astype(np.float32), SAMPLE_RATE)
