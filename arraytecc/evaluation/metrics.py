"""Error rates of a detector of replays. A higher score means genuine; rates are fractions."""

from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression

from arraytecc.errors import check_choice, check_number, warn
from arraytecc.evaluation.threshold import Floats, check_scores, error_counts

Method = Literal["interpolated", "asvspoof", "rocch"]


def eer(genuine: ArrayLike, spoof: ArrayLike, *, method: Method = "interpolated") -> float:
    """Return the equal error rate of two vectors of scores, as a fraction.

    ``"interpolated"`` sweeps the distinct scores, so that tied trials move together, and
    interpolates to the crossing. ``"asvspoof"`` is the rule of the 2019 and 2021 challenges, and
    ``"rocch"`` works on the ROC's convex hull, as ASVspoof 2017 and ReMASC do.

    `genuine` and `spoof` hold the scores of each class, which are higher for genuine speech.
    `method` names one of the ways above.

    >>> eer([1, 1, 0, 0], [0, 0, -1, -1])
    0.25
    """
    check_choice("method", method, get_args(Method))
    live, attacks = check_scores(genuine, "genuine"), check_scores(spoof, "spoof")
    warn_if_reversed(live, attacks)
    return equal_error(live, attacks, method)


def equal_error(genuine: Floats, spoof: Floats, method: Method = "interpolated") -> float:
    """Compute `eer` without its hint, for the many resamples or groups of one system."""
    if method == "asvspoof":
        return asvspoof_crossing(genuine, spoof)[0]
    _, accepted, rejected = error_counts(genuine, spoof)
    if method == "rocch":
        corners = _hull_corners(accepted, rejected)
        accepted, rejected = accepted[corners], rejected[corners]
    far, frr = accepted / spoof.size, rejected / genuine.size
    after = np.argmax(frr >= far)
    return float(crossing(far[after - 1], frr[after - 1], far[after], frr[after]))


def crossing(far0: Floats, frr0: Floats, far1: Floats, frr1: Floats) -> Floats:
    """Return where the line between two operating points has equal error rates."""
    gap0, gap1 = far0 - frr0, frr1 - far1
    return (frr0 * gap1 + frr1 * gap0) / (gap0 + gap1)


def asvspoof_crossing(genuine: Floats, spoof: Floats) -> tuple[float, float]:
    """Return the EER and its threshold by ASVspoof's rule, which steps one trial at a time."""
    scores = np.concatenate([genuine, spoof])
    order = np.argsort(scores, kind="stable")
    rejected = np.cumsum(order < genuine.size)
    accepted = spoof.size - np.cumsum(order >= genuine.size)
    far, frr = accepted / spoof.size, rejected / genuine.size
    closest = np.argmin(abs(far - frr))
    return float((far[closest] + frr[closest]) / 2), float(scores[order[closest]])


def _hull_corners(accepted: Floats, rejected: Floats) -> np.ndarray:
    """The hull's edges are the runs that pool-adjacent-violators makes of the genuine share."""
    live, attacks = np.diff(rejected), -np.diff(accepted)
    return isotonic_regression(live / (live + attacks), weights=live + attacks).blocks


def warn_if_reversed(genuine: Floats, spoof: Floats) -> None:
    """Hint at the polarity if the scores are worse than chance can explain."""
    three_standard_errors = 0.75 * np.sqrt(1 / genuine.size + 1 / spoof.size)
    rate = equal_error(genuine, spoof)
    if rate > 0.5 + min(three_standard_errors, 0.2):
        warn(
            f"Replays score higher than genuine speech (EER {rate:.1%}). Higher must mean genuine: "
            "if this system has the other polarity, negate its scores (--negate, negate=True)."
        )


def hter(genuine: ArrayLike, spoof: ArrayLike, *, threshold: float) -> float:
    """Return the half total error rate when ``score >= threshold`` is accepted.

    Take `threshold` from other trials: ``best_threshold(dev_genuine, dev_spoof)``.

    `genuine` and `spoof` hold the scores of each class, which are higher for genuine speech.

    >>> hter([2, 3], [0, 2], threshold=1.5)
    0.25
    """
    check_number("threshold", threshold, -np.inf)
    rejected = check_scores(genuine, "genuine") < threshold
    accepted = check_scores(spoof, "spoof") >= threshold
    return float(rejected.mean() + accepted.mean()) / 2


def det_points(genuine: ArrayLike, spoof: ArrayLike) -> pd.DataFrame:
    """Return ``threshold``, ``far`` and ``frr`` for each distinct score, and for infinity.

    ``far`` is the share of spoofs accepted, and ``frr`` that of genuine trials rejected.

    `genuine` and `spoof` hold the scores of each class, which are higher for genuine speech.

    >>> det_points([1, 2], [0, 1])["far"].tolist()
    [1.0, 0.5, 0.0, 0.0]
    """
    thresholds, accepted, rejected = error_counts(genuine, spoof)
    return pd.DataFrame(
        {"threshold": thresholds, "far": accepted / accepted[0], "frr": rejected / rejected[-1]}
    )
