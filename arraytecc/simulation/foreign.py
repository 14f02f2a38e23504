"""Impulse responses from other tools: SOFA files, and the rooms of pyroomacoustics."""

import copy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from arraytecc.dsp.signal import Floats
from arraytecc.dsp.steering import unit_vectors
from arraytecc.errors import InputError, check_integer

_AUDIBLE = 0.1  # Of the peak. A weaker direct sound is taken to be blocked by a wall.


class Measured(NamedTuple):
    """A (channel, time) response, and the sample of its direct sound if that is known."""

    samples: Floats
    sample_rate: Any
    onset: int | None = None


def is_sofa(path: object) -> bool:
    """Whether something names a SOFA file."""
    return isinstance(path, str | Path) and Path(path).suffix.lower() == ".sofa"


def _sofa(path: Path) -> Any:
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        raise InputError(f"{path} is not a SOFA file, or is damaged: {error}.") from None
    if not {"Data.IR", "Data.SamplingRate"} <= file.keys():
        file.close()
        raise InputError(f"{path} holds no impulse responses; SOFA's data type must be FIR.")
    return file


def sofa_distances(path: Path) -> Floats:
    """The metres from the source to the listener in each measurement; NaN if they are not given."""
    with _sofa(path) as file:
        distances = np.full(len(file["Data.IR"]), np.nan)
        if {"SourcePosition", "ListenerPosition"} <= file.keys():
            apart = _cartesian(file["SourcePosition"]) - _cartesian(file["ListenerPosition"])
            distances[:] = np.linalg.norm(apart, axis=1).round(3)
    return distances


def _cartesian(positions: Any) -> Floats:
    if "spherical" not in str(positions.attrs.get("Type", "")):
        return positions[()]
    return unit_vectors(positions[:, 0], positions[:, 1]) * positions[:, 2:]


def read_sofa(path: Path, measurement: int) -> Measured:
    """One measurement of a SOFA file, with any delays that the file keeps apart from it."""
    with _sofa(path) as file:
        check_integer(f"measurement, in {path.name},", measurement, 0, len(file["Data.IR"]) - 1)

        def own(name: str) -> Any:  # A value that all measurements share is stored once.
            return file[name][measurement if len(file[name]) > 1 else 0]

        samples, rate = own("Data.IR"), own("Data.SamplingRate")
        if samples.ndim != 2:
            raise InputError(f"{path} has several emitters for each measurement; one is needed.")
        delays = np.rint(own("Data.Delay") if "Data.Delay" in file else 0) + np.zeros(len(samples))
    delays = (delays - delays.min()).astype(int)
    rows = [np.pad(row, (n, delays.max() - n)) for row, n in zip(samples, delays, strict=True)]
    return Measured(np.array(rows), rate)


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
    source, microphones = room.sources[0].position, room.mic_array.R.T
    with _seeded():
        if not all(map(room.is_inside, microphones)):
            raise InputError("A microphone of the pyroomacoustics room is outside it.")
        rows = room.rir if room.rir and len(room.rir) == len(microphones) else _computed(room)
    length = max(len(row[0]) for row in rows)
    samples = np.array([np.pad(row[0], (0, length - len(row[0]))) for row in rows])
    # The library starts its responses half a filter early, and at the moment of emission.
    lag = pra.constants.get("frac_delay_length") // 2
    arrivals = np.linalg.norm(microphones - source, axis=1) / room.c * room.fs + lag
    onset = round(np.linalg.norm(microphones.mean(axis=0) - source) / room.c * room.fs) + lag
    direct = np.abs(samples[:, : round(arrivals.max()) + 2]).max()
    heard = direct >= _AUDIBLE * np.abs(samples).max()
    return Measured(samples, room.fs, min(onset, length - 1) if heard else None)


def _computed(room: Any) -> list[list[Floats]]:
    own = copy.copy(room)  # Its walls cannot be copied, and are not changed.
    own.sources = list(map(copy.copy, room.sources))
    own.simulator_state = room.simulator_state | {"ism_done": False, "rt_done": False}
    own.compute_rir()
    return own.rir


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
