"""The impulse response of a room of pyroomacoustics."""

import copy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.errors import InputError, warn
from arraytecc.simulation.signals import Measured, onset_of

_AUDIBLE = 0.1  # Of the peak. A weaker direct sound is taken to be blocked by a wall.


def is_pyroom(room: object) -> bool:
    """Whether it is a room of pyroomacoustics, which whoever made it has imported."""
    return isinstance(room, getattr(sys.modules.get("pyroomacoustics"), "Room", ()))


def pyroom_response(room: Any) -> Measured:
    """The response from a room's source to its microphones. The room stays as it is."""
    import pyroomacoustics as pra

    if len(room.sources) != 1 or room.mic_array is None:
        raise InputError(
            f"A pyroomacoustics room needs one source and its microphones; this has "
            f"{len(room.sources)} sources and {room.n_mics} microphones."
        )
    _warn_of_surprises(room)
    source, microphones = room.sources[0].position, room.mic_array.R.T
    with _seeded():
        if not all(map(room.is_inside, microphones)):
            raise InputError("A microphone of the pyroomacoustics room is outside it.")
        rows = _computed(room)
    length = max(len(row[0]) for row in rows)
    samples = np.array([np.pad(row[0], (0, length - len(row[0]))) for row in rows])
    # The library starts its responses half a filter early, and at the moment of emission.
    lag = pra.constants.get("frac_delay_length") // 2
    arrivals = np.linalg.norm(microphones - source, axis=1) / room.c * room.fs + lag
    centre = round(np.linalg.norm(microphones.mean(axis=0) - source) / room.c * room.fs) + lag
    onset = onset_of(centre, arrivals, room.fs)
    direct = np.abs(samples[:, : round(arrivals.max()) + 2]).max()
    heard = direct >= _AUDIBLE * np.abs(samples).max()
    return Measured(samples, room.fs, min(onset, length - 1) if heard else None)


def _warn_of_surprises(room: Any) -> None:
    if room.fs < SAMPLE_RATE:
        warn(
            f"The pyroomacoustics room has fs={room.fs:g}, so everything above {room.fs / 2:g} Hz "
            f"is lost. That library's default is 8000; give the room fs={SAMPLE_RATE} or more."
        )
    if room.mic_array.fs != room.fs:
        warn(
            f"The pyroomacoustics array has fs={room.mic_array.fs:g} and its room fs={room.fs:g}. "
            "The room's rate is used; give both the same."
        )
    if room.simulator_state["rt_needed"]:
        warn(
            "The pyroomacoustics room is ray-traced, which gives each microphone an independent "
            "tail. Real microphones that are close together hear alike, so array features are "
            "misled. Leave out ray_tracing, or use a Room."
        )


def _computed(room: Any) -> list[list[Floats]]:
    """Anew, since the library keeps an old response when something has moved."""
    own = copy.copy(room)  # Its walls cannot be copied, and are not changed.
    own.sources = list(map(copy.copy, room.sources))
    own.simulator_state = room.simulator_state | {"ism_done": False, "rt_done": False}
    known = np.transpose([microphone.loc for microphone in room.room_engine.microphones])
    if known.shape != room.mic_array.R.shape or not np.allclose(known, room.mic_array.R):
        _rebuild_engine(own)
    own.compute_rir()
    return own.rir


def _rebuild_engine(room: Any) -> None:
    """The library's engine has its own list of microphones, and no way to move one.

    Only a private method makes a new engine, which is one reason to pin the library's version.
    """
    box = []
    if hasattr(room, "shoebox_dim"):
        absorption = np.transpose([wall.absorption for wall in room.walls])
        box = [room.shoebox_dim, absorption, np.transpose([wall.scatter for wall in room.walls])]
    room._init_room_engine(*box)
    for position in room.mic_array.R.T:
        room.room_engine.add_mic(position[:, None])


@contextmanager
def _seeded() -> Iterator[None]:
    """Draw from a fixed seed, so that a corpus can be resumed. The user's draws then go on."""
    import pyroomacoustics as pra

    users = pra.random.get_rng()
    pra.random.seed(0)
    try:
        yield
    finally:
        pra.random.seed(users, libroom=int(copy.deepcopy(users).integers(2**63)))
