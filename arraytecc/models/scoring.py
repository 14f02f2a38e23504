"""Scoring a feature store, or audio, with a model."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from arraytecc.batch.cluster import optional_client, run_in_order
from arraytecc.batch.planning import manifest_rows
from arraytecc.batch.shards import Part
from arraytecc.batch.store import FeatureStore, is_store
from arraytecc.batch.worker import Row, analyse
from arraytecc.corpora.manifest import read_manifest
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, some, warn
from arraytecc.files import PathLike
from arraytecc.models.classifiers.base import DETECTION
from arraytecc.models.classifiers.examples import frames_digest
from arraytecc.models.model import Model, as_model
from arraytecc.models.rows import speaker_digests
from arraytecc.progress import progress_bars
from arraytecc.tables.columns import GENUINE, REPLAY
from arraytecc.tables.filtering import Where, filter_rows

if TYPE_CHECKING:
    from distributed import Client

_AUDIO_BATCH = 32
RESULT_COLUMNS = ("score", "decision", "threshold", "truth", "prediction", "error", "seen_in")


@dataclass(frozen=True)
class _Result:
    id: str
    scores: Floats | None = None
    group: str = ""
    digest: int = -1
    n_channels: int = 0
    error: str = ""
    warning: str = ""


_Job = Callable[[], list[_Result]]


def score(
    model: Model | PathLike,
    source: FeatureStore | pd.DataFrame | PathLike,
    *,
    where: Where = None,
    group: str | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Score a feature store, or audio that `read_manifest` finds: the manifest plus results.

    Genuine against replay gives ``score``, and ``decision`` and ``threshold`` if the model has
    one. Other classes give ``truth``, ``prediction`` and a ``score_<class>`` each. A recording
    that cannot be scored has NaN, and the reason in ``error``. If the model has met any of
    them before, ``seen_in`` says in which role. `group` picks one classifier of
    a model trained `by` a column, for every row.

    >>> scores = score("replay.model", "features/", where="split=eval")
    """
    model = as_model(model)
    if group is not None:
        if model.by is None:
            raise InputError("group picks among classifiers trained by a column; this is one.")
        group = model._group(group, 0)
    if not isinstance(source, FeatureStore | pd.DataFrame | str | os.PathLike):
        raise InputError(
            f"score takes a store, a manifest or a path; got {type(source).__name__}. "
            f"For one recording in memory, use model.score(x)."
        )
    if not isinstance(source, FeatureStore | pd.DataFrame) and is_store(source):
        source = FeatureStore(source)
    listed = source.listed if isinstance(source, FeatureStore) else read_manifest(source)
    table = filter_rows(listed, where)
    named = table[model.by] if model.by in table and group is None else group or ""
    groups = pd.Series(named, index=table.index).set_axis(table["id"])
    if isinstance(source, FeatureStore):
        jobs, results = _store_jobs(model, source, groups)
    else:
        jobs, results = _audio_jobs(model, table, groups), []

    _ = model._scorers  # Built once, and not by each thread.
    shown = progress and len(table) > _AUDIO_BATCH
    with optional_client(client, workers, scheduler) as cluster, progress_bars(shown) as bars:
        bar = bars.add_task("scoring", total=len(table), completed=len(results))
        for batch in run_in_order(cluster, call, jobs):
            results += batch
            bars.advance(bar, len(batch))
    by_id = {result.id: result for result in results}
    ordered = [by_id[name] for name in table["id"]]
    model._check_channels(result.n_channels for result in ordered)
    seen = _find_leaks(model, table, ordered)
    if noted := [result for result in ordered if result.warning]:
        warn(f"{len(noted):,} gave a warning, such as {noted[0].id}: {noted[0].warning}")
    scores = _tabulate(model, table, ordered)
    return scores.assign(seen_in=seen) if (seen != "").any() else scores


def _store_jobs(
    model: Model, store: FeatureStore, groups: pd.Series
) -> tuple[list[_Job], list[_Result]]:
    """A job for each shard, and the recordings that have no features to score."""
    model._check_feature(store.feature)
    entries = store.index.reindex(groups.index).assign(group=groups)
    errors = entries["error"].fillna("It is not extracted yet.")
    jobs: list[_Job] = [
        partial(_score_part, model, part, entries.loc[list(part.ids), ["group", "n_channels"]])
        for part in store.parts(errors.index[errors == ""])
    ]
    return jobs, [_Result(name, error=error) for name, error in errors[errors != ""].items()]


def _audio_jobs(model: Model, table: pd.DataFrame, groups: pd.Series) -> list[_Job]:
    rows = list(zip(manifest_rows(table), groups, strict=True))
    starts = range(0, len(rows), _AUDIO_BATCH)
    return [partial(_score_audio, model, rows[start : start + _AUDIO_BATCH]) for start in starts]


def _score_one(model: Model, name: str, frames: Floats, group: str, n_channels: int) -> _Result:
    try:
        group = model._group(group, n_channels)
        return _Result(name, model._score(frames, group), group, frames_digest(frames), n_channels)
    except InputError as error:
        return _Result(name, error=str(error))


def _score_part(model: Model, part: Part, about: pd.DataFrame) -> list[_Result]:
    return [
        _score_one(model, name, frames, row.group, row.n_channels)
        for (name, frames), row in zip(part.recordings(), about.itertuples(), strict=True)
    ]


def _score_audio(model: Model, rows: list[tuple[Row, str]]) -> list[_Result]:
    results = []
    for row, group in rows:
        outcome = analyse(row, model.feature)
        if outcome.values is None:
            results.append(_Result(row.id, error=outcome.error))
            continue
        frames = np.ascontiguousarray(outcome.values.T)
        result = _score_one(model, row.id, frames, group, outcome.n_channels)
        results.append(replace(result, warning=outcome.warning))
    return results


def _find_leaks(model: Model, table: pd.DataFrame, results: list[_Result]) -> pd.Series:
    """Warn of recordings and speakers that the model has met; return "train", "dev" or ""."""
    digests, known = [result.digest for result in results], model._provenance
    is_dev = table.get("split", "") == "dev"
    seen = pd.Series("", index=table.index, dtype=str)
    seen[np.isin(digests, known.dev_recordings) & np.logical_not(is_dev)] = "dev"
    seen[np.isin(digests, known.recordings)] = "train"
    for role, verb in (("train", "trained"), ("dev", "tuned")):
        if len(ids := table["id"][seen == role]):
            warn(
                f"The model was {verb} on {len(ids):,} of these recordings ({some(ids, 3)}), "
                f"so their scores flatter it."
            )
    tested = table[(seen == "") & np.logical_not(is_dev)]
    speakers = speaker_digests(tested)
    if len(shared := speakers.index[speakers.isin(known.speakers)]):
        warn(
            f"Training and test share speakers ({some(tested.loc[shared, 'speaker'].unique())}), "
            f"so the result may measure speaker recognition. Hold whole speakers out."
        )
    return seen


def _tabulate(model: Model, table: pd.DataFrame, results: list[_Result]) -> pd.DataFrame:
    truth = table.get(model.label, "")
    clashes = [name for name in table if name in RESULT_COLUMNS or name.startswith("score_")]
    table = table.rename(columns={name: f"manifest_{name}" for name in clashes})
    unscored = np.full(len(model.classes), np.nan)
    scores = np.array([unscored if r.scores is None else r.scores for r in results])
    failed = np.isnan(scores[:, 0])
    if model.classes == DETECTION:
        if model.label != "label" and model.label in table:
            table["label"] = truth
        table["score"] = scores[:, 0]
        known = model.thresholds
        if any(threshold is not None for threshold in known.values()):
            limits = np.array([known.get(result.group) for result in results], float)
            decisions = np.where(scores[:, 0] >= limits, GENUINE, REPLAY)
            table["decision"] = np.where(failed | np.isnan(limits), "", decisions)
            table["threshold"] = limits
    else:
        best = np.array(model.classes)[np.nan_to_num(scores).argmax(axis=1)]
        table = table.assign(truth=truth, prediction=np.where(failed, "", best))
        table[[f"score_{name}" for name in model.classes]] = scores
    if failed.any():
        table["error"] = [result.error for result in results]
        first = table[failed].iloc[0]
        warn(f"{failed.sum():,} could not be scored, such as {first['id']}: {first['error']}")
    return table
