"""The recordings, rooms and loudspeakers from which training takes are made."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

import arraytecc as at
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, hann
from arraytecc.simulation import MicArray, Response, Scene, Transducer, Voice, processing, variety
from arraytecc.simulation.signals import amplitude, faded, generator, labelled, new_seed, rms

Rng = np.random.Generator

# The corpora of live speech, each with its share of the takes.
CORPORA = {
    "devices/commands": 0.3,
    "devices/wake-words": 0.22,
    "devices/learners": 0.22,
    "devices/arabic": 0.13,
    "speech": 0.13,
}
MICROPHONE = MicArray([(0, 0, 0)], sample_rate=SAMPLE_RATE)

_N_ROOMS = 600
_HOP = 160  # Samples in 10 ms.
_NARROW_RATE = 8000


class Words(NamedTuple):
    """Mono speech at 16 kHz, and its speaker, if that is known."""

    samples: Floats
    speaker: str


@cache
def listing(folder: Path) -> pd.DataFrame:
    """A folder's manifest."""
    return at.read_manifest(folder)


@cache
def sound_of(path: str) -> Floats:
    """A file's first channel at 16 kHz, without offset."""
    x = at.read(path)
    samples = resample(x.values[0], x.attrs["sample_rate"], SAMPLE_RATE)
    return samples - samples.mean()


@cache
def _loudspeakers(folder: Path) -> list[Response]:
    players = [Transducer.read(path) for path in listing(folder)["path"]]
    return [player.measured.resampled(SAMPLE_RATE) for player in players if player.measured]


@cache
def _measured_rooms(folder: Path) -> list[Response]:
    return [Response.read(path).resampled(SAMPLE_RATE) for path in listing(folder)["path"]]


@cache
def _simulated_room(number: int, close: bool) -> Response:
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


def draw_corpus(rng: Rng) -> str:
    """One of `CORPORA`, by their shares."""
    return str(rng.choice(list(CORPORA), p=list(CORPORA.values())))


@dataclass(frozen=True)
class Material:
    """Draws from the folder that holds the training data."""

    folder: Path

    def any_sound(self, name: str, rng: Rng) -> Floats:
        """One recording of the folder with this name."""
        return sound_of(rng.choice(listing(self.folder / name)["path"].to_numpy()))

    def recording(self, corpus: str, rng: Rng) -> Words:
        """Live speech as its device recorded it: a file, a part of one, or several in a row."""
        table, kind = listing(self.folder / corpus), rng.uniform()
        row = table.iloc[rng.integers(len(table))]
        whole = sound_of(row["path"])
        if corpus == "speech":
            whole = excerpt(whole, variety.log_uniform(rng, (0.5, 10)), rng)
        elif kind < 0.25 and "speaker" in table:
            own = rng.permutation(table["path"][table["speaker"] == row["speaker"]].to_numpy())
            whole = np.concatenate([faded(sound_of(path), _HOP) for path in own[:8]])
            whole = whole[: round(rng.uniform(3, 8) * SAMPLE_RATE)]
        elif kind < 0.55 and corpus == "devices/learners":
            whole = excerpt(whole, variety.log_uniform(rng, (0.4, 2)), rng)
        return Words(whole / rms(whole), row.get("speaker", ""))

    def new_voice(self, corpus: str, rng: Rng) -> Words:
        """A recording that is shifted to another voice, and starts and ends softly."""
        if rng.uniform() < 0.03:  # The simulator's own talkers must pass for speech too.
            voice, seconds = Voice.draw(seed=new_seed(rng)), rng.uniform(0.4, 3)
            spoken = voice.speak(seconds, sample_rate=SAMPLE_RATE, seed=new_seed(rng))
            return Words(20 * spoken.values[0], "")
        words, speaker = self.recording(corpus, rng)
        if len(words) < 1.2 * SAMPLE_RATE and rng.uniform() < 0.15:
            words = _slowed(words, rng.uniform(1.2, 2))  # Some people draw a word out.
        words = variety.shifted(faded(words, 2 * _HOP), seed=new_seed(rng), speeds=(0.85, 1.25))
        return Words(words, speaker)

    def everyday_sound(self, length: int, rng: Rng) -> Floats:
        """A recorded sound, but never much slower: a baby's cry would become a child's word."""
        whole = self.any_sound("noise" if rng.uniform() < 0.12 else "sounds", rng)
        part = excerpt(whole, 2 * length / SAMPLE_RATE, rng)
        part = variety.shifted(part, seed=new_seed(rng), speeds=(0.85, 1.5))
        return np.resize(part[max(0, np.abs(part).argmax() - rng.integers(length)) :], length)

    def loudspeaker(self, rng: Rng) -> Transducer:
        """A drawn loudspeaker of a phone, laptop or smart speaker, or a measured cabinet."""
        if rng.uniform() < 0.12:
            measured = _loudspeakers(self.folder / "loudspeakers")
            response = measured[rng.integers(len(measured))]
            # The cabinets are large; the drawn edge makes each a small loudspeaker.
            return Transducer(low=variety.log_uniform(rng, (120, 600)), measured=response)
        seed = new_seed(rng)
        return variety.small_loudspeaker(SAMPLE_RATE, seed=seed, low=(140, 1200), order=(1.6, 6))

    def replayed(self, speech: Floats, rng: Rng) -> Floats:
        """What a loudspeaker gives out, of an attacker's recording or of the speech itself."""
        if rng.uniform() < 0.3:
            heard = self.in_a_room(speech, rng)
            speech = variety.recorded(heard[None], SAMPLE_RATE, seed=new_seed(rng))[0]
        if rng.uniform() < 0.25:  # Small loudspeakers have a compressor, to sound louder.
            ratio, release = rng.uniform(1.3, 3), rng.uniform(0.03, 0.3)
            speech = processing.with_gain_control(speech[None], SAMPLE_RATE, ratio, release)[0]
        return self.loudspeaker(rng).apply(labelled(speech, SAMPLE_RATE)).values[0]

    def measured_room(self, rng: Rng) -> Response:
        """The response of seven microphones to a source 1.5 to 3 m away."""
        rooms = _measured_rooms(self.folder / "rooms/sphere7")
        return rooms[rng.integers(len(rooms))]

    def in_a_room(self, sound: Floats, rng: Rng) -> Floats:
        """A sound at the lips, close by, or across a simulated or a measured room."""
        if (farness := rng.uniform()) < 0.2:
            return sound
        if farness < 0.8:
            room = _simulated_room(int(rng.integers(_N_ROOMS)), farness < 0.45)
        else:
            array = self.measured_room(rng)
            room = Response(rng.choice(array.samples), sample_rate=SAMPLE_RATE, onset=array.onset)
        return room.convolve(sound)[0, : len(sound)]

    def captured(self, sound: Floats, rng: Rng) -> Floats:
        """A sound as some device records it, perhaps over an everyday sound."""
        if rng.uniform() < 0.15:
            other = self.everyday_sound(len(sound), rng)
            gain = rms(sound) / (rms(other) + 1e-9) * amplitude(-rng.uniform(12, 35))
            sound = sound + gain * other
        seed = new_seed(rng)
        return variety.recorded(sound[None], SAMPLE_RATE, seed=seed, noise_seed=seed)[0]


def excerpt(whole: Floats, seconds: float, rng: Rng) -> Floats:
    """Of a few tries, the stretch most like whole words: loud within, and quiet at its ends."""
    power = np.square(whole[: len(whole) // _HOP * _HOP]).reshape(-1, _HOP).mean(axis=1)
    steps = min(round(seconds * SAMPLE_RATE / _HOP), len(power) - 1)
    starts = rng.integers(len(power) - steps, size=12)
    within = ndimage.uniform_filter1d(power, steps)[starts + steps // 2]
    start = starts[np.argmax(within / (power[starts] + power[starts + steps] + power.mean()))]
    return faded(whole[_HOP * start : _HOP * (start + steps)], _HOP)


def narrowed(sound: Floats) -> Floats:
    """A sound that was sampled at 8 kHz."""
    narrow = resample(sound.astype(np.float32), SAMPLE_RATE, _NARROW_RATE)
    return resample(narrow, _NARROW_RATE, SAMPLE_RATE)[: len(sound)]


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
