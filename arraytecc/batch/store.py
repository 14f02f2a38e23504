"""The feature store: a folder of shards, with their settings and their manifest.

The shards are the only record of what is done, so there is no index to fall out of step. Where
two hold the same recording, the one from the later job counts.
"""

import copy
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from arraytecc.batch.shards import (
    FORMAT_VERSION,
    INDEX_COLUMNS,
    DamagedShard,
    Part,
    read_index,
    read_variables,
)
from arraytecc.batch.upgrading import upgraded_header
from arraytecc.corpora.coordinates import manifest_coordinates
from arraytecc.corpora.manifest import read_manifest
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, warn
from arraytecc.features.base import Feature
from arraytecc.features.facts import FACT_NAMES
from arraytecc.features.registry import describe, from_settings
from arraytecc.features.teager.pipeline import GaborFeature
from arraytecc.files import PathLike, as_path, check_version
from arraytecc.tables.columns import text_column
from arraytecc.tables.delimited import read_table

HEADER = "store.json"
MANIFEST = "recordings.csv"
_CHUNK_BYTES = 16 << 20


def is_store(path: PathLike) -> bool:
    """Whether a folder is a feature store."""
    return (as_path(path) / HEADER).is_file()


def open_features(path: PathLike) -> "FeatureStore":
    """Open the folder that `extract` wrote.

    `path` is that folder.

    >>> store = open_features("features/")
    >>> store["1000001"].dims
    ('coefficient', 'time')
    >>> at.selection_shares(store.selection, by="device").dims
    ('device', 'channel', 'subband')
    """
    store = FeatureStore(path)
    if pending := len(store.listed) - len(store) - len(store.failures):
        warn(f"{pending:,} recordings of {path} are not extracted yet; run extract again.")
    return store


class FeatureStore(Mapping[str, xr.DataArray]):
    """A read-only mapping from ids to features, each (row, time).

    `feature` holds the settings; `manifest`, `failures` and `selection` describe the recordings.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path).absolute()
        if not is_store(self.path):
            raise FileNotFoundError(
                f"{path} is not a feature store: it has no {HEADER}. Make one with extract."
            )
        try:
            header = json.loads((self.path / HEADER).read_text(encoding="utf-8"))
            check_version(path, header["format_version"], FORMAT_VERSION)
            header = upgraded_header(header)
            self.feature = from_settings(json.dumps(header["settings"]))
            self.selection_only: bool = header["selection_only"]
            self.compact: bool = header["compact"]
            self.job: int = header["job"]
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
            raise InputError(f"{self.path / HEADER} is damaged: {error!r}.") from None
        self.listed = pd.DataFrame(columns=["id", "path"])  # All that was asked for, done or not.
        if (self.path / MANIFEST).exists():
            self.listed = read_table(self.path / MANIFEST, key="path").reset_index(drop=True)
            if "speaker" in self.listed:  # An earlier release may have kept two spellings of one.
                self.listed["speaker"] = text_column(self.listed["speaker"])
        self.damaged: list[Path] = []
        entries = self._scan()
        # The latest word on each recording, by id.
        self.index = entries.drop_duplicates("id", keep="last").set_index("id")
        self.superseded = set(entries["shard"]) - set(self.index["shard"])
        if unlisted := len(self.index.index.difference(self.listed["id"])):
            warn(f"{unlisted:,} recordings of {path} are missing from its {MANIFEST}.")

    def _scan(self) -> pd.DataFrame:
        indexes = []
        for shard in sorted(self.path.glob("shard-*.nc")):
            try:
                index, attrs = read_index(shard)
            except DamagedShard:
                warn(f"{shard} is damaged and is left out; extract makes its recordings again.")
                self.damaged.append(shard)
                continue
            if attrs["feature"] != self.feature:
                raise InputError(f"{shard} has other settings than its store; move it away.")
            indexes.append(index)
        if not indexes:
            return pd.DataFrame(
                columns=[*INDEX_COLUMNS, *FACT_NAMES, "start", "row", "shard", "job"]
            )
        return pd.concat(indexes, ignore_index=True).sort_values("job", kind="stable")

    @cached_property
    def _errors(self) -> pd.Series:
        return self.listed["id"].map(self.index["error"])

    @cached_property
    def manifest(self) -> pd.DataFrame:
        """The manifest's rows of the recordings that the store holds."""
        return self.listed[self._errors == ""].reset_index(drop=True)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The rows of the recordings that failed, with ``error`` and ``error_code``."""
        failed = self._errors.notna() & (self._errors != "")
        rows = self.listed[failed].assign(error=self._errors[failed]).reset_index(drop=True)
        return rows.assign(error_code=rows["id"].map(self.index["error_code"]))

    @cached_property
    def selection(self) -> xr.Dataset:
        """The channels chosen in each (recording, subband), with the manifest as coordinates.

        ``energy`` has every channel's level, NaN where a device lacks the channel, and
        ``level`` that of the ``selected`` one.
        """
        feature = self.feature
        if not feature.selects or not len(self):
            raise InputError(f"{self.path} holds no selection of channels ({describe(feature)}).")
        assert isinstance(feature, GaborFeature)
        located = self.index.loc[self.manifest["id"]].reset_index()
        names = ("channel", "energy", "selected", "partner")
        shards = [
            (rows.index, rows["row"].to_numpy(), *read_variables(self.path / shard, names))
            for shard, rows in located.groupby("shard")
        ]
        channels = np.unique(np.concatenate([shard[2] for shard in shards]))
        energy = np.full((len(located), len(channels), feature.n_subbands), np.nan, feature.dtype)
        chosen = np.empty((2, len(located), feature.n_subbands), np.int16)
        for positions, rows, own_channels, levels, selected, partner in shards:
            energy[np.ix_(positions, np.searchsorted(channels, own_channels))] = levels[rows]
            chosen[:, positions] = selected[rows], partner[rows]
        level = np.take_along_axis(energy, np.searchsorted(channels, chosen[0])[:, None], 1)[:, 0]

        dims = ("recording", "subband")
        variables = {
            "selected": (dims, chosen[0]),
            "partner": (dims, chosen[1]),
            "level": (dims, level),
            "energy": (("recording", "channel", "subband"), energy),
        }
        axes = {"channel": channels, "subband": feature.subband_axis.coordinate}
        coords = manifest_coordinates(self.manifest, [*variables, *axes]) | axes
        return xr.Dataset(variables, coords, {"settings": feature.settings})

    def to_xarray(self, *, numeric: bool = False) -> xr.DataArray:
        """All the features as one lazy array: (recording, row, time), NaN after a recording's end.

        The manifest's columns are coordinates, and `numeric` is as in `open_recordings`. Where the
        frames of two recordings lie at different times, as in CQCC, ``time`` has no labels.

        >>> open_features("features/").to_xarray().dims
        ('recording', 'coefficient', 'time')
        """
        import dask
        import dask.array as da

        if not len(self):
            raise InputError(f"{self.path} holds no features yet; run extract.")
        ids, feature = self.manifest["id"], self.feature
        counts = self.index.loc[ids, "n_frames"]
        shortest, longest = self[counts.idxmin()], self[counts.idxmax()]
        step = max(1, _CHUNK_BYTES // longest.nbytes)
        chunks = []
        for start in range(0, len(ids), step):
            own = ids[start : start + step].tolist()
            task = dask.delayed(_padded)(own, self.parts(own), longest.shape, feature.dtype)
            chunks.append(da.from_delayed(task, (len(own), *longest.shape), feature.dtype))
        coords = dict(longest.coords.variables)
        if feature.robust or not np.array_equal(longest.time[: shortest.shape[1]], shortest.time):
            del coords["time"]
        coords |= manifest_coordinates(self.manifest, [*coords, "time"], numeric=numeric)
        dims = ("recording", *longest.dims)
        return xr.DataArray(da.concatenate(chunks), coords, dims, longest.name, longest.attrs)

    def view(self, rows: pd.DataFrame) -> "FeatureStore":
        """The same features under another manifest, such as one with a split of your own.

        `rows` is a manifest of the store's recordings.
        """
        view = copy.copy(self)
        for cached in ("_errors", "manifest", "failures", "selection"):
            vars(view).pop(cached, None)
        view.listed = read_manifest(rows)
        return view

    def finished_as(self, feature: Feature) -> "FeatureStore":
        """A compact store's static rows, with the deltas and normalisation of `feature`."""
        other = copy.copy(self)
        other.feature = feature
        return other

    def parts(self, ids: Iterable[str]) -> list[Part]:
        """Where the frames of these recordings are, shard by shard."""
        self._require_features()
        located = self.index.loc[list(ids)].sort_values(["shard", "start"])
        finish = self.feature.finish if self.compact else None
        return [
            Part(
                self.path / shard,
                tuple(r.index),
                r["start"].to_numpy(),
                r["n_frames"].to_numpy(),
                finish,
            )
            for shard, r in located.groupby("shard")
        ]

    def singles(self, ids: Iterable[str]) -> list[Part]:
        """A part for each of these recordings, in their order."""
        names = list(ids)
        alone = {
            name: part.take(slice(n, n + 1))
            for part in self.parts(names)
            for n, name in enumerate(part.ids)
        }
        return [alone[name] for name in names]

    def __getitem__(self, recording: str) -> xr.DataArray:
        self._require_features()
        if recording not in self.index.index:
            raise KeyError(f"{self.path} has no recording {recording!r}.")
        entry = self.index.loc[recording]
        if entry["error"]:
            raise KeyError(f"{recording!r} could not be extracted: {entry['error']}")
        frames = slice(entry["start"], entry["start"] + entry["n_frames"])
        names = "static" if self.compact else "features", "time"
        values, times = read_variables(self.path / entry["shard"], names, frames)
        values = self.feature.finish(np.ascontiguousarray(values.T)) if self.compact else values.T
        variable = xr.Variable((self.feature.axis.name, "time"), values)
        return self.feature.label(variable, times, {})

    def _require_features(self) -> None:
        if self.selection_only:
            raise InputError(f"{self.path} was extracted with --selection-only: it has no frames.")

    def __contains__(self, recording: object) -> bool:
        return recording in self.index.index and not self.index.loc[recording, "error"]

    def __iter__(self) -> Iterator[str]:
        return iter(self.manifest["id"])

    def __len__(self) -> int:
        return len(self.manifest)

    def __repr__(self) -> str:
        return f"<FeatureStore {self.path}: {len(self):,} recordings, {describe(self.feature)}>"


def _padded(ids: list[str], parts: list[Part], shape: tuple[int, ...], dtype: str) -> Floats:
    values = np.full((len(ids), *shape), np.nan, dtype)
    places = {name: place for place, name in enumerate(ids)}
    for name, frames in (each for part in parts for each in part.recordings()):
        values[places[name], :, : len(frames)] = frames.T
    return values


def as_store(store: FeatureStore | PathLike) -> FeatureStore:
    """Accept a store or its folder."""
    if not isinstance(store, FeatureStore | str | os.PathLike):
        raise InputError(
            f"Expected a feature store or its folder; got {type(store).__name__}. "
            "Make one with extract."
        )
    return store if isinstance(store, FeatureStore) else open_features(store)
