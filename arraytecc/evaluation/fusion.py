"""Score-level fusion of two systems."""

import numpy as np
import pandas as pd

from arraytecc.errors import InputError, check_number, some, warn
from arraytecc.evaluation.metrics import equal_error, warn_if_reversed
from arraytecc.evaluation.scores import (
    CLASS_PREFIX,
    Source,
    has_classes,
    is_scored,
    is_undecided,
    join_columns,
    read_scores,
    score_columns,
    without_decisions,
)
from arraytecc.evaluation.threshold import Floats
from arraytecc.evaluation.trials import dev_rows, held_out, labelled
from arraytecc.tables.columns import GENUINE, SIMULATED, is_simulated
from arraytecc.tables.filtering import Where, filter_rows

_CANDIDATES = 101


def fuse(
    a: Source,
    b: Source,
    *,
    alpha: float | None = None,
    dev: tuple[Source, Source] | None = None,
    where: Where = None,
) -> pd.DataFrame:
    """Return the score table of ``alpha * a + (1 - alpha) * b``, with trials matched by id.

    Without `alpha`, the weight is the one with the lowest EER (for other classes, the highest
    accuracy) on the ``split=dev`` rows, or on `dev`, the two systems' separate development
    scores. It is kept in the column ``fusion_weight``. The systems' own thresholds and decisions
    are dropped. What either left unscored or undecided stays so, with its reason.
    `where` chooses rows of both tables first.

    `a` and `b` are two systems' scores on the same trials, as tables or files.

    >>> other = at.score("pretrained", "corpus/", where="split!=train")
    >>> table = evaluate(fuse("scores.csv", other))
    """
    if alpha is not None:
        check_number("alpha", alpha, 0, 1)
        if dev is not None:
            raise InputError("Give alpha, or dev to choose it on, but not both.")
    table, first, second = _matched(*(filter_rows(read_scores(each), where) for each in (a, b)))
    if alpha is None and dev is None:
        alpha = _best_weight(dev_rows(table), first, second)
    elif alpha is None and dev is not None:
        trials, *scores = _matched(*map(read_scores, dev))
        if set(score_columns(trials)) != set(score_columns(table)):
            raise InputError("The development scores must have the same classes as the others.")
        alpha = _best_weight(held_out(trials, table), *scores)
    assert alpha is not None
    fused = alpha * first + (1 - alpha) * second
    scored = ~np.isnan(fused).any(axis=1)
    table[score_columns(table)] = fused
    if has_classes(table):
        table["prediction"] = np.where(scored, _predictions(table, fused), "")
    if not scored.all():
        warn(
            f"{(~scored).sum():,} of {len(table):,} recordings lack a score from one system and "
            f"are left unscored: {some(table['id'][~scored], 3)}."
        )
    return read_scores(table.assign(fusion_weight=float(alpha)))


def _matched(a: pd.DataFrame, b: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats]:
    """Return the joint table in the order of `a`, and each one's scores as (trial, column)."""
    columns = score_columns(a)
    if not columns or set(columns) != set(score_columns(b)):
        found = [some(score_columns(each), 10) or "no scores" for each in (a, b)]
        raise InputError(f"Fusion needs scores of the same classes; got {' against '.join(found)}.")
    for name, one, other in (("first", a, b), ("second", b, a)):
        alone = one["id"][~one["id"].isin(other["id"])]
        if len(alone):
            raise InputError(
                f"Only the {name} system has the ids {some(alone, 3)}. "
                "Score the same recordings with both, or choose common rows with --where."
            )
    b = b.set_index("id").loc[a["id"]].reset_index()
    first, second = (each[columns].where(is_scored(each), axis=0).to_numpy() for each in (a, b))
    a, b = (
        without_decisions(each).drop(columns="fusion_weight", errors="ignore") for each in (a, b)
    )
    table = join_columns(a, b.drop(columns=columns), "The two systems")
    if is_simulated(b):
        table["corpus"] = table["corpus"].mask(b["corpus"] == SIMULATED, SIMULATED)
    return table, first, second


def _best_weight(dev: pd.DataFrame, first: Floats, second: Floats) -> float:
    """Choose on the rows `dev`, whose index gives their positions in the arrays of scores."""
    if dev.empty:
        raise InputError(
            "The weight is chosen on development trials only, and no row has split=dev. "
            "Score a dev split too, give separate files with --dev, or set --alpha."
        )
    dev = labelled(dev)
    # Undecided trials are rejected at any weight.
    dev = dev[~np.isnan((first + second)[dev.index]).any(axis=1) & ~is_undecided(dev)]
    first, second = first[dev.index], second[dev.index]
    truth = dev["truth" if has_classes(dev) else "label"].to_numpy()
    if len(set(truth)) < 2:
        raise InputError("Choosing a weight needs scored dev trials of at least two classes.")
    if not has_classes(dev):
        for scores in (first, second):
            warn_if_reversed(scores[truth == GENUINE, 0], scores[truth != GENUINE, 0])

    def error(fused: Floats) -> float:
        if has_classes(dev):
            return float(np.mean(_predictions(dev, fused) != truth))
        return equal_error(fused[genuine, 0], fused[~genuine, 0])

    # Even steps in each system's share of the spread, since their scales may differ a thousandfold.
    genuine, share = truth == GENUINE, np.linspace(0, 1, _CANDIDATES)
    own, other = share / (first.std() or 1), (1 - share) / (second.std() or 1)
    weights = own / (own + other)
    errors = np.array([error(weight * first + (1 - weight) * second) for weight in weights])
    best = weights[errors <= errors.min() + 1e-12]
    return float(best[len(best) // 2])  # The middle of equally good weights is the safest.


def _predictions(table: pd.DataFrame, scores: Floats) -> np.ndarray:
    classes = np.array([name.removeprefix(CLASS_PREFIX) for name in score_columns(table)])
    return classes[scores.argmax(axis=1)]
