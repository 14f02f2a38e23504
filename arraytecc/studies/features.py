"""A study's feature stores: each is extracted once, and kept only as long as is wanted."""

import json
import re
import shutil
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import pandas as pd

from arraytecc.batch.extraction import Connect, run_extraction
from arraytecc.batch.store import FeatureStore, is_store
from arraytecc.batch.worker import Target
from arraytecc.features.base import Feature
from arraytecc.features.registry import describe
from arraytecc.models.classifiers.base import Recipe
from arraytecc.models.classifiers.examples import digest
from arraytecc.studies.sources import Source
from arraytecc.studies.upgrading import naming_options, older_file

StoreKey = tuple[str, Feature]  # The corpus's name, and the feature.
Needs = dict[StoreKey, pd.Series]  # The ids that each must hold.


def step_path(folder: Path, readable: str, suffix: str, *facts: object) -> Path:
    """A file whose name says what it is, and differs whenever any setting among `facts` does."""
    text = json.dumps(list(map(_settings, facts)), sort_keys=True)
    ending = f"-{digest(text.encode()):016x}{suffix}"
    if (path := folder / f"{slug(readable)}{ending}").exists():
        return path
    # An earlier release may have described the same settings in other words.
    return min(folder.glob(f"*{ending}"), default=None) or older_file(folder, facts) or path


def _settings(fact: object) -> object:
    if isinstance(fact, Feature):
        return naming_options(json.loads(fact.settings))
    return [type(fact).__name__, naming_options(asdict(fact))] if isinstance(fact, Recipe) else fact


def slug(text: str) -> str:
    """Text as a safe part of a file's name."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower())[:48].strip("-") or "x"


@dataclass
class Stores:
    """The stores under the folder `out`. Those that are open are in `views`."""

    sources: dict[str, Source]
    out: Path
    views: dict[StoreKey, FeatureStore] = field(default_factory=dict)

    def target(self, corpus: str, feature: Feature) -> Target:
        """Features that differ only in their normalisation share a compact store, of any name."""
        if is_store(own := self._path(corpus, feature)):  # It may be from before compact ones.
            return Target(own, feature)
        origin = Path(self.sources[corpus].origin).resolve()
        first = next(n for n, s in self.sources.items() if Path(s.origin).resolve() == origin)
        bare = replace(feature, normalize=None)
        if (
            is_store(shared := self._path(first, bare))
            and feature.normalize
            and not FeatureStore(shared).compact
        ):
            return Target(own, feature, compact=True)
        return Target(shared, bare, compact=not is_store(shared))

    def _path(self, corpus: str, feature: Feature) -> Path:
        origin = str(Path(self.sources[corpus].origin).resolve())
        return step_path(
            self.out / "features", f"{corpus} {describe(feature)}", "", origin, feature
        )

    def wanted(self, needs: Needs) -> dict[Path, tuple[Target, pd.DataFrame]]:
        """Each store's folder, with the rows that it must hold."""
        found: dict[Path, tuple[Target, pd.DataFrame]] = {}
        for (corpus, feature), ids in needs.items():
            target, table = self.target(corpus, feature), self.sources[corpus].table
            rows = table[table["id"].isin(ids)]
            if target.folder in found:
                rows = pd.concat([found[target.folder][1], rows]).drop_duplicates("id").fillna("")
            found[target.folder] = target, rows
        return found

    def extract(self, needs: Needs, connect: Connect, progress: bool) -> None:
        """Bring the stores up to date; those of the same rows share one reading of the audio."""
        together: dict[frozenset[str], tuple[pd.DataFrame, list[Target]]] = {}
        for target, rows in self.wanted(needs).values():
            recordings = frozenset(rows["path"] + "\n" + rows["id"])
            together.setdefault(recordings, (rows, []))[1].append(target)
        stores = {
            store.path: store
            for rows, targets in together.values()
            for store, _ in run_extraction(rows, targets, connect, progress)
        }
        for (corpus, feature), ids in needs.items():
            store, table = stores[self.target(corpus, feature).folder], self.sources[corpus].table
            finished = store.finished_as(replace(store.feature, normalize=feature.normalize))
            self.views[corpus, feature] = finished.view(table[table["id"].isin(ids)])

    def discard(self, kept: set[Path]) -> None:
        """Delete the open stores but those `kept`, first reading what the report shows of them."""
        doomed = [
            view for view in self.views.values() if view.path not in kept and view.path.exists()
        ]
        for view in doomed:
            if view.feature.selects and len(view):
                _ = view.selection
        for folder in {view.path for view in doomed}:
            shutil.rmtree(folder)
