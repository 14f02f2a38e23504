"""The user's own rooms for a corpus: boxes, scenes, and responses from files or other tools."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from arraytecc.corpora.folder import audio_files
from arraytecc.corpora.manifest import MANIFEST_NAME
from arraytecc.corpora.rows import files_of
from arraytecc.dsp.signal import SAMPLE_RATE
from arraytecc.errors import InputError, some, warn
from arraytecc.filenames import is_hidden
from arraytecc.files import as_path
from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.corpus.sources import N_SPLITS, Position, grouped_files
from arraytecc.simulation.pyroom import is_pyroom
from arraytecc.simulation.responses import Response, unless_pyroom
from arraytecc.simulation.rooms import Room
from arraytecc.simulation.scenes import Scene
from arraytecc.simulation.sofa import is_sofa, sofa_distances
from arraytecc.tables.numbers import number_column

MEASURED_DEVICE = "measured"


def positions_by_room(rooms: Any) -> dict[str, list[Position]]:
    """Take what `_listed` takes, or a mapping from each room's name to that."""
    if isinstance(rooms, Mapping):
        listed = [
            replace(position, room=str(name), name=f"{name}/{position.name}")
            for name, own in rooms.items()
            for position in _listed(own)
        ]
    else:
        listed = _listed(rooms)
    positions = defaultdict(list)
    for position in listed:
        positions[position.room].append(position)
    if not positions:
        raise InputError("rooms is empty; give at least one.")
    if len(positions) < N_SPLITS:
        warn(
            f"Train, dev and eval need three rooms to have their own, and there is only "
            f"{some(positions)}. So they share, and error rates will not hold for other rooms."
        )
    return dict(positions)


def _listed(rooms: Any) -> list[Position]:
    """Take a folder, a manifest or a SOFA file, or a list of rooms, scenes, responses and files."""
    if isinstance(rooms, str | os.PathLike | pd.DataFrame):
        return list(_in_files(rooms))
    items = list(rooms) if np.iterable(rooms) else [rooms]
    files = [item for item in items if isinstance(item, str | os.PathLike)]
    given = _given([item for item in items if not isinstance(item, str | os.PathLike)])
    return [*given, *(_in_files(pd.DataFrame({"path": files})) if files else ())]


def _given(items: list[Any]) -> Iterator[Position]:
    names: dict[object, str] = {}
    for number, item in enumerate(items, start=1):
        if not (isinstance(item, Room | Scene | Response) or is_pyroom(item)):
            raise InputError(
                "Each of rooms must be a Room, a Scene, a Response, a pyroomacoustics room or a "
                f"file; got {type(item).__name__}."
            )
        room = names.setdefault(_walls(item), f"room-{len(names) + 1}")
        distance = item.distance if isinstance(item, Scene) else np.nan
        yield Position(room, f"rooms[{number - 1}]", distance, unless_pyroom(item))


def _walls(item: Any) -> object:
    """What the positions in one room have in common. A bare response does not show its room."""
    if is_pyroom(item):
        return tuple((wall.corners.tobytes(), wall.absorption.tobytes()) for wall in item.walls)
    return item.room if isinstance(item, Scene) else item


def _in_files(source: Any) -> Iterator[Position]:
    listed = source if isinstance(source, pd.DataFrame) else _with_sofa_files(as_path(source))
    table, files = grouped_files(listed, "room")
    distances = np.full(len(table), np.nan)
    if "distance" in table:
        distances = number_column(table, "distance", source).to_numpy()
    for (room, file), cell, distance in zip(files, table["path"], distances, strict=True):
        paths = tuple(files_of(cell))
        if is_sofa(file.path):
            apart = np.nan_to_num(sofa_distances(file.path), nan=distance)
            for (number, emitter), metres in np.ndenumerate(apart):
                name = f"{file.name}#{number}" + (f".{emitter}" if apart.shape[1] > 1 else "")
                yield Position(room, name, float(metres), None, paths, number, emitter)
        else:
            yield Position(room, file.name, float(distance), None, paths)


def _with_sofa_files(path: Path) -> Path | pd.DataFrame:
    """A manifest of a folder finds only audio."""
    found = [path] if is_sofa(path) else sorted(filter(is_sofa, path.rglob("*")))
    found = [each for each in found if not is_hidden(each.name)]
    if not found or (path / MANIFEST_NAME).exists():
        return path
    files = [*map(Path, audio_files(path)), *found] if path.is_dir() else found
    return pd.DataFrame(
        {"id": [each.relative_to(path.parent).as_posix() for each in files], "path": files}
    )


def arrays_for(
    positions: dict[str, list[Position]], devices: tuple[MicArray, ...], *, named: bool
) -> tuple[MicArray, ...]:
    """The corpus's devices. A scene or a response brings its own, unless `devices` were `named`."""
    counts, rates, arrays, has_boxes = dict[int, str](), dict[int, Position](), [], False
    for position in (each for own in positions.values() for each in own):
        if isinstance(setting := position.setting(), Room):
            has_boxes = True
            continue
        if isinstance(setting, Scene):
            arrays.append(setting.array)
        elif not setting.samples[0].any():
            raise InputError(
                f"Channel 0 of {position.name} is silent, and an attacker records through that "
                "channel. Remove it from the responses."
            )
        count = setting.array.n_channels if isinstance(setting, Scene) else len(setting.samples)
        counts.setdefault(count, position.name)
        rates.setdefault(setting.sample_rate, position)
    _warn_of_a_narrow_band(rates)
    if len(counts) > 1:
        found = some(f"{name} has {count}" for count, name in counts.items())
        raise InputError(f"The rooms' responses must have equal channel counts: {found}.")
    if arrays and not all(
        _alike(arrays[0], each) for each in [*arrays, *(devices if named else ())]
    ):
        raise InputError("The scenes, and any device that is named, must have one array geometry.")
    if not counts or (named and [array.n_channels for array in devices] == list(counts)):
        return devices
    if arrays and not named and len({array.name for array in arrays}) == 1:
        return (arrays[0],)
    if named or has_boxes:
        raise InputError(
            f"The rooms were measured with {min(counts)} microphones, so device must name one "
            "array of that size."
        )
    unknown = np.zeros((min(counts), 3))  # Only its name, size and rate are used.
    return (MicArray(unknown, sample_rate=min(rates), name=MEASURED_DEVICE),)


def _warn_of_a_narrow_band(rates: dict[int, Position]) -> None:
    for rate, position in rates.items():
        if rate < SAMPLE_RATE and position.paths:  # A pyroomacoustics room has said so already.
            warn(f"{position.name} is sampled at {rate} Hz, so all above {rate / 2:g} Hz is lost.")


def _alike(a: MicArray, b: MicArray) -> bool:
    """Whether their microphones are equally far apart, wherever the two stand."""
    apart = pdist(a.positions), pdist(b.positions)
    return a.n_channels == b.n_channels and np.allclose(*apart, atol=1e-4)
