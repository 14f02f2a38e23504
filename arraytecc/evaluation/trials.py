"""Which rows of a score table are judged, in which groups, and at which threshold."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from natsort import natsorted

from arraytecc.errors import InputError, some, warn
from arraytecc.evaluation.metrics import warn_if_reversed
from arraytecc.evaluation.scores import (
    COPY_OF,
    OBJECTIONS,
    SPAN,
    accepted_up_to,
    has_classes,
    is_scored,
    is_undecided,
    score_columns,
)
from arraytecc.evaluation.threshold import Floats, best_threshold
from arraytecc.tables.columns import GENUINE, REPLAY, find_column, spell, text_column
from arraytecc.tables.filtering import Where, filter_rows, filtered_columns

ALL = "all"
UNDECIDED = "(undecided)"
_NOT_AN_ATTACK = {"", "-", "none", "n/a", "a00", GENUINE}


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows whose true class is known."""
    column = "truth" if has_classes(table) else "label"
    if column not in table or (table[column] == "").all():
        raise InputError(
            f"The scores have no {column}. Add that column, "
            "or give a manifest or corpus that has it (--manifest, manifest=)."
        )
    strange = sorted(set(table[column].unique()) - {GENUINE, REPLAY, ""})
    if strange and not has_classes(table):
        raise InputError(f"A score's label must be genuine or replay; found {some(strange)}.")
    unknown = table[column] == ""
    if unknown.any():
        warn(f"Left out, for want of a {column}: {some(table['id'][unknown], 3)}.")
    return table[~unknown]


def judged_rows(table: pd.DataFrame, where: Where, by: Sequence[str]) -> pd.DataFrame:
    """Apply `where`, and keep one split of several unless the caller named the splits."""
    rows = filter_rows(table, where)
    splits = set(rows["split"].unique()) if "split" in rows else set()
    if len(splits) > 1 and "split" not in {*by, *filtered_columns(where)}:
        chosen = next((name for name in ("eval", "dev") if name in splits), None)
        if chosen is None:
            raise InputError(
                f"The scores hold the splits {some(map(repr, sorted(splits)))}. "
                "Choose with --where split=NAME, or see each with --by split."
            )
        if others := sorted(splits - {"train", "dev", "eval"}):
            warn(f"Only split={chosen} is evaluated, not {some(map(repr, others))}.")
        rows = rows[rows["split"] == chosen]
    rows = rejecting_undecided(labelled(rows))
    scored = is_scored(rows)
    if not scored.any():
        reason = max(rows.filter(["error", "reason"]).iloc[0])
        raise InputError(f"No recording has a score; the first reason is: {reason}")
    if not scored.all():
        warn(
            f"{(~scored).sum():,} of {len(rows):,} recordings could not be scored and are left "
            f"out: {some(rows['id'][~scored], 3)}."
        )
    if not has_classes(rows) and rows["label"][scored].nunique() < 2:
        hint = " For one kind of attack, use --by instead of --where." if where else ""
        raise InputError(
            f"Every scored trial is {rows['label'][scored].iloc[0]}; an error rate needs genuine "
            f"and replay.{hint}"
        )
    return rows


def rejecting_undecided(rows: pd.DataFrame) -> pd.DataFrame:
    """Score each trial by the highest threshold that accepts it, and mark the undecided ones.

    A trial that no threshold accepts is marked as ``barred``, and scored below all others and below
    `actual_dcf`'s threshold. The genuine ones are lowest, so that no point of the DET curve accepts
    them while it rejects a replay. Among other classes, an undecided trial counts as an error.
    """
    undecided = is_undecided(rows)
    if has_classes(rows):
        if not (undecided := undecided & (rows["prediction"] == "")).any():
            return rows
        scores = rows[score_columns(rows)].mask(undecided, 0, axis=0)
        return rows.assign(
            **scores, prediction=rows["prediction"].mask(undecided, UNDECIDED), undecided=undecided
        )
    if (
        "label" not in rows
        or rows.columns.intersection(["reason", OBJECTIONS, COPY_OF, *SPAN]).empty
    ):
        return rows
    scores = accepted_up_to(rows)
    barred = np.isneginf(scores)
    lowest = np.fmin(rows.filter(["score", SPAN[0]]).min().min(), 0) - np.where(
        rows["label"] == GENUINE, 2, 1
    )
    return rows.assign(score=scores.mask(barred, lowest), undecided=undecided, barred=barred)


def scores_for(rows: pd.DataFrame, metric: str) -> pd.Series:
    """The scores that a metric takes. For Cllr, a barred trial gives no evidence either way."""
    return rows["score"].mask(marked(rows, "barred"), 0) if metric == "cllr" else rows["score"]


def two_classes(rows: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return the scores of the genuine and of the replayed rows that have one."""
    scores, known = rows["score"].to_numpy(), rows["score"].notna()
    return scores[known & (rows["label"] == GENUINE)], scores[known & (rows["label"] == REPLAY)]


def warn_of_polarity(rows: pd.DataFrame) -> None:
    """Hint at negating the scores if those of the decided trials point the wrong way."""
    genuine, spoof = two_classes(rows[~marked(rows, "barred")])
    if genuine.size and spoof.size:
        warn_if_reversed(genuine, spoof)


def dev_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the development split, which may be none."""
    return table[table["split"] == "dev"] if "split" in table else table.iloc[:0]


def held_out(dev: pd.DataFrame, judged: pd.DataFrame) -> pd.DataFrame:
    """Return the trials of a separate development table, which must not be the judged ones."""
    if "split" in dev and (dev["split"] != "").any():
        dev = filter_rows(dev, "split=dev")
    shared = dev["id"][dev["id"].isin(judged["id"])]
    if len(shared):
        raise InputError(
            f"The development scores share the ids {some(shared, 3)} with the trials they are "
            "meant for. What is chosen on a trial cannot be tested on it."
        )
    return dev


def with_decisions(
    rows: pd.DataFrame, table: pd.DataFrame, dev: pd.DataFrame | None
) -> pd.DataFrame:
    """Give `rows` a ``threshold`` and a ``decision``, NaN and "" where there is no fair one.

    The threshold comes from `dev`, else from the rows themselves, where a model put it, else
    from the development rows of the whole `table`.
    """
    threshold = rows.get("threshold", pd.Series(np.nan, index=rows.index))
    if dev is not None:
        if has_classes(dev):
            raise InputError("The development scores must be of genuine against replay too.")
        threshold = best_threshold(*two_classes(rejecting_undecided(labelled(held_out(dev, rows)))))
    elif threshold.isna().any():
        genuine, spoof = two_classes(rejecting_undecided(dev_rows(table)))
        if genuine.size and spoof.size:
            threshold = threshold.fillna(best_threshold(genuine, spoof))
        elif genuine.size or spoof.size:
            warn("The dev split holds one class only, so it gives no threshold and no HTER.")
    rows = rows.assign(threshold=threshold)
    if dev is None:  # These rows chose the threshold, so their errors at it would flatter.
        rows.loc[dev_rows(rows).index, "threshold"] = np.nan
    accepted = (rows["score"] >= rows["threshold"]) & ~marked(rows, "barred")
    decision = accepted.map({True: GENUINE, False: REPLAY})
    return rows.assign(decision=decision.mask(rows["threshold"].isna(), ""))


def marked(rows: pd.DataFrame, kind: Literal["undecided", "barred"]) -> pd.Series:
    """The marks that `rejecting_undecided` left, which outlast the decisions that follow."""
    marks = rows.get(kind)
    return marks if marks is not None and marks.dtype == bool else pd.Series(False, rows.index)


def caveat(rows: pd.DataFrame) -> str:
    """Why figures from these trials flatter the model, if they do."""
    roles = rows.get("seen_in", pd.Series("", rows.index))
    counts = {
        verb: (roles == role).sum() for role, verb in (("train", "trained"), ("dev", "tuned"))
    }
    seen = [
        f"{count:,} of {len(rows):,} trials {verb} the model"
        for verb, count in counts.items()
        if count
    ]
    caveats = [f"{' and '.join(seen)}, so the figures flatter it"] if seen else []
    if COPY_OF in rows:
        caveats.append(
            f"a memory found {(rows[COPY_OF] != '').sum():,} copies of earlier takes, so the "
            "figures hold only against an attacker who replays what the device has heard"
        )
    return "; ".join(caveats)


def grouping_columns(table: pd.DataFrame, by: str | Sequence[str] | None) -> list[str]:
    """Return the columns that ``"device"``, ``"device,environment"`` or a list of names mean."""
    given = [by] if isinstance(by, str) else by or []
    names = [name for each in given for name in ([each] if each in table else each.split(","))]
    return list(dict.fromkeys(find_column(table, name, "to group by") for name in names))


def groups(rows: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """Yield the values and rows of all trials, then of each group; by split, for each split."""
    if "split" in by:
        for split in natsorted(rows["split"].unique()):
            for values, part in groups(
                rows[rows["split"] == split], [n for n in by if n != "split"]
            ):
                yield {"split": split, **values}, part
        return
    yield dict.fromkeys(by, ALL), rows
    if not by:
        return
    keys = pd.DataFrame({name: text_column(rows[name]) for name in by})
    shared = [name for name in by if not describes_attacks(rows, name)]
    compared = (rows["label"] == GENUINE) if shared != list(by) else np.zeros(len(rows), bool)
    members = dict(list(keys[~compared].groupby(list(by))))
    genuine = keys[compared]
    for key in natsorted(members):
        values = dict(zip(by, key, strict=True))
        alike = (genuine[shared] == [values[name] for name in shared]).all(axis="columns")
        yield values, rows.loc[members[key].index.union(genuine.index[alike])]


def describes_attacks(rows: pd.DataFrame, column: str) -> bool:
    """Say whether a column, like ``loudspeaker``, has a value on replays only."""
    if has_classes(rows) or column == "label":
        return False
    on_genuine, on_replays = (
        {spell("label", value).lower() for value in text_column(values).unique()}
        for values in (rows[column][rows["label"] == label] for label in (GENUINE, REPLAY))
    )
    return on_genuine <= _NOT_AN_ATTACK and not (on_genuine & on_replays) - {""}
