"""Pairs of simulated takes, one live and one replayed, that share all but the loudspeaker."""

import numpy as np

from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.simulation import variety
from arraytecc.simulation.signals import generator, new_seed
from sim.detector.material import Material, in_a_room


def make_pair(material: Material, seed: int, number: int) -> list[Floats]:
    """The samples of the live take and of its replay."""
    rng = generator(seed, "pair", material.held_out, number)
    words = material.utterance(variety.log_uniform(rng, (0.35, 7)), rng)
    spoken = np.pad(words, rng.integers(SAMPLE_RATE // 2, size=2) * (rng.uniform() < 0.7))
    setting = new_seed(rng)
    return [
        material.captured(in_a_room(sound, generator(setting, "room")), generator(setting))
        for sound in (spoken, material.replayed(spoken, rng))
    ]
