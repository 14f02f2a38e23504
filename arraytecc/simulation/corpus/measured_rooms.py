"""The user's measured responses, by room, for a corpus."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from arraytecc.corpora.rows import files_of
from arraytecc.errors import InputError, some
from arraytecc.files import PathLike
from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.corpus.sources import N_SPLITS, File, Position, grouped_files
from arraytecc.simulation.responses import Response
from arraytecc.tables.numbers import number_column

MEASURED_DEVICE = "measured"


@dataclass(frozen=True)
class MeasuredRooms:
    """Each room's positions, and the channel count and the lowest rate of their responses."""

    positions: dict[str, list[Position]]
    n_channels: int
    sample_rate: int

    @classmethod
    def read(cls, source: PathLike) -> "MeasuredRooms":
        """Check every response, and refuse too few rooms to keep the splits apart."""
        table, files = grouped_files(source, "room")
        distances = np.full(len(table), np.nan)
        if "distance" in table:
            distances = number_column(table, "distance", source).to_numpy()
        positions, counts, rates = defaultdict(list), dict[int, File](), set()
        for (room, file), cell, distance in zip(files, table["path"], distances, strict=True):
            position = Position(room, file, tuple(files_of(cell)), float(distance))
            response = Response.read(position.paths)
            if not response.samples[0].any():
                raise InputError(
                    f"Channel 0 of {file.name} is silent, and an attacker records through that "
                    "channel. Remove it from the responses."
                )
            positions[room].append(position)
            counts.setdefault(len(response.samples), file)
            rates.add(response.sample_rate)
        if len(counts) > 1:
            found = some(f"{file.name} has {count}" for count, file in counts.items())
            raise InputError(f"The responses of {source} must have equal channel counts: {found}.")
        if len(positions) < N_SPLITS:
            raise InputError(
                f"Train, dev and eval need rooms of their own, and {source} has only "
                f"{len(positions)} ({some(positions)}). A file's room is its subfolder, or else "
                "its name up to the first - or _; a CSV with path and room columns can say "
                "otherwise."
            )
        return cls(dict(positions), min(counts), min(rates))

    def array(self, named: tuple[MicArray, ...] | None) -> MicArray:
        """The array that stands for them in a corpus. Only its name, size and rate are used."""
        if named is None:
            unknown = np.zeros((self.n_channels, 3))
            return MicArray(unknown, sample_rate=self.sample_rate, name=MEASURED_DEVICE)
        if [array.n_channels for array in named] != [self.n_channels]:
            raise InputError(
                f"The rooms were measured with {self.n_channels} microphones, so device may only "
                "name one array of that size."
            )
        return named[0]
