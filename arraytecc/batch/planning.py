"""Deciding which recordings a store still lacks, and dealing them into batches."""

from collections import deque
from collections.abc import Callable, Iterator

import pandas as pd

from arraytecc.batch.store import FeatureStore
from arraytecc.corpora.rows import ABSENT, Row, manifest_rows
from arraytecc.corpora.stretches import PART_COLUMNS
from arraytecc.errors import some, warn

_BATCH_SIZES = (16, 256)
_BATCH_BYTES = 512 << 20  # Of audio, so that long recordings spread over the workers.


def missing_rows(table: pd.DataFrame, store: FeatureStore) -> tuple[list[Row], list[str]]:
    """The rows that are new, failed or changed; and the ids whose audio is no longer there."""
    done = store.index.loc[store.index["error"] == "", "fingerprint"].to_dict()
    rows = [row for row in manifest_rows(table) if done.get(row.id) != row.fingerprint]
    gone = {row.id: None for row in rows if row.id in done and row.fingerprint == ABSENT}
    if gone:
        warn(f"The audio of {some(gone)} is gone; the stored features and paths are kept.")
    if changed := [row.id for row in rows if row.id in done and row.id not in gone]:
        warn(f"The audio of {some(changed)} has changed, and is extracted again.")
    return [row for row in rows if row.id not in gone], list(gone)


def updated_manifest(
    old: pd.DataFrame, new: pd.DataFrame, rows: list[Row], gone: list[str]
) -> pd.DataFrame:
    """A store's manifest with a new table in it, given what `missing_rows` found.

    The columns that name a row's audio change together, or the store would list other audio than
    its features came from.
    """
    audio = ["id", "path", *(name for name in PART_COLUMNS if name in old or name in new)]
    to_extract, to_keep = new[new["id"].isin([row.id for row in rows])], old[old["id"].isin(gone)]
    listed = _merged(old, new)
    for table in (to_extract, to_keep):
        listed = _merged(listed, table.reindex(columns=audio, fill_value=""))
    return listed


def _merged(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Add new rows and columns to a table; the new table's cells win."""
    if old.empty or new.empty:
        return new if old.empty else old
    before, after = old.set_index("id"), new.set_index("id")
    ids = before.index.append(after.index.difference(before.index, sort=False))
    merged = before.reindex(
        ids, columns=before.columns.union(after.columns, sort=False), fill_value=""
    )
    for name in after.columns:
        merged[name] = after[name].reindex(ids).fillna(merged[name])
    return merged.reset_index()


def batches(rows: list[Row], count_threads: Callable[[], int]) -> Iterator[list[Row]]:
    """Take devices in turn, in batches that shrink towards the end so that no worker idles."""
    queues: dict[str, deque[Row]] = {}
    for row in rows:
        queues.setdefault(row.device, deque()).append(row)
    turns, remaining = deque(queues.values()), len(rows)
    while turns:
        queue = turns.popleft()
        limit = min(max(remaining // (4 * count_threads()), _BATCH_SIZES[0]), _BATCH_SIZES[1])
        batch, size = list[Row](), 0
        while queue and len(batch) < limit and size < _BATCH_BYTES:
            batch.append(queue.popleft())
            size += _bytes(batch[-1])
        remaining -= len(batch)
        if queue:
            turns.append(queue)
        yield batch


def _bytes(row: Row) -> int:
    if row.fingerprint == ABSENT or row.stretch:
        return 0
    return sum(int(mark.partition(":")[0]) for mark in row.fingerprint.split("|"))
