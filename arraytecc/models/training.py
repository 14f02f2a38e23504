"""Training a model from a feature store, or from an array of features."""

from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from arraytecc.auditing.cues import shortcuts_in, shortcuts_in_array
from arraytecc.batch.arrays import stored
from arraytecc.batch.cluster import check_cluster, optional_client
from arraytecc.batch.extraction import run_extraction
from arraytecc.batch.store import FeatureStore, as_store
from arraytecc.batch.worker import Target
from arraytecc.corpora.coordinates import table_of
from arraytecc.corpora.paths import missing_files
from arraytecc.errors import InputError, by_kind, check_integer, counted, some, warn
from arraytecc.evaluation.threshold import best_threshold
from arraytecc.features.base import Feature
from arraytecc.features.given import GivenRows, settings_in
from arraytecc.features.registry import describe
from arraytecc.files import PathLike, as_path, refuse_existing
from arraytecc.models.classifiers.archive import (
    Arrays,
    Checkpoints,
    working_on,
)
from arraytecc.models.classifiers.base import Recipe, Session
from arraytecc.models.classifiers.examples import Examples, digest
from arraytecc.models.classifiers.networks import Network
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.models.measuring import log_odds
from arraytecc.models.members import Member, Provenance
from arraytecc.models.model import Model
from arraytecc.models.rows import find_classes, groups_of, speaker_digests, split_rows
from arraytecc.models.training_range import TrainingRange
from arraytecc.progress import progress_bars
from arraytecc.speech.finding import FINDERS
from arraytecc.tables.columns import DETECTION, find_column, is_simulated
from arraytecc.tables.filtering import Where

if TYPE_CHECKING:
    from distributed import Client


def train(
    features: FeatureStore | PathLike | xr.DataArray,
    out: PathLike | None = None,
    *,
    model: str = "gmm",
    where: Where = None,
    dev: Where = None,
    label: str = "label",
    by: str | None = None,
    robust: bool = False,
    seed: int = 0,
    accelerator: str = "cpu",
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Model:
    """Train a classifier, such as a "gmm", "svm" or "lcnn", to tell the values of `label`.

    `features` is a store, or a (recording, row, time) array whose coordinates hold the labels.
    Frames with a NaN are left out. A model of an array scores only arrays with the same rows.

    It learns from the rows that `where` keeps, and from ``split=train`` only unless `where`
    names a split. The `dev` rows, by default ``split=dev``, set the threshold and stop a network.
    `by` trains one classifier for each value of a column. With `out` the model is written there,
    and an interrupted run resumes. A GMM's E-step runs on the cluster if one is given, and a
    network runs on `accelerator`. `options` are the model's own, such as ``components=32``.

    `model` names the kind, and `seed` its random draws. `client`, `workers`, `scheduler` and
    `progress` are as in `extract`. A file at `out` is replaced only with `overwrite`.

    A `robust` model sees the speech alone, at one level and without offset, so that no gain,
    silence or beep moves it. Its features are computed anew, from the audio that the store lists.

    >>> train("features/", "mine.model", components=4)
    <Model gmm on tecc-max: genuine, replay>
    """
    recipe = get_recipe(model, options)
    check_integer("seed", seed, 0, 2**32 - 1)
    check_cluster(client, workers, scheduler)
    if accelerator != "cpu" and not isinstance(recipe, Network):
        raise InputError(f"Only a network runs on an accelerator; {model} uses the CPU.")
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    if isinstance(features, np.ndarray):
        raise InputError(
            "A NumPy array has no labels. Give xr.DataArray(values, dims=('recording', 'row', "
            "'time'), coords={'label': ('recording', labels)})."
        )
    source = features if isinstance(features, xr.DataArray) else as_store(features)
    table = table_of(source) if isinstance(source, xr.DataArray) else _listed_in(source)
    label = find_column(table, label, "to take the classes from")
    by = None if by is None else find_column(table, by, "to train by")
    rows, dev_rows = split_rows(table, label, where, dev)
    classes = find_classes(rows, label)
    recipe = recipe.for_classes(classes)
    if isinstance(source, xr.DataArray):
        feature, counts, microphones = _rows_of(source, recipe, robust), set[int](), None
        shortcuts = shortcuts_in_array(settings_in(source), rows, label)
    else:
        feature, counts = _feature_for(source, recipe, rows, by, robust)
        shortcuts = shortcuts_in(source, rows, label, feature)
        # A feature that names no channels still hears only the store's, which the model remembers.
        microphones = None if feature.channels else source.feature.channels
    for sentence in shortcuts:
        warn(sentence)
    recipe = recipe.for_feature(feature)

    members, digests = {}, []
    with working_on(out, overwrite=overwrite) as folder, ExitStack() as stack:
        connect = cache(lambda: stack.enter_context(optional_client(client, workers, scheduler)))
        if isinstance(source, FeatureStore) and feature == source.feature:
            store = source
        else:
            scratch = Path(stack.enter_context(_scratch_folder(out)))
            heard = replace(feature, channels=microphones or feature.channels)
            target = Target(scratch, heard, compact=True)
            store = _computed(source, pd.concat([rows, dev_rows]), target, connect(), progress)
            rows, dev_rows = (
                part[part["id"].isin(store.manifest["id"])] for part in (rows, dev_rows)
            )
        tasks = _plan(store, recipe, rows, dev_rows, label, classes, by)
        cluster, bars = connect(), stack.enter_context(progress_bars(progress))
        for name, task in tasks.items():
            digests.append(task.train.digests())
            checkpoints = Checkpoints(folder, task.identity(digests[-1], recipe, int(seed)))
            title = f"training {model} on {describe(feature)} {name}".strip()
            session = Session(title, int(seed), checkpoints, bars, cluster, accelerator)
            members[name] = _member(recipe, recipe.fit(task.train, task.dev, session), task)
        provenance = Provenance(
            recordings=np.unique(np.concatenate(digests)),
            dev_recordings=np.unique(np.concatenate([t.dev.digests() for t in tasks.values()])),
            soundprints=tuple(filter(None, store.index["soundprint"][rows["id"]])),
            dev_soundprints=tuple(filter(None, store.index["soundprint"][dev_rows["id"]])),
            speakers=np.unique(speaker_digests(rows)),
            channel_counts=np.array(sorted(counts), np.int64),
            devices=tuple(sorted(set(rows.get("device", ())) - {""})),
            simulated=is_simulated(rows) or model == "pretrained",
            seed=int(seed),
            microphones=microphones or (),
        )
        feature = replace(store.feature, channels=None) if microphones else store.feature
        trained = Model(
            model,
            feature,
            label,
            classes,
            by,
            recipe=recipe,
            members=members,
            provenance=provenance,
        )
        if out is not None:
            trained.save(out, overwrite=overwrite)
    return trained


def _listed_in(store: FeatureStore) -> pd.DataFrame:
    if not len(store):
        raise InputError(f"{store.path} holds no features yet; run extract, and see what it says.")
    return store.manifest


def _rows_of(x: xr.DataArray, recipe: Recipe, robust: bool) -> Feature:
    feature = GivenRows.of(x)
    if robust or recipe.feature_for(feature, {1}) != feature:
        kind = "A robust model" if robust else "This kind of model"
        raise InputError(f"{kind} computes its features from audio, so it cannot take an array.")
    return feature


def _feature_for(
    store: FeatureStore, recipe: Recipe, rows: pd.DataFrame, by: str | None, robust: bool
) -> tuple[Feature, set[int]]:
    """The feature to learn from, and the counts of channels in the training rows."""
    counts = set(store.index["n_channels"][rows["id"]].tolist())
    feature = recipe.feature_for(store.feature, counts)
    if robust and not feature.robust:
        feature = replace(feature, robust=True, finder=max(FINDERS))
    if feature.spatial:
        _refuse_mixed_arrays(store, rows, by)
    return feature, counts


def _computed(
    source: FeatureStore | xr.DataArray,
    rows: pd.DataFrame,
    target: Target,
    client: "Client | None",
    progress: bool,
) -> FeatureStore:
    """A passing store of these rows, from an array or from a store's audio."""
    if isinstance(source, xr.DataArray):
        store = stored(source, rows.sort_index(), target, client)
        failures = dict(zip(store.failures["id"], store.failures["error"], strict=True))
    else:
        store, failures = _from_audio(rows, target, client, progress)
    for ids, message in by_kind(failures):
        warn(f"Left out of training: {counted(ids, message)}")
    return store


def _scratch_folder(out: PathLike | None) -> "TemporaryDirectory[str]":
    """Beside the model if it has a file, since the system's own may be small, or in memory."""
    near = None if out is None else as_path(out).absolute().parent
    return TemporaryDirectory(prefix=".arraytecc-", dir=near if near and near.is_dir() else None)


def _refuse_mixed_arrays(store: FeatureStore, rows: pd.DataFrame, by: str | None) -> None:
    for own in groups_of(rows, by).values():
        if len(counts := store.index["n_channels"][own["id"]].unique()) > 1:
            raise InputError(
                f"A spatial model is tied to one array, and the rows have {some(sorted(counts))} "
                "channels. Keep one device with --where, or train with --by device."
            )


def _from_audio(
    rows: pd.DataFrame, target: Target, client: "Client | None", progress: bool
) -> tuple[FeatureStore, dict[str, str]]:
    """Compute other features than the store's, for the same rows."""
    if gone := missing_files(rows):
        raise InputError(
            f"This model learns from {describe(target.feature)}, which must be computed from the "
            f"audio, and {len(gone):,} files are not there: {some(gone, 2)}."
        )
    # Workers on other machines may not see the temporary folder, so only local ones are used.
    local = client is not None and all("127.0.0.1" in address for address in client.nthreads())
    connect = partial(nullcontext, client if local else None)
    ((store, summary),) = run_extraction(rows, [target], connect, progress)
    return store, summary.failures


def _member(recipe: Recipe, arrays: Arrays, task: "_Task") -> Member:
    store = task.train.store
    threshold = _threshold(recipe, arrays, task.dev)
    if threshold is None and store.feature.robust and task.train.classes == DETECTION:
        threshold = 0.0  # Even odds.
    takes = (frames for _, frames in task.train.recordings())
    facts = store.index.loc[task.train.targets.index]
    return Member(
        arrays, threshold, len(task.train), TrainingRange.of_frames(takes, store.feature, facts)
    )


@dataclass(frozen=True)
class _Task:
    train: Examples
    dev: Examples

    def identity(self, digests: Any, recipe: Recipe, seed: int) -> str:
        """A digest of the data and the settings, so that a checkpoint resumes only its own run."""
        facts = (vars(recipe), seed, self.train.targets.to_dict(), self.dev.targets.to_dict())
        return f"{digest(repr(facts).encode() + digests.tobytes()):016x}"


def _plan(
    store: FeatureStore,
    recipe: Recipe,
    rows: pd.DataFrame,
    dev_rows: pd.DataFrame,
    label: str,
    classes: tuple[str, ...],
    by: str | None,
) -> dict[str, _Task]:
    """Check every group before the first is trained."""
    if absent := set(classes) - set(rows[label]):
        raise InputError(f"No training recording with {label}={some(sorted(absent))} is left.")
    tasks = {}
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
