"""Whether one system is better than another, by a paired bootstrap on the trials they share."""

from collections.abc import Sequence
from operator import sub
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from arraytecc.errors import InputError, check_choice, some, warn
from arraytecc.evaluation import trials
from arraytecc.evaluation.bootstrap import Integers, check_resampling, resampler_of
from arraytecc.evaluation.costs import COSTS
from arraytecc.evaluation.metrics import equal_error
from arraytecc.evaluation.scores import (
    COPY_OF,
    OBJECTIONS,
    Source,
    has_classes,
    is_scored,
    join_columns,
    read_scores,
)
from arraytecc.tables.columns import GENUINE, REPLAY, is_simulated
from arraytecc.tables.filtering import Where
from arraytecc.tables.showing import ShownWhole

Metric = Literal["eer", "min_dcf", "actual_dcf", "cllr"]

_JACKKNIFE = "speakers (jackknife)"
_FIGURES = ("n_trials", "error_a", "error_b", "difference", "low", "high", "resampled")
_OWN = ["score", "prediction", "decision", "threshold", "reason", "error", "fusion_weight"]
_OWN += ["reason_code", "warning_codes", COPY_OF, OBJECTIONS]


def compare(
    a: Source,
    b: Source,
    *,
    by: str | Sequence[str] | None = None,
    where: Where = None,
    metric: Metric = "eer",
    n_bootstrap: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Return A's error minus B's as ``difference``, with a 95% interval from ``low`` to ``high``.

    The error is the `metric`, or for other classes the share of wrong predictions. Each resample
    serves both systems, so this can rank two whose own intervals overlap. Below 0, A is better;
    an interval that holds 0 gives no ranking. With two to ten speakers it is widened to hold for
    new speakers. The first row is of all shared trials; `by` and `where` work as in `evaluate`.

    `a` and `b` are two systems' scores on the same trials, as tables or files. `n_bootstrap` is the
    number of resamples, and `seed` fixes them.

    >>> row = compare("scores.csv", "scores.csv").iloc[0]
    >>> print(row["difference"], row["low"], row["high"])
    0.0 0.0 0.0
    """
    check_resampling(n_bootstrap, seed)
    check_choice("metric", metric, get_args(Metric))
    first, second = _shared(read_scores(a), read_scores(b))
    if has_classes(first) and metric != "eer":
        raise InputError(f"{metric} needs scores of genuine against replay, not classes.")
    columns = trials.grouping_columns(first, by)
    if clash := set(columns) & {*_FIGURES, "simulated", "caveat"}:
        raise InputError(f"Cannot group by {clash.pop()!r}, which is also the name of a result.")
    first, second = (trials.judged_rows(table, where, columns) for table in (first, second))
    both = is_scored(first) & is_scored(second)
    if has_classes(first):
        rows = first.assign(_a=first["prediction"], _b=second["prediction"])[both]
    else:
        own, other = (trials.scores_for(table, metric) for table in (first, second))
        rows = first.assign(**second.filter([COPY_OF]), _a=own, _b=other)[both]
        for table in (first, second):
            trials.warn_of_polarity(table)
    records = [
        values
        | _figures(group, metric, n_bootstrap, seed)
        | {"caveat": trials.caveat(group), "simulated": is_simulated(group)}
        for values, group in trials.groups(rows, columns)
    ]
    extra = ["caveat"] if trials.caveat(rows) else []
    return ShownWhole(records, columns=[*columns, *_FIGURES, *extra, "simulated"])


def _shared(a: pd.DataFrame, b: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both tables on their common ids, in one order and with each other's labels."""
    if has_classes(a) != has_classes(b):
        raise InputError(
            "One system predicts classes, and the other scores genuine against replay."
        )
    ids = a["id"][a["id"].isin(b["id"])]
    if ids.empty:
        raise InputError(
            f"The systems share no trial; their ids are like {a['id'][0]!r} and {b['id'][0]!r}."
        )
    if len(alone := pd.concat([a["id"], b["id"]]).drop_duplicates(keep=False)):
        warn(f"{len(alone):,} trials that only one system has are left out: {some(alone, 3)}.")
    a, b = (table.set_index("id").loc[ids].reset_index() for table in (a, b))
    about = [
        table.drop(columns=_OWN, errors="ignore").select_dtypes(exclude="number")
        for table in (a, b)
    ]
    common = join_columns(about[0], about[1], "The two systems")
    return a.assign(**common), b.assign(**common)


def _figures(group: pd.DataFrame, metric: str, n_bootstrap: int, seed: int) -> dict[str, Any]:
    if has_classes(group):
        classes = [group]
        wrong = group[["_a", "_b"]].ne(group["truth"], axis=0).to_numpy()

        def errors(*positions: Integers) -> list[float]:
            return wrong[positions[0]].mean(axis=0).tolist()
    else:
        classes = [group[group["label"] == label] for label in (GENUINE, REPLAY)]
        measure = equal_error if metric == "eer" else COSTS[metric]
        live, attacks = (part[["_a", "_b"]].to_numpy().T for part in classes)

        def errors(*positions: Integers) -> list[float]:
            pairs = zip(live[:, positions[0]], attacks[:, positions[1]], strict=True)
            return [measure(*scores) for scores in pairs]

    figures: dict[str, Any] = {"n_trials": len(group), "resampled": ""}
    if any(part.empty for part in classes):
        return figures
    error_a, error_b = errors(*(np.arange(len(part)) for part in classes))
    figures |= {"error_a": error_a, "error_b": error_b, "difference": error_a - error_b}

    def difference(*positions: Integers) -> float:
        return sub(*errors(*positions))

    if resampler := resampler_of(classes, n_bootstrap, seed):
        low, high = resampler.difference(difference, error_a - error_b)
        unit = resampler.unit
        if wider := resampler.jackknife(difference, error_a - error_b):
            # Two error rates cannot differ by more than 1, which Student's interval ignores.
            low, high = min(low, max(wider.low, -1.0)), max(high, min(wider.high, 1.0))
            unit = unit if unit == "speakers" else _JACKKNIFE
        figures |= {"low": low, "high": high, "resampled": unit}
    return figures
