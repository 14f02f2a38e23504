"""Simulated takes, live and replayed, from folders of speech, loudspeakers and noise."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

import arraytecc as at
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, hann
from arraytecc.simulation import MicArray, Response, Scene, Transducer, Voice, variety
from arraytecc.simulation.signals import amplitude, faded, generator, labelled, new_seed, rms

Rng = np.random.Generator

_N_ROOMS = 600
_HELD_OUT = 7  # One speaker and one loudspeaker in so many calibrate the score.
MICROPHONE = MicArray([(0, 0, 0)], sample_rate=SAMPLE_RATE)


@cache
def _sounds(folder: Path) -> list[Floats]:
    sounds = [at.read(path) for path in at.read_manifest(folder)["path"]]
    return [resample(x.values[0], x.attrs["sample_rate"], SAMPLE_RATE) for x in sounds]


@cache
def _loudspeakers(folder: Path) -> list[Response]:
    players = [Transducer.read(path) for path in at.read_manifest(folder)["path"]]
    return [player.measured.resampled(SAMPLE_RATE) for player in players if player.measured]


@cache
def _room(number: int, close: bool) -> Response:
    rng = generator(number, "room", close)
    distance = (0.1, 0.4) if close else (0.3, 1.4) if rng.uniform() < 0.6 else None
    scene = Scene.draw(rng.choice(list("ABBBBCD")), MICROPHONE, distance=distance, seed=number)
    return scene.room.response(
        scene.source,
        scene.array,
        directivity=Voice.draw(seed=number).directivity,
        facing=rng.normal(0, 40),
        seed=number,
    )


@dataclass(frozen=True)
class Material:
    """The folder that holds ``speech``, ``loudspeakers`` and ``noise``, and which part to use."""

    folder: Path
    held_out: bool = False

    def _pick(self, count: int, rng: Rng) -> int:
        return rng.choice([n for n in range(count) if (n % _HELD_OUT == 0) == self.held_out])

    def utterance(self, seconds: float, rng: Rng) -> Floats:
        """A stretch of one speaker, shifted to another voice, that starts and ends softly."""
        if rng.uniform() < 0.04:  # The simulator's own talkers must pass for speech too.
            voice = Voice.draw(seed=new_seed(rng))
            return 20 * voice.speak(seconds, sample_rate=SAMPLE_RATE, seed=new_seed(rng)).values[0]
        # A word said alone is drawn out, far beyond the pace of reading aloud.
        slowing = rng.uniform(1.2, 3) if rng.uniform() < (0.6 if seconds < 1.2 else 0.1) else 1
        seconds = max(seconds / slowing, 0.16)
        speakers = _sounds(self.folder / "speech")
        whole = speakers[self._pick(len(speakers), rng)]
        power = np.square(whole[: len(whole) // 160 * 160]).reshape(-1, 160).mean(axis=1)
        steps = min(round(seconds * 100), len(power) - 1)
        # Of a few tries, the one that is most like whole words: loud within, quiet at its ends.
        starts = rng.integers(len(power) - steps, size=8)
        within = ndimage.uniform_filter1d(power, steps)[starts + steps // 2]
        start = starts[np.argmax(within / (power[starts] + power[starts + steps] + power.mean()))]
        words = whole[160 * start : 160 * (start + steps)]
        words = faded(_slowed(words, slowing) if slowing > 1 else words, 320)
        return variety.shifted(words - words.mean(), seed=new_seed(rng)) / rms(words)

    def kitchen(self, length: int, rng: Rng) -> Floats:
        """The recorded noise, at some speed."""
        sounds = _sounds(self.folder / "noise")
        whole = sounds[rng.integers(len(sounds))]
        part = whole[rng.integers(len(whole) - 2 * length) :][: 2 * length]
        return variety.shifted(part, seed=new_seed(rng))[:length]

    def replayed(self, speech: Floats, rng: Rng) -> Floats:
        """What a loudspeaker gives out, of an attacker's recording or of the speech itself."""
        if rng.uniform() < 0.4:
            heard = in_a_room(speech, rng)
            speech = variety.recorded(heard[None], SAMPLE_RATE, seed=new_seed(rng))[0]
        if rng.uniform() < 0.12:
            measured = _loudspeakers(self.folder / "loudspeakers")
            response = measured[self._pick(len(measured), rng)]
            # Their cabinets are large; the drawn edge makes each a small loudspeaker.
            player = Transducer(low=variety.log_uniform(rng, (150, 600)), measured=response)
        else:
            player = variety.small_loudspeaker(SAMPLE_RATE, seed=new_seed(rng))
        return player.apply(labelled(speech, SAMPLE_RATE)).values[0]

    def captured(self, sound: Floats, rng: Rng) -> Floats:
        """A sound as some device records it, perhaps in a kitchen."""
        if rng.uniform() < 0.1:
            clatter = self.kitchen(len(sound), rng)
            sound = sound + clatter * (rms(sound) / rms(clatter) * amplitude(-rng.uniform(12, 35)))
        seed = new_seed(rng)
        return variety.recorded(sound[None], SAMPLE_RATE, seed=seed, noise_seed=seed)[0]


def _slowed(speech: Floats, factor: float) -> Floats:
    """The same pitch for longer: overlapping pieces, each moved to continue the one before."""
    hop, reach = 256, 100
    padded, taper = np.pad(speech, (reach, 5 * hop)), hann(2 * hop)
    result, last = np.zeros(int(len(speech) * factor) + 2 * hop, np.float32), reach - hop
    for start in range(0, len(result) - 2 * hop, hop):
        near = int(start / factor)
        sequel = padded[last + hop : last + 3 * hop]
        last = near + int(np.correlate(padded[near : near + 2 * (hop + reach)], sequel).argmax())
        result[start : start + 2 * hop] += taper * padded[last : last + 2 * hop]
    return result[: -2 * hop]


def in_a_room(sound: Floats, rng: Rng) -> Floats:
    """A sound at the lips, close by, or across a room."""
    if (nearness := rng.uniform()) < 0.2:
        return sound
    return _room(int(rng.integers(_N_ROOMS)), nearness < 0.5).convolve(sound)[0, : len(sound)]
