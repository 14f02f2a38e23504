"""From a table's description to the rows that train, tune and test each of its models."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from natsort import natsorted

from arraytecc.corpora.splits import hold_out_dev, speaker_folds
from arraytecc.errors import InputError, collecting_warnings, some
from arraytecc.evaluation.costs import COSTS
from arraytecc.evaluation.summary import FIGURE_NAMES
from arraytecc.evaluation.tandem import read_verifier
from arraytecc.evaluation.trials import ALL, describes_attacks
from arraytecc.features.base import Feature
from arraytecc.models.results import RESULT_COLUMNS
from arraytecc.models.rows import speaker_digests
from arraytecc.studies.description import System, Table
from arraytecc.studies.sources import Source, count_channels
from arraytecc.tables.columns import DETECTION, GENUINE, find_column, is_simulated
from arraytecc.tables.filtering import filter_rows

_FEWEST_SPEAKERS = 5
_SHARE_SLACK = 0.03
_OF_DETECTION = {
    "eer", "hter", "f1_replay", *COSTS, "min_tdcf_2019", "min_tdcf_2021", "det", "histogram",
}  # fmt: skip
_BY_RECORDING = (
    "The dev rows are drawn by recording, in each device's shares of the environments, so they "
    "share their speakers with training."
)


@dataclass(frozen=True, eq=False)
class Fold:
    """The rows of one model. Nothing is ever chosen on `test`, unless it is the dev split."""

    group: str
    train: pd.DataFrame
    dev: pd.DataFrame
    test: pd.DataFrame


@dataclass(frozen=True)
class Variant:
    """One point of a sweep: a few of the channels, or the first moments of the tests."""

    channels: tuple[int, ...] = ()
    duration: float | None = None

    @property
    def n_channels(self) -> int | None:
        """How many are used; None stands for all."""
        return len(self.channels) or None

    def __str__(self) -> str:
        if self.n_channels:
            return f"{self.n_channels} ch"
        return f"{self.duration:g} s" if self.duration else ""

    def trained(self, system: System) -> Feature:
        """The feature that trains a system."""
        return system.settings(**{"channels": self.channels} if self.channels else {})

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
    source, tested = sources[table.corpus], sources[table.test_corpus]
    if source.is_the_papers and tested.is_the_papers:
        note = f"{table.note} {table.paper_note}".strip()
        table = replace(table, note=note, test_where=table.test_where + table.paper_where)
    plan = Plan(replace(table, paper_note="", paper_where=[]), source, tested)
    try:
        _check_outputs(plan)
        for fold in _folds(plan, seed):
            if _is_usable(plan, fold):
                plan.runs.extend((fold, variant) for variant in _variants(table, fold))
        if not plan.runs:
            raise InputError(" ".join(plan.notes) or "No recording has that many channels.")
    except InputError as error:
        raise InputError(f"Table {table.title!r}: {error}") from None
    _add_notes(plan)
    return plan


def _variants(table: Table, fold: Fold) -> list[Variant]:
    if not table.channels:
        return [Variant(duration=seconds) for seconds in table.durations] or [Variant()]
    most = count_channels(fold.train) or max(table.channels)
    first = table.channel_order.get(fold.group, table.channel_order.get(ALL, []))
    order = [n for n in dict.fromkeys([*first, *range(most)]) if n < most]
    return [Variant(tuple(sorted(order[:count]))) for count in table.channels if count <= most]


def repeats(plan: Plan, earlier: Plan) -> bool:
    """Whether a table draws nothing, and would give the figures of an earlier one again."""

    def substance(each: Plan) -> object:
        splits = plan.table.test_splits
        table = replace(each.table, title="", note="", figures=None, published={})
        tested = [set(fold.test["id"][fold.test["split"].isin(splits)]) for fold, _ in each.runs]
        return replace(table, test_splits=splits, test_where=[]), tested

    return plan.table.figures == [] and substance(plan) == substance(earlier)


def _check_outputs(plan: Plan) -> None:
    table = plan.table
    if table.by:
        column = find_column(plan.tested.table, table.by, "to break the results down by")
        if column in (*RESULT_COLUMNS, *FIGURE_NAMES, "split") or ALL in set(
            plan.tested.table[column]
        ):
            raise InputError(
                f"Results already use the column {column!r}, or its value {ALL!r}; rename it."
            )
    asked = {*table.metrics, *(table.figures or [])}
    if table.verifier is not None:
        read_verifier(table.verifier)
    if not plan.is_detection and (unfit := asked & _OF_DETECTION):
        found = some(natsorted(plan.source.table[plan.label].unique()))
        raise InputError(f"{min(unfit)} needs the labels genuine and replay; found {found}.")
    if plan.is_detection and "confusion" in asked:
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
    rows = _with_splits(plan.source, "train")
    pool = _with_splits(plan.tested, "eval") if crossing else rows
    if table.halves:
        with collecting_warnings():
            rows = filter_rows(rows, table.test_where)
        rows = pool = _in_halves(plan, rows, seed)
    if not rows["split"].isin(table.train_splits).any():
        raise InputError(f"{plan.source.name} has no rows of split {some(table.train_splits)}.")
    if (column := table.per or table.hold_out) is None:
        yield _fold(plan, "", rows, pool, seed)
        return
    column = find_column(rows, find_column(pool, column, "to divide by"), "to divide by")
    # A loudspeaker, say, is tested against all genuine rows, and trained with them.
    common = plan.is_detection and describes_attacks(pool, column)
    for value in natsorted(set(pool[column][pool["split"].isin(table.test_splits)]) - {""}):
        ours = (rows[column] == value) == bool(table.per)
        theirs = pool[column] == value
        if common:
            ours, theirs = ours | (rows["label"] == GENUINE), theirs | (pool["label"] == GENUINE)
        yield _fold(plan, value, rows[ours], pool[theirs], seed)


def _fold(plan: Plan, group: str, rows: pd.DataFrame, pool: pd.DataFrame, seed: int) -> Fold:
    """Train and tune on `rows`, and test on `pool`."""
    table, crossing = plan.table, plan.tested.name != plan.source.name
    train, dev = rows[rows["split"].isin(table.train_splits)], rows[rows["split"] == "dev"]
    if not table.tune:
        dev = dev[:0]
    elif "dev" in table.train_splits or set(train[plan.label]) - set(dev[plan.label]):
        train, dev = _take_dev(plan, train, seed)
        if not (crossing or table.hold_out):
            pool = pd.concat([pool[pool["split"] != "dev"].drop(index=dev.index), dev])
    test = pool[pool["split"].isin(table.test_splits)]
    with collecting_warnings():  # A stand-in need not have the values that are to be left out.
        test = filter_rows(test, table.test_where) if len(test) else test
    tuned_on = test["path"].isin(dev["path"]) & (crossing | (test["split"] != "dev"))
    if (leaked := test["path"].isin(train["path"]) | tuned_on).any():
        raise InputError(f"{some(test['path'][leaked], 2)} would be both trained on and tested.")
    return Fold(group, train, dev, test)


def _in_halves(plan: Plan, rows: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Within each value of `per`, half the speakers train and the other half are tested."""
    halves = []
    for _, own in rows.groupby(find_column(rows, str(plan.table.per), "to divide by")):
        with collecting_warnings() as notes:
            halves.append(hold_out_dev(own.assign(split="train"), dev_fraction=0.5, seed=seed))
        plan.notes.extend(note for note in notes if note not in plan.notes)
    table = pd.concat(halves).loc[rows.index, rows.columns]
    return table.assign(split=table["split"].replace("dev", "eval"))


def _with_splits(source: Source, otherwise: str) -> pd.DataFrame:
    """A corpus without splits serves whole: for halves, or on one side of a cross-corpus table."""
    return source.table if source.has_splits else source.table.assign(split=otherwise)


def _take_dev(plan: Plan, rows: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hold out whole speakers, or recordings if speakers are few or are what has a class."""
    fraction, rows = plan.source.corpus.dev_fraction, rows.assign(split="train")
    known = "speaker" in rows and (rows["speaker"] != "").all()
    held = pd.Series(False, index=rows.index)
    if plan.is_detection and known and rows["speaker"].nunique() >= _FEWEST_SPEAKERS:
        with collecting_warnings():
            held = hold_out_dev(rows, dev_fraction=fraction, seed=seed)["split"] == "dev"
    if plan.is_detection and not _keeps_environments(rows, held):
        with collecting_warnings():
            split = hold_out_dev(rows, dev_fraction=fraction, seed=seed, by_recording=True)["split"]
        held = split == "dev"
        if _BY_RECORDING not in plan.notes:
            plan.notes.append(_BY_RECORDING)
    if set(rows[plan.label][held]) != set(rows[plan.label][~held]):
        classes = rows.sort_values("id")[plan.label]
        draws = pd.Series(np.random.default_rng(seed).random(len(rows)), classes.index)
        ranks, sizes = draws.groupby(classes).rank(), classes.map(classes.value_counts())
        held = ((ranks <= np.ceil(fraction * sizes)) & (sizes > 1))[rows.index]
    return rows[~held], rows[held].assign(split="dev")


def _keeps_environments(rows: pd.DataFrame, held: pd.Series) -> bool:
    """Whether each device's dev rows come from its environments in the training rows' shares."""
    if "environment" not in rows or describes_attacks(rows, "environment") or len(rows) < 3:
        return True
    devices = rows.get("device", pd.Series("", rows.index))
    counts = [pd.crosstab(devices[kept], rows["environment"][kept]) for kept in (rows.index, held)]
    wanted, found = (table.div(table.sum(axis=1), axis=0) for table in counts)
    return bool(
        (wanted - found.reindex_like(wanted).fillna(0)).abs().max(axis=None) <= _SHARE_SLACK
    )


def _is_usable(plan: Plan, fold: Fold) -> bool:
    name = f"{plan.table.per or plan.table.hold_out} {fold.group}" if fold.group else "A model"
    if absent := set(plan.source.table[plan.label]) - set(fold.train[plan.label]):
        plan.notes.append(f"{name} is left out: no training row is {some(sorted(absent))}.")
    elif fold.test.empty:
        plan.notes.append(f"{name} is left out: it has no test rows.")
    return not absent and not fold.test.empty


def _add_notes(plan: Plan) -> None:
    for source in {plan.source.name: plan.source, plan.tested.name: plan.tested}.values():
        if source.n_unlabelled:
            plan.notes.append(
                f"{source.n_unlabelled:,} rows of {source.name} are left out: no {plan.label}."
            )
        if source.n_undrawn:
            plan.notes.append(
                f"This is a sample of {len(source.table):,} of the "
                f"{len(source.table) + source.n_undrawn:,} recordings of {source.name}. Models "
                "that learn from fewer recordings make more errors."
            )
        # The title of a cross-corpus table names the papers' corpora.
        named = source.corpus.paper and plan.source.name != plan.tested.name
        if source.has_other_splits:
            plan.notes.append("These splits are not the papers', so their figures do not apply.")
        elif named and not (source.is_the_papers or is_simulated(source.table)):
            plan.notes.append(f"{Path(source.origin).name} stands in for {source.corpus.paper}.")

    def speakers(rows: pd.DataFrame) -> set[int]:
        # Synthesised voices are numbered alike in every simulated corpus, but are not the same.
        crossing = plan.tested.name != plan.source.name
        made_up = crossing and "voice_pitch" in rows and (rows["voice_pitch"] != "").any()
        return set() if made_up else set(speaker_digests(rows))

    shared = {
        speaker
        for fold in {fold for fold, _ in plan.runs}
        for speaker in speakers(fold.train) & speakers(fold.test[fold.test["split"] == "eval"])
    }
    if shared:
        plan.notes.append(
            f"Training and evaluation share {len(shared)} speakers, so these figures may measure "
            f"speaker recognition."
        )
