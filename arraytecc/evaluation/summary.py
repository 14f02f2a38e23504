"""From a score table to its figures: for all trials, and for each group."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from arraytecc.errors import InputError, check_choice
from arraytecc.evaluation import trials
from arraytecc.evaluation.bootstrap import Resampler, check_resampling, resampler_of
from arraytecc.evaluation.classes import CLASS_METRICS, class_metrics
from arraytecc.evaluation.costs import COSTS
from arraytecc.evaluation.grades import SPEAKER_COLUMNS, are_grades, grade_figures, knows_speakers
from arraytecc.evaluation.metrics import Method, equal_error
from arraytecc.evaluation.scores import Source, has_classes, is_scored, read_scores
from arraytecc.evaluation.tandem import read_verifier, tandem_costs
from arraytecc.tables.columns import GENUINE, REPLAY, is_simulated
from arraytecc.tables.filtering import Where
from arraytecc.tables.showing import ShownWhole

Figures = dict[str, float | str]

_CLASS_COLUMNS = ("accuracy", "accuracy_low", "accuracy_high", *CLASS_METRICS[1:])
_EER_COLUMNS = ("eer", "eer_low", "eer_high")
_DECISION_COLUMNS = ("threshold", "far", "frr", "hter", "hter_low", "hter_high", *CLASS_METRICS)
_TANDEM_COLUMNS = ("min_tdcf_2019", "min_tdcf_2021")
FIGURE_NAMES = (
    *_CLASS_COLUMNS,
    "grade_error",
    "speaker_grade_error",
    *_EER_COLUMNS,
    *COSTS,
    *_DECISION_COLUMNS,
    "resampled",
    "simulated",
)


def evaluate(
    scores: Source,
    *,
    by: str | Sequence[str] | None = None,
    where: Where = None,
    dev: Source | None = None,
    method: Method = "interpolated",
    verifier: Source | None = None,
    n_bootstrap: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Return error rates with 95% intervals: one row for all trials, then one for each group.

    Parameters
    ----------
    scores
        A score table or file. Of several splits, ``eval`` is judged (or else ``dev``) unless
        `where` or `by` names ``split``.
    by
        Columns to group by. With a column that only replays have, such as ``loudspeaker``,
        each group is compared with all genuine trials.
    where
        Conditions on the rows; see `filter_rows`.
    dev
        Development scores that set the threshold. By default it comes from the table's own
        ``threshold`` column, or else from its ``split=dev`` rows.
    method
        How the EER is found; see `eer`.
    verifier
        A speaker verifier's scores, which add the min t-DCF; see `min_tdcf`.
    n_bootstrap, seed
        The number of resamples, or 0 for no intervals.

    Returns
    -------
    DataFrame
        The `by` columns (``all`` in the first row), ``split``, counts, figures as fractions with
        NaN where one is not defined, what was ``resampled``, and ``simulated``. Replay scores
        give ``eer``, ``eer_low``, ``eer_high``, ``min_dcf``, ``actual_dcf`` and ``cllr``, and with
        a threshold ``hter`` and the figures of `class_metrics`. Other classes give those figures,
        with bounds for ``accuracy``. An undecided trial counts as rejected at every threshold.
        If the model has met some of the trials before, ``caveat`` says so.

        Grades of severity also give ``grade_error``, the mean distance in grades from the truth,
        and ``speaker_grade_error``, the same for each speaker's median grade. With
        ``by="speaker"``, each row has that ``grade`` and the ``true_grade``.

    Examples
    --------
    >>> evaluate("scores.csv", by="device")["device"].tolist()
    ['all', 'D2']
    """
    rows, columns = prepare(read_scores(scores), by=by, where=where, dev=dev)
    return summarise(
        rows, columns, method=method, verifier=verifier, n_bootstrap=n_bootstrap, seed=seed
    )


def prepare(
    table: pd.DataFrame, *, by: str | Sequence[str] | None, where: Where, dev: Source | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the trials to judge, with their decisions, and the columns to group them by."""
    columns = trials.grouping_columns(table, by)
    rows = trials.judged_rows(table, where, columns)
    if has_classes(rows):
        if dev is not None:
            raise InputError("dev sets a threshold, which predicted classes do not have.")
        return rows, columns
    trials.warn_of_polarity(rows)
    return trials.with_decisions(rows, table, None if dev is None else read_scores(dev)), columns


def summarise(
    rows: pd.DataFrame,
    by: Sequence[str],
    *,
    method: Method,
    verifier: Source | None,
    n_bootstrap: int,
    seed: int,
) -> pd.DataFrame:
    """Compute `evaluate`'s table for trials from `prepare`."""
    check_choice("method", method, get_args(Method))
    check_resampling(n_bootstrap, seed)
    if verifier is not None and has_classes(rows):
        raise InputError("The t-DCF needs scores of genuine against replay, not classes.")
    judge = _Judge(method, None if verifier is None else read_verifier(verifier), n_bootstrap, seed)
    if are_grades(rows):
        measure, names = judge.grades, ["n_trials", "n_unscored", *_CLASS_COLUMNS, "grade_error"]
        if knows_speakers(rows):
            names += ["speaker_grade_error", *(SPEAKER_COLUMNS if "speaker" in by else ())]
    elif has_classes(rows):
        measure, names = judge.classes, ["n_trials", "n_unscored", *_CLASS_COLUMNS]
    else:
        measure, names = judge.detection, ["n_genuine", "n_replay", "n_unscored", *_EER_COLUMNS]
        names += COSTS
        names += _DECISION_COLUMNS if rows["threshold"].notna().any() else ()
        names += _TANDEM_COLUMNS if verifier is not None else ()
    if trials.marked(rows, "undecided").any():
        names.append("n_undecided")
    if trials.caveat(rows):
        names.append("caveat")
    names += ["resampled", "simulated"]
    if clash := set(by) & set(names):
        raise InputError(f"Cannot group by {clash.pop()!r}, which is also the name of a result.")
    records = []
    for values, group in trials.groups(rows, by):
        scored = is_scored(group)
        about = {
            "split": ",".join(sorted(group["split"].unique())) if "split" in group else "",
            "n_unscored": int((~scored).sum()),
            "n_undecided": int(trials.marked(group, "undecided").sum()),
            "caveat": trials.caveat(group),
            "resampled": "",
            "simulated": is_simulated(group),
        }
        records.append({**about, **values, **measure(group[scored])})
    return ShownWhole(records, columns=list(dict.fromkeys([*by, "split", *names])))


@dataclass(frozen=True)
class _Judge:
    """The figures of one group of scored trials; what is not defined is left out."""

    method: Method
    verifier: pd.DataFrame | None
    n_bootstrap: int
    seed: int

    def classes(self, group: pd.DataFrame) -> Figures:
        figures: Figures = {"n_trials": len(group)}
        if group.empty:
            return figures
        figures.update(class_metrics(group["truth"], group["prediction"]))
        if resampler := self._resampler(group):
            low, high = resampler.mean_rate([(group["truth"] == group["prediction"]).to_numpy()])
            figures.update(accuracy_low=low, accuracy_high=high, resampled=resampler.unit)
        return figures

    def grades(self, group: pd.DataFrame) -> Figures:
        return dict.fromkeys(SPEAKER_COLUMNS, "") | self.classes(group) | grade_figures(group)

    def detection(self, group: pd.DataFrame) -> Figures:
        live, attacks = (group[group["label"] == label] for label in (GENUINE, REPLAY))
        figures: Figures = {"n_genuine": len(live), "n_replay": len(attacks)}
        resampler = self._resampler(live, attacks)
        if len(live) and len(attacks):
            genuine, spoof = live["score"].to_numpy(), attacks["score"].to_numpy()
            figures["eer"] = equal_error(genuine, spoof, self.method)
            for name, cost in COSTS.items():
                figures[name] = cost(
                    trials.scores_for(live, name), trials.scores_for(attacks, name)
                )
            if resampler:
                low, high = resampler.eer(genuine, spoof, self.method)
                figures.update(eer_low=low, eer_high=high, resampled=resampler.unit)
            if self.verifier is not None:
                costs = tandem_costs(genuine, spoof, _facing(self.verifier, attacks))
                figures.update({f"min_tdcf_{edition}": cost for edition, cost in costs.items()})
        if len(group) and group["threshold"].notna().all():
            errors = [(part["decision"] != part["label"]).to_numpy() for part in (live, attacks)]
            frr, far = (wrong.mean() if wrong.size else np.nan for wrong in errors)
            figures.update(class_metrics(group["label"], group["decision"]))
            figures.update(far=far, frr=frr, hter=(far + frr) / 2)
            if group["threshold"].nunique() == 1:
                figures["threshold"] = group["threshold"].iloc[0]
            if resampler:
                figures["hter_low"], figures["hter_high"] = resampler.mean_rate(errors)
        return figures

    def _resampler(self, *classes: pd.DataFrame) -> Resampler | None:
        return resampler_of(classes, self.n_bootstrap, self.seed)


def _facing(verifier: pd.DataFrame, attacks: pd.DataFrame) -> pd.DataFrame:
    """Keep the verifier's spoof trials of these attacks only, if it names them all."""
    names = set(attacks["attack"].unique()) if "attack" in attacks else {""}
    if "" in names or not names <= set(verifier["source"].unique()):
        return verifier
    return verifier[(verifier["key"] != "spoof") | verifier["source"].isin(names)]
