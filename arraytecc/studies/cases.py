"""The names of a table's figures, and the names in a description that match none."""

from collections.abc import Collection, Iterable
from itertools import chain, product

from arraytecc.corpora.known.registry import CORPORA
from arraytecc.errors import some, suggest, warn
from arraytecc.evaluation.trials import ALL
from arraytecc.studies.description import Table
from arraytecc.studies.protocol import Plan, Variant
from arraytecc.tables.columns import find_column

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


def warn_of_unmatched(plans: Iterable[Plan]) -> None:
    """Point out each name that would have no effect, as a misspelt one has none."""
    for plan in plans:
        table, papers = plan.table, {plan.source.corpus.paper, plan.tested.corpus.paper}
        on_own = plan.source.is_the_papers and plan.tested.is_the_papers
        # A description that is written for a paper's corpus need not fit a stand-in.
        stands_in = not on_own and papers <= CORPORA.keys()
        values, shown = _groups(plan)
        for key, named, known in (
            ("groups", set(chain(*table.groups.values())), values),
            ("averages", set(chain(*table.averages.values())), shown),
            ("channel_order", table.channel_order.keys() - {ALL}, shown),
        ):
            if named & known or not stands_in:
                _warn(table, key, named, known)
        if table.published and not (on_own or stands_in):
            warn(
                f"{table.title}: the published figures are shown only on the corpus that the key "
                f"paper names, which is one of {', '.join(CORPORA)}, or your manifest's own corpus."
            )
        if on_own or shown == {""}:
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
