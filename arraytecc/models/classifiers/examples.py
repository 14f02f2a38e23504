"""Labelled recordings of a store, and summaries of their frames."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arraytecc.dsp.signal import Floats, Integers
from arraytecc.features.base import Feature

if TYPE_CHECKING:
    from arraytecc.batch.shards import Part
    from arraytecc.batch.store import FeatureStore

_FEWEST_CHUNKS = 16  # So that even a small class spreads over the workers.
_CHUNK_FRAMES = (4096, 65536)


def digest(content: bytes) -> int:
    """A 63-bit fingerprint."""
    return int.from_bytes(hashlib.blake2b(content, digest_size=8).digest()) >> 1


def frames_digest(frames: Floats) -> int:
    """Recognises a recording by its features, whatever it is called."""
    sample = frames[:: 1 + len(frames) // 16]
    return digest(len(frames).to_bytes(8) + np.ascontiguousarray(sample).tobytes())


def recording_statistics(frames: Floats) -> Floats:
    """Each row's mean and standard deviation over a recording's (frame, row) values."""
    return np.concatenate([frames.mean(0, np.float64), frames.std(0, np.float64)])


@dataclass(frozen=True)
class Chunk:
    """Consecutive recordings of `Examples`, and the parts of shards that hold them."""

    ids: tuple[str, ...]
    parts: list[Part]

    def blocks(self, size: int) -> Iterator[Floats]:
        """Yield the frames in the order of `ids`, `size` at a time."""
        found = {name: frames for part in self.parts for name, frames in part.recordings()}
        frames = np.concatenate([found.pop(name) for name in self.ids])
        return (frames[start : start + size] for start in range(0, len(frames), size))


@dataclass(frozen=True)
class Examples:
    """Recordings of a store with their classes, in the order of their ids."""

    store: FeatureStore
    classes: tuple[str, ...]
    targets: pd.Series  # The class's index, by id.

    @classmethod
    def of(
        cls, store: FeatureStore, rows: pd.DataFrame, label: str, classes: tuple[str, ...]
    ) -> Examples:
        """Take the rows whose `label` is one of `classes`."""
        targets = pd.Series(pd.Index(classes).get_indexer(rows[label]), index=rows["id"])
        return cls(store, classes, targets[targets >= 0].sort_index())

    def __len__(self) -> int:
        return len(self.targets)

    def subset(self, kept: pd.Series | Integers) -> Examples:
        """Keep the recordings that a mask marks."""
        return Examples(self.store, self.classes, self.targets[kept])

    @cached_property
    def parts(self) -> list[Part]:
        """Where the frames are."""
        return self.store.parts(self.targets.index)

    @cached_property
    def frame_counts(self) -> Integers:
        """Each recording's number of frames."""
        return self.store.index.loc[self.targets.index, "n_frames"].to_numpy(np.int64)

    def chunks(self) -> list[Chunk]:
        """The recordings in groups that depend on their ids and lengths alone.

        Sums of floats depend on their grouping, and EM magnifies the difference. Sums over these
        groups are equal however the store is sharded.
        """
        ends = np.cumsum(self.frame_counts)
        size = np.clip(ends[-1] // _FEWEST_CHUNKS, *_CHUNK_FRAMES)
        numbers = (ends - self.frame_counts) // size
        number_of = dict(zip(self.targets.index, numbers.tolist(), strict=True))
        parts: dict[int, list[Part]] = defaultdict(list)
        for part in self.parts:
            own = np.array([number_of[name] for name in part.ids])
            for number in np.unique(own).tolist():
                parts[number].append(part.take(own == number))
        return [Chunk(tuple(self.targets.index[numbers == n]), parts[n]) for n in sorted(parts)]

    def recordings(self) -> Iterator[tuple[int, Floats]]:
        """Yield each recording's position and (frame, row) values, in the order on disk."""
        for part in self.parts:
            for name, frames in part.recordings():
                yield self.targets.index.get_loc(name), frames

    def statistics(self) -> Floats:
        """`recording_statistics` of every recording: (recording, 2 × row)."""
        table = np.empty((len(self), 2 * len(self.store.feature.axis.values)))
        for position, frames in self.recordings():
            table[position] = recording_statistics(frames)
        return table

    def digests(self) -> Integers:
        """`frames_digest` of every recording."""
        digests = np.empty(len(self), np.int64)
        for position, frames in self.recordings():
            digests[position] = frames_digest(frames)
        return digests

    def moments(self) -> tuple[Floats, Floats]:
        """Each row's mean and standard deviation over all frames; 1 for a constant row."""
        means, deviations = np.split(self.statistics(), 2, axis=1)
        mean = np.average(means, axis=0, weights=self.frame_counts)
        squares = deviations**2 + (means - mean) ** 2
        return mean, usable_scale(
            np.average(squares, axis=0, weights=self.frame_counts) ** 0.5, mean
        )


def usable_scale(deviation: Floats, mean: Floats) -> Floats:
    """Standard deviations to divide by: 1 where a column is constant but for rounding."""
    return np.where(deviation > 1e-9 * np.abs(mean) + 1e-30, deviation, 1.0)


def standardising(statistics: Floats, feature: Feature) -> tuple[Floats, Floats]:
    """The centre and scale of (recording, statistic), for a feature's first rows or all of them.

    A statistic that the feature fixes varies only by rounding, which a scale of its own would blow
    up into noise. Its scale is infinite, which leaves it out.
    """
    centre = statistics.mean(axis=0)
    scale = usable_scale(statistics.std(axis=0), centre)
    scale[np.isfinite(feature.fixed_statistics[:, : len(scale) // 2]).ravel()] = np.inf
    return centre, scale
