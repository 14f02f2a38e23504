"""Seeded splits that never put one speaker on both sides, where there are speakers to part."""

import numpy as np
import pandas as pd

from arraytecc.errors import InputError, check_integer, check_number, some, warn
from arraytecc.tables.columns import SPLIT_BY, find_column, text_column

_DRAWS = 200


def hold_out_dev(
    table: pd.DataFrame, *, dev_fraction: float, seed: int = 0, by_recording: bool = False
) -> pd.DataFrame:
    """Move whole speakers, with about `dev_fraction` of the training rows, to ``split=dev``.

    Of many seeded draws, the one is kept whose share is nearest to `dev_fraction` in every
    class on every device. A table without splits counts as all training rows. Without two
    speakers, or if asked, recordings are moved, in that share from each environment as well.
    """
    check_number("dev_fraction", dev_fraction, 0.001, 0.999)
    check_integer("seed", seed, 0)
    given = "split" in table and (table["split"] != "").any()
    split = table["split"] if given else pd.Series("train", index=table.index, dtype=str)
    if (split == "dev").any():
        raise InputError("The manifest already has a dev split; leave out dev_fraction.")
    train = table[split == "train"]
    if train.empty:
        raise InputError(f"dev_fraction needs split=train rows; found {some(split.unique())}.")
    if by_recording or _lacks_speakers(train, "dev split"):
        units, places = _recording_places(train, seed)
        moved = places < dev_fraction
        held = train.index[units.isin(moved.index[moved] if moved.any() else [places.idxmin()])]
        if len(held) == len(train):
            raise InputError("A dev split needs more training recordings than one, or one pair.")
        table = table.assign(**{SPLIT_BY: "recording"})
    else:
        speakers = _speakers(train, "for a speaker-disjoint dev split")
        strata = [train[name] for name in ("label", "severity", "device") if name in train]
        counts = speakers.groupby([speakers, *strata]).size()
        counts = counts.unstack(list(range(1, len(strata) + 1)), 0) if strata else counts.to_frame()
        chosen = counts.index[_draw_speakers(counts.to_numpy(), dev_fraction, seed)]
        held = train.index[speakers.isin(chosen)]
    result = table.assign(split=split.mask(table.index.isin(held), "dev"))
    _warn_of_absent_classes(result)
    return result


def _lacks_speakers(table: pd.DataFrame, what: str) -> bool:
    if lacks := "speaker" not in table or text_column(table["speaker"]).nunique() < 2:
        warn(
            f"There are not two speakers to keep apart, so the {what} is by recording. Errors "
            "measured with it say nothing of new speakers."
        )
    return lacks


def _recording_places(table: pd.DataFrame, seed: int) -> tuple[pd.Series, pd.Series]:
    """Each row's unit, a pair or itself, and each unit's random rank in its stratum, 0 to 1."""
    alone = pd.Series(np.arange(len(table)).astype(str), table.index)
    blank = pd.Series("", table.index)
    pair = text_column(table["pair"]) if "pair" in table else blank
    units = ("pair " + pair).where(pair != "", alone)
    names = [name for name in ("label", "severity", "device", "environment") if name in table]
    of_rows = table[names].astype(str).agg("\n".join, axis=1) if names else blank
    strata = of_rows.groupby(units).agg(
        "min" if pair.eq("").all() else lambda own: "|".join(sorted(set(own)))
    )
    strata = strata.iloc[np.random.default_rng(seed).permutation(len(strata))]
    shuffled = strata.groupby(strata)
    return units, (shuffled.cumcount() + 0.5) / shuffled.transform("size")


def _draw_speakers(counts: np.ndarray, fraction: float, seed: int) -> np.ndarray:
    """Return rows of `counts`, of shape (speaker, stratum), that hold `fraction` of each."""
    counts = counts[:, counts.any(axis=0)]
    generator = np.random.default_rng(seed)
    best, lowest = np.arange(1), np.inf
    for _ in range(_DRAWS):
        order = generator.permutation(len(counts))
        shares = counts[order].cumsum(axis=0)[:-1] / counts.sum(axis=0)
        # A class missing from training is worst, then one missing from dev, then a poor share.
        cost = np.sum(
            abs(shares - fraction) + np.select([shares == 1, shares == 0], [3, 1]), axis=1
        )
        if cost.min() < lowest:
            best, lowest = order[: cost.argmin() + 1], cost.min()
    return best


def _warn_of_absent_classes(table: pd.DataFrame) -> None:
    for column in [name for name in ("label", "severity") if name in table]:
        train, dev = (set(table.loc[table["split"] == side, column]) for side in ("train", "dev"))
        if lopsided := sorted(train ^ dev):
            warn(f"Too few speakers have {column}={some(lopsided)} to put it in train and in dev.")


def speaker_folds(
    table: pd.DataFrame, *, n_folds: int, label: str | None = None, seed: int = 0
) -> pd.DataFrame:
    """Add a ``fold`` column, ``"1"`` to `n_folds`, for leave-speakers-out testing.

    Each speaker is in one fold, and the speakers of each class of `label` are spread evenly.
    By default that is ``severity``, or else ``label``, where the table has one. Without two
    speakers the folds are of recordings, the rows of a ``pair`` together, and ``split_by`` says so.

    `table` is a manifest, and `seed` fixes the draw.

    >>> folds = speaker_folds(at.read_manifest("corpus/"), n_folds=3)
    >>> train, test = filter_rows(folds, "fold!=1"), filter_rows(folds, "fold=1")
    """
    if _lacks_speakers(table, "split into folds"):
        speakers, unit = _recording_places(table, 0)[0], "recordings"
        table = table.assign(**{SPLIT_BY: "recording"})
    else:
        speakers, unit = _speakers(table, "to make folds of speakers"), "speakers"
    check_integer(f"n_folds, with {speakers.nunique()} {unit},", n_folds, 2, speakers.nunique())
    check_integer("seed", seed, 0)
    label = label or next((name for name in ("severity", "label") if name in table), None)
    classes = text_column(table[find_column(table, label, "to stratify by")]) if label else ""
    pairs = pd.DataFrame({"speaker": speakers, "class": classes})
    usual_class = pd.crosstab(pairs["speaker"].to_numpy(), pairs["class"].to_numpy()).idxmax(axis=1)
    generator = np.random.default_rng(seed)
    dealt = [
        speaker
        for _, members in usual_class.groupby(usual_class)
        for speaker in generator.permutation(members.index.to_numpy())
    ]
    folds = speakers.map({name: str(turn % n_folds + 1) for turn, name in enumerate(dealt)})
    spread = folds.groupby(pairs["class"]).nunique()
    if (spread == 1).any():
        warn(
            f"All of {label}={some(spread.index[spread == 1])} is in one fold, "
            "so a model tested on that fold has never seen the class."
        )
    return table.assign(fold=folds.astype(str))


def draw_sample(
    table: pd.DataFrame, count: int | None, seed: int, label: str | None = None
) -> pd.DataFrame:
    """Draw `count` rows, in the shares of the splits, devices and classes; None keeps them all.

    Each of their combinations gets a row at least. A larger sample holds every smaller one.
    """
    if count is None:
        return table
    check_integer("sample", count, 1)
    check_integer("seed", seed, 0)
    shuffled = table.sort_values("id").iloc[np.random.default_rng(seed).permutation(len(table))]
    names = table.columns.intersection(["split", "device", "label", "severity", label])
    strata = shuffled.groupby(list(names) or np.zeros(len(table)))
    if count < strata.ngroups:
        warn(f"A sample needs {strata.ngroups} recordings to hold every {some(names)}.")
    places = strata.cumcount() / strata["id"].transform("size")
    return table[table.index.isin(places.sort_values(kind="stable").index[:count])]


def _speakers(table: pd.DataFrame, purpose: str) -> pd.Series:
    speakers = text_column(table[find_column(table, "speaker", purpose)])
    if (speakers == "").any():
        raise InputError(
            f"Every row needs a speaker {purpose}; "
            f"there is none for {some(table.loc[speakers == '', 'id'])}."
        )
    return speakers
