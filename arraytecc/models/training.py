"""Training a model from a feature store."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from arraytecc.batch.cluster import check_cluster, optional_client
from arraytecc.batch.store import FeatureStore, open_features
from arraytecc.errors import InputError, check_integer, some, warn
from arraytecc.evaluation.threshold import best_threshold
from arraytecc.features.registry import describe
from arraytecc.files import PathLike, refuse_existing
from arraytecc.models.classifiers.archive import Arrays, Checkpoints, remove_checkpoints
from arraytecc.models.classifiers.base import DETECTION, Recipe, Session
from arraytecc.models.classifiers.examples import Examples, digest
from arraytecc.models.classifiers.networks import Network
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.models.model import Member, Model, Provenance, log_odds
from arraytecc.models.rows import find_classes, groups_of, speaker_digests, split_rows
from arraytecc.progress import progress_bars
from arraytecc.tables.columns import find_column, is_simulated
from arraytecc.tables.filtering import Where

if TYPE_CHECKING:
    from distributed import Client


def train(
    features: FeatureStore | PathLike,
    out: PathLike | None = None,
    *,
    model: str = "gmm",
    where: Where = None,
    dev: Where = None,
    label: str = "label",
    by: str | None = None,
    seed: int = 0,
    accelerator: str = "cpu",
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Model:
    """Train a "gmm", "svm", "cnn", "lcnn" or "resnet" to tell the values of the column `label`.

    It learns from the rows that `where` keeps, and from ``split=train`` only unless `where`
    names a split. The `dev` rows, by default ``split=dev``, set the threshold and stop a network.
    `by` trains one classifier for each value of a column. With `out` the model is written there,
    and an interrupted run resumes. A GMM's E-step runs on the cluster if one is given, and a
    network runs on `accelerator`. `options` are the model's own, such as ``components=32``.

    >>> model = train("features/", "replay.model", components=32)
    """
    recipe = get_recipe(model, options)
    check_integer("seed", seed, 0, 2**32 - 1)
    check_cluster(client, workers, scheduler)
    if accelerator != "cpu" and not isinstance(recipe, Network):
        raise InputError(f"Only a network runs on an accelerator; {model} uses the CPU.")
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    store = features if isinstance(features, FeatureStore) else open_features(features)
    if not len(store):
        raise InputError(f"{store.path} holds no features yet; run extract, and see what it says.")
    label = find_column(store.manifest, label, "to take the classes from")
    by = None if by is None else find_column(store.manifest, by, "to train by")
    rows, dev_rows = split_rows(store.manifest, label, where, dev)
    classes = find_classes(rows, label)
    recipe = recipe.for_classes(classes)
    tasks = _plan(store, recipe, rows, dev_rows, label, by)

    folder = None if out is None else Path(f"{out}.checkpoint").expanduser()
    members, digests = {}, []
    with optional_client(client, workers, scheduler) as cluster, progress_bars(progress) as bars:
        for name, task in tasks.items():
            digests.append(task.train.digests())
            checkpoints = Checkpoints(folder, task.identity(digests[-1], recipe, seed))
            title = f"training {model} on {describe(store.feature)} {name}".strip()
            session = Session(title, seed, checkpoints, bars, cluster, accelerator)
            arrays = recipe.fit(task.train, task.dev, session)
            members[name] = Member(arrays, _threshold(recipe, arrays, task.dev), len(task.train))

    source = Provenance(
        recordings=np.unique(np.concatenate(digests)),
        dev_recordings=np.unique(np.concatenate([task.dev.digests() for task in tasks.values()])),
        speakers=np.unique(speaker_digests(rows)),
        channel_counts=np.unique(store.index["n_channels"][rows["id"]].to_numpy(np.int64)),
        simulated=is_simulated(rows),
        seed=int(seed),
    )
    trained = Model(
        model, store.feature, label, classes, by,
        _recipe=recipe, _members=members, _provenance=source,
    )  # fmt: skip
    if out is not None and folder is not None:
        trained.save(out, overwrite=overwrite)
        remove_checkpoints(folder)
    return trained


@dataclass(frozen=True)
class _Task:
    train: Examples
    dev: Examples

    def identity(self, digests: Any, recipe: Recipe, seed: int) -> str:
        """Names this data with these settings."""
        facts = (recipe, seed, self.train.targets.to_dict(), self.dev.targets.to_dict())
        return f"{digest(repr(facts).encode() + digests.tobytes()):016x}"


def _plan(
    store: FeatureStore,
    recipe: Recipe,
    rows: pd.DataFrame,
    dev_rows: pd.DataFrame,
    label: str,
    by: str | None,
) -> dict[str, _Task]:
    """Check every group before the first is trained."""
    classes, tasks = find_classes(rows, label), {}
    for name, own in groups_of(rows, by).items():
        if absent := set(classes) - set(own[label]):
            raise InputError(
                f"The training rows with {by}={name} have no {label}={some(sorted(absent))}. "
                f"Leave them out with --where '{by}!={name}'."
            )
        own_dev = dev_rows if by is None else dev_rows[dev_rows[by] == name]
        tasks[name] = _Task(*(Examples.of(store, part, label, classes) for part in (own, own_dev)))
        recipe.check(tasks[name].train)
    return tasks


def _threshold(recipe: Recipe, arrays: Arrays, dev: Examples) -> float | None:
    """The threshold of least HTER on the development rows, for genuine against replay."""
    if dev.classes != DETECTION or not len(dev):
        return None
    if dev.targets.nunique() < 2:
        warn("The dev rows hold one class only, so they set no threshold.")
        return None
    scorer, scores = recipe.scorer(arrays), np.empty(len(dev))
    for position, frames in dev.recordings():
        scores[position] = log_odds(scorer(frames))[0]
    return best_threshold(scores[dev.targets == 0], scores[dev.targets == 1])
