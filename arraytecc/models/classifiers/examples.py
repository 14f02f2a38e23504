"""Labelled recordings of a store, and summaries of their frames."""

from __future__ import annotations

import hashlib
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
    """The centre and scale of (recording, statistic). What was normalised away is left out.

    Such a statistic is only rounding, which a scale of its own would blow up into noise.
    """
    centre = statistics.mean(axis=0)
    scale = usable_scale(statistics.std(axis=0), centre)
    means, deviations = scale.reshape(2, -1)
    means[: feature.n_normalized] = np.inf
    deviations[: feature.n_normalized * (feature.normalize == "cmvn")] = np.inf
    return centre, scale
