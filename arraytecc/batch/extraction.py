"""Extracting a feature from a whole corpus into a store, on a dask cluster."""

import json
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from arraytecc.batch.cluster import check_cluster, count_threads, dask_client, run_tasks
from arraytecc.batch.planning import batches, merge_manifests, missing_rows
from arraytecc.batch.shards import FORMAT_VERSION, Outcome
from arraytecc.batch.store import HEADER, MANIFEST, FeatureStore, is_store
from arraytecc.batch.worker import Job, Row, Summary
from arraytecc.corpora.manifest import read_manifest
from arraytecc.errors import InputError, collecting_warnings, some, warn
from arraytecc.features.base import Feature
from arraytecc.features.registry import as_feature, describe, differences
from arraytecc.features.teager.pipeline import GaborFeature
from arraytecc.files import PathLike, owning, write_text
from arraytecc.progress import progress_bars
from arraytecc.tables.delimited import write_table
from arraytecc.tables.filtering import Where

if TYPE_CHECKING:
    from distributed import Client

Connect = Callable[[], AbstractContextManager["Client"]]

_MOST_BARS = 16


def extract(
    manifest: pd.DataFrame | PathLike,
    feature: str | Feature,
    out: PathLike,
    *,
    where: Where = None,
    selection_only: bool = False,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> FeatureStore:
    """Compute `feature` for every recording of `manifest`, into the store `out`, and open it.

    `manifest` is a table from `read_manifest`, or anything that it reads; `where` keeps some of
    its rows. The work runs on `client`, on the dask scheduler at the address `scheduler`, or on
    `workers` local processes, by default one per core. A second call computes only what is
    missing or has changed.
    A recording that fails is listed in the store's `failures`, and the job goes on.

    >>> store = extract("ReMASC/", "tecc-max", "out/")
    """
    check_cluster(client, workers, scheduler)
    connect = partial(dask_client, client, workers=workers, scheduler=scheduler)
    table = read_manifest(manifest, where=where)
    store, summary = run_extraction(
        table, as_feature(feature), out, connect, selection_only, progress
    )
    warn_of_other_rows(store, table)
    for messages, verb in ((summary.failures, "failed"), (summary.warnings, "gave a warning")):
        if messages:
            first, reason = min(messages.items())
            warn(f"{len(messages):,} of the recordings {verb}, such as {first}: {reason}")
    return store


def warn_of_other_rows(store: FeatureStore, table: pd.DataFrame) -> None:
    """A store only grows, which someone who has just cut rows from a manifest must know."""
    if len(others := store.listed["id"][~store.listed["id"].isin(table["id"])]):
        warn(
            f"The store keeps {len(others):,} earlier recordings that this manifest does not list "
            f"({some(others, 3)}). To do without them, filter when training, or use a new folder."
        )


def run_extraction(
    table: pd.DataFrame,
    feature: Feature,
    out: PathLike,
    connect: Connect,
    selection_only: bool = False,
    progress: bool = True,
) -> tuple[FeatureStore, Summary]:
    """Bring a store up to date; `connect` is called only if there is work to do."""
    if selection_only and not isinstance(feature, GaborFeature):
        raise InputError(f"{describe(feature)} selects no channels, so it has no selection.")
    folder = Path(out).expanduser().absolute()
    _refuse_foreign_folder(folder)
    with owning(folder):
        if not is_store(folder):
            _write_header(Job(folder, 0, feature, selection_only))
        store = FeatureStore(folder)
        _refuse_other_settings(store, feature, selection_only)
        rows, gone = missing_rows(table, store)
        kept_paths = store.listed[store.listed["id"].isin(gone)][["id", "path"]]
        listed = merge_manifests(merge_manifests(store.listed, table), kept_paths)
        write_table(listed, folder / MANIFEST, overwrite=True)
        summary = Summary()
        if rows:
            job = Job(folder, store.job + 1, feature, selection_only)
            _write_header(job)
            with connect() as client:
                summary = _run(client, job, rows, progress)
        with collecting_warnings():  # They were given when the store was first opened.
            store = FeatureStore(folder)
        for name in store.superseded:
            (folder / name).unlink(missing_ok=True)
    return store, summary


def _refuse_foreign_folder(folder: Path) -> None:
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file; a feature store is a folder.")
    if folder.is_dir() and not is_store(folder) and any(folder.glob("[!.]*")):
        raise FileExistsError(
            f"{folder} holds other files and is not a feature store. Give a new or empty folder."
        )


def _refuse_other_settings(store: FeatureStore, feature: Feature, selection_only: bool) -> None:
    changes = differences(store.feature, feature)
    if store.selection_only != selection_only:
        changes.append(f"selection_only: {store.selection_only}, not {selection_only}")
    if changes:
        raise InputError(
            f"{store.path} was extracted with other settings ({'; '.join(changes)}). "
            f"Give another folder."
        )


def _write_header(job: Job) -> None:
    header = {
        "format_version": FORMAT_VERSION,
        "settings": json.loads(job.feature.settings),
        "selection_only": job.selection_only,
        "job": job.number,
    }
    write_text(job.folder / HEADER, json.dumps(header, indent=2) + "\n")


def _run(client: "Client", job: Job, rows: list[Row], progress: bool) -> Summary:
    total, suspects = Summary(), list[Row]()

    def set_aside(batch: list[Row]) -> Summary:
        suspects.extend(batch)
        return Summary()

    def give_up(batch: list[Row]) -> Summary:
        reason = "Every worker that tried this recording died; is memory short?"
        return job.keep([Outcome(row.id, row.fingerprint, reason) for row in batch])

    counts = Counter(row.device for row in rows)
    title = f"extracting {describe(job.feature)}"
    with progress_bars(progress) as bars:
        if len(counts) > _MOST_BARS:
            bar = dict.fromkeys(counts, bars.add_task(title, total=len(rows)))
        else:
            bar = {
                device: bars.add_task(f"{title} {device}".strip(), total=count)
                for device, count in sorted(counts.items())
            }

        def count(batch: list[Row], summary: Summary) -> None:
            total.add(summary)
            bars.advance(bar[batch[0].device], summary.computed + len(summary.failures))

        dealt = batches(rows, partial(count_threads, client))
        for finished in run_tasks(client, job, dealt, on_crash=set_aside):
            count(*finished)
        # One at a time, so that only the recording that kills workers is lost.
        for row in suspects:
            count(*next(run_tasks(client, job, [[row]], on_crash=give_up)))
    return total
