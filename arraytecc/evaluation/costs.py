"""ASVspoof 5's metrics: the detection cost function (DCF), and Cllr."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from arraytecc.errors import check_number
from arraytecc.evaluation.threshold import check_scores, error_counts


def min_dcf(
    genuine: ArrayLike,
    replay: ArrayLike,
    *,
    replay_prior: float = 0.05,
    miss_cost: float = 1.0,
    false_alarm_cost: float = 10.0,
) -> float:
    """Return the detection cost at the best threshold: 0 is perfect, and 1 is of no use.

    The cost is ``miss_cost * (1 - replay_prior) * FRR + false_alarm_cost * replay_prior * FAR``,
    over that of accepting or of rejecting everything, whichever is less. The defaults are those
    of ASVspoof 5.

    `genuine` and `replay` hold the scores of each class, which are higher for genuine speech.
    `replay_prior` is the share of trials that are expected to be replays. `miss_cost` is the cost
    of rejecting a genuine trial, and `false_alarm_cost` that of accepting a replay.

    >>> min_dcf([1, 2, 3, 4], [0, 0, 0, 2.5])
    0.25
    """
    miss, false_alarm = _weights(replay_prior, miss_cost, false_alarm_cost)
    _, accepted, rejected = error_counts(genuine, replay)
    return float(np.min(miss * rejected / rejected[-1] + false_alarm * accepted / accepted[0]))


def actual_dcf(
    genuine: ArrayLike,
    replay: ArrayLike,
    *,
    replay_prior: float = 0.05,
    miss_cost: float = 1.0,
    false_alarm_cost: float = 10.0,
) -> float:
    """Return the cost of `min_dcf` at the threshold that is best for calibrated scores.

    The scores must be natural log-likelihood ratios. With the default costs, that threshold is
    ``-ln 1.9``. Poorly calibrated scores can cost more than 1.

    `genuine` and `replay` hold the scores of each class, which are higher for genuine speech.
    `replay_prior`, `miss_cost` and `false_alarm_cost` are as in `min_dcf`.

    >>> actual_dcf([1, 2, 3, 4], [0, 0, 0, 2.5])
    1.0
    """
    miss, false_alarm = _weights(replay_prior, miss_cost, false_alarm_cost)
    threshold = math.log(false_alarm / miss)
    rejected = check_scores(genuine, "genuine") < threshold
    accepted = check_scores(replay, "replay") >= threshold
    return float(miss * rejected.mean() + false_alarm * accepted.mean())


def cllr(genuine: ArrayLike, replay: ArrayLike) -> float:
    """Return the cross-entropy of natural log-likelihood ratios at equal priors, in bits.

    0 is perfect, and scores that are all 0 give 1. Poorly calibrated scores can cost more.

    `genuine` and `replay` hold the scores of each class, which are higher for genuine speech.

    >>> cllr([0, 0], [0])
    1.0
    """
    # Sorted, so that not even the rounding depends on the trials' order.
    live = np.logaddexp(0, -np.sort(check_scores(genuine, "genuine")))
    attacks = np.logaddexp(0, np.sort(check_scores(replay, "replay")))
    return float((live.mean() + attacks.mean()) / (2 * math.log(2)))


def _weights(replay_prior: float, miss_cost: float, false_alarm_cost: float) -> tuple[float, float]:
    """The weights of FRR and of FAR, of which the smaller is 1."""
    check_number("replay_prior", replay_prior, 1e-9, 1 - 1e-9)
    check_number("miss_cost", miss_cost, 1e-9, 1e9)
    check_number("false_alarm_cost", false_alarm_cost, 1e-9, 1e9)
    miss, false_alarm = miss_cost * (1 - replay_prior), false_alarm_cost * replay_prior
    return miss / min(miss, false_alarm), false_alarm / min(miss, false_alarm)


COSTS: dict[str, Callable[[ArrayLike, ArrayLike], float]] = {
    "min_dcf": min_dcf,
    "actual_dcf": actual_dcf,
    "cllr": cllr,
}
