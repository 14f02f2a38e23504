"""Evaluating a table's scores into one row per figure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from arraytecc.errors import some, warn
from arraytecc.evaluation import trials
from arraytecc.evaluation.scores import has_classes
from arraytecc.evaluation.summary import summarise
from arraytecc.studies.protocol import Plan, Variant
from arraytecc.studies.steps import Steps
from arraytecc.tables.columns import is_simulated

METRIC_NAMES = {
    "eer": "EER",
    "hter": "HTER",
    "accuracy": "accuracy",
    "f1": "F1",
    "f1_replay": "replay F1",
    "youden_j": "J",
    "mcc": "MCC",
    "jaccard": "Jaccard",
    "hamming_loss": "Hamming",
}
IN_PER_CENT = ("eer", "hter", "accuracy")
_N_BOOTSTRAP = 1000


@dataclass(frozen=True)
class Outcome:
    """A table's figures, and its scores by system, group and variant."""

    plan: Plan
    results: pd.DataFrame
    scores: dict[tuple[str, str, Variant], pd.DataFrame]
    remarks: list[str]


def run_table(plan: Plan, steps: Steps) -> Outcome:
    """Train, score and evaluate all that a table needs."""
    parts: dict[tuple[str, str, Variant], list[pd.DataFrame]] = {}
    for name in plan.table.systems:
        for fold, variant in plan.runs:  # Folds of speakers share a group, and so are pooled.
            scored = steps.scores(name, plan, fold, variant)
            parts.setdefault((name, fold.group, variant), []).append(scored)
    scores = {key: pd.concat(tables, ignore_index=True) for key, tables in parts.items()}
    records = [
        record
        for key, table in scores.items()
        for record in _records(plan, *key, table, steps.seed)
    ]
    return Outcome(plan, pd.DataFrame(records), scores, list(_remarks(scores)))


def _remarks(scores: dict[tuple[str, str, Variant], pd.DataFrame]) -> Iterator[str]:
    """What only the scores can show: fusions' weights, and copies of training audio."""
    leaked: set[str] = set()
    weights: dict[str, dict[str, None]] = {}
    for (system, group, variant), table in scores.items():
        if "seen_in" in table:
            leaked |= set(table["id"][table["seen_in"] != ""])
        for weight in table.get("fusion_weight", pd.Series()).unique():
            weights.setdefault(system, {})[f"{weight:.3g} {group} {variant}".strip()] = None
    if leaked:
        warn(
            remark := f"{len(leaked):,} test recordings are copies of ones that trained or tuned "
            f"a model ({some(sorted(leaked), 3)}), so these figures flatter it."
        )
        yield remark
    for system, found in weights.items():
        yield f"The weight of the first system in {system} is {some(found, 30)}."


def _records(
    plan: Plan, system: str, group: str, variant: Variant, scores: pd.DataFrame, seed: int
) -> Iterator[dict[str, object]]:
    table = plan.table
    by = trials.grouping_columns(scores, table.by)
    if not has_classes(scores):
        # Never from the tested rows: a threshold is the model's own, or there is none.
        judged = trials.with_decisions(scores.assign(split="eval"), scores[:0], None)
        scores = judged.assign(split=scores["split"])
    on_own_corpus = plan.source.is_the_papers and plan.tested.is_the_papers
    published = table.published.get(system, {}) if on_own_corpus else {}
    for split in table.test_splits:
        rows = scores[scores["split"] == split]
        if rows.empty:
            continue
        summary = summarise(
            rows, by, method="interpolated", verifier=None, n_bootstrap=_N_BOOTSTRAP, seed=seed
        )
        for found in summary.to_dict("records"):
            if "far" in found:
                caught = found["n_replay"] * (1 - found["far"])
                flagged = caught + found["n_genuine"] * found["frr"]
                found["f1_replay"] = 2 * caught / (flagged + found["n_replay"])
            for metric in table.metrics:
                own_group = found[by[0]] if by else group
                words = [
                    own_group,
                    str(variant),
                    split if len(table.test_splits) > 1 else "",
                    METRIC_NAMES[metric] if len(table.metrics) > 1 else "",
                ]
                case = " ".join(filter(None, words)) or trials.ALL
                paper = published.get(case, np.nan)
                yield {
                    "table": table.title,
                    "system": system,
                    "case": case,
                    "group": own_group,
                    "n_channels": variant.n_channels,
                    "duration": variant.duration,
                    "split": split,
                    "metric": metric,
                    "value": found.get(metric, np.nan),
                    "low": found.get(f"{metric}_low", np.nan),
                    "high": found.get(f"{metric}_high", np.nan),
                    "n_trials": found.get("n_trials")
                    or found.get("n_genuine", 0) + found.get("n_replay", 0),
                    "n_genuine": found.get("n_genuine"),
                    "n_replay": found.get("n_replay"),
                    "n_unscored": found["n_unscored"],
                    "published": paper / 100 if metric in IN_PER_CENT else paper,
                    "simulated": is_simulated(plan.source.table) or is_simulated(plan.tested.table),
                }
