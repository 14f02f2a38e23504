"""From a (recording, row, time) array to a passing store, which classifiers know how to read."""

import math
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from arraytecc.batch.shards import Outcome
from arraytecc.batch.store import FeatureStore
from arraytecc.batch.worker import Target
from arraytecc.corpora.coordinates import table_of
from arraytecc.errors import collecting_warnings, noting_faults, warn
from arraytecc.features.given import known_frames

if TYPE_CHECKING:
    from distributed import Client

_SHARD_BYTES = 16 << 20


def stored(
    x: xr.DataArray, table: pd.DataFrame, target: Target, client: "Client | None"
) -> FeatureStore:
    """Write the recordings in `table`, a part of `table_of(x)`, and open them under its rows.

    A lazy array is computed as one graph, so what its recordings share is computed only once.
    """
    variable = x.variable if "time" in x.dims else x.variable.set_dims(["time", *x.dims])
    places = pd.Index(table_of(x)["id"]).get_indexer(table["id"])
    values = variable.transpose("recording", ..., "time")[places]
    step = max(1, _SHARD_BYTES // (math.prod(values.shape[1:]) * values.dtype.itemsize))
    starts, ids = range(0, len(table), step), table["id"].tolist()
    target.write_header()
    if values.chunks is None:
        ends = [_keep(target, ids[n : n + step], values.data[n : n + step]) for n in starts]
    else:
        blocks = values.data.rechunk((step, -1, -1)).to_delayed().ravel()
        names = (ids[start : start + step] for start in starts)
        tasks = [dask.delayed(_keep)(target, *each) for each in zip(names, blocks, strict=True)]
        ends = list(dask.compute(*tasks, scheduler=client))
    if n_zero_ends := sum(ends):
        warn(
            f"{n_zero_ends:,} of the recordings end in frames of zeros, which count as sound. If "
            "that is padding, keep it NaN; xarray's sum needs skipna=False for that."
        )
    with collecting_warnings():  # It has no manifest on disk.
        store = FeatureStore(target.folder)
    store.listed = table.reset_index(drop=True)
    return store


def _keep(target: Target, ids: list[str], block: NDArray[Any]) -> int:
    """Store a block, and count its recordings whose last frame holds only zeros."""
    target.check_in_sight()
    outcomes = []
    for name, rows in zip(ids, block, strict=True):
        outcome = Outcome(name, "")
        with noting_faults() as outcome.faults:
            outcome.values = known_frames(rows).astype(target.feature.dtype)
            outcome.times = np.zeros(outcome.values.shape[1])
        outcomes.append(outcome)
    target.keep(outcomes)
    return sum(bool(rows.any() and not rows[:, -1].any()) for rows in block)
