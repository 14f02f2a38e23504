"""Extracting, training and scoring for a study, each done once.

A step's file is named by a digest of all that went into it, so a finished step is found again
and a changed one never replaces it.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from operator import call
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from arraytecc.batch.cluster import run_tasks
from arraytecc.batch.extraction import Connect
from arraytecc.batch.store import FeatureStore
from arraytecc.batch.watching import count_threads
from arraytecc.codes import Code, Message
from arraytecc.corpora.rows import manifest_rows
from arraytecc.corpora.stretches import PART_COLUMNS, SELECTOR, first_seconds
from arraytecc.errors import InputError, collecting_warnings, warn
from arraytecc.evaluation.fusion import fuse
from arraytecc.evaluation.scores import by_score_alone, has_classes, read_scores, write_scores
from arraytecc.evaluation.threshold import best_threshold
from arraytecc.evaluation.trials import rejecting_undecided, two_classes
from arraytecc.models.classifiers.examples import digest
from arraytecc.models.classifiers.gmm import Gmm
from arraytecc.models.classifiers.networks import Network
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.models.model import load_model
from arraytecc.models.scoring import score
from arraytecc.models.training import train
from arraytecc.progress import progress_bars
from arraytecc.studies.description import Study, System
from arraytecc.studies.features import Needs, StoreKey, Stores, step_path
from arraytecc.studies.protocol import Fold, Plan, Variant


class Run(NamedTuple):
    """One system on one fold of a table; a fusion also needs its scores on the dev rows."""

    system: str
    plan: Plan
    fold: Fold
    variant: Variant
    fused: bool


def runs_of(study: Study, plans: Iterable[Plan], *, stored: bool = False) -> Iterator[Run]:
    """Everything that must be trained and scored, or else what `stored` models must score."""
    for plan in plans:
        fused = {
            m for name in plan.table.systems if name in study.fusions for m in study.members(name)
        }
        members = [m for name in plan.table.systems for m in study.members(name)]
        for name in dict.fromkeys(members):
            if (name not in study.trained) == stored:
                yield from (Run(name, plan, *run, name in fused) for run in plan.runs)


def needed_features(study: Study, runs: Iterable[Run]) -> Needs:
    """The ids that each store must hold."""
    needs: dict[StoreKey, list[pd.Series]] = {}
    for run in runs:
        trained, tested = _keys(study, run)
        needs.setdefault(trained, []).extend([run.fold.train["id"], run.fold.dev["id"]])
        needs.setdefault(tested, []).append(run.fold.test["id"])
    return {key: pd.concat(ids).drop_duplicates() for key, ids in needs.items()}


def _keys(study: Study, run: Run) -> tuple[StoreKey, StoreKey]:
    system, plan = study.systems[run.system], run.plan
    trained, tested = run.variant.trained(system), run.variant.tested(system)
    return (plan.source.name, trained), (plan.tested.name, tested)


def stages_of(
    study: Study, plans: list[Plan], stores: Stores, discard: bool
) -> list[tuple[list[Run], set[Path]]]:
    """The runs that go together, each time with the stores that are still needed after them.

    To save disk, those that train on one store finish before the next store is extracted.
    """
    stages: dict[Path | None, list[Run]] = {}
    for run in runs_of(study, plans):
        store = stores.target(*_keys(study, run)[0]).folder if discard else None
        stages.setdefault(store, []).append(run)

    def folders(runs: Iterable[Run]) -> set[Path]:
        return {
            stores.target(*key).folder for key in {key for run in runs for key in _keys(study, run)}
        }

    drawn = folders(runs_of(study, [plan for plan in plans if "lda" in (plan.table.figures or ())]))
    each = [folders(runs) for runs in stages.values()]
    return [(runs, drawn.union(*each[n + 1 :])) for n, runs in enumerate(stages.values())]


def rows_digest(rows: pd.DataFrame) -> int:
    """The same for the same cells, in any order of rows."""
    return digest(rows.sort_values("id").to_csv(index=False).encode(errors="replace"))


@dataclass(frozen=True)
class _Training:
    """One model to train. Calling it gives the warnings."""

    readable: str
    path: Path
    store: FeatureStore
    system: System
    label: str
    seed: int
    accelerator: str

    def __call__(self, client: Any = None, progress: bool = False) -> list[Message]:
        options = {"model": self.system.model, "label": self.label, **self.system.model_options}
        where = {"accelerator": self.accelerator, "client": client, "progress": progress}
        with collecting_warnings() as messages:
            try:
                train(self.store, self.path, seed=self.seed, **options, **where)
            except InputError as error:
                raise InputError(f"Training {self.readable}: {error}") from None
        return [each for each in messages if each.code != Code.SHORTCUT]  # The report has those.


@dataclass
class Steps:
    """Runs steps in the folder of `stores`, skipping those that are done."""

    study: Study
    stores: Stores
    connect: Connect
    seeds: list[int]
    accelerator: str
    progress: bool
    _files: dict[tuple[str, Fold, Variant, int, str], Path] = field(default_factory=dict)
    _scored: dict[object, dict[Path, set[object]]] = field(default_factory=dict)

    @property
    def out(self) -> Path:
        """The study's folder."""
        return self.stores.out

    def run(self, plans: list[Plan], *, discard: bool) -> None:
        """Extract, train and score all that the plans need."""
        for run in runs_of(self.study, plans, stored=True):
            self._score_stored(run)
        for runs, kept in stages_of(self.study, plans, self.stores, discard):
            self.stores.extract(needed_features(self.study, runs), self.connect, self.progress)
            trainings: dict[Path, _Training] = {}
            scorings: dict[Path, Callable[[], list[Message]]] = {}
            for run in runs:
                trained, tested = (self.stores.views[key] for key in _keys(self.study, run))
                parts = {"test": tested.view(run.fold.test)}
                if run.fused and len(run.fold.dev):
                    parts["dev"] = trained.view(run.fold.dev)
                for seed in self.seeds:
                    training = self._training(run, trained, seed)
                    trainings[model := training.path] = training
                    for name, store in parts.items():
                        path = self._score_file(model, store)
                        scorings.setdefault(path, partial(_score, model, store, path))
                        self._files[run.system, run.fold, run.variant, seed, name] = path
            self._train([job for path, job in trainings.items() if not path.exists()])
            self._spread("scoring", [job for path, job in scorings.items() if not path.exists()])
            if discard:
                self.stores.discard(kept)

    def _score_stored(self, run: Run) -> None:
        """A stored model is given the audio, since it may hear more than a feature holds."""
        model = load_model(str(self.study.systems[run.system].stored))
        if set(model.classes) != set(run.plan.source.table[run.plan.label]):
            raise InputError(f"System {run.system!r} is {model}, and the corpus has other classes.")
        parts = {"test": run.fold.test} | ({"dev": run.fold.dev} if run.fused else {})
        for part, rows in parts.items():
            rows = first_seconds(rows, run.variant.duration)
            marked = rows.assign(_audio=[row.fingerprint for row in manifest_rows(rows)])
            path = self._planned(run.system, (model._digest, run.variant.channels), marked)
            for seed in self.seeds:
                self._files[run.system, run.fold, run.variant, seed, part] = path
            if len(rows) and not path.exists():
                with self.connect() as client, collecting_warnings():
                    options: dict[str, Any] = {"client": client, "progress": self.progress}
                    channels = run.variant.channels or None
                    write_scores(score(model, rows, channels=channels, **options), path)

    def _score_file(self, model: Path, store: FeatureStore) -> Path:
        readable = model.stem.rpartition("-")[0]  # Without the model's own digest.
        return self._planned(readable, (model.name, store.feature), _marked_rows(store))

    def _planned(self, readable: str, facts: tuple[object, ...], rows: pd.DataFrame) -> Path:
        """A file that is planned already serves every later table that tests some of its rows."""
        planned = self._scored.setdefault(facts, {})
        wanted = set(rows[["id", "path", "split", "_audio"]].itertuples(index=False, name=None))
        for path, held in planned.items():
            if wanted <= held:
                return path
        path = step_path(self.out / "scores", readable, ".csv", *facts, rows_digest(rows))
        planned[path] = wanted
        return path

    def _training(self, run: Run, store: FeatureStore, seed: int) -> _Training:
        system, fold = self.study.systems[run.system], run.fold
        rows = pd.concat([fold.train.assign(split="train"), fold.dev])
        parts = PART_COLUMNS if "offset" in rows else [SELECTOR]
        store = store.view(
            rows.filter(["id", "path", *parts, "split", "speaker", "corpus", run.plan.label])
        )
        recipe = get_recipe(system.model, system.model_options)
        if isinstance(recipe, Gmm):  # On a small corpus, both schedules are the same.
            n_frames = store.index["n_frames"][fold.train["id"]]
            recipe = recipe.as_run(n_frames.groupby(fold.train[run.plan.label].to_numpy()))
        readable = f"{system.feature} {system.model} {fold.group}".strip()
        facts = recipe, seed, store.feature, rows_digest(_marked_rows(store))
        path = step_path(self.out / "models", readable, ".model", *facts)
        accelerator = self.accelerator if isinstance(recipe, Network) else "cpu"
        return _Training(readable, path, store, system, run.plan.label, seed, accelerator)

    def _train(self, jobs: list[_Training]) -> None:
        """One model on each worker; where that would leave most idle, GMMs share their E-steps."""
        rest = []
        with self.connect() if jobs else nullcontext() as client:
            few = client is None or 2 * len(jobs) <= count_threads(client)
            for job in jobs:
                if job.accelerator != "cpu" or (few and job.system.model == "gmm"):
                    _warn_of(job(client=client, progress=self.progress))
                else:
                    rest.append(job)
        # Networks take longest, so they start first.
        self._spread(
            "training", sorted(rest, key=lambda job: job.system.model in ("gmm", "svm", "logistic"))
        )

    def _spread(self, title: str, jobs: Iterable[Callable[[], list[Message]]]) -> None:
        if not (waiting := list(jobs)):
            return
        with self.connect() as client, progress_bars(self.progress) as bars:
            assert client is not None
            bar = bars.add_task(title, total=len(waiting))
            for _, messages in run_tasks(client, call, waiting):
                _warn_of(messages)
                bars.advance(bar)

    def scores(self, name: str, fold: Fold, variant: Variant, seed: int) -> pd.DataFrame:
        """The scores of a system or a fusion on a fold's test rows."""

        def of_members(part: str) -> list[pd.DataFrame]:
            files = (self._files[m, fold, variant, seed, part] for m in self.study.members(name))
            ids = (fold.test if part == "test" else fold.dev)["id"]
            return [
                table[table["id"].isin(ids)].reset_index(drop=True)
                for table in map(self._read, files)
            ]

        tests = of_members("test")
        if name not in self.study.fusions:
            return tests[0]
        with collecting_warnings():  # The report lists the recordings that failed.
            if fold.dev.empty:
                raise InputError(f"Fusion {name!r} has too few rows for a dev split.")
            dev = fuse(*of_members("dev"), alpha=self.study.fusions[name].alpha)
            fused = fuse(*tests, alpha=dev["fusion_weight"].iloc[0])
        if not has_classes(dev) and all(map(len, classes := two_classes(rejecting_undecided(dev)))):
            fused["threshold"] = best_threshold(*classes)
        path = step_path(self.out / "scores", f"{name} {fold.group}", ".csv", rows_digest(fused))
        if not path.exists():
            write_scores(fused, path)
        return fused

    def _read(self, path: Path) -> pd.DataFrame:
        """A model that may not abstain leaves undecided only what it cannot score."""
        table = read_scores(path)
        return table if self.study.abstain else by_score_alone(table)


def _score(model: Path, store: FeatureStore, path: Path) -> list[Message]:
    with collecting_warnings():  # The report notes leaks and failures itself.
        write_scores(score(model, store, progress=False), path)
    return []


def _warn_of(messages: list[Message]) -> None:
    for message in messages:
        warn(message)


def _marked_rows(store: FeatureStore) -> pd.DataFrame:
    """A view's rows, each with a mark of the audio behind it."""
    marks = store.index["fingerprint"] + store.index["error"]
    return store.listed.assign(_audio=store.listed["id"].map(marks))
