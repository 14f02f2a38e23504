"""Scoring a feature store, or audio, with a model.

`batch` is imported only for a store, a cluster or many recordings, so that a few files do not wait
for dask and HDF5.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from math import inf
from operator import call
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import pandas as pd

from arraytecc.audio.deferred import xr
from arraytecc.audio.numbering import wiring_of
from arraytecc.codes import Code
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.rows import ABSENT, Row, manifest_rows, open_row
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, warn
from arraytecc.features.facts import FACT_NAMES, Facts
from arraytecc.features.registry import differences, idle_versions
from arraytecc.filenames import is_pipe
from arraytecc.files import PathLike, as_path
from arraytecc.models.judging import Judge, Judgement
from arraytecc.models.model import Model, as_model
from arraytecc.models.observing import Observation
from arraytecc.models.remembering import Occasion
from arraytecc.models.results import Result, attempt, score_table
from arraytecc.models.resuming import Journal
from arraytecc.progress import progress_bars
from arraytecc.tables.filtering import Where, filter_rows

if TYPE_CHECKING:
    from distributed import Client

    from arraytecc.batch.shards import Part
    from arraytecc.batch.store import FeatureStore
    from arraytecc.detection.memory.memory import Memory

_AUDIO_BATCH = 32
_Job = Callable[[], list[Result]]


def score(
    model: Model | PathLike,
    source: FeatureStore | xr.DataArray | pd.DataFrame | PathLike | Sequence[PathLike],
    *,
    where: Where = None,
    group: str | None = None,
    channels: Sequence[int] | None = None,
    threshold: float | None = None,
    memory: Memory | None = None,
    playback: int | Sequence[int] | None = None,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Score a feature store, or audio that `read_manifest` finds: the manifest plus results.

    `model` is a model, its file, or ``"pretrained"``. `source` may also be a list of files,
    folders and manifests, or a (recording, row, time) array of the model's features. `where` keeps
    some rows, and `client`, `workers`, `scheduler` and `progress` are as in `extract`.

    Genuine against replay gives ``score``, and ``decision`` and
    ``threshold`` if the model has one; `threshold` replaces the model's own. Other classes give
    ``truth``, ``prediction`` and a ``score_<class>`` each.

    Where there is no speech, or the recording is unlike any in training, ``decision`` is empty
    and ``reason`` says why. A recording that cannot be read or scored has NaN, and the cause in
    ``error``. If the model has met any of them before, ``seen_in`` says in which role. `group`
    picks one classifier of a model trained `by` a column, for every row. `channels` keeps only
    these channels of each recording, and numbers them from 0 again. `playback` is the number of
    a loop-back channel: what the device itself plays is left out, and ``judged`` lists the rest,
    in seconds.

    With a `memory`, a copy of an earlier take is a replay, and ``copy_of`` names that take. The
    recordings are then heard in their order, in this process, and each is remembered by its id.

    >>> score("pretrained", "command.wav")[["id", "decision"]]
            id decision
    0  command  genuine
    """
    judge = Judge(as_model(model), threshold, memory, wiring_of(channels, playback))
    cluster = client, workers, scheduler
    if not hasattr(source, "dims"):  # Asking for its class would load xarray.
        return Scoring(judge, source, where, group).run(*cluster, progress)
    if any(judge.wiring) or memory is not None:
        raise InputError("channels, playback and memory need the audio, and this is an array.")
    with TemporaryDirectory(prefix="arraytecc-") as folder:
        store = _stored(judge.model, source, where, Path(folder), cluster)
        return Scoring(judge, store, None, group, with_audio=False).run(*cluster, progress)


def _stored(model: Model, x: Any, where: Where, folder: Path, cluster: Any) -> FeatureStore:
    """An array's recordings as a passing store."""
    from arraytecc.batch.arrays import stored
    from arraytecc.batch.cluster import optional_client
    from arraytecc.batch.worker import Target
    from arraytecc.corpora.coordinates import table_of

    rows = model.checked_rows(x)
    table = filter_rows(table_of(rows), where)
    with optional_client(*cluster) as client:
        return stored(rows, table, Target(folder, model.feature), client)


class Scoring:
    """The work of `score`, in which the command may change the `table` before it is run."""

    def __init__(
        self,
        judge: Judge,
        source: Any,
        where: Where,
        group: str | None,
        *,
        with_audio: bool = True,
    ) -> None:
        model, asked = judge.model, judge.wiring
        self._with_audio = with_audio  # The audio behind an array is not what was edited.
        if with_audio:
            model.feature.check_audio()
        if group is not None:
            if model.by is None:
                raise InputError("group picks among classifiers trained by a column; this is one.")
            model.meter(group, 0)
        store = _store_at(source)
        self.table = filter_rows(_audio_listed_in(source) if store is None else store.listed, where)
        self.judge, self._group, self._store = judge, group, store
        if store is None or not with_audio:
            return
        if not (asked.microphones or model.feature.channels):
            wiring = asked._replace(microphones=store.feature.channels or ())
            self.judge = replace(judge, wiring=wiring)
        if any(asked) or judge.memory is not None or _learnt_from_audio(model, store):
            self._store = None  # Its frames are of no use.
            if (store.feature.duration or inf) < (model.feature.duration or inf):
                warn("The model needs the audio, and hears more, whatever the store's duration.")

    def run(
        self,
        client: Client | None,
        workers: int | None,
        scheduler: str | None,
        progress: bool,
        checkpoints: Path | None = None,
    ) -> pd.DataFrame:
        """Score the table. With a folder for `checkpoints`, an interrupted run resumes."""
        judge, table, store = self.judge, self.table, self._store
        by, group = judge.model.by, self._group
        named = table[by] if by in table and group is None else group or ""
        about = pd.DataFrame({"group": named, "device": table.get("device", "")}, index=table.index)
        about = about.set_axis(table["id"])
        rows = manifest_rows(table) if store is None else []
        if store is not None and self._with_audio:
            rows = _rows_to_hear(judge.model, store, table)
        marks = {} if store is None else store.index["fingerprint"].to_dict()
        marks |= {row.id: repr(row) for row in rows}
        journal = Journal(
            checkpoints if len(table) > 1 or judge.memory is not None else None,
            judge,
            (judge.wiring, None if store is None else store.feature.settings),
            dict(about["group"] + about["device"] + pd.Series(marks, about.index).fillna("")),
        )
        results, about = list(journal.done.values()), about.drop(index=list(journal.done))
        jobs = _audio_jobs(judge, rows, about["group"].to_dict(), journal.job)
        stored = about.drop(index=[row.id for row in rows], errors="ignore")
        if store is not None and len(stored):
            jobs += _store_jobs(judge, store, stored)
        if judge.memory is not None or (len(jobs) <= 1 and not (client or workers or scheduler)):
            # A memory must hear the recordings one after another.
            batches = (job() for job in jobs)
        else:
            batches = _in_parallel(judge.model, jobs, client, workers, scheduler)
        with closing(batches), progress_bars(progress and len(table) > _AUDIO_BATCH) as bars:
            bar = bars.add_task("scoring", total=len(table), completed=len(results))
            try:
                for batch in batches:
                    journal.add(batch)
                    results += batch
                    bars.advance(bar, len(batch))
            except BaseException:
                journal.abandon()
                raise
        return score_table(judge, table, results)


def _in_parallel(model: Model, jobs: list[_Job], *cluster: Any) -> Generator[list[Result]]:
    from arraytecc.batch.cluster import optional_client, run_in_order

    _ = model.meters  # Built once, and not by each thread.
    with optional_client(*cluster) as client:
        yield from run_in_order(client, call, jobs)


def _store_at(source: Any) -> FeatureStore | None:
    """The store that `source` is or names, if any."""
    is_path = isinstance(source, str | os.PathLike)
    is_file = is_path and not as_path(source).is_dir()
    if is_file or isinstance(source, pd.DataFrame | list | tuple | None):
        return None

    from arraytecc.batch.store import FeatureStore, is_store

    if is_path:
        return FeatureStore(source) if is_store(source) else None
    return source if isinstance(source, FeatureStore) else None


def _audio_listed_in(source: Any) -> pd.DataFrame:
    if isinstance(source, str | os.PathLike) and is_pipe(source):
        return read_manifest(pd.DataFrame({"path": [source]}))
    if isinstance(source, list | tuple):
        if stores := [each for each in source if _store_at(each) is not None]:
            raise InputError(f"{stores[0]} is a feature store; score it on its own.")
    elif not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(
            f"score takes a store, a manifest, a path or an array of features; got "
            f"{type(source).__name__}. For one recording in memory, use model.decide(x)."
        )
    return read_manifest(source)


def _rows_to_hear(model: Model, store: FeatureStore, table: pd.DataFrame) -> list[Row]:
    """The rows of which the model needs more than a store knows, and whose audio is there."""
    if not model.recipe.needs:
        return []
    counts = store.index["n_channels"].to_dict()
    return [
        row
        for row in manifest_rows(table)
        if row.fingerprint != ABSENT
        and Observation(n_channels=counts.get(row.id, 0)).lacks(model.recipe.needs)
    ]


def _learnt_from_audio(model: Model, store: FeatureStore) -> bool:
    """Whether training on this store would have computed the model's feature from the audio."""
    counts = set(model.provenance.channel_counts.tolist())
    used = model.recipe.feature_for(store.feature, counts)
    # A store with another version of the speech finder or the aligner is no use either.
    ignored = [*model.feature.versions, *(["robust"] if model.feature.robust else [])]
    unlike = differences(store.feature, model.feature, ignore=idle_versions(model.feature))
    return bool(unlike) and not differences(used, model.feature, ignore=ignored)


def _store_jobs(judge: Judge, store: FeatureStore, about: pd.DataFrame) -> list[_Job]:
    """A job for each shard, and one for the recordings that have no features."""
    judge.model.check_feature(store.feature)
    entries = store.index.reindex(about.index).assign(**about)
    entries["error"] = entries["error"].fillna("It is not extracted yet.")
    known = entries[["group", "device", "n_channels", *FACT_NAMES]]
    jobs: list[_Job] = [
        partial(_score_part, judge, part, known.loc[list(part.ids)])
        for part in store.parts(entries.index[entries["error"] == ""])
    ]
    if len(lacking := entries.loc[entries["error"] != "", ["error", "error_code"]]):
        jobs.append(partial(_score_lacking, judge, lacking))
    return jobs


def _audio_jobs(judge: Judge, listed: list[Row], groups: dict[str, str], job: str) -> list[_Job]:
    rows = [(row, groups[row.id]) for row in listed if row.id in groups]
    batches = (rows[start : start + _AUDIO_BATCH] for start in range(0, len(rows), _AUDIO_BATCH))
    return [partial(_score_audio, judge, batch, job) for batch in batches]


def _score_part(judge: Judge, part: Part, about: pd.DataFrame) -> list[Result]:
    def judged(frames: Floats, row: dict[str, Any]) -> Judgement:
        n_channels = int(row["n_channels"])
        meter = judge.model.meter(row["group"], n_channels)
        meter.check_array(n_channels, row["device"])
        facts = Facts(**{name: row[name] for name in FACT_NAMES})
        seen = Observation(frames=frames, facts=facts, n_channels=n_channels)
        return judge.measurement(meter.measure(seen), meter)

    return [
        attempt(judge.model, name, partial(judged, frames, row))
        for (name, frames), row in zip(part.recordings(), about.to_dict("records"), strict=True)
    ]


def _score_lacking(judge: Judge, entries: pd.DataFrame) -> list[Result]:
    def judged(error: str, code: str) -> Judgement:
        if code != Code.NO_SPEECH:
            raise InputError(error)
        meter = next(iter(judge.model.meters.values()))
        return judge.measurement(meter.unscored(Code.NO_SPEECH), meter)

    return [
        attempt(judge.model, name, partial(judged, *why)) for name, *why in entries.itertuples()
    ]


def _score_audio(judge: Judge, rows: list[tuple[Row, str]], job: str) -> list[Result]:
    def judged(row: Row, group: str) -> Judgement:
        recording = open_row(row, judge.model.feature.dtype)
        return judge.recording(recording, group, row.device, Occasion(row.id, source=job))

    return [attempt(judge.model, row.id, partial(judged, row, group)) for row, group in rows]
