"""The detector's test sets: real recordings, and real speech through measured responses."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal

import arraytecc as at
from arraytecc.audio.recording import Recording
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.simulation import Response, Transducer
from arraytecc.simulation.signals import amplitude, labelled, rms
from arraytecc.speech.finding import FINDERS
from benchmarks.measuring import data_folder

REAL = ("replay", "real/digits", "real/playback", "real/asvspoof2017", "real/home-pcs")
_MONITOR = "Behritone"


class Take(NamedTuple):
    samples: Floats  # (channel, time)
    rate: int
    live: bool
    speaker: str = ""


@cache
def real(name: str) -> list[Take]:
    takes = []
    for row in at.read_manifest(data_folder() / name).to_dict("records"):
        x, live = at.read(row["path"]), row.get("label") == "genuine"
        takes.append(Take(x.values, x.attrs["sample_rate"], live, row.get("speaker", "")))
    return takes


@cache
def ring() -> list[tuple[str, Response]]:
    table = at.read_manifest(data_folder() / "rooms/ring8")
    return [(r.room, Response.read(r.path).resampled(SAMPLE_RATE)) for r in table.itertuples()]


def _at_rate(take: Take, rate: int) -> Take:
    return take._replace(samples=resample(take.samples, take.rate, rate), rate=rate)


def _filtered(take: Take, kind: str, edges: float | tuple[float, float], order: int) -> Take:
    sections = signal.butter(order, edges, kind, fs=take.rate, output="sos")
    return take._replace(samples=signal.sosfilt(sections, take.samples).astype(np.float32))


def heard(sound: Floats, room: Response, snr_db: float, rng: np.random.Generator) -> Floats:
    sound = room.convolve(np.pad(sound, SAMPLE_RATE // 5))[:, : len(sound) + SAMPLE_RATE // 2]
    noisy = sound / rms(sound) + rng.standard_normal(sound.shape) * amplitude(-snr_db)
    return (noisy / 50).astype(np.float32)


def _digits_in_rooms(rooms: slice, loudspeakers: str) -> list[Take]:
    """The live digits on one microphone of the ring, as they are and through a loudspeaker."""
    paths = at.read_manifest(data_folder() / "phones")["path"]
    players = [Transducer.read(p) for p in paths if (_MONITOR in p) == (loudspeakers == "monitor")]
    rng, responses, takes = np.random.default_rng(0), ring()[rooms], []
    for n, take in enumerate(_at_rate(t, SAMPLE_RATE) for t in real("real/digits") if t.live):
        played = players[n % len(players)].apply(labelled(take.samples, SAMPLE_RATE)).values
        for sound, live in ((take.samples, True), (played, False)):
            rows = heard(sound[0], responses[rng.integers(len(responses))][1], 40, rng)
            takes.append(take._replace(samples=rows[:1], live=live))
    return takes


def for_errors() -> dict[str, list[Take]]:
    digits = real("real/digits")
    return {name: real(name) for name in (*REAL, "real/narrow", "sounds")} | {
        "digits at 8 kHz": [_at_rate(take, 8000) for take in digits],
        "digits by telephone": [
            _at_rate(_filtered(t, "band", (300, 3400), 4), 8000) for t in digits
        ],
        "digits in rooms, and from phones": _digits_in_rooms(slice(None), "phones"),
        "digits in rooms, and from a monitor": _digits_in_rooms(slice(None), "monitor"),
    }


def devices() -> dict[str, list[Take]]:
    """Sets that each stand for one device."""
    digits = real("real/digits")
    return {name: real(name) for name in REAL if name not in ("real/playback", "real/home-pcs")} | {
        "digits at 8 kHz": [_at_rate(take, 8000) for take in digits],
        "digits without bass": [_filtered(take, "high", 300, 2) for take in digits],
        "digits in one room, and from phones": _digits_in_rooms(slice(4, 8), "phones"),
        "digits in one room, and from a monitor": _digits_in_rooms(slice(4, 8), "monitor"),
        "digits, adapted on one person": digits,
    }


def on_the_ring() -> list[Take]:
    """Three seconds of speech, live and as a perfect loudspeaker plays another room's recording."""
    rng, rooms, takes = np.random.default_rng(0), ring(), []
    for n, take in enumerate(real("speech")):
        words, (name, room) = take.samples[0, : 3 * SAMPLE_RATE], rooms[n % len(rooms)]
        others = [response for other, response in rooms if other != name]
        recorded = others[rng.integers(len(others))].convolve(words)[0, : len(words) + 3200]
        snr_db = rng.uniform(20, 40)
        takes += [
            Take(heard(sound, room, snr_db, rng), SAMPLE_RATE, live)
            for sound, live in ((words, True), (recorded, False))
        ]
    return takes


def speech_of(take: Take, most: float = np.inf) -> Take | None:
    """A take from its first speech to its last, or for `most` seconds, at one level of speech."""
    whole = Recording.of(take.samples, take.rate)
    speech = FINDERS[2].find(whole)
    if not len(speech.spans):
        return None
    samples = speech.alone().signal.load()
    return take._replace(samples=samples[:, : round(min(most * take.rate, samples.shape[1]))])


def joined(first: Take, second: Take, gap: float = 0.15) -> Take:
    """One take after the other, with a faint noise that fills the `gap` and runs through both."""
    count, rate = min(len(first.samples), len(second.samples)), max(first.rate, second.rate)
    pause, edge = (np.zeros((count, round(seconds * rate))) for seconds in (gap, 0.2))
    one, other = (_at_rate(take, rate).samples[:count] for take in (first, second))
    samples = np.hstack([edge, one, pause, other, edge])
    samples += np.random.default_rng(samples.size).normal(0, 5e-5, samples.shape)
    return Take(samples.astype(np.float32), rate, first.live and second.live, second.speaker)


def with_a_live_word(name: str, *, live: bool = False, gap: float = 0.15) -> list[Take]:
    """Each replay of a set, or each `live` take, after and before up to 0.8 s of live speech.

    That speech is from the same set and speaker where there is any, and else a wake word.
    """
    rng, takes = np.random.default_rng(0), []
    donors = [take for take in real(name) if take.live] or real("devices/wake-words")
    for take in real(name):
        own = [each for each in donors if each.speaker == take.speaker and each is not take]
        pool = own or donors
        word = speech_of(pool[rng.integers(len(pool))], most=0.8) if take.live == live else None
        if word and (rest := speech_of(take)):
            takes += [joined(word, rest, gap), joined(rest, word, gap)]
    return takes
