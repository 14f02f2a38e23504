"""A scene: one source, in one room, heard by one array over the ambient noise."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Self

import numpy as np
import xarray as xr

from arraytecc.dsp.signal import Floats
from arraytecc.errors import check_number, check_type
from arraytecc.simulation.arrays import MicArray, check_array
from arraytecc.simulation.directivity import OMNIDIRECTIONAL, Directivity
from arraytecc.simulation.environments import get_environment
from arraytecc.simulation.noises import Noise, with_noise
from arraytecc.simulation.responses import Response, filled, timed
from arraytecc.simulation.rooms import Room
from arraytecc.simulation.signals import (
    Point,
    Seed,
    fixed_seed,
    generator,
    labelled,
    new_seed,
    uniform,
)

_DEGREES_A_METRE = 400  # A head turns about a point some 14 cm behind the lips.
_SWAY_SHAPE = (1, 1, 0.4)  # It moves less up and down than sideways.
_SWAY_HERTZ = (0.2, 0.8)


@dataclass(frozen=True, eq=False)
class Scene:
    """A source at the point `source` in `room`, and a placed `array` that records it.

    `directivity`, `facing` and `seed` are as in `Room.response`. `noise`, if any, is `snr_db`
    below the source's sound at the array; it is diffuse, or comes from the point `noise_source`.
    The source sways over `movement` metres, and turns with it, as a talker's head does.

    >>> lounge = Scene.draw("C", MicArray.device("D4"), seed=5)
    >>> lounge.capture(Voice().speak(1.0, sample_rate=16000), before=0.25, after=0.25).shape
    (7, 24000)
    """

    room: Room
    source: Point
    array: MicArray
    _: KW_ONLY
    directivity: Directivity = OMNIDIRECTIONAL
    facing: float = 0.0
    movement: float = 0.0
    noise: Noise | None = None
    noise_source: Point | None = None
    snr_db: float = 30.0
    seed: Seed = 0
    _kept: list[Response] = field(default_factory=list, init=False, repr=False)

    def __post_init__(self) -> None:
        check_type("room", self.room, Room)
        if self.noise is not None:
            check_type("noise", self.noise, Noise)
        vars(self)["source"] = self.room.check_geometry(self.source, self.array)
        if self.noise_source is not None:
            vars(self)["noise_source"] = self.room.check_geometry(self.noise_source, self.array)
        vars(self)["seed"] = fixed_seed(self.seed)  # A scene sounds the same every time.
        check_number("snr_db", self.snr_db, -100, 200, "dB")
        check_number("movement", self.movement, 0, 0.05, "m")

    @classmethod
    def draw(
        cls,
        environment: str,
        array: MicArray,
        *,
        room: Room | None = None,
        distance: tuple[float, float] | None = None,
        seed: Seed = 0,
    ) -> Self:
        """Draw a scene: ``"A"`` outdoors, ``"B"`` a quiet room, ``"C"`` a lounge, ``"D"`` a car.

        `room` and `distance`, the (nearest, farthest) metres from source to array, replace the
        environment's own. `seed` is a number, a NumPy `Generator`, or None for a new scene
        each time.

        `environment` is one of those letters, and `array` gets a place in the room.
        """
        check_array(array)
        kind, rng = get_environment(environment), generator(seed, "scene")
        room = kind.draw_room(generator(seed, "room")) if room is None else room
        check_type("room", room, Room)
        centre, source = kind.place(room, array.radius, distance or kind.distance, rng)
        interferer = None
        if kind.noise_from_a_point:
            interferer = kind.place_interferer(room, centre, array.radius, rng)
        return cls(
            room,
            source,
            array.at(centre, azimuth=uniform(rng, (0, 360), 1)),
            facing=uniform(rng, (-30, 30), 1),
            noise=Noise(kind.noise),
            noise_source=interferer,
            snr_db=uniform(rng, kind.snr_db, 1),
            seed=new_seed(rng),
        )

    @property
    def distance(self) -> float:
        """Metres from the source to the array's centre."""
        return math.dist(self.source, self.array.centre)

    @property
    def sample_rate(self) -> int:
        """The rate at which it records."""
        return self.array.sample_rate

    @property
    def response(self) -> Response:
        """The response from the source to the array."""
        if not self._kept:
            response = self.room.response(
                self.source,
                self.array,
                directivity=self.directivity,
                facing=self.facing,
                seed=self.seed,
            )
            self._kept.append(response)
        return self._kept[0]

    def at_rate(self, sample_rate: int) -> Self:
        """The same scene, recorded at another rate.

        `sample_rate` is in Hz.
        """
        if sample_rate == self.array.sample_rate:
            return self
        return replace(self, array=replace(self.array, sample_rate=sample_rate))

    def capture(
        self, sound: xr.DataArray, *, before: float = 0.0, after: float | None = None
    ) -> xr.DataArray:
        """Record a mono sound as (channel, time), at the array's rate.

        Recording starts `before` seconds ahead of the direct sound. It stops `after` seconds past
        its end, or by default when the room has died away.

        `sound` is a mono recording, as `read` and `from_array` give.
        """
        rate = self.sample_rate
        played, length = timed(self.response, sound, before, after)
        direct = self.response.convolve(played)[:, :length]
        if self.movement:
            direct = self._swayed(played, direct)
        heard = filled(direct, length)
        if self.noise is not None:
            ambient = self._ambient(self.noise, max(length / rate, 0.01))
            heard = with_noise(heard, ambient.values, self.snr_db)
        return labelled(self.array._recorded(heard, self.seed), rate)

    def _swayed(self, played: Floats, still: Floats) -> Floats:
        """Drift slowly between the sound from here and that from a place nearby."""
        rng, rate = generator(self.seed, "movement"), self.array.sample_rate
        way = rng.normal(size=3) * _SWAY_SHAPE
        point = np.add(self.source, self.movement * way / np.linalg.norm(way))
        turned = (self.facing + rng.choice([-1, 1]) * self.movement * _DEGREES_A_METRE) % 360
        there = replace(
            self, source=tuple(point.clip(0.01, np.subtract(self.room.size, 0.01))), facing=turned
        )
        moved = there.response.convolve(played)[:, : still.shape[1]]
        start, hertz = rng.uniform(), rng.uniform(*_SWAY_HERTZ)
        phase = 2 * np.pi * (start + hertz * np.arange(moved.shape[1]) / rate)
        still[:, : moved.shape[1]] += (moved - still[:, : moved.shape[1]]) * (1 + np.sin(phase)) / 2
        return still

    def _ambient(self, noise: Noise, duration: float) -> xr.DataArray:
        if self.noise_source is None:
            return noise.diffuse(self.array, duration=duration, seed=self.seed)
        response = self.room.response(self.noise_source, self.array, seed=fixed_seed(self.seed) + 1)
        return noise.point(response, duration=duration, seed=self.seed)
