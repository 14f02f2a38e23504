"""Simulated rooms, arrays and replay attacks, as parts that compose or as a whole corpus."""

from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.chains import Chain, Replay
from arraytecc.simulation.corpus.job import simulate
from arraytecc.simulation.directivity import Directivity
from arraytecc.simulation.noises import Noise, add_noise
from arraytecc.simulation.responses import Response
from arraytecc.simulation.rooms import Room
from arraytecc.simulation.scenes import Scene
from arraytecc.simulation.transducers import Transducer
from arraytecc.simulation.voices import Voice

__all__ = [
    "Chain",
    "Directivity",
    "MicArray",
    "Noise",
    "Replay",
    "Response",
    "Room",
    "Scene",
    "Transducer",
    "Voice",
    "add_noise",
    "simulate",
]
