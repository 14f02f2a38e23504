"""The names of a table's figures, and the names in a description that match none."""

from collections.abc import Collection, Iterable
from itertools import chain, product

from arraytecc.corpora.known.registry import CORPORA
from arraytecc.errors import some, suggest, warn
from arraytecc.evaluation.trials import ALL
from arraytecc.studies.description import Table
from arraytecc.studies.protocol import Plan, Variant
from arraytecc.tables.columns import find_column, is_simulated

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
    "min_dcf": "minDCF",
    "actual_dcf": "actDCF",
    "cllr": "Cllr",
    "min_tdcf_2019": "min t-DCF 2019",
    "min_tdcf_2021": "min t-DCF 2021",
}


def case_name(table: Table, group: str, variant: Variant, split: str, metric: str) -> str:
    """What tells a figure from the same system's others in its table, such as ``D2 3 ch``."""
    words = [
        group,
        str(variant),
        split if len(table.test_splits) > 1 else "",
        METRIC_NAMES[metric] if len(table.metrics) > 1 else "",
    ]
    return " ".join(filter(None, words)) or ALL


def warn_of_unmatched(plans: Iterable[Plan], *, shipped: bool = False) -> None:
    """Point out each name that would have no effect, as a misspelt one has none."""
    for plan in plans:
        table, sources = plan.table, (plan.source, plan.tested)
        on_own = all(each.is_the_papers for each in sources)
        for_a_paper = all(each.corpus.paper in CORPORA for each in sources)
        # Names that were written for a paper's corpus need not fit what stands in for it.
        stands_in = for_a_paper and not on_own and (shipped or is_simulated(plan.tested.table))
        values, shown = _groups(plan)
        folds = {fold.group for fold, _ in plan.runs}
        for key, named, known in (
            ("groups", set(chain(*table.groups.values())), values),
            ("averages", set(chain(*table.averages.values())), shown),
            ("channel_order", table.channel_order.keys() - {ALL}, folds),
        ):
            if named & known or not stands_in:
                _warn(table, key, named, known)
        if table.published and not (on_own or for_a_paper):
            warn(
                f"{table.title}: the published figures are shown only on the corpus that the key "
                f"paper names, which is one of {', '.join(CORPORA)}, or your manifest's own corpus."
            )
        is_undivided = shown == {""}  # Then the names of its cases depend on no corpus.
        if is_undivided or not stands_in:
            variants = {variant for _, variant in plan.runs}
            parts = product({*shown, *table.averages}, variants, table.test_splits, table.metrics)
            cases = {case_name(table, *each) for each in parts}
            _warn(table, "published", set(chain(*table.published.values())), cases)


def _groups(plan: Plan) -> tuple[set[str], set[str]]:
    """The values of the column that divides a table, and the groups that the table shows."""
    table, rows = plan.table, plan.tested.table
    if not table.by:
        groups = {fold.group for fold, _ in plan.runs}
        return groups, groups
    values = set(rows[find_column(rows, table.by, "to break the results down by")])
    pooled = set(chain(*table.groups.values()))
    return values, {ALL, *(values - pooled), *table.groups}


def _warn(table: Table, key: str, named: Collection[str], known: set[str]) -> None:
    if strange := sorted(set(named) - known):
        warn(
            f"{table.title}: {key} names {some(map(repr, strange))}, which the results will not "
            f"have.{suggest(strange[0], known)}"
        )
