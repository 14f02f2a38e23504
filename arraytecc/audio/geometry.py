"""Microphone-array geometries, and known devices by name."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraytecc.errors import InputError, check_choice


@dataclass(frozen=True)
class Device:
    """A recording device: its name, product, sample rate in Hz and microphones."""

    name: str
    product: str
    sample_rate: int
    _positions: tuple[tuple[float, ...], ...]

    @property
    def positions(self) -> NDArray[np.float64]:
        """Coordinates in metres from the array's centre, shaped (channel, xyz)."""
        return np.array(self._positions)

    @property
    def n_channels(self) -> int:
        """The number of microphones."""
        return len(self._positions)


def line(n_channels: int, pitch: float) -> NDArray[np.float64]:
    """Microphones `pitch` metres apart along x, centred on the origin."""
    positions = np.zeros((n_channels, 3))
    positions[:, 0] = (np.arange(n_channels) - (n_channels - 1) / 2) * pitch
    return positions


def ring(n_channels: int, radius: float, *, centre: bool = False) -> NDArray[np.float64]:
    """A level ring, anticlockwise from 180 degrees; `centre` adds a last microphone inside."""
    angles = np.pi + 2 * np.pi * np.arange(n_channels) / n_channels
    positions = radius * np.stack([np.cos(angles), np.sin(angles), np.zeros(n_channels)], axis=1)
    return np.vstack([positions, np.zeros(3)]) if centre else positions


def _device(name: str, product: str, sample_rate: int, positions: NDArray[np.float64]) -> Device:
    return Device(name, product, sample_rate, tuple(map(tuple, positions.tolist())))


# ReMASC's. A manifest's devices of these names are checked against them.
DEVICES = {
    "D1": _device("D1", "Google AIY", 44100, line(2, 0.060)),
    "D2": _device("D2", "ReSpeaker linear", 44100, line(4, 0.050)),
    "D3": _device("D3", "ReSpeaker Core V2", 44100, ring(6, 0.0465)),
    "D4": _device("D4", "Amlogic A113X1", 16000, ring(6, 0.0375, centre=True)),
}
_SQUARE = np.array([(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0)])
_KNOWN = DEVICES | {
    "respeaker-usb": _device("respeaker-usb", "ReSpeaker USB Mic Array", 16000, 0.02285 * _SQUARE)
}


def get_device(name: str) -> Device:
    """Return one of ReMASC's devices, ``"D1"`` to ``"D4"``, or ``"respeaker-usb"``.

    `name` is one of those.

    >>> get_device("D4").positions.shape
    (7, 3)
    """
    spelt = "-".join(str(name).lower().replace("_", " ").split())
    known = {each.lower(): each for each in _KNOWN} | {"respeaker": "respeaker-usb"}
    check_choice("device", known.get(spelt, name), _KNOWN)
    return _KNOWN[known[spelt]]


def names_a_file(array: object) -> bool:
    """Whether an array is given as a file, and not by a device's name."""
    return isinstance(array, os.PathLike) or (isinstance(array, str) and bool(Path(array).suffix))


def positions_of(array: Any) -> NDArray[np.floating[Any]]:
    """(channel, xyz) metres, from a name, a CSV, anything with `positions`, or coordinates."""
    if names_a_file(array):
        from arraytecc.audio.geometry_table import read_geometry  # It loads pandas.

        return read_geometry(array)[0]
    if isinstance(array, str):
        return get_device(array).positions
    try:
        positions = np.array(getattr(array, "positions", array), float)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if positions.shape[1:] != (3,) or not positions.size or not np.isfinite(positions).all():
        raise InputError(
            "array must be a device's name, a MicArray, a CSV, or a row of x, y and z in metres "
            f"for each microphone; got {array!r:.80}."
        )
    return positions
