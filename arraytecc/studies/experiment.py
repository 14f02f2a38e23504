"""Running a study from its description to its report."""

from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from arraytecc.batch.allocation import default_workers
from arraytecc.batch.cluster import check_cluster, dask_client
from arraytecc.batch.extraction import Connect
from arraytecc.batch.watching import count_threads
from arraytecc.errors import InputError, check_integer, warn
from arraytecc.files import PathLike, as_path
from arraytecc.locks import owning
from arraytecc.studies.cases import warn_of_unmatched
from arraytecc.studies.description import (
    Study,
    Table,
    is_shipped,
    keep_tables,
    read_study,
    with_versions,
)
from arraytecc.studies.estimating import Estimate
from arraytecc.studies.features import Stores
from arraytecc.studies.folder import begin, check_folder, settings_of, versions_in
from arraytecc.studies.layout import Grid, grid_of
from arraytecc.studies.protocol import Plan, plan_table, repeats
from arraytecc.studies.report import REPORT, write_report
from arraytecc.studies.results import run_table
from arraytecc.studies.sizes import check_frames
from arraytecc.studies.sources import Given, Source, read_sources
from arraytecc.studies.stand_ins import Simulation
from arraytecc.studies.steps import Steps

if TYPE_CHECKING:
    from distributed import Client

_MOST_SEEDS = 100
# A stand-in has a hundredth of the recordings that the papers' sizes were chosen for.
_FOR_STAND_INS = {"gmm": {"components": 32}, "cldnn": {"width": 3, "epochs": 20}}


@dataclass(frozen=True)
class Experiment:
    """A study's `plan` and, unless it was a dry run, its `results`, `failures` and `report`."""

    plan: pd.DataFrame
    results: pd.DataFrame = field(default_factory=pd.DataFrame)
    failures: pd.DataFrame = field(default_factory=pd.DataFrame)
    report: Path | None = None
    _grids: Sequence[Grid] = field(default=(), repr=False)


def experiment(
    study: PathLike,
    out: PathLike,
    *,
    corpus: Given = None,
    models: Sequence[str] | None = None,
    recordings: int | None = None,
    sample: int | None = None,
    speech: PathLike | None = None,
    loudspeakers: PathLike | None = None,
    noise: PathLike | None = None,
    seed: int = 0,
    seeds: int | Sequence[int] = 1,
    discard_features: bool = False,
    accelerator: str = "cpu",
    dry_run: bool = False,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Experiment:
    """Run `study`, a name or a TOML file, and write its report to the folder `out`.

    `corpus` is a path, several, or a mapping from the study's names for its corpora. Without
    any, the study runs on `recordings` simulated ones, made from your own `speech`,
    `loudspeakers` and `noise` if those are given. `sample` uses only so many recordings of each
    corpus, for a quick answer. `models` keeps only systems of those kinds, and `options`, such as
    ``components=32``, go to every model that has them. Finished steps are reused; `overwrite`
    allows a different run to replace the report.

    `seeds`, a count or a list, trains every model several times, to show the spread from
    training. `discard_features` deletes each store once its models are done. With `dry_run`
    a small sample is timed, and the `plan` gives the hours and the peak of the disk.

    `seed` fixes every draw, and networks train on the `accelerator`, such as "cuda". `client`,
    `workers`, `scheduler` and `progress` are as in `extract`.

    >>> plan = experiment("channels", "study/", corpus="corpus/", dry_run=True).plan
    >>> plan["step"].unique().tolist()
    ['extract', 'train, score']
    """
    check_cluster(client, workers, scheduler)
    check_integer("seed", seed, 0, 2**20)
    seeds = _seeds(seed, seeds)
    kinds = [models] if isinstance(models, str) else list(models or [])
    folder = as_path(out).absolute()
    versions = versions_in(folder)
    described = with_versions(read_study(study, models=kinds, options=options), versions)
    named = {"speech": speech, "loudspeakers": loudspeakers, "noise": noise}
    materials = {k: str(as_path(v).resolve()) for k, v in named.items() if v is not None}

    sources, simulations = read_sources(described, corpus), {}
    if sources and (materials or recordings is not None):
        raise InputError(
            "recordings, speech, loudspeakers and noise are for a run without a corpus."
        )
    if not sources and sample is not None:
        raise InputError("sample draws from a corpus. The size of a simulated one is recordings.")
    sources = {name: source.sampled(sample, seed) for name, source in sources.items()}
    if not sources:
        described = _for_stand_ins(described, recordings)
        for index, (name, wanted) in enumerate(described.corpora.items()):
            simulations[name] = own = Simulation(wanted, materials, seed + index)
            sources[name] = Source.of(name, wanted, folder / "corpora" / own.name, own.sketch())
    described, notes = _with_corpora_at_hand(described, sources)
    plans = _distinct_plans(described, sources, seed)
    described = keep_tables(described, [plan.table for plan in plans])
    if not simulations:  # A stand-in's values are known only once it is simulated.
        warn_of_unmatched(plans, shipped=is_shipped(study))
    check_frames(described, plans, simulated=bool(simulations), refuse=not dry_run)
    sources = {source.name: source for plan in plans for source in (plan.source, plan.tested)}
    n_workers = count_threads(client) if client else workers or default_workers()
    estimate = Estimate(described, Stores(sources, folder), simulations, timed=dry_run)
    planned = estimate.table(plans, len(seeds), n_workers, discard_features)
    if dry_run:
        return Experiment(planned)

    settings = settings_of(
        described, sources, simulations, [seed, *seeds] if seeds != [seed] else seeds, versions
    )
    check_folder(folder, settings, planned["peak_megabytes"].max(), overwrite)
    with owning(folder), ExitStack() as stack:
        begin(folder, settings)
        # One cluster for all steps, started only when the first has work for it.
        cluster = cache(
            lambda: stack.enter_context(dask_client(client, workers=workers, scheduler=scheduler))
        )
        connect: Connect = lambda: nullcontext(cluster())  # noqa: E731
        if simulations:
            for name, source in sources.items():
                table = simulations[name].make(Path(source.origin), connect, progress)
                sources[name] = Source.of(name, source.corpus, source.origin, table)
            plans = _distinct_plans(described, sources, seed)
            warn_of_unmatched(plans, shipped=is_shipped(study))
            check_frames(described, plans, simulated=False, refuse=True)
        for note in (f"{plan.table.title}: {note}" for plan in plans for note in plan.notes):
            warn(note)
        steps = Steps(described, Stores(sources, folder), connect, seeds, accelerator, progress)
        steps.run(plans, discard=discard_features)
        outcomes = [run_table(plan, steps) for plan in plans]
        failures = write_report(steps, outcomes, notes, settings)
    results = pd.concat([outcome.results for outcome in outcomes], ignore_index=True)
    return Experiment(planned, results, failures, folder / REPORT, list(map(grid_of, outcomes)))


def _seeds(first: int, seeds: int | Sequence[int]) -> list[int]:
    if not np.iterable(seeds):
        check_integer("seeds, as a count,", seeds, 1, _MOST_SEEDS)
        return list(range(first, first + seeds))
    listed = list(dict.fromkeys(seeds))
    check_integer("The number of seeds", len(listed), 1, _MOST_SEEDS)
    for seed in listed:
        check_integer("Each of seeds", seed, 0, 2**20)
    return list(map(int, listed))


def _for_stand_ins(study: Study, recordings: int | None) -> Study:
    size: dict[str, Any] = {} if recordings is None else {"recordings": recordings}
    corpora = {
        n: replace(c, simulate=replace(c.simulate, **size)) for n, c in study.corpora.items()
    }
    systems = {
        name: replace(s, model_options=_FOR_STAND_INS.get(s.model, {}) | s.model_options)
        for name, s in study.systems.items()
    }
    return replace(study, corpora=corpora, systems=systems)


def _with_corpora_at_hand(study: Study, sources: dict[str, Source]) -> tuple[Study, list[str]]:
    """Leave out the tables that need a corpus that was not given, or a column that it lacks."""
    tables, notes = [], []
    for table in study.tables:
        if absent := {table.corpus, table.test_corpus} - sources.keys():
            asked = " ".join(f"--corpus {name}=PATH" for name in sorted(absent))
            notes.append(f"{table.title!r} is left out: it needs {asked}.")
        elif _needs_splits(table) and not sources[table.corpus].has_splits:
            notes.append(
                f"{table.title!r} is left out: {table.corpus} has no split column; add one, or "
                "give the table folds."
            )
        elif _asks_for_quality(table) and "quality" not in sources[table.test_corpus].table:
            notes.append(f"{table.title!r} is left out: the corpus has no column quality.")
        else:
            tables.append(table)
    if not tables:
        raise InputError(f"No table can be run. {' '.join(notes)}")
    for note in notes:
        warn(note)
    return keep_tables(study, tables), notes


def _distinct_plans(study: Study, sources: dict[str, Source], seed: int) -> list[Plan]:
    plans: list[Plan] = []
    for table in study.tables:
        plan = plan_table(table, sources, seed)
        if not any(repeats(plan, earlier) for earlier in plans):
            plans.append(plan)
    return plans


def _needs_splits(table: Table) -> bool:
    return table.folds is None and not table.halves and table.corpus == table.test_corpus


def _asks_for_quality(table: Table) -> bool:
    """Only a simulated corpus knows the class of its loudspeakers."""
    return table.by == "quality" or any(each.startswith("quality") for each in table.test_where)
