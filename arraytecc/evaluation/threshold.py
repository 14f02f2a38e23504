"""Operating points of a detector that accepts a recording when ``score >= threshold``."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arraytecc.errors import InputError

Floats = NDArray[np.float64]


def check_scores(scores: ArrayLike, name: str) -> Floats:
    """Return one class's scores as a vector, refusing none at all, NaN and infinity."""
    try:
        values = np.atleast_1d(np.squeeze(np.asarray(scores, dtype=np.float64)))
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} scores must be numbers: {error}.") from None
    if values.ndim != 1:
        raise InputError(f"The {name} scores must be one number per trial; got {values.shape}.")
    if not values.size:
        raise InputError(f"There are no {name} scores; an error rate needs both classes.")
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        raise InputError(
            f"The {name} scores must be finite; {bad.size:,} of them are not, "
            f"starting with {values[bad[0]]} at position {bad[0]}."
        )
    return values


def error_counts(genuine: ArrayLike, spoof: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Return each distinct score and infinity as thresholds, with false accepts and rejects."""
    live = np.sort(check_scores(genuine, "genuine"))
    attacks = np.sort(check_scores(spoof, "spoof"))
    thresholds = np.append(np.union1d(live, attacks), np.inf)
    accepted = attacks.size - np.searchsorted(attacks, thresholds)
    rejected = np.searchsorted(live, thresholds)
    return thresholds, accepted.astype(np.float64), rejected.astype(np.float64)


def best_threshold(genuine: ArrayLike, spoof: ArrayLike) -> float:
    """Return the threshold with the lowest half total error rate on these scores.

    It lies midway between two neighbouring scores, which leaves new recordings a margin on both
    sides. Among equally good thresholds, the one with the most even error rates is taken.

    `genuine` and `spoof` hold the scores of each class, which are higher for genuine speech.

    >>> best_threshold([2.0, 3.0], [0.0, 1.0])
    1.5
    """
    thresholds, accepted, rejected = error_counts(genuine, spoof)
    # Whole numbers over a common denominator, so that ties are exact. Rejecting everything is
    # never better than accepting everything, so the infinite threshold is left out.
    far, frr = accepted[:-1] * rejected[-1], rejected[:-1] * accepted[0]
    best = np.lexsort((abs(far - frr), far + frr))[0]
    below, above = thresholds[max(best - 1, 0)], thresholds[best]
    middle = below / 2 + above / 2
    return float(middle if below < middle else above)
