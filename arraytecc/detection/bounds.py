"""A threshold from a few live scores, and how sure its share of rejections is."""

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri, stdtrit

from arraytecc.dsp.signal import Floats

_LEAST_SPREAD = 1.0  # Of scores. One person's takes can be more alike than other people's will be.


def lower_bound(scores: Floats, share: float) -> float:
    """The score below which this share of new takes falls: a normal prediction bound."""
    known = scores[np.isfinite(scores)]
    spread = max(float(known.std(ddof=1)), _LEAST_SPREAD)
    return float(known.mean() + _bound_factor(len(known), share) * spread)


def _bound_factor(count: int, share: float) -> float:
    return float(stdtrit(count - 1, share) * np.sqrt(1 + 1 / count))


def true_shares(count: int, share: float) -> list[float]:
    """A 90% interval of the share that such a bound really rejects, for normal scores.

    It comes from a grid over the sampling distributions of the mean and the deviation.
    """
    quantiles = (np.arange(200) + 0.5) / 200
    means = ndtri(quantiles) / np.sqrt(count)
    deviations = np.sqrt(2 * gammaincinv((count - 1) / 2, quantiles) / (count - 1))
    shares = ndtr(means[:, None] + _bound_factor(count, share) * deviations)
    return np.quantile(shares, [0.05, 0.95]).tolist()
