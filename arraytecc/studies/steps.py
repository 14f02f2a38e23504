"""Extracting, training and scoring for a study, each done once.

A step's file is named by a digest of all that went into it, so a finished step is found again
and a changed one never replaces it.
"""

import re
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from arraytecc.batch.extraction import Connect, run_extraction
from arraytecc.batch.store import FeatureStore
from arraytecc.errors import InputError, collecting_warnings
from arraytecc.evaluation.fusion import fuse
from arraytecc.evaluation.scores import has_classes, read_scores, write_scores
from arraytecc.evaluation.threshold import best_threshold
from arraytecc.evaluation.trials import two_classes
from arraytecc.features.base import Feature
from arraytecc.features.registry import describe
from arraytecc.models.classifiers.examples import digest
from arraytecc.models.classifiers.networks import Network
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.models.scoring import score
from arraytecc.models.training import train
from arraytecc.studies.description import Study, System
from arraytecc.studies.protocol import Fold, Plan, Variant

StoreKey = tuple[str, Feature]  # The corpus's name, and the feature.

_FRAMES_WORTH_A_CLUSTER = 200_000


def file_name(readable: str, *facts: object) -> str:
    """A name that says what a file is, and differs whenever `facts` do."""
    return f"{slug(readable)}-{digest(repr(facts).encode()):016x}"


def slug(text: str) -> str:
    """Text as a safe part of a file's name."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower())[:48].strip("-") or "x"


def rows_digest(rows: pd.DataFrame) -> int:
    """The same for the same cells, in any order of rows."""
    return digest(rows.sort_values("id").to_csv(index=False).encode(errors="replace"))


def store_path(out: Path, corpus: str, origin: str, feature: Feature) -> Path:
    """Where a corpus's features are kept."""
    name = file_name(f"{corpus} {describe(feature)}", str(Path(origin).resolve()), feature.settings)
    return out / "features" / name


def needed_features(study: Study, plans: Iterable[Plan]) -> dict[StoreKey, pd.Series]:
    """The ids that each store must hold."""
    needs: dict[StoreKey, list[pd.Series]] = {}
    for plan in plans:
        members = dict.fromkeys(m for name in plan.table.systems for m in study.members(name))
        for fold, variant in plan.runs:
            for system in map(study.systems.__getitem__, members):
                trained = needs.setdefault((plan.source.name, variant.trained(system)), [])
                trained += [fold.train["id"], fold.dev["id"]]
                tested = needs.setdefault((plan.tested.name, variant.tested(system)), [])
                tested.append(fold.test["id"])
    return {key: pd.concat(ids).drop_duplicates() for key, ids in needs.items()}


@dataclass
class Steps:
    """Runs steps in the folder `out`, skipping those that are done."""

    study: Study
    out: Path
    connect: Connect
    seed: int
    accelerator: str
    progress: bool
    stores: dict[StoreKey, FeatureStore] = field(default_factory=dict)

    def extract(self, plans: list[Plan]) -> None:
        """Bring every store that the plans need up to date."""
        sources = {s.name: s for plan in plans for s in (plan.source, plan.tested)}
        for (name, feature), ids in needed_features(self.study, plans).items():
            table = sources[name].table
            path = store_path(self.out, name, sources[name].origin, feature)
            rows = table[table["id"].isin(ids)]
            store, _ = run_extraction(rows, feature, path, self.connect, progress=self.progress)
            self.stores[name, feature] = store.view(rows)

    def scores(self, name: str, plan: Plan, fold: Fold, variant: Variant) -> pd.DataFrame:
        """The scores of a system or a fusion on a fold's test rows."""
        systems = [self.study.systems[member] for member in self.study.members(name)]
        models = [self._model(system, plan, fold, variant) for system in systems]
        tests = [
            self._score(model, self.stores[plan.tested.name, variant.tested(system)], fold.test)
            for system, model in zip(systems, models, strict=True)
        ]
        if name not in self.study.fusions:
            return tests[0]
        alpha = self.study.fusions[name].alpha
        with collecting_warnings():  # The report lists the recordings that failed.
            if fold.dev.empty:
                raise InputError(f"Fusion {name!r} has too few rows for a dev split.")
            devs = [
                self._score(model, self.stores[plan.source.name, variant.trained(system)], fold.dev)
                for system, model in zip(systems, models, strict=True)
            ]
            dev = fuse(*devs, alpha=alpha)
            fused = fuse(*tests, alpha=dev["fusion_weight"].iloc[0])
        if not has_classes(dev) and all(map(len, classes := two_classes(dev))):
            fused["threshold"] = best_threshold(*classes)
        path = self.out / "scores" / f"{file_name(f'{name} {fold.group}', rows_digest(fused))}.csv"
        if not path.exists():
            write_scores(fused, path)
        return fused

    def _model(self, system: System, plan: Plan, fold: Fold, variant: Variant) -> Path:
        feature = variant.trained(system)
        rows = pd.concat([fold.train.assign(split="train"), fold.dev])
        rows = rows.filter(["id", "path", "split", "speaker", "corpus", plan.label])
        store = self.stores[plan.source.name, feature].view(rows)
        recipe = get_recipe(system.model, system.model_options)
        readable = f"{system.feature} {system.model} {fold.group}"
        name = file_name(readable, recipe, self.seed, feature.settings, _contents(store))
        path = self.out / "models" / f"{name}.model"
        if path.exists():
            return path
        n_frames = store.index["n_frames"].reindex(rows["id"]).sum()
        spread = system.model == "gmm" and n_frames > _FRAMES_WORTH_A_CLUSTER
        with self.connect() if spread else nullcontext() as client:
            try:
                train(
                    store,
                    path,
                    model=system.model,
                    label=plan.label,
                    seed=self.seed,
                    accelerator=self.accelerator if isinstance(recipe, Network) else "cpu",
                    client=client,
                    progress=self.progress,
                    **system.model_options,
                )
            except InputError as error:
                raise InputError(f"Training {readable.strip()}: {error}") from None
        return path

    def _score(self, model: Path, store: FeatureStore, rows: pd.DataFrame) -> pd.DataFrame:
        store = store.view(rows)
        name = file_name(model.stem[:-17], model.name, store.feature.settings, _contents(store))
        path = self.out / "scores" / f"{name}.csv"
        if not path.exists():
            with collecting_warnings():  # The report notes leaks and failures itself.
                write_scores(score(model, store, progress=self.progress and len(rows) > 2000), path)
        return read_scores(path)


def _contents(store: FeatureStore) -> int:
    """Stands for a view's rows and the audio behind them."""
    marks = store.index["fingerprint"] + store.index["error"]
    return rows_digest(store.listed.assign(_audio=store.listed["id"].map(marks)))
