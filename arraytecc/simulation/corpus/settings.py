"""The options of a simulated corpus, checked before any work."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

from arraytecc.audio.geometry import DEVICES
from arraytecc.errors import InputError, check_choice, check_integer, check_number
from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.diffuse import count_bands
from arraytecc.simulation.environments import ENVIRONMENTS
from arraytecc.simulation.signals import Span, check_size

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
    distance: Span | None = None
    snr_db: Span | None = None
    mismatch_db: float | None = None
    clean_copies: float | None = None
    quick: bool = False  # Takes that are used once get their noise and speech in cheaper ways.
    split_seed: int | None = None  # In place of `seed`, it divides speakers, rooms and files.

    def __post_init__(self) -> None:
        check_integer("recordings", self.recordings, 1, _MOST_RECORDINGS)
        check_integer("seed", self.seed, 0)
        if self.clean_copies is not None:
            check_number("clean_copies", self.clean_copies, 0, 1)
            vars(self)["clean_copies"] = float(self.clean_copies)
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
