"""The recordings that `adapt` learns from: files, a labelled corpus, or arrays in memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from arraytecc.audio.numbering import Wiring
from arraytecc.audio.recording import Recording
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.rows import manifest_rows, open_row
from arraytecc.corpora.utterances import PLAYBACK, saved_microphones
from arraytecc.errors import InputError, some, warn
from arraytecc.features.recordings import Recordings
from arraytecc.files import PathLike
from arraytecc.tables.columns import DETECTION, GENUINE, REPLAY
from arraytecc.tables.filtering import Where, filter_rows, filtered_columns

Given: TypeAlias = (
    PathLike | pd.DataFrame | xr.DataArray | Sequence[PathLike] | Sequence[xr.DataArray]
)

_MOST = 200  # Of each class; more would only take longer.


@dataclass(frozen=True)
class Entry:
    """One recording, which is opened when its turn comes."""

    id: str
    live: bool
    open: Callable[[], Recording]
    place: object  # Equal for two entries of the same audio.
    wiring: Wiring = Wiring()  # What `listen --save` has noted.  # noqa: RUF009


def entries_of(live: Given, replays: Given | None, where: Where) -> list[Entry]:
    """The live recordings, and then the replays. A label in a manifest decides the class."""
    entries = _listed(live, True, where)
    more = [] if replays is None else _listed(replays, False, where)
    classes = {entry.place: entry.live for entry in entries}
    for entry in more:
        if classes.get(entry.place, entry.live) != entry.live:
            raise InputError(f"{entry.id} is given both as live and as a replay.")
    new = [entry for entry in more if entry.place not in classes]
    if left_out := [entry.id for entry in new if entry.live]:
        warn(f"Among the replays, those labelled genuine are left out: {some(left_out, 3)}.")
    entries += [entry for entry in new if not entry.live]
    return _spread(entries, live=True) + _spread(entries, live=False)


def _listed(source: Any, live: bool, where: Where) -> list[Entry]:
    """`live` is the class of the recordings that have no label."""
    if isinstance(source, xr.DataArray):
        source = (
            list(source.transpose("recording", ...)) if "recording" in source.dims else [source]
        )
    if isinstance(source, list | tuple) and any(isinstance(x, xr.DataArray) for x in source):
        table = pd.DataFrame([_cells(x, number) for number, x in enumerate(source)]).fillna("")
        table = _chosen(table, live, where)
        return [
            Entry(name, is_live, partial(_in_memory, source[number]), id(source[number]))
            for name, is_live, number in table[["id", "live", "position"]].itertuples(index=False)
        ]
    table = read_manifest(source)
    table = _chosen(table, live, where)
    playback = saved_microphones(table["path"], PLAYBACK)
    return [
        Entry(
            row.id,
            is_live,
            partial(open_row, row),
            (row.path, row.stretch, row.selector),
            Wiring(row.microphones, playback.get(row.path, ())),
        )
        for row, is_live in zip(manifest_rows(table), table["live"], strict=True)
    ]


def _cells(x: Any, position: int) -> dict[str, Any]:
    """A manifest's row for an array, from coordinates such as those of `open_recordings`."""
    coords = getattr(x, "coords", {}).items()
    cells = {name: str(each.values) for name, each in coords if not each.ndim and not each.chunks}
    return cells | {"id": cells.get("recording", f"recording {position}"), "position": position}


def _in_memory(x: xr.DataArray) -> Recording:
    return Recordings(x, "float32").only("adapt")


def _chosen(table: pd.DataFrame, live: bool, where: Where) -> pd.DataFrame:
    """The rows to learn from, with their class in the column ``live``."""
    if live:
        table = filter_rows(table, where)
    elif filtered_columns(where, negated=True) <= {*table, "label"}:
        # A condition on the label is meant for the live source, so a replay passes under either.
        either = pd.concat([table.assign(label=label) for label in DETECTION], ignore_index=True)
        table = table[table["id"].isin(filter_rows(either, where)["id"])]
    if "split" in table and "split" not in filtered_columns(where):
        if (is_eval := table["split"] == "eval").all():
            warn(
                "Every row has split=eval. The model learns from them, so they can test it no more."
            )
        else:
            table = table[~is_eval]
    labels = table.get("label", pd.Series("", table.index))
    return table.assign(live=(labels != REPLAY) if live else (labels == GENUINE))


def _spread(entries: list[Entry], *, live: bool) -> list[Entry]:
    own = [entry for entry in entries if entry.live == live]
    if len(own) <= _MOST:
        return own
    kind = "live recordings" if live else "replays"
    warn(f"{_MOST} of the {len(own):,} {kind} are used, spread evenly.")
    return [own[n] for n in np.linspace(0, len(own) - 1, _MOST).astype(int)]
