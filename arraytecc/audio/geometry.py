"""Microphone-array geometries, and ReMASC's four devices by name."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arraytecc.errors import check_choice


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


DEVICES = {
    name: Device(name, product, sample_rate, tuple(map(tuple, positions.tolist())))
    for name, product, sample_rate, positions in [
        ("D1", "Google AIY", 44100, line(2, 0.060)),
        ("D2", "ReSpeaker linear", 44100, line(4, 0.050)),
        ("D3", "ReSpeaker Core V2", 44100, ring(6, 0.0465)),
        ("D4", "Amlogic A113X1", 16000, ring(6, 0.0375, centre=True)),
    ]
}


def get_device(name: str) -> Device:
    """Return one of ReMASC's devices, ``"D1"`` to ``"D4"``.

    >>> get_device("D4").positions.shape
    (7, 3)
    """
    check_choice("device", str(name).upper(), DEVICES)
    return DEVICES[name.upper()]
