"""Evaluating a table's scores into one row per figure."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from arraytecc.auditing.cues import shortcuts_in
from arraytecc.errors import InputError, collecting_warnings, some, warn
from arraytecc.evaluation import trials
from arraytecc.evaluation.comparison import compare
from arraytecc.evaluation.scores import has_classes
from arraytecc.evaluation.summary import summarise
from arraytecc.studies.cases import METRIC_NAMES, case_name
from arraytecc.studies.protocol import Plan, Variant
from arraytecc.studies.steps import Steps, runs_of
from arraytecc.tables.columns import is_simulated

IN_PER_CENT = ("eer", "hter", "accuracy")
_N_BOOTSTRAP = 1000
_N_COMPARED = 400
_COMPARED = "^(id|label|speaker|truth|prediction|error|score(_.*)?)$"
_DIFFERENCE = "{} ({:+.1f} points, {:+.1f} to {:+.1f})"

Scores = dict[tuple[str, str, Variant], pd.DataFrame]


@dataclass(frozen=True)
class Outcome:
    """A table's figures, and its scores by system, group and variant."""

    plan: Plan
    results: pd.DataFrame
    scores: Scores
    remarks: list[str]
    comparisons: list[str]


def metric_title(metric: str) -> str:
    """A metric's name for a heading, with its unit."""
    return f"{METRIC_NAMES[metric]} (%)" if metric in IN_PER_CENT else METRIC_NAMES[metric]


def run_table(plan: Plan, steps: Steps) -> Outcome:
    """Train, score and evaluate all that a table needs."""
    each = [_pooled(plan, steps, seed) for seed in steps.seeds]
    tables = [_figures(plan, scores, steps.seeds[0], scores is each[0]) for scores in each]
    results, scores = tables[0], each[0]
    if len(tables) > 1:
        values = pd.concat([table["value"] for table in tables], axis=1)
        results = results.assign(
            n_seeds=len(tables), seeds_low=values.min(axis=1), seeds_high=values.max(axis=1)
        )
    comparisons = list(_comparisons(plan, scores, steps.seeds[0]))
    return Outcome(plan, results, scores, [*_remarks(scores), *_audit(plan, steps)], comparisons)


def _figures(plan: Plan, scores: Scores, seed: int, with_intervals: bool) -> pd.DataFrame:
    each = (_records(plan, *key, table, seed, with_intervals) for key, table in scores.items())
    return pd.DataFrame(chain.from_iterable(each))


def _pooled(plan: Plan, steps: Steps, seed: int) -> Scores:
    parts: dict[tuple[str, str, Variant], list[pd.DataFrame]] = {}
    for name in plan.table.systems:
        for fold, variant in plan.runs:  # Folds of speakers share a group, and so are pooled.
            scored = steps.scores(name, fold, variant, seed)
            parts.setdefault((name, fold.group, variant), []).append(scored)
    return {
        key: trials.rejecting_undecided(pd.concat(tables, ignore_index=True))
        for key, tables in parts.items()
    }


def _audit(plan: Plan, steps: Steps) -> list[str]:
    """The short audit of the first model's training rows."""
    for run in runs_of(steps.study, [plan]):
        feature = run.variant.trained(steps.study.systems[run.system])
        store = steps.stores.views[plan.source.name, feature]
        return shortcuts_in(store, run.fold.train, plan.label, store.feature)
    return []


def _comparisons(plan: Plan, scores: Scores, seed: int) -> Iterator[str]:
    """In each group, the system of least error against every other, on the same trials."""
    table = plan.table
    if len(table.systems) < 2 or table.channels or table.durations or table.by:
        return
    for group in dict.fromkeys(group for _, group, _ in scores):
        own = {
            name: rows[rows["split"] == table.test_splits[-1]].filter(regex=_COMPARED)
            for (name, g, _), rows in scores.items()
            if g == group
        }
        try:
            with collecting_warnings():
                errors = {
                    name: compare(rows, rows, n_bootstrap=0)["error_a"][0]
                    for name, rows in own.items()
                }
                best, *others = sorted(errors, key=errors.__getitem__)
                found = {
                    n: compare(own[n], own[best], n_bootstrap=_N_COMPARED, seed=seed).iloc[0]
                    for n in others
                }
        except InputError:
            continue  # A group of one class has no error rate.
        tied = [name for name, error in errors.items() if np.isclose(error, errors[best])]
        lead = (
            f"{best} errs least."
            if len(tied) == 1
            else f"{best} is among the {len(tied)} that tie for the lowest error."
        )
        parts = [f"{group}: {lead}" if group else lead]
        for phrase, clear in (
            ("It is clearly better than", True),
            ("It cannot be told from", False),
        ):
            named = [
                _DIFFERENCE.format(name, *(100 * row[["difference", "low", "high"]]))
                for name, row in found.items()
                if (row["low"] > 0) == clear
            ]
            if named:
                parts.append(f"{phrase} {', '.join(named)}.")
        if any("too few" in row["resampled"] for row in found.values()):
            parts.append("This holds for the one tested speaker only.")
        yield " ".join(parts)


def _remarks(scores: Scores) -> Iterator[str]:
    """What only the scores can show: fusions' weights, undecided trials and leaked copies."""
    leaked, undecided = set[str](), set[str]()
    weights: dict[str, dict[str, None]] = {}
    for (system, group, variant), table in scores.items():
        undecided |= set(table["id"][trials.marked(table, "undecided")])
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
    if undecided:
        yield (
            f"A model gave no decision on {len(undecided):,} of the test recordings. That counts "
            "as a rejection at every threshold."
        )
    for system, found in weights.items():
        yield f"The weight of the first system in {system} is {some(found, 30)}."


def _records(
    plan: Plan,
    system: str,
    group: str,
    variant: Variant,
    scores: pd.DataFrame,
    seed: int,
    with_intervals: bool,
) -> Iterator[dict[str, object]]:
    table = plan.table
    by = trials.grouping_columns(scores, table.by)
    if table.groups:
        names = {value: name for name, values in table.groups.items() for value in values}
        scores = scores.assign(**{by[0]: scores[by[0]].replace(names)})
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
            rows,
            by,
            method="interpolated",
            verifier=table.verifier,
            n_bootstrap=_N_BOOTSTRAP if with_intervals else 0,
            seed=seed,
        )
        for found in [*summary.to_dict("records"), *_averages(summary, by, table.averages)]:
            if "far" in found:
                caught = found["n_replay"] * (1 - found["far"])
                flagged = caught + found["n_genuine"] * found["frr"]
                found["f1_replay"] = 2 * caught / (flagged + found["n_replay"])
            for metric in table.metrics:
                own_group = found[by[0]] if by else group
                case = case_name(table, own_group, variant, split, metric)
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


def _averages(
    summary: pd.DataFrame, by: list[str], wanted: dict[str, list[str]]
) -> Iterator[dict[str, Any]]:
    """The plain mean of some groups' figures, which has no interval."""
    for name, values in wanted.items():
        if len(own := summary[summary[by[0]].isin(values)]) == len(values):
            counts = own.filter(like="n_").sum().to_dict()
            shared = {"n_genuine": own["n_genuine"].max()} if "n_genuine" in own else {}
            yield (
                own.filter([*METRIC_NAMES, "far", "frr"]).mean().to_dict()
                | counts
                | shared
                | {by[0]: name}
            )
