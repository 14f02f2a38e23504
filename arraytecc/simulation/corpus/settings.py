"""The options of a simulated corpus, checked before any work."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from arraytecc.audio.geometry import DEVICES, names_a_file
from arraytecc.errors import InputError, check_choice, check_integer, check_number
from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.diffuse import count_bands
from arraytecc.simulation.environments import ENVIRONMENTS
from arraytecc.simulation.signals import Span, check_size
from arraytecc.simulation.transducers import QUALITIES
from arraytecc.tables.columns import REPLAY_ORDERS, spell

Layout = Literal["plain", "remasc"]

_MOST_RECORDINGS = 250_000
_SPARE_SECONDS = 2  # For the rooms' tails, which are computed and then cut.


@dataclass(frozen=True)
class Settings:
    """Everything but the user's files that decides a corpus's samples."""

    recordings: int
    device: tuple[MicArray, ...]
    environment: tuple[str, ...]
    replay_order: tuple[str, ...]
    quality: tuple[str, ...]
    duration: Span
    level_db: Span
    layout: Layout
    seed: int
    true_sources: bool = False
    variety: bool = False
    t60: Span | None = None

    def __post_init__(self) -> None:
        check_integer("recordings", self.recordings, 1, _MOST_RECORDINGS)
        check_integer("seed", self.seed, 0)
        check_choice("layout", self.layout, get_args(Layout))
        for array in self.device:
            self._check_array(array)

    def stored(self) -> dict[str, Any]:
        """The settings as JSON values."""
        arrays = [
            array.name
            if array.name in DEVICES and array.gains_db is None and array.self_noise_db is None
            else asdict(array) | {"positions": array.positions.round(9).tolist()}
            for array in self.device
        ]
        whole = {"recordings": int(self.recordings), "seed": int(self.seed)}
        # Unused options go unmentioned, so that folders from before them still resume.
        used = {
            name: value
            for name, value in vars(self).items()
            if value is not False and value is not None
        }
        return used | whole | {"device": arrays}

    def _check_array(self, array: MicArray) -> None:
        if self.layout == "remasc" and array.name not in DEVICES:
            raise InputError(f"ReMASC's layout has only devices D1 to D4; got {array.name!r}.")
        for name in self.environment:
            kind = ENVIRONMENTS[name]
            if array.radius > kind.largest_radius:
                raise InputError(
                    f"{array.name} has a radius of {array.radius:.3g} m, and environment {name} "
                    f"({kind.name}) has room for {kind.largest_radius:.3g} m. Are its positions "
                    "in metres?"
                )
        longest, rate = self.duration[1], array.sample_rate
        # The synthesiser's own need is that of four channels.
        size = max(4, array.n_channels) * (longest + _SPARE_SECONDS) * rate
        check_size(size, f"A recording of {longest:g} s on {array.name}")
        count_bands(2 * array.radius, array.n_channels, rate)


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


def environments_of(environment: Any) -> tuple[str, ...]:
    """Environments, in order."""
    return _chosen("environment", environment, ENVIRONMENTS)


def orders_of(replay_order: Any) -> tuple[str, ...]:
    """Replay orders, in order."""
    return _chosen("replay_order", replay_order, REPLAY_ORDERS)


def qualities_of(quality: Any) -> tuple[str, ...]:
    """Quality classes, in order."""
    return _chosen("quality", quality, QUALITIES)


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
