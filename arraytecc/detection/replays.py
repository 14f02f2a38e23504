"""Making replays from a user's own live recordings."""

import numpy as np

from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import SAMPLE_RATE, Floats, Signal
from arraytecc.simulation import MicArray, Scene, variety
from arraytecc.simulation.signals import amplitude, labelled, new_seed, rms

_EDGES = (130, 1200)  # Hz. On a known device, a loudspeaker with more bass can be told too.
_MICROPHONE = MicArray([(0, 0, 0)], sample_rate=SAMPLE_RATE)


def simulated_take(live: Floats, rng: np.random.Generator, *, replayed: bool) -> Recording:
    """A mono live take again, in another voice or place, and perhaps through a loudspeaker.

    Both classes get the same changes, so that only the loudspeaker tells them apart. The device's
    own noise goes back in afterwards, since no loudspeaker would filter that.
    """
    sound = variety.shifted(live, seed=new_seed(rng), speeds=(0.85, 1.3))
    if replayed:
        player = variety.small_loudspeaker(SAMPLE_RATE, seed=new_seed(rng), low=_EDGES)
        sound = player.apply(labelled(sound, SAMPLE_RATE)).values[0]
    if rng.uniform() < (0.6 if replayed else 0.3):  # A replay has been through two rooms.
        scene = Scene.draw("B", _MICROPHONE, distance=(0.15, 1.0), seed=int(rng.integers(60)))
        sound = scene.response.convolve(sound)[0, : len(sound)]
    sound = sound * (rms(live) / rms(sound))
    sound = sound + variety.background(live, len(sound), rng) * amplitude(rng.uniform(-10, 8))
    sound = variety.coloured(sound, SAMPLE_RATE, seed=new_seed(rng))
    return Recording(Signal.of(sound[None].astype(np.float32)), SAMPLE_RATE, np.arange(1))
