"""Pairs of simulated takes, one live and one replayed, that share all but the loudspeaker."""

import numpy as np

from arraytecc.audio.recording import Recording
from arraytecc.detection.detector import FEATURE
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.simulation import variety
from arraytecc.simulation.signals import generator, new_seed
from arraytecc.speech import network as voicing
from arraytecc.speech.finding import NoSpeech
from sim.detector.material import Material, in_a_room


def make_grams(
    material: Material, finder: dict[str, Floats], seed: int, number: int
) -> list[Floats | None]:
    """The Teager-grams of a live take and of its replay; None where no speech is found."""
    voicing.weights(1).update(finder)  # The finder that was just trained, not the installed one.
    grams: list[Floats | None] = []
    for samples in _make_pair(material, seed, number):
        recording = Recording(Signal.of(samples[None]), SAMPLE_RATE, np.arange(1))
        try:
            grams.append(FEATURE.compute(recording).values.T.astype(np.float16))
        except NoSpeech:
            grams.append(None)
    return grams


def _make_pair(material: Material, seed: int, number: int) -> list[Floats]:
    """The samples of the live take and of its replay."""
    rng = generator(seed, "pair", material.held_out, number)
    words = material.utterance(variety.log_uniform(rng, (0.35, 7)), rng)
    spoken = np.pad(words, rng.integers(SAMPLE_RATE // 2, size=2) * (rng.uniform() < 0.7))
    setting = new_seed(rng)
    takes = [
        material.captured(in_a_room(sound, generator(setting, "room")), generator(setting))
        for sound in (spoken, material.replayed(spoken, rng))
    ]
    return [take / np.abs(take).max() for take in takes]
