"""How often each microphone, or each pair, is chosen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from natsort import natsorted

from arraytecc.dsp.signal import Integers
from arraytecc.errors import InputError, some, suggest


def selection_shares(
    selection: xr.Dataset, *, by: str | Sequence[str] | None = None, pairs: bool = False
) -> xr.DataArray:
    """The share of the recordings in which each channel is chosen: (channel, subband).

    `selection` is a store's ``selection``, or the result of `select_channels` on many recordings.
    The shares add up to 1 over ``channel``, and each channel of a pair gets half. With `pairs`,
    the dim ``pair`` takes its place and keeps the choices whole, under labels such as ``"0"`` for
    one channel and ``"0-3"`` for two.

    Each of the columns `by` adds a dim in front. ``n_recordings`` counts each group, and an empty
    one has NaN. Recordings of digital silence choose nothing, and ``n_silent`` counts them apart.
    Group by ``device`` if there are several, since their channels are unrelated.

    >>> shares = selection_shares(store.selection, by=["device", "label"])
    >>> shares.dims
    ('device', 'label', 'channel', 'subband')
    """
    selection = getattr(selection, "selection", selection)
    if not isinstance(selection, xr.Dataset) or not {"selected", "partner"} <= set(selection):
        raise InputError("A selection is the result of select_channels, or store.selection.")
    if "subband" not in selection.dims:
        selection = selection.expand_dims("subband")
    if not selection["selected"].size:
        raise InputError("The selection is empty.")
    selection = selection.drop_vars("pair_energy", errors="ignore").compute()
    sides = selection[["selected", "partner"]].transpose(..., "subband")
    groups, labels = _groups(sides["selected"].isel(subband=0, drop=True), by)
    chosen = np.stack([side.values.reshape(len(groups), -1) for side in sides.values()])
    known = ~pd.isna(chosen).any(axis=0)  # `where` leaves NaN for the recordings that it masks.
    silent = np.zeros(len(groups), bool)
    if "energy" in selection:  # Nothing was chosen where every channel is masked or silent.
        levels = selection["energy"].max("channel").transpose(*sides["selected"].dims)
        highest = levels.values.reshape(known.shape)
        known &= highest > 0
        silent = (highest == 0).any(axis=1) & ~known.any(axis=1)
    rows = (
        pd.Index(selection["channel"].values).get_indexer(chosen[:, known].ravel()).reshape(2, -1)
    )
    if (rows < 0).any():
        raise InputError("The selection has lost a channel that it chose. Keep all its channels.")
    names = selection["channel"].values
    if pairs:
        if "pair" in labels:
            raise InputError("With pairs=True, the result's dim is called pair. Rename the column.")
        rows, names = _whole_choices(rows, names)

    shape = tuple(map(len, labels.values()))
    counts = np.zeros((int(np.prod(shape)), len(names), known.shape[1]))
    recording, subband = np.nonzero(known)
    np.add.at(counts, (groups[recording], rows, subband), 1 / len(rows))
    totals = counts.sum(axis=1, keepdims=True)
    shares = counts / np.where(totals > 0, totals, np.nan)
    coords = labels | {"pair" if pairs else "channel": names, "subband": sides["subband"].variable}
    result = xr.DataArray(shares.reshape(*shape, *shares.shape[1:]), coords, list(coords), "share")
    if not pairs:  # Such as the microphones' positions.
        along = {k: v for k, v in selection.coords.variables.items() if v.dims == ("channel",)}
        result = result.assign_coords(along)
    sizes = totals.max(axis=(1, 2)).reshape(shape).astype(int)
    n_silent = np.bincount(groups[silent], minlength=len(counts)).reshape(shape)
    tallies = {"n_recordings": (list(labels), sizes), "n_silent": (list(labels), n_silent)}
    return result.assign_coords(tallies).assign_attrs(long_name="share of recordings")


def _groups(
    recordings: xr.DataArray, by: str | Sequence[str] | None
) -> tuple[Integers, dict[str, Any]]:
    """The number of each recording's group, and the values of each column in natural order."""
    groups, labels = np.zeros(recordings.size, int), {}
    for name in dict.fromkeys([by] if isinstance(by, str) else by or []):
        if name not in recordings.coords and name not in recordings.dims:
            raise InputError(
                f"There is no column {name!r} to group by.{suggest(name, recordings.coords)} "
                f"The selection has {some(recordings.coords, 20) or 'none'}."
            )
        cells = recordings[name].broadcast_like(recordings).values.ravel()
        labels[name] = np.array(natsorted(pd.unique(cells)), cells.dtype)
        groups = groups * len(labels[name]) + pd.Index(labels[name]).get_indexer(cells)
    return groups, labels


def _whole_choices(rows: Integers, channels: Any) -> tuple[Integers, Any]:
    """Number the channels and the pairs that were chosen, with the single channels first."""
    low, high, count = rows.min(axis=0), rows.max(axis=0), len(channels)
    codes, numbers = np.unique(
        np.where(low == high, low, (1 + low) * count + high), return_inverse=True
    )
    names = [
        f"{channels[code // count - 1]}-{channels[code % count]}"
        if code >= count
        else str(channels[code])
        for code in codes
    ]
    return numbers[None], np.array(names, object)
