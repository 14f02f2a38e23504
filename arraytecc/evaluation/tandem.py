"""ASVspoof's tandem detection cost: a replay detector in front of a speaker verifier."""

from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike

from arraytecc.errors import InputError, check_choice, some
from arraytecc.evaluation.metrics import asvspoof_crossing, det_points
from arraytecc.evaluation.scores import Source, source_name
from arraytecc.evaluation.threshold import check_scores
from arraytecc.tables.columns import text_column, tidy_columns
from arraytecc.tables.delimited import find_header, parse_table
from arraytecc.tables.lists import parse_list
from arraytecc.tables.numbers import number_column
from arraytecc.tables.text import read_text

_KEYS = ("target", "nontarget", "spoof")
# Priors of 0.9405, 0.0095 and 0.05, times costs of 1, 10 and 10.
_MISSED_TARGET, _ACCEPTED_NONTARGET, _ACCEPTED_SPOOF = 0.9405, 0.095, 0.5


def read_verifier(source: Source) -> pd.DataFrame:
    """Read a verifier's lines of ``source key score``, or check a table with those columns."""
    name, table = source_name(source), source
    if not isinstance(table, pd.DataFrame):
        text = read_text(table)
        if find_header(text, "score"):
            table = parse_table(text, name, key="score")
        else:
            table = parse_list(text, name, ["source", "key", "score"])
    table = table.rename(columns=lambda column: str(column).lower())
    keys = text_column(table["key"]).str.lower() if "key" in table else pd.Series([], dtype=str)
    if "score" not in table or set(keys) != set(_KEYS):
        raise InputError(
            f"{name} must have a verifier's scores with each of the keys {', '.join(_KEYS)}; "
            f"found {some(keys.unique()) or 'none'}."
        )
    sources = tidy_columns(table.reindex(columns=["source"]), name)
    return sources.assign(key=keys, score=number_column(table, "score", name))


def min_tdcf(
    genuine: ArrayLike, spoof: ArrayLike, *, verifier: Source, edition: Literal[2019, 2021] = 2021
) -> float:
    """Return the minimum normalised t-DCF: 1 is no better than having no detector.

    `verifier` is a speaker verifier's score file, or a table with ``key`` (``target``,
    ``nontarget`` or ``spoof``) and ``score``. The verifier works at its own EER threshold.
    The 2021 `edition` counts the verifier's own errors too, and so never reaches 0.

    `genuine` holds the detector's scores of the genuine trials.

    >>> asv = pd.DataFrame({"key": ["target", "nontarget", "spoof"], "score": [3, -2, 4]})
    >>> min_tdcf([1.5, 2.0], [-1.0, 0.5], verifier=asv, edition=2019)
    0.0
    """
    check_choice("edition", edition, [2019, 2021])
    cost = tandem_costs(genuine, spoof, read_verifier(verifier))[edition]
    if pd.isna(cost):
        raise InputError(
            "The t-DCF is not defined: the verifier accepts no spoof, or is worse than rejecting "
            "everyone. Its scores must be higher for the target speaker."
        )
    return cost


def tandem_costs(genuine: ArrayLike, spoof: ArrayLike, verifier: pd.DataFrame) -> dict[int, float]:
    """Return the min t-DCF of each edition, NaN where its normalisation fails."""
    target, nontarget, attacks = (
        check_scores(verifier["score"][verifier["key"] == key], f"verifier's {key}")
        for key in _KEYS
    )
    _, threshold = asvspoof_crossing(target, nontarget)
    c0 = _MISSED_TARGET * (target < threshold).mean()
    c0 += _ACCEPTED_NONTARGET * (nontarget >= threshold).mean()
    c1 = _MISSED_TARGET - c0
    c2 = _ACCEPTED_SPOOF * (attacks >= threshold).mean()
    points = det_points(genuine, spoof)
    lowest, default = (c1 * points["frr"] + c2 * points["far"]).min(), min(c1, c2)
    return {
        edition: float((floor + lowest) / (floor + default))
        if c1 > 0 and floor + default > 0
        else float("nan")
        for edition, floor in {2019: 0.0, 2021: c0}.items()
    }
