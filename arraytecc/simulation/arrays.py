"""Microphone arrays: where the microphones are, and how they fall short of ideal."""

from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from arraytecc.audio import geometry
from arraytecc.audio.geometry_table import read_geometry
from arraytecc.audio.recording import whole_rate
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_integer, check_number
from arraytecc.files import PathLike, as_path
from arraytecc.simulation.signals import (
    Seed,
    amplitude,
    as_point,
    generator,
    labelled,
    rms,
    unlabelled,
)

MOST_MICROPHONES = 64


@dataclass(frozen=True, eq=False, init=False)
class MicArray:
    """Omnidirectional microphones that share one clock.

    `positions` is (channel, xyz) in metres. `gains_db` gives each microphone's gain error.
    `self_noise_db` is the level of each microphone's own white noise, relative to the sound
    that reaches the array: -50 is 50 dB below it.

    `sample_rate` is in Hz, and `name` is what a manifest calls the device.

    >>> array = MicArray.device("D4").mismatched(1.0, seed=3).at((3.0, 2.0, 0.9))
    >>> array.positions.shape, array.sample_rate
    ((7, 3), 16000)
    """

    positions: Floats
    _: KW_ONLY
    sample_rate: int
    name: str
    gains_db: tuple[float, ...] | None
    self_noise_db: float | None

    def __init__(
        self,
        positions: Any,
        *,
        sample_rate: int,
        name: str = "array",
        gains_db: Any = None,
        self_noise_db: float | None = None,
    ) -> None:
        rows = list(positions) if np.iterable(positions) else []
        check_integer("The number of microphones", len(rows), 1, MOST_MICROPHONES)
        points = np.array([as_point("A microphone's position", row) for row in rows])
        points.flags.writeable = False
        if gains_db is not None:
            if np.shape(gains_db) != (len(points),):
                raise InputError(
                    f"gains_db needs a number for each of {len(points)} microphones; "
                    f"got {gains_db!r}."
                )
            for gain in gains_db:
                check_number("gains_db", gain, -120, 40, "dB")
            gains_db = tuple(map(float, gains_db))
        if self_noise_db is not None:
            check_number("self_noise_db", self_noise_db, -200, 0, "dB")
        vars(self).update(
            positions=points,
            sample_rate=whole_rate(sample_rate),
            name=str(name),
            gains_db=gains_db,
            self_noise_db=None if self_noise_db is None else float(self_noise_db),
        )

    @classmethod
    def device(cls, name: str) -> Self:
        """A device that `get_device` knows, such as ``"D4"``, at its own rate.

        `name` is the device's.
        """
        device = geometry.get_device(name)
        return cls(device.positions, sample_rate=device.sample_rate, name=device.name)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """An array named after a CSV that has a row of ``x``, ``y`` and ``z`` for each microphone.

        They are in metres unless the header names a unit, as in ``x (mm)``, and ``z`` may be left
        out. A ``sample_rate`` column replaces 16 kHz.

        `path` is that file.
        """
        points, rate, _ = read_geometry(as_path(path))
        return cls(points, sample_rate=whole_rate(rate), name=Path(path).stem.strip())

    @classmethod
    def line(cls, n_channels: int, *, pitch: float, sample_rate: int) -> Self:
        """Microphones `pitch` metres apart along x.

        There are `n_channels` of them, which record at `sample_rate` Hz.
        """
        check_integer("n_channels", n_channels, 1, MOST_MICROPHONES)
        check_number("pitch", pitch, 0.001, unit="m")
        positions = geometry.line(n_channels, pitch)
        return cls(positions, sample_rate=sample_rate, name=f"line{n_channels}")

    @classmethod
    def ring(
        cls, n_channels: int, *, radius: float, sample_rate: int, centre: bool = False
    ) -> Self:
        """A level ring of `radius` metres; `centre` adds a last microphone inside it.

        The ring has `n_channels`, which record at `sample_rate` Hz.
        """
        check_integer("n_channels", n_channels, 2, MOST_MICROPHONES)
        check_number("radius", radius, 0.001, unit="m")
        positions = geometry.ring(n_channels, radius, centre=centre)
        return cls(positions, sample_rate=sample_rate, name=f"ring{len(positions)}")

    @property
    def n_channels(self) -> int:
        """The number of microphones."""
        return len(self.positions)

    @property
    def centre(self) -> Floats:
        """The mean of the microphones' positions."""
        return self.positions.mean(axis=0)

    @property
    def radius(self) -> float:
        """The distance in metres from the centre to the farthest microphone."""
        return float(np.linalg.norm(self.positions - self.centre, axis=1).max())

    def at(self, centre: Any, *, azimuth: float = 0.0) -> Self:
        """Move the array to `centre`, and turn it anticlockwise by `azimuth` degrees."""
        check_number("azimuth", azimuth, -360, 360, "degrees")
        cos, sin = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
        turned = (self.positions - self.centre) @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]
        return replace(self, positions=turned + as_point("centre", centre))

    def mismatched(self, tolerance_db: float, *, seed: Seed = 0) -> Self:
        """Draw each microphone's gain evenly within plus or minus `tolerance_db`.

        `seed` is a number, a NumPy `Generator`, or None for a new draw each time.
        """
        check_number("tolerance_db", tolerance_db, 0, 40, "dB")
        gains = generator(seed, "gains").uniform(-tolerance_db, tolerance_db, self.n_channels)
        return replace(self, gains_db=tuple(gains.round(2)))

    def record(self, sound: xr.DataArray, *, seed: Seed = 0) -> xr.DataArray:
        """Apply the gains to the (channel, time) sound at the microphones, and add self-noise.

        `sound` has a channel for each microphone, and `seed` fixes the noise.
        """
        samples, rate = unlabelled(sound)
        if (len(samples), rate) != (self.n_channels, self.sample_rate):
            raise InputError(
                f"{self.name} records {self.n_channels} channels at {self.sample_rate} Hz; "
                f"got {len(samples)} at {rate} Hz."
            )
        return labelled(self._recorded(samples, seed), rate)

    def _recorded(self, samples: Floats, seed: Seed) -> Floats:
        gains = [amplitude(gain) for gain in self.gains_db or [0.0]]
        result = samples * np.array(gains, np.float32)[:, None]
        if self.self_noise_db is not None:
            hiss = generator(seed, "self-noise").standard_normal(samples.shape, np.float32)
            result += hiss * (rms(samples) * amplitude(self.self_noise_db))
        return result


def check_array(array: object) -> None:
    """Refuse a device's name or bare coordinates where an array is needed."""
    if not isinstance(array, MicArray):
        raise InputError(
            f"array must be a MicArray, such as MicArray.device('D4'); got {array!r:.60}."
        )
