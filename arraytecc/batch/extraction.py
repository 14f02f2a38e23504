"""Extracting a feature from a whole corpus into a store, on a dask cluster."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, overload

import pandas as pd
from rich.progress import Progress, TaskID

from arraytecc.batch.allocation import memory_advice
from arraytecc.batch.cluster import check_cluster, dask_client, run_tasks
from arraytecc.batch.planning import batches, missing_rows, updated_manifest
from arraytecc.batch.shards import Outcome, is_intact
from arraytecc.batch.sharing import Share, as_share, claiming, taking_turn
from arraytecc.batch.store import HEADER, MANIFEST, FeatureStore, is_store
from arraytecc.batch.watching import count_threads
from arraytecc.batch.worker import Job, Summary, Target
from arraytecc.codes import Code, Message, code_of
from arraytecc.corpora.manifest import Listed, read_manifest
from arraytecc.corpora.rows import Row, manifest_rows, open_row
from arraytecc.errors import (
    Faults,
    InputError,
    by_kind,
    collecting_warnings,
    noting_faults,
    some,
    warn,
)
from arraytecc.features.base import Feature
from arraytecc.features.own import OwnFeature
from arraytecc.features.registry import as_feature, describe, differences
from arraytecc.files import PathLike, as_path, refuse_foreign_folder
from arraytecc.progress import progress_bars
from arraytecc.tables.delimited import write_table
from arraytecc.tables.filtering import Where

if TYPE_CHECKING:
    from distributed import Client

Connect = Callable[[], AbstractContextManager["Client | None"]]

_MOST_BARS = 16
_MOST_GIVEN_UP = 3  # While nothing has succeeded; more suggest a fault of the workers.
_TRIES = 10  # Recordings on which to try a user's own feature before the job starts.


@overload
def extract(
    manifest: Listed,
    feature: str | Feature,
    out: PathLike,
    *,
    where: Where = ...,
    selection_only: bool = ...,
    compact: bool = ...,
    part: str | tuple[int, int] | None = ...,
    client: "Client | None" = ...,
    workers: int | None = ...,
    scheduler: str | None = ...,
    progress: bool = ...,
) -> FeatureStore: ...
@overload
def extract(
    manifest: Listed,
    feature: list[str] | list[Feature] | tuple[str | Feature, ...] | Mapping[str, str | Feature],
    out: PathLike,
    *,
    where: Where = ...,
    selection_only: bool = ...,
    compact: bool = ...,
    part: str | tuple[int, int] | None = ...,
    client: "Client | None" = ...,
    workers: int | None = ...,
    scheduler: str | None = ...,
    progress: bool = ...,
) -> dict[str, FeatureStore]: ...
def extract(
    manifest: Listed,
    feature: str | Feature | Sequence[str | Feature] | Mapping[str, str | Feature],
    out: PathLike,
    *,
    where: Where = None,
    selection_only: bool = False,
    compact: bool = False,
    part: str | tuple[int, int] | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> FeatureStore | dict[str, FeatureStore]:
    """Compute `feature` for every recording of `manifest`, into the store `out`, and open it.

    `manifest` is a table from `read_manifest`, or anything that it reads; `where` keeps some of
    its rows. The work runs on `client`, on the dask scheduler at the address `scheduler`, or on
    `workers` local processes, by default one per core. A second call computes only what is
    missing or has changed.
    A recording that fails is listed in the store's `failures`, and the job goes on. `progress`
    shows a bar, and `selection_only` stores the chosen channels and their levels, and no frames.

    A list of features shares the reading and the ranking. Each goes to ``out/<name>/``, and the
    stores come back by name. A mapping gives them names of your own, so it can hold two settings
    of one feature. A `compact` store leaves out the deltas, and computes them on reading.
    With `part`, such as ``"2/8"``, only that share of the rows is computed, and the calls for the
    other shares may run at the same time, as the tasks of a job array do.

    >>> extract("corpus/", "tecc-min", "out/").feature.select
    'min'
    """
    if isinstance(feature, str) and "," in feature:
        feature = [name.strip() for name in feature.split(",")]
    if isinstance(feature, Mapping):
        check_names(list(feature))
        wanted = {name: as_feature(each) for name, each in feature.items()}
    elif isinstance(feature, list | tuple):
        wanted = {_folder_name(each): as_feature(each) for each in feature}
        if not wanted or len(wanted) < len(set(feature)):
            raise InputError(
                "Each feature needs a name of its own for its folder. Name them in a mapping, "
                "as in {'first': 'mfcc', 'loudest': get_feature('mfcc', select='loudest')}."
            )
    else:
        wanted = {"": as_feature(feature)}  # type: ignore[arg-type]
    results = fill_stores(
        partial(read_manifest, manifest, where=where),
        wanted,
        out,
        selection_only=selection_only,
        compact=compact,
        part=part,
        cluster=(client, workers, scheduler),
        progress=progress,
    )
    for _, summary in results:
        for messages, verb in ((summary.failures, "failed"), (summary.warnings, "gave a warning")):
            for ids, reason in by_kind(messages)[:_MOST_BARS]:
                sentence = f"{len(ids):,} of the recordings {verb}, such as {ids[0]}: {reason}"
                warn(sentence, Code(code_of(reason)))
    return results[0][0] if "" in wanted else {store.path.name: store for store, _ in results}


def check_names(names: Sequence[str]) -> None:
    """Refuse names that would not give each store a folder of its own, on any system."""
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"\w([\w .+-]*[\w+-])?", name):
            raise InputError(f"A store's name is letters, digits, spaces, - and _; got {name!r}.")
    if not names or len({name.casefold() for name in names}) < len(names):
        raise InputError(
            "Each feature needs a name of its own for its folder, in any letter case; "
            f"got {some(names) or 'none'}."
        )


def _folder_name(feature: str | Feature) -> str:
    return feature if isinstance(feature, str) else describe(as_feature(feature)).partition(" ")[0]


def fill_stores(
    read_table: Callable[[], pd.DataFrame],
    features: dict[str, Feature],
    out: PathLike,
    *,
    selection_only: bool,
    compact: bool,
    part: str | tuple[int, int] | None,
    cluster: tuple["Client | None", int | None, str | None],
    progress: bool,
) -> list[tuple[FeatureStore, Summary]]:
    """What `extract` and its command share. Each feature goes to the folder ``out/<its key>``."""
    check_cluster(*cluster)
    folder, share = as_path(out).absolute(), as_share(part)
    if "" not in features and is_store(folder):
        raise InputError(f"{out} is the store of one feature; give several a folder of their own.")
    targets = [
        Target(folder / name, each, 0, selection_only, compact) for name, each in features.items()
    ]
    connect = partial(dask_client, cluster[0], workers=cluster[1], scheduler=cluster[2])
    table = read_table()  # After the quick checks, since a large corpus takes a while.
    results = run_extraction(table, targets, connect, progress, share)
    for store, summary in results:
        _warn_of_other_rows(store, table)
        asked = len(table if share is None else table.iloc[share.rows])
        summary.reused = asked - summary.computed - len(summary.failures)
    return results


def _warn_of_other_rows(store: FeatureStore, table: pd.DataFrame) -> None:
    """A store only grows, which someone who has just cut rows from a manifest must know."""
    if len(others := store.listed["id"][~store.listed["id"].isin(table["id"])]):
        warn(
            f"The store keeps {len(others):,} earlier recordings that this manifest does not list "
            f"({some(others, 3)}). To do without them, filter when training, or use a new folder."
        )


def run_extraction(
    table: pd.DataFrame,
    targets: Sequence[Target],
    connect: Connect,
    progress: bool = True,
    share: Share | None = None,
) -> list[tuple[FeatureStore, Summary]]:
    """Bring stores up to date; `connect` is called only if there is work, and may give None."""
    for target in targets:
        if target.selection_only and not target.feature.selects:
            raise InputError(
                f"{describe(target.feature)} selects no channels, so it has no selection."
            )
        refuse_foreign_folder(target.folder, "a feature store", marker=HEADER)
    targets = [_settled(target, table) for target in targets]
    with ExitStack() as stack:
        lacking: dict[Row, tuple[Target, ...]] = {}
        for target in targets:
            with taking_turn(target.folder):
                stack.enter_context(claiming(target.folder, share))
                begun, rows = _begin(target, table, share)
            lacking |= {row: (*lacking.get(row, ()), begun) for row in rows}
        # Recordings that the same stores lack are computed together.
        jobs: dict[tuple[Path, ...], tuple[Job, list[Row]]] = {}
        for row, wanting in lacking.items():
            key = tuple(target.folder for target in wanting)
            jobs.setdefault(key, (Job(wanting), []))[1].append(row)
        summaries = {target.folder: Summary() for target in targets}
        client = stack.enter_context(connect()) if jobs else None
        for job, rows in jobs.values():
            _run(client, job, rows, summaries, progress)
        stores = [_tidied(target.folder) for target in targets]
    return [(store, summaries[store.path]) for store in stores]


def _tidied(folder: Path) -> FeatureStore:
    """Open a store, and delete the shards whose recordings have all been extracted again."""
    # Its warnings were given when it was first opened.
    with taking_turn(folder), collecting_warnings():
        store = FeatureStore(folder)
        for name in store.superseded:
            (folder / name).unlink(missing_ok=True)
    return store


def _settled(target: Target, table: pd.DataFrame) -> Target:
    """Try a user's own feature here, so that a fault shows before any job or store is begun."""
    if not isinstance(target.feature, OwnFeature) or is_store(target.folder):
        return target
    faults, feature = list[str](), target.feature
    for row in manifest_rows(table[:: 1 + len(table) // _TRIES]):
        with noting_faults() as outcome:
            recording = open_row(row, feature.dtype)
            settled = feature.settled(recording)
            # A second length shows a result that has time first.
            with noting_faults():
                settled.compute_static(recording.keep_first(0.8 * recording.duration))
            return replace(target, feature=settled)
        faults.append(outcome.error)
    raise InputError(f"{feature.name} failed on all {len(faults)} recordings tried: {faults[0]}")


def _begin(target: Target, table: pd.DataFrame, share: Share | None) -> tuple[Target, list[Row]]:
    """List the table in a store; return the rows that it lacks, and where they go."""
    if not is_store(target.folder):
        target.write_header()
    store = FeatureStore(target.folder)
    # An older store goes on with its own versions of the speech finder and the aligner.
    target = replace(target, feature=target.feature.continuing(store.feature.options))
    _refuse_other_settings(store, target)
    own = table if share is None else table.iloc[share.rows]
    store = _without_damage(store, own)
    rows, gone = missing_rows(own, store)
    # The first share lists every new row, so that their order is that of a single run.
    table = table[table["id"].isin(own["id"]) | ~table["id"].isin(store.listed["id"])]
    listed = updated_manifest(store.listed, table, rows, gone)
    write_table(listed, target.folder / MANIFEST, overwrite=True)
    # A store keeps the form that it was begun in, since both give the same values.
    target = replace(target, feature=store.feature, number=store.job + 1, compact=store.compact)
    if rows:
        target.write_header()
    return target, rows


def _without_damage(store: FeatureStore, rows: pd.DataFrame) -> FeatureStore:
    """Set aside the shards that cannot be read, and any of these rows' that fail their checksum."""
    shards = (store.path / name for name in store.index["shard"].filter(rows["id"]).unique())
    damaged = [*store.damaged, *(path for path in shards if not is_intact(path))]
    for path in damaged:
        aside = path.rename(path.with_suffix(".damaged"))
        warn(f"A damaged shard is set aside as {aside}, which you may delete.", Code.DAMAGED_FILE)
    with collecting_warnings():
        return FeatureStore(store.path) if damaged else store


def _refuse_other_settings(store: FeatureStore, target: Target) -> None:
    changes = differences(store.feature, target.feature)
    if store.selection_only != target.selection_only:
        changes.append(f"selection_only: {store.selection_only}, not {target.selection_only}")
    if target.compact and not store.compact:
        changes.append("compact: False, not True")
    if changes:
        raise InputError(
            f"{store.path} was extracted with other settings ({'; '.join(changes)}). "
            f"Give another folder."
        )


def _run(
    client: "Client | None", job: Job, rows: list[Row], totals: dict[Path, Summary], progress: bool
) -> None:
    suspects: list[Row] = []
    given_up: list[Row] = []

    def set_aside(batch: list[Row]) -> list[Summary]:
        suspects.extend(batch)
        return [Summary() for _ in job.targets]

    def give_up(batch: list[Row]) -> list[Summary]:
        given_up.extend(batch)
        if len(given_up) > _MOST_GIVEN_UP and not any(each.computed for each in totals.values()):
            raise ChildProcessError(f"Workers die on every recording. {memory_advice()}")
        reason = "Every worker that tried this recording died; is memory short?"
        lost = [
            Outcome(row.id, row.fingerprint, Faults(Message(reason, Code.FAILED))) for row in batch
        ]
        return [target.keep(lost) for target in job.targets]

    title = f"extracting {some((describe(target.feature) for target in job.targets), 3)}"
    with progress_bars(progress) as bars:
        bar = _bar_of_each_device(bars, title, rows)

        def count(batch: list[Row], summaries: list[Summary]) -> None:
            for target, summary in zip(job.targets, summaries, strict=True):
                totals[target.folder].add(summary)
            bars.advance(bar[batch[0].device], summaries[0].computed + len(summaries[0].failures))

        if client is None:
            for batch in batches(rows, lambda: 1):
                count(batch, job(batch))
            return
        dealt = batches(rows, partial(count_threads, client))
        for finished in run_tasks(client, job, dealt, on_crash=set_aside):
            count(*finished)
        # One at a time, so that only the recording that kills workers is lost.
        for row in suspects:
            count(*next(run_tasks(client, job, [[row]], on_crash=give_up)))


def _bar_of_each_device(bars: Progress, title: str, rows: list[Row]) -> dict[str, TaskID]:
    counts = Counter(row.device for row in rows)
    if len(counts) > _MOST_BARS:
        return dict.fromkeys(counts, bars.add_task(title, total=len(rows)))
    return {
        device: bars.add_task(f"{title} {device}".strip(), total=count)
        for device, count in sorted(counts.items())
    }
