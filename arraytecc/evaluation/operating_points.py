"""A few thresholds that a user might choose, with both errors at each."""

import numpy as np
import pandas as pd

from arraytecc.evaluation.trials import marked
from arraytecc.tables.columns import GENUINE, REPLAY

_LIMITS = {0.0: "fewest live rejected"} | {
    share: f"at most {share:.0%} of live rejected" for share in (0.01, 0.05, 0.1)
}
_MOST_DECIMALS = 17


def operating_points(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each ``threshold``, what it was ``chosen_for``, and its counts of errors.

    The rows are scored trials of both classes that share one threshold. Each new threshold is a
    short number between two neighbouring scores, so rounding changes no count.
    """
    decided = rows[~marked(rows, "barred")]
    live, attacks = (np.sort(decided["score"][decided["label"] == k]) for k in (GENUINE, REPLAY))
    n_live, n_replay = ((rows["label"] == label).sum() for label in (GENUINE, REPLAY))
    distinct = np.unique(decided["score"])
    # Candidate k lies between edges k and k + 1.
    edges = np.r_[distinct[0] - 1, distinct, distinct[-1] + 1]
    n_undecided = n_live - len(live)
    rejected = np.searchsorted(live, edges[1:]) + n_undecided
    accepted = len(attacks) - np.searchsorted(attacks, edges[1:])

    chosen: dict[int, str] = {}
    for share, aim in _LIMITS.items():
        allowed = np.flatnonzero(rejected <= max(share * n_live, n_undecided))
        chosen.setdefault(int(allowed[accepted[allowed].argmin()]), aim)
    chosen.setdefault(int((rejected / n_live + accepted / n_replay).argmin()), "lowest HTER")
    chosen.setdefault(int(accepted.argmin()), "no replay accepted")

    aims = {_short_number(*edges[k : k + 2]): aim for k, aim in chosen.items()}
    aims[rows["threshold"].iloc[0]] = "in use"
    thresholds = sorted(aims)
    return pd.DataFrame(
        {
            "threshold": thresholds,
            "chosen_for": [aims[threshold] for threshold in thresholds],
            "n_rejected": np.searchsorted(live, thresholds) + n_undecided,
            "n_genuine": n_live,
            "n_accepted": len(attacks) - np.searchsorted(attacks, thresholds),
            "n_replay": n_replay,
        }
    )


def _short_number(below: float, above: float) -> float:
    """A number with few decimals in the middle half of a gap."""
    middle = float(below / 2 + above / 2)
    rounded = (round(middle, decimals) + 0.0 for decimals in range(1, _MOST_DECIMALS))
    return next((n for n in rounded if abs(n - middle) < (above - below) / 4), float(above))
