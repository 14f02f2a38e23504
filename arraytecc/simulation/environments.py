"""Stand-ins for ReMASC's four environments: the ranges that their scenes are drawn from."""

import math
from dataclasses import dataclass

import numpy as np

from arraytecc.errors import InputError, check_choice, check_number
from arraytecc.simulation.rooms import Room
from arraytecc.simulation.signals import Point, Span, uniform

_CLEARANCE = 0.15  # Metres from any wall.
NEAREST = 0.08  # Metres from a source to the sphere that holds the microphones.
_TRIES = 2000


@dataclass(frozen=True, kw_only=True)
class Environment:
    """Ranges in metres, seconds and dB."""

    name: str
    sides: tuple[Span, Span, Span]
    t60: Span = (0, 0)
    ground: Span = (0, 0)
    distance: Span
    array_height: Span = (0.7, 1.2)
    source_height: Span = (1.0, 1.8)
    noise: str
    snr_db: Span
    noise_from_a_point: bool = False

    @property
    def largest_radius(self) -> float:
        """The radius of the largest array that has a place in every room of this kind."""
        return min(self.array_height[0] - _CLEARANCE, min(low for low, _ in self.sides) / 4)

    def draw_room(self, rng: np.random.Generator) -> Room:
        """Draw a room."""
        x, y, z = (uniform(rng, side, 2) for side in self.sides)
        return Room((x, y, z), t60=uniform(rng, self.t60), ground=uniform(rng, self.ground, 2))

    def place(
        self, room: Room, radius: float, distance: Span, rng: np.random.Generator
    ) -> tuple[Point, Point]:
        """Draw where an array of this radius stands, and a source at `distance` from it."""
        if np.shape(distance) != (2,):
            raise InputError(f"distance must be (nearest, farthest) in metres; got {distance!r}.")
        check_number("The nearest distance", distance[0], 0, unit="m")
        check_number("The farthest distance", distance[1], distance[0], unit="m")
        nearest, farthest = max(distance[0], radius + NEAREST), distance[1]
        for _ in range(_TRIES if nearest <= farthest else 0):
            centre = _spot(room, self.array_height, rng)
            apart, bearing = rng.uniform(nearest, farthest), rng.uniform(0, 2 * math.pi)
            rise = np.clip(rng.uniform(*self.source_height) - centre[2], -0.8 * apart, 0.8 * apart)
            across = math.sqrt(apart**2 - rise**2)
            step = (across * math.cos(bearing), across * math.sin(bearing), rise)
            x, y, z = np.add(centre, step).round(3).tolist()
            if _inside(room, centre, radius + _CLEARANCE) and _inside(room, (x, y, z), _CLEARANCE):
                return centre, (x, y, z)
        raise InputError(
            f"There is no place in a {self.name} of {room.size} m for an array of radius "
            f"{radius:.3g} m with a source {distance[0]:g} to {distance[1]:g} m from its centre."
        )

    def place_interferer(
        self, room: Room, centre: Point, radius: float, rng: np.random.Generator
    ) -> Point:
        """Draw a point well away from the array."""
        for _ in range(_TRIES):
            spot = _spot(room, (0.5, 1.5), rng)
            if _inside(room, spot, _CLEARANCE) and math.dist(spot, centre) > radius + 1:
                return spot
        raise InputError(f"A room of {room.size} m has no place for noise 1 m from the array.")


ENVIRONMENTS = {
    "A": Environment(
        name="place outdoors",
        sides=((20, 20), (20, 20), (10, 10)),
        ground=(0.3, 0.9),
        distance=(0.5, 1.5),
        noise="pink",
        snr_db=(10, 25),
    ),
    "B": Environment(
        name="quiet room",
        sides=((3.5, 7), (3, 5), (2.4, 3.2)),
        t60=(0.2, 0.6),
        distance=(0.5, 3),
        noise="pink",
        snr_db=(30, 45),
    ),
    "C": Environment(
        name="lounge",
        sides=((5, 9), (4, 7), (2.5, 3.5)),
        t60=(0.4, 0.8),
        distance=(1, 3),
        noise="music",
        snr_db=(8, 20),
        noise_from_a_point=True,
    ),
    "D": Environment(
        name="car",
        sides=((2.2, 3), (1.4, 1.7), (1.1, 1.3)),
        t60=(0.05, 0.1),
        distance=(0.4, 1.5),
        array_height=(0.6, 0.8),
        source_height=(0.7, 0.95),
        noise="rumble",
        snr_db=(0, 20),
    ),
}


def get_environment(name: str) -> Environment:
    """Look up ``"A"`` to ``"D"``, in either case."""
    check_choice("environment", str(name).upper(), ENVIRONMENTS)
    return ENVIRONMENTS[name.upper()]


def _spot(room: Room, height: Span, rng: np.random.Generator) -> Point:
    return uniform(rng, (0, room.size[0])), uniform(rng, (0, room.size[1])), uniform(rng, height)


def _inside(room: Room, point: Point, margin: float) -> bool:
    return all(margin <= at <= side - margin for at, side in zip(point, room.size, strict=True))
