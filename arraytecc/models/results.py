"""From each recording's verdict to the table that `score` returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arraytecc.errors import by_kind, counted, noting_faults, some, warn
from arraytecc.models.classifiers.base import DETECTION
from arraytecc.models.judging import Verdict
from arraytecc.models.model import Model
from arraytecc.models.rows import speaker_digests

_MOST_KINDS = 10  # Of warnings.
RESULT_COLUMNS = ("score", "decision", "threshold", "truth", "prediction", "error", "seen_in")


@dataclass(frozen=True)
class Result:
    """One recording's verdict, or the error that prevented one."""

    id: str
    verdict: Verdict | None = None
    error: str = ""
    warning: str = ""


def attempt(name: str, judge: Callable[[], Verdict]) -> Result:
    """Judge one recording, and keep its error and warnings with it."""
    verdict = None
    with noting_faults() as faults:
        verdict = judge()
        for doubt in verdict.doubts:
            warn(doubt)
    return Result(name, verdict, faults.error, faults.warning)


def score_table(model: Model, table: pd.DataFrame, results: list[Result]) -> pd.DataFrame:
    """Add the results, which may be in any order, to the manifest, and give their warnings."""
    by_id = {result.id: result for result in results}
    ordered = [by_id[name] for name in table["id"]]
    seen = _find_leaks(model, table, ordered)
    for ids, message in by_kind({result.id: result.warning for result in ordered})[:_MOST_KINDS]:
        warn(counted(ids, message))
    scores = _tabulate(model, table, ordered)
    return scores.assign(seen_in=seen) if (seen != "").any() else scores


def _find_leaks(model: Model, table: pd.DataFrame, results: list[Result]) -> pd.Series:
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


def _tabulate(model: Model, table: pd.DataFrame, results: list[Result]) -> pd.DataFrame:
    unscored = Verdict(np.full(len(model.classes), np.nan))
    verdicts = [result.verdict or unscored for result in results]
    reasons = [verdict.reason for verdict in verdicts]
    explains = model.feature.robust or any(reasons)
    truth = table.get(model.label, "")
    taken = (*RESULT_COLUMNS, "reason")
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
