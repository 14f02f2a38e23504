"""Pairs of takes from one real recording: a live one, and its replay."""

from typing import NamedTuple

import numpy as np
from scipy import signal

from arraytecc.audio.recording import Recording
from arraytecc.detection.networks import ARCHITECTURES, LATEST
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.simulation import variety
from arraytecc.simulation.signals import amplitude, generator, new_seed, rms
from arraytecc.speech.finding import NoSpeech
from sim.detector.material import Material, Rng, draw_corpus, narrowed

FEATURE = ARCHITECTURES[LATEST].feature


class Take(NamedTuple):
    """A Teager-gram, (frame, subband), and where it came from."""

    gram: Floats
    live: bool
    corpus: str
    speaker: str


def make_pair(material: Material, seed: int, number: int) -> list[Take]:
    """The live take and its replay, without any in which no speech is found."""
    rng = generator(seed, "pair", number)
    corpus, own_device = draw_corpus(rng), rng.uniform() < 0.5
    words, speaker = (material.recording if own_device else material.new_voice)(corpus, rng)
    pair = (_on_its_own_device if own_device else _on_a_drawn_device)(material, words, rng)
    if rng.uniform() < 0.15:
        pair = [narrowed(samples) for samples in pair]
    grams = zip(map(gram_of, pair), (True, False), strict=True)
    return [Take(gram, live, corpus, speaker) for gram, live in grams if gram is not None]


def gram_of(samples: Floats) -> Floats | None:
    """The detector's Teager-gram of mono samples, if there is speech in them."""
    rows = (samples / np.abs(samples).max()).astype(np.float32)[None]
    try:
        values = FEATURE.compute(Recording.of(rows, SAMPLE_RATE)).values
    except NoSpeech:
        return None
    return values.T.astype(np.float16)


def _on_its_own_device(material: Material, live: Floats, rng: Rng) -> list[Floats]:
    """The live take is the recording itself, and the replay gets that recording's noise back."""
    if rng.uniform() < 0.5:
        live = variety.shifted(live, seed=new_seed(rng), speeds=(0.88, 1.2))
    replay = material.replayed(live, rng)
    if rng.uniform() < 0.8:
        replay = material.in_a_room(replay, rng)
    noise = _residue(live) if rng.uniform() < 0.5 else variety.background(live, len(live), rng)
    replay = replay * (rms(live) / rms(replay)) + noise * amplitude(rng.uniform(-6, 8))
    if rng.uniform() < 0.25:  # Or else any unsteady sound in the bass would count as live.
        other = material.everyday_sound(len(live), rng)
        other = signal.lfilter([1], [1, -rng.choice([0, 0.99, 0.998])], other - other.mean())
        other *= rms(live) / (rms(other) + 1e-9) * amplitude(-rng.uniform(8, 35))
        return [live + other, replay + other]
    return [live, replay]


def _residue(live: Floats) -> Floats:
    """The recording with its speech pressed down to its noise, which keeps its hum and rumble."""
    spectra = signal.stft(live, nperseg=512)[2]
    size = np.abs(spectra)
    ceiling = 3 * np.percentile(size, 15, axis=1, keepdims=True)
    return signal.istft(spectra * np.minimum(1, ceiling / (size + 1e-12)))[1][: len(live)]


def _on_a_drawn_device(material: Material, spoken: Floats, rng: Rng) -> list[Floats]:
    """Both takes share a room and a microphone, so that only the loudspeaker differs."""
    if rng.uniform() < 0.5:
        spoken = np.pad(spoken, rng.integers(SAMPLE_RATE // 3, size=2))
    setting = new_seed(rng)
    return [
        material.captured(material.in_a_room(sound, generator(setting, "room")), generator(setting))
        for sound in (spoken, material.replayed(spoken, rng))
    ]
