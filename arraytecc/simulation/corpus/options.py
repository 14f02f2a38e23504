"""From the options of `simulate` as users give them, to settings and lists of files."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from arraytecc.audio.geometry import DEVICES, names_a_file
from arraytecc.errors import InputError, check_choice, check_number
from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.corpus.own_rooms import arrays_for, positions_by_room
from arraytecc.simulation.corpus.settings import Settings
from arraytecc.simulation.corpus.sources import Sources, gather
from arraytecc.simulation.environments import ENVIRONMENTS
from arraytecc.simulation.rooms import Room
from arraytecc.simulation.scenes import Scene
from arraytecc.simulation.signals import Span
from arraytecc.simulation.transducers import QUALITIES
from arraytecc.tables.columns import REPLAY_ORDERS, spell

ALL_DEVICES = ("D1", "D2", "D3", "D4")
ALL_ENVIRONMENTS = ("A", "B", "C", "D")


def understood(given: Mapping[str, Any]) -> tuple[Settings, Sources]:
    """Check the options, which are `given` by name with their defaults filled in."""
    device, environment, t60 = given["device"], given["environment"], given["t60"]
    factors = checked_factors(given["snr_db"], given["distance"], given["mismatch_db"])
    arrays, positions = arrays_of(device), {}
    if given["rooms"] is not None:
        if t60 is not None:
            raise InputError("t60 is for generated rooms, and your own rooms have theirs.")
        positions = positions_by_room(given["rooms"])
        arrays = arrays_for(positions, arrays, named=device is not ALL_DEVICES)
        rooms = [each.given for own in positions.values() for each in own]
        if given["distance"] is not None and not all(isinstance(each, Room) for each in rooms):
            raise InputError("Scenes and responses have their own distance, so leave that out.")
        if given["true_sources"] and not all(isinstance(each, Room | Scene) for each in rooms):
            raise InputError("Measured rooms hold their own source, so leave out true_sources.")
    if t60 is not None and environment is ALL_ENVIRONMENTS:
        environment = [name for name, kind in ENVIRONMENTS.items() if any(kind.t60)]
    settings = Settings(
        recordings=given["recordings"],
        device=arrays,
        environment=_chosen("environment", environment, ENVIRONMENTS),
        replay_order=_chosen("replay_order", given["replay_order"], REPLAY_ORDERS),
        quality=_chosen("quality", given["quality"], QUALITIES),
        duration=span_of("duration", given["duration"], (0.25, 60), "s"),
        level_db=span_of("level_db", given["level_db"], (-60, 0), "dB"),
        layout=given["layout"],
        seed=given["seed"],
        true_sources=bool(given["true_sources"]),
        variety=bool(given["variety"]),
        t60=None if t60 is None else span_of("t60", t60, (0, 10), "s"),
        clean_copies=given["clean_copies"] or None,
        **factors,
    )
    files = gather(given["speech"], given["loudspeakers"], given["recorders"], given["noise"])
    return settings, replace(files, rooms=positions)


def checked_factors(
    snr_db: Any = None, distance: Any = None, mismatch_db: Any = None
) -> dict[str, Any]:
    """The options that a study can set too, as `Settings` takes them."""
    if mismatch_db is not None:
        check_number("mismatch_db", mismatch_db, 0, 60, "dB")
    return {
        "snr_db": None if snr_db is None else span_of("snr_db", snr_db, (-100, 200), "dB"),
        "distance": None if distance is None else span_of("distance", distance, (0.1, 100), "m"),
        "mismatch_db": None if mismatch_db is None else float(mismatch_db),
    }


def arrays_of(device: Any) -> tuple[MicArray, ...]:
    """Devices given by name or as arrays, in the order of their names."""
    arrays: dict[str, MicArray] = {}
    for item in _several("device", device):
        read = MicArray.read if names_a_file(item) else MicArray.device
        array = item if isinstance(item, MicArray) else read(item)
        if array.name in arrays and (isinstance(item, MicArray) or names_a_file(item)):
            raise InputError(f"Two devices are called {array.name!r}; give each its own name.")
        if not array.name or array.name != spell("device", array.name):
            raise InputError(f"A manifest would not keep {array.name!r} as a device's name.")
        if array.name in DEVICES and not _same_shape(array, MicArray.device(array.name)):
            raise InputError(f"This array is not ReMASC's {array.name}; give it another name.")
        arrays[array.name] = array
    return tuple(arrays[name] for name in sorted(arrays))


def span_of(option: str, value: Any, limits: Span, unit: str) -> Span:
    """One number, or the two ends of a range."""
    ends = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if len(ends) not in (1, 2):
        raise InputError(f"{option} must be one number or (lowest, highest); got {value!r}.")
    for end in ends:
        check_number(option, end, *limits, unit)
    if ends[0] > ends[-1]:
        raise InputError(f"{option} must have its lower end first; got {value!r}.")
    return float(ends[0]), float(ends[-1])


def _same_shape(array: MicArray, known: MicArray) -> bool:
    return (array.sample_rate, array.n_channels) == (known.sample_rate, known.n_channels) and (
        np.allclose(array.positions, known.positions)
    )


def _chosen(option: str, value: Any, allowed: Iterable[str]) -> tuple[str, ...]:
    words = {str(item).upper() for item in _several(option, value)}
    for word in sorted(words):
        check_choice(option, word, allowed)
    return tuple(sorted(words))


def _several(option: str, value: Any) -> list[Any]:
    """One value, a list of them, or text such as ``"D1,D4"``."""
    items: list[Any] = []
    for item in value if np.iterable(value) and not isinstance(value, str) else [value]:
        whole = not isinstance(item, str) or (option == "device" and Path(item).is_file())
        items += [item] if whole else item.replace(",", " ").split()
    if not items:
        raise InputError(f"{option} is empty; give at least one.")
    return items
