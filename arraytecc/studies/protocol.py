"""From a table's description to the rows that train, tune and test each of its models."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from natsort import natsorted

from arraytecc.corpora.columns import find_column
from arraytecc.corpora.filtering import filter_rows
from arraytecc.corpora.splits import hold_out_dev, speaker_folds
from arraytecc.errors import InputError, some
from arraytecc.features.base import Feature
from arraytecc.models.base import DETECTION
from arraytecc.studies.description import System, Table
from arraytecc.studies.sources import Source, count_channels

_FEWEST_SPEAKERS = 5


@dataclass(frozen=True)
class Fold:
    """The rows of one model. Nothing is ever chosen on `test`, unless it is the dev split."""

    group: str
    train: pd.DataFrame
    dev: pd.DataFrame
    test: pd.DataFrame


@dataclass(frozen=True)
class Variant:
    """One point of a sweep: the first few channels, or the first moments of the tests."""

    n_channels: int | None = None
    duration: float | None = None

    def __str__(self) -> str:
        if self.n_channels:
            return f"{self.n_channels} ch"
        return f"{self.duration:g} s" if self.duration else ""

    def trained(self, system: System) -> Feature:
        """The feature that trains a system."""
        return system.settings(**{"channels": range(self.n_channels)} if self.n_channels else {})

    def tested(self, system: System) -> Feature:
        """The feature that it is tested on; the audio is cut before anything is computed."""
        trained = self.trained(system)
        return replace(trained, duration=self.duration) if self.duration else trained


@dataclass(frozen=True)
class Plan:
    """A table with all its runs, and what a reader must know about them."""

    table: Table
    source: Source
    tested: Source
    runs: list[tuple[Fold, Variant]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        """The column of classes."""
        return self.source.corpus.label

    @property
    def is_detection(self) -> bool:
        """Whether the classes are genuine and replay."""
        return set(self.source.table[self.label]) == set(DETECTION)


def plan_table(table: Table, sources: dict[str, Source], seed: int) -> Plan:
    """Work out a table's runs; whatever is wrong with it is refused here, before any work."""
    plan = Plan(table, sources[table.corpus], sources[table.test_corpus])
    try:
        _check_outputs(plan)
        variants = [Variant(n_channels=n) for n in table.channels]
        variants += [Variant(duration=seconds) for seconds in table.durations]
        for fold in _folds(plan, seed):
            if _is_usable(plan, fold):
                most = (table.channels and count_channels(fold.train)) or math.inf
                fitting = [v for v in variants or [Variant()] if (v.n_channels or 0) <= most]
                plan.runs.extend((fold, variant) for variant in fitting)
        if not plan.runs:
            raise InputError(" ".join(plan.notes) or "No recording has that many channels.")
    except InputError as error:
        raise InputError(f"Table {table.title!r}: {error}") from None
    _note_shared_speakers(plan)
    return plan


def _check_outputs(plan: Plan) -> None:
    table = plan.table
    if table.by:
        find_column(plan.tested.table, table.by, "to break the results down by")
    asked = {*table.metrics, *(table.figures or [])}
    if not plan.is_detection and (unfit := asked & {"eer", "hter", "det", "histogram"}):
        found = some(natsorted(plan.source.table[plan.label].unique()))
        raise InputError(f"{min(unfit)} needs the labels genuine and replay; found {found}.")
    if plan.is_detection and (unfit := asked & {"confusion"}):
        raise InputError("confusion is for other classes than genuine and replay.")


def _folds(plan: Plan, seed: int) -> Iterator[Fold]:
    table, rows = plan.table, plan.source.table
    if table.folds is not None:
        rows = speaker_folds(rows, n_folds=table.folds, label=plan.label, seed=seed)
        for _, test in rows.groupby("fold"):
            train, dev = _take_dev(plan, rows.drop(index=test.index), seed)
            yield Fold("", train, dev, filter_rows(test.assign(split="eval"), table.test_where))
        return

    crossing = plan.tested.name != plan.source.name
    rows = _with_splits(plan.source, "train" if crossing else None)
    train, dev = rows[rows["split"].isin(table.train_splits)], rows[rows["split"] == "dev"]
    if train.empty:
        raise InputError(f"{plan.source.name} has no rows of split {some(table.train_splits)}.")
    if dev.empty or "dev" in table.train_splits:
        train, dev = _take_dev(plan, train, seed)
    pool = (
        _with_splits(plan.tested, "eval")
        if crossing
        else pd.concat([rows.drop(index=dev.index), dev])
    )
    test = filter_rows(pool[pool["split"].isin(table.test_splits)], table.test_where)
    seen = pd.concat([train, dev] if crossing else [train])
    if (leaked := test["path"].isin(seen["path"])).any():
        raise InputError(f"{some(test['path'][leaked], 2)} would be both trained on and tested.")

    if (column := table.per or table.hold_out) is None:
        yield Fold("", train, dev, test)
        return
    column = find_column(train, find_column(test, column, "to divide by"), "to divide by")
    for value in natsorted(set(test[column]) - {""}):
        own = [part[(part[column] == value) == bool(table.per)] for part in (train, dev)]
        yield Fold(value, own[0], own[1], test[test[column] == value])


def _with_splits(source: Source, otherwise: str | None) -> pd.DataFrame:
    """A corpus without splits can serve whole, but only on one side of a cross-corpus table."""
    if "split" in source.table and (source.table["split"] != "").any():
        return source.table
    if otherwise is None:
        raise InputError(f"{source.name} has no split column; add one, or give folds.")
    return source.table.assign(split=otherwise)


def _take_dev(plan: Plan, rows: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hold out whole speakers, or recordings if speakers are few or are what has a class."""
    fraction, rows = plan.source.corpus.dev_fraction, rows.assign(split="train")
    known = "speaker" in rows and (rows["speaker"] != "").all()
    if plan.is_detection and known and rows["speaker"].nunique() >= _FEWEST_SPEAKERS:
        held = hold_out_dev(rows, dev_fraction=fraction, seed=seed)["split"] == "dev"
    else:
        classes = rows.sort_values("id")[plan.label]
        draws = pd.Series(np.random.default_rng(seed).random(len(rows)), classes.index)
        ranks, sizes = draws.groupby(classes).rank(), classes.map(classes.value_counts())
        held = ((ranks <= np.ceil(fraction * sizes)) & (sizes > 1))[rows.index]
    return rows[~held], rows[held].assign(split="dev")


def _is_usable(plan: Plan, fold: Fold) -> bool:
    name = f"{plan.table.per or plan.table.hold_out} {fold.group}" if fold.group else "A model"
    if absent := set(plan.source.table[plan.label]) - set(fold.train[plan.label]):
        plan.notes.append(f"{name} is left out: no training row is {some(sorted(absent))}.")
    elif fold.test.empty:
        plan.notes.append(f"{name} is left out: it has no test rows.")
    return not absent and not fold.test.empty


def _note_shared_speakers(plan: Plan) -> None:
    if plan.tested.name != plan.source.name or "speaker" not in plan.source.table:
        return
    shared: set[str] = set()
    for fold, _ in plan.runs:
        shared |= set(fold.train["speaker"]) & set(
            fold.test["speaker"][fold.test["split"] == "eval"]
        )
    if shared := shared - {""}:
        plan.notes.append(
            f"Training and evaluation share {len(shared)} speakers, so these figures may measure "
            f"speaker recognition."
        )
