"""Scoring a feature store, or audio, with a model."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import call
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from arraytecc.audio.recording import check_channels
from arraytecc.batch.cluster import optional_client, run_in_order
from arraytecc.batch.shards import Part
from arraytecc.batch.store import FeatureStore, is_store
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.rows import Row, manifest_rows, open_row
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, by_kind, counted, noting_faults, some, warn
from arraytecc.features.facts import FACT_NAMES, Facts
from arraytecc.features.registry import differences
from arraytecc.filenames import is_pipe
from arraytecc.files import PathLike
from arraytecc.models.classifiers.base import DETECTION
from arraytecc.models.judging import Verdict
from arraytecc.models.model import Model, as_model
from arraytecc.models.rows import speaker_digests
from arraytecc.progress import progress_bars
from arraytecc.speech.finding import NO_SPEECH
from arraytecc.tables.filtering import Where, filter_rows

if TYPE_CHECKING:
    from distributed import Client

_AUDIO_BATCH = 32
_MOST_KINDS = 10
RESULT_COLUMNS = ("score", "decision", "threshold", "truth", "prediction", "error", "seen_in")


@dataclass(frozen=True)
class _Result:
    id: str
    verdict: Verdict | None = None
    error: str = ""
    warning: str = ""


_Job = Callable[[], list[_Result]]


def score(
    model: Model | PathLike,
    source: FeatureStore | pd.DataFrame | PathLike,
    *,
    where: Where = None,
    group: str | None = None,
    channels: Sequence[int] | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Score a feature store, or audio that `read_manifest` finds: the manifest plus results.

    `model` is a model, its file, or ``"pretrained"``. Genuine against replay gives ``score``, and
    ``decision`` and ``threshold`` if the model has one. Other classes give ``truth``,
    ``prediction`` and a ``score_<class>`` each. Where there is no speech, or the recording is
    unlike any in training, ``decision`` is empty and ``reason`` says why. A recording that cannot
    be read or scored has NaN, and the cause in ``error``. If the model has met any of
    them before, ``seen_in`` says in which role. `group` picks one classifier of a model trained
    `by` a column, for every row. `channels` keeps only these channels of each recording.

    >>> score("pretrained", "command.wav")[["id", "decision"]]
            id decision
    0  command  genuine
    """
    model = as_model(model)
    if group is not None:
        if model.by is None:
            raise InputError("group picks among classifiers trained by a column; this is one.")
        group = model.group_of(group, 0)
    if not isinstance(source, FeatureStore | pd.DataFrame | str | os.PathLike):
        raise InputError(
            f"score takes a store, a manifest or a path; got {type(source).__name__}. "
            f"For one recording in memory, use model.score(x)."
        )
    if not isinstance(source, FeatureStore | pd.DataFrame) and is_store(source):
        source = FeatureStore(source)
    elif isinstance(source, str | os.PathLike) and is_pipe(source):
        source = pd.DataFrame({"path": [source]})
    listed = source.listed if isinstance(source, FeatureStore) else read_manifest(source)
    table = filter_rows(listed, where)
    named = table[model.by] if model.by in table and group is None else group or ""
    about = pd.DataFrame({"group": named, "device": table.get("device", "")}, index=table.index)
    about, channels = about.set_axis(table["id"]), check_channels(channels)
    if isinstance(source, FeatureStore) and channels is None and not _needs_audio(model, source):
        jobs, results = _store_jobs(model, source, about)
    else:
        jobs, results = _audio_jobs(model, table, about, channels), []

    _ = model.judge  # Built once, and not by each thread.
    shown = progress and len(table) > _AUDIO_BATCH
    with optional_client(client, workers, scheduler) as cluster, progress_bars(shown) as bars:
        bar = bars.add_task("scoring", total=len(table), completed=len(results))
        for batch in run_in_order(cluster, call, jobs):
            results += batch
            bars.advance(bar, len(batch))
    by_id = {result.id: result for result in results}
    ordered = [by_id[name] for name in table["id"]]
    seen = _find_leaks(model, table, ordered)
    for ids, message in by_kind({result.id: result.warning for result in ordered})[:_MOST_KINDS]:
        warn(counted(ids, message))
    scores = _tabulate(model, table, ordered)
    return scores.assign(seen_in=seen) if (seen != "").any() else scores


def _needs_audio(model: Model, store: FeatureStore) -> bool:
    """Whether training on this store would itself have gone back to the audio."""
    counts = set(model.provenance.channel_counts.tolist())
    used = model.recipe.feature_for(store.feature, counts)
    return store.feature != model.feature and not differences(
        used, model.feature, ignore=["robust"] * model.feature.robust
    )


def _store_jobs(
    model: Model, store: FeatureStore, about: pd.DataFrame
) -> tuple[list[_Job], list[_Result]]:
    """A job for each shard, and the recordings that have no features to score."""
    model.check_feature(store.feature)
    entries = store.index.reindex(about.index).assign(**about)
    errors = entries["error"].fillna("It is not extracted yet.")
    known = entries[["group", "device", "n_channels", *FACT_NAMES]]
    jobs: list[_Job] = [
        partial(_score_part, model, part, known.loc[list(part.ids)])
        for part in store.parts(errors.index[errors == ""])
    ]
    nothing = model.judge.without_speech(next(iter(model.members)))
    return jobs, [
        _Result(name, nothing) if error == NO_SPEECH else _Result(name, error=error)
        for name, error in errors[errors != ""].items()
    ]


def _audio_jobs(
    model: Model, table: pd.DataFrame, about: pd.DataFrame, channels: tuple[int, ...] | None
) -> list[_Job]:
    rows = list(zip(manifest_rows(table), about["group"], strict=True))
    batches = (rows[start : start + _AUDIO_BATCH] for start in range(0, len(rows), _AUDIO_BATCH))
    return [partial(_score_audio, model, batch, channels) for batch in batches]


def _score_part(model: Model, part: Part, about: pd.DataFrame) -> list[_Result]:
    def judge(frames: Floats, row: dict[str, Any]) -> Verdict:
        model.judge.check_array(row["n_channels"], row["device"])
        group = model.group_of(row["group"], row["n_channels"])
        facts = Facts(**{name: row[name] for name in FACT_NAMES})
        return model.judge.frames(frames, group, facts, int(row["n_channels"]))

    return [
        _attempt(name, partial(judge, frames, row))
        for (name, frames), row in zip(part.recordings(), about.to_dict("records"), strict=True)
    ]


def _score_audio(
    model: Model, rows: list[tuple[Row, str]], channels: tuple[int, ...] | None
) -> list[_Result]:
    def judge(row: Row, group: str) -> Verdict:
        recording = open_row(row, model.feature.dtype)
        recording = recording if channels is None else recording.renumbered(channels)
        group = model.group_of(group, len(recording.channels))
        return model.judge.recording(recording, group, row.device)

    return [_attempt(row.id, partial(judge, row, group)) for row, group in rows]


def _attempt(name: str, judge: Callable[[], Verdict]) -> _Result:
    verdict = None
    with noting_faults() as outcome:
        verdict = judge()
        for doubt in verdict.doubts:
            warn(doubt)
    return _Result(name, verdict, outcome.error, outcome.warning)


def _find_leaks(model: Model, table: pd.DataFrame, results: list[_Result]) -> pd.Series:
    """Warn of recordings and speakers that the model has met; return "train", "dev" or ""."""
    digests = [result.verdict.digest if result.verdict else -1 for result in results]
    known = model.provenance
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
    unscored = Verdict(np.full(len(model.classes), np.nan))
    verdicts = [result.verdict or unscored for result in results]
    reasons = [verdict.reason for verdict in verdicts]
    explains = model.feature.robust or any(reasons)
    truth, taken = table.get(model.label, ""), [*RESULT_COLUMNS, *["reason"] * explains]
    clashes = [name for name in table if name in taken or name.startswith("score_")]
    table = table.rename(columns={name: f"manifest_{name}" for name in clashes})
    scores = np.array([verdict.scores for verdict in verdicts])
    if model.classes == DETECTION:
        if model.label != "label" and model.label in table:
            table["label"] = truth
        table["score"] = scores[:, 0]
        if any(threshold is not None for threshold in model.thresholds.values()):
            table["decision"] = [verdict.decision for verdict in verdicts]
            table["threshold"] = np.array([verdict.threshold for verdict in verdicts], float)
    else:
        best = np.array(model.classes)[np.nan_to_num(scores).argmax(axis=1)]
        table = table.assign(truth=truth, prediction=np.where(np.isnan(scores[:, 0]), "", best))
        table[[f"score_{name}" for name in model.classes]] = scores
    if explains:
        table["reason"] = reasons
    if failed := [result for result in results if result.verdict is None]:
        table["error"] = [result.error for result in results]
        warn(f"{len(failed):,} could not be scored, such as {failed[0].id}: {failed[0].error}")
    return table
