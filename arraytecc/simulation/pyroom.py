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
        if not room.is_inside(source):
            raise InputError("The source of the pyroomacoustics room is outside it.")
        rows = _current(room)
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


def _current(room: Any) -> list[list[Floats]]:
    """The library keeps an old response when something has changed, so it is computed anew.

    But a room with random images keeps the user's draw of them, while that still fits it.
    """
    if room.rir and not room.simulator_state["rt_needed"] and _has_its_images(room):
        again = _copy(room)
        again.compute_rir()
        pairs = zip(room.rir, again.rir, strict=True)
        if all(np.array_equal(a[0], b[0]) for a, b in pairs):
            return room.rir
        warn(
            "The pyroomacoustics room's rir is not what the room gives now, so it is computed "
            "anew. To use an edited one, give its samples as a Response."
        )
    own = _copy(room, ism_done=False, rt_done=False)
    own.compute_rir()
    return own.rir


def _has_its_images(room: Any) -> bool:
    """Whether its source, walls and microphones are as they were when it was computed."""
    if _has_moved_microphones(room) or len(room.rir) != room.n_mics:
        return False
    exact = _copy(room, random_ism_needed=False)
    exact.image_source_model()
    a, b = room.sources[0], exact.sources[0]
    jitter = room.max_rand_disp if room.simulator_state["random_ism_needed"] else 0
    return (
        a.images.shape == b.images.shape
        and np.allclose(a.images, b.images, atol=jitter + 1e-5)
        and np.allclose(a.damping, b.damping)
    )


def _copy(room: Any, **state: bool) -> Any:
    """A room that can be computed without a change to the user's."""
    own = copy.copy(room)  # Its walls cannot be copied, and are not changed.
    own.sources = list(map(copy.copy, room.sources))
    own.simulator_state = room.simulator_state | state
    if _has_moved_microphones(room):
        _rebuild_engine(own)
    own._update_room_engine_params()  # Such as max_order.
    return own


def _has_moved_microphones(room: Any) -> bool:
    known = np.transpose([microphone.loc for microphone in room.room_engine.microphones])
    return known.shape != room.mic_array.R.shape or not np.allclose(known, room.mic_array.R)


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
