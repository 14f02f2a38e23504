"""What a study will do, the time that it will take, and the disk space that it needs."""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from arraytecc.audio.geometry import get_device
from arraytecc.audio.recording import Recording
from arraytecc.corpora.rows import manifest_rows, open_row
from arraytecc.errors import collecting_warnings, noting_faults
from arraytecc.features.base import Feature
from arraytecc.features.facts import measure_facts
from arraytecc.features.registry import describe
from arraytecc.models.classifiers.base import Recipe
from arraytecc.models.classifiers.gmm import Gmm
from arraytecc.models.classifiers.mixture import BLOCK, Mixture
from arraytecc.models.classifiers.networks import Beamformer, Network
from arraytecc.models.classifiers.registry import get_recipe
from arraytecc.models.judging import Judge
from arraytecc.models.model import load_model
from arraytecc.studies.description import Study
from arraytecc.studies.features import Stores
from arraytecc.studies.protocol import Plan
from arraytecc.studies.sources import probe
from arraytecc.studies.stand_ins import Simulation
from arraytecc.studies.steps import Run, needed_features, runs_of, stages_of

_USUAL_SECONDS = 4.0  # Where no recording can be read.
_OTHER_MODEL_BYTES = 2e6
_N_TIMED = 5
# Seconds of one core, which are too small a part of any large study to be worth timing.
_SIMULATED_SECOND = 0.04
_EACH_RECORDING = 0.002  # For each of the passes that training and scoring make over a store.
_EACH_MODEL = 0.4
_USUAL_EPOCHS = 3  # Times the patience, before a network stops early.


class Estimate:
    """Works from a few recordings of each corpus. Steps are timed only if that is `timed`."""

    def __init__(
        self, study: Study, stores: Stores, simulations: dict[str, Simulation], timed: bool
    ) -> None:
        self._study, self._stores = study, stores
        self._simulations, self._timed = simulations, timed
        self._seconds = {
            name: float(np.mean(simulations[name].corpus.simulate.duration))
            if name in simulations
            else (probe(source.table) or (0, _USUAL_SECONDS))[1]
            for name, source in stores.sources.items()
        }
        self._sample, self._feature_cost = cache(self._open_sample), cache(self._measure_feature)
        self._reading: dict[str, float] = {}

    def table(self, plans: list[Plan], n_seeds: int, n_workers: int, discard: bool) -> pd.DataFrame:
        """One row for each step: its recordings, hours and megabytes, beside the whole peak."""
        rows: list[tuple[object, ...]] = []
        for name, simulation in self._simulations.items():
            if source := self._stores.sources.get(name):
                audio = len(source.table) * self._seconds[name]
                size = _still_needed(audio * simulation.bytes_per_second, source.origin)
                seconds = audio * _SIMULATED_SECOND if size else 0
                rows.append(("simulate", name, len(source.table), size, seconds))
        sizes: dict[Path, float] = {}
        needs = needed_features(self._study, runs_of(self._study, plans))
        corpus_of = {self._stores.target(*key).folder: key[0] for key in needs}
        for folder, (target, listed) in self._stores.wanted(needs).items():
            corpus = corpus_of[folder]
            n_bytes, _, seconds = self._feature_cost(corpus, target.feature)
            sizes[folder] = _still_needed(len(listed) * n_bytes, folder)
            what, left = f"{describe(target.feature)} of {corpus}", sizes[folder] / n_bytes
            n_sharing = 1 if discard else list(corpus_of.values()).count(corpus)
            shared = self._reading.get(corpus, 0) / n_sharing
            rows.append(("extract", what, len(listed), sizes[folder], left * (seconds + shared)))
        rows += self._model_rows(plans, n_seeds)
        table = pd.DataFrame(rows, columns=["step", "what", "recordings", "megabytes", "hours"])
        held, peak = set[Path](), 0.0
        for runs, kept in stages_of(self._study, plans, self._stores, discard):
            held |= self._stores.wanted(needed_features(self._study, runs)).keys()
            peak, held = max(peak, sum(map(sizes.__getitem__, held))), held & kept
        return table.assign(
            megabytes=table["megabytes"] / 1e6,
            hours=table["hours"] / 3600 / n_workers if self._timed else np.nan,
            peak_megabytes=(table["megabytes"].sum() - sum(sizes.values()) + peak) / 1e6,
        )

    def _model_rows(self, plans: list[Plan], n_seeds: int) -> Iterator[tuple[object, ...]]:
        """A model that several tables use is trained once, and counts for the first of them."""
        counted = set[object]()
        for plan in plans:
            every = [*runs_of(self._study, [plan]), *runs_of(self._study, [plan], stored=True)]
            for name in dict.fromkeys(run.system for run in every):
                own = {self._identity(run): run for run in every if run.system == name}
                runs = [run for identity, run in own.items() if identity not in counted]
                counted |= own.keys()
                if not runs:
                    continue
                what = f"{name}{f' × {len(runs)}' if len(runs) > 1 else ''}, for {plan.table.title}"
                if name in self._study.trained:
                    costs = np.sum(list(map(self._model_cost, runs)), axis=0) * n_seeds
                    yield "train, score", what, sum(len(run.fold.train) for run in runs), *costs
                else:
                    count = sum(len(run.fold.test) for run in runs)
                    yield "score", what, count, 0, count * self._decision_seconds(runs[0])
            for name in filter(self._study.fusions.__contains__, plan.table.systems):
                yield "fuse", f"{name}, for {plan.table.title}", 0, 0, 0

    def _identity(self, run: Run) -> object:
        system, fold = self._study.systems[run.system], run.fold
        corpus = run.plan.source.name
        if system.stored:
            return system.stored, corpus, run.variant.channels, fold.group
        recipe, feature = (
            get_recipe(system.model, system.model_options),
            run.variant.trained(system),
        )
        if isinstance(recipe, Gmm):
            n_frames = self._feature_cost(corpus, feature)[1][1]
            recipe = recipe.as_run(
                pd.Series(n_frames, fold.train.index).groupby(fold.train[run.plan.label])
            )
        return recipe, feature, corpus, frozenset(fold.train["id"]), len(fold.dev)

    def _decision_seconds(self, run: Run) -> float:
        """Of a stored model, for one recording at every duration."""
        model, seconds = load_model(str(self._study.systems[run.system].stored)), []
        for recording in self._sample(run.plan.tested.name) if self._timed else ():
            with noting_faults():
                seconds.append(_cpu_seconds(partial(Judge(model).recording, recording, None)))
        return float(np.mean(seconds or [0])) * max(1, len(run.plan.table.durations))

    def _open_sample(self, corpus: str) -> list[Recording]:
        """A few of its recordings, or noise of their size if they do not exist yet."""
        table, found = self._stores.sources[corpus].table, []
        drawn = table.sample(min(_N_TIMED, len(table)), random_state=0)
        for row in [] if corpus in self._simulations else manifest_rows(drawn):
            with noting_faults():
                found.append(open_row(row))
        for name in [] if found else self._study.corpora[corpus].simulate.device:
            device = get_device(name)
            shape = device.n_channels, round(self._seconds[corpus] * device.sample_rate)
            noise = np.random.default_rng(0).normal(0, 0.05, shape).astype(np.float32)
            found.append(Recording.of(noise, device.sample_rate))
        if self._timed:
            with collecting_warnings():
                each = [_cpu_seconds(lambda: measure_facts(one)) for one in found]  # noqa: B023
            self._reading[corpus] = float(np.mean(each)) + _EACH_RECORDING
        return found

    def _measure_feature(
        self, corpus: str, feature: Feature
    ) -> tuple[float, tuple[int, int], float]:
        """A recording's bytes in a compact store, its rows and frames, and its seconds of work."""
        length = round(
            min(self._seconds[corpus], feature.duration or np.inf) * feature.analysis_rate
        )
        own = feature.family == "own"
        n_frames = 0 if own else len(feature.frame_times(max(length, feature.shortest)))
        seconds = []
        for recording in self._sample(corpus) if self._timed or own else ():
            with noting_faults():  # Such as a device with too few channels.
                feature = feature.settled(recording)
                n_frames = n_frames or len(feature.compute_static(recording).times)
                seconds.append(_cpu_seconds(lambda: feature.compute_static(recording)))  # noqa: B023
        per_frame = len(feature.static_axis.values) * np.dtype(feature.dtype).itemsize + 8
        shape = len(feature.axis.values), n_frames
        return max(1, n_frames * per_frame), shape, float(np.mean(seconds or [0]))

    def _model_cost(self, run: Run) -> tuple[float, float]:
        """A model's bytes, and the seconds to train and test it."""
        system, fold = self._study.systems[run.system], run.fold
        recipe = get_recipe(system.model, system.model_options).for_classes(("genuine", "replay"))
        _, (n_rows, n_frames), _ = self._feature_cost(
            run.plan.source.name, run.variant.trained(system)
        )
        n_scored = len(fold.dev) + len(fold.test) * max(1, len(run.plan.table.durations))
        seconds = _EACH_MODEL + _EACH_RECORDING * (3 * len(fold.train) + n_scored)
        if isinstance(recipe, Gmm):
            sizes = fold.train[run.plan.label].value_counts()
            steps = ((n, stride) for n in sizes for stride in recipe.strides(n * n_frames, n))
            passes = sum(n * n_frames / stride for n, stride in steps)
            work = passes + len(sizes) * n_scored * n_frames
            size = len(sizes) * 2 * 8 * recipe.components * n_rows  # Means and variances.
            each = _frame_seconds(recipe.components, n_rows) if self._timed else 0
            return size, seconds + work * each
        if isinstance(recipe, Network) and self._timed:
            epochs = min(recipe.epochs, _USUAL_EPOCHS * recipe.patience)
            n_examples = epochs * (len(fold.train) + len(fold.dev) / 3) + n_scored / 3
            n_inputs = get_device("D4").n_channels if isinstance(recipe, Beamformer) else n_rows
            seconds += n_examples * _example_seconds(recipe, n_inputs)
        return _OTHER_MODEL_BYTES, seconds


def _cpu_seconds(work: Callable[[], object]) -> float:
    work()  # The first call also designs filters and loads compiled code.
    began = time.process_time()
    work()
    return time.process_time() - began


@cache
def _frame_seconds(components: int, n_rows: int) -> float:
    rng, ones = np.random.default_rng(0), np.ones((components, n_rows))
    mixture = Mixture(
        0 * ones[0], ones[0], ones[:, 0] / components, rng.normal(size=ones.shape), ones
    )
    blocks = rng.normal(size=(4, BLOCK, n_rows)).astype(np.float32)
    with threadpool_limits(1):
        return _cpu_seconds(lambda: mixture.expect(blocks, "float32")) / (4 * BLOCK)


@cache
def _example_seconds(recipe: Recipe, n_rows: int) -> float:
    import torch

    from arraytecc.models.classifiers.architectures import build
    from arraytecc.models.classifiers.descent import add_gradient

    assert isinstance(recipe, Network)
    shape = recipe.shape(n_rows, 2)
    network, inputs = build(shape, 0).train(), torch.ones(4, n_rows, shape.n_frames).cumsum(2).sin()
    with threadpool_limits(1):
        return _cpu_seconds(lambda: add_gradient(network, inputs, torch.arange(4) % 2)) / 4


def _still_needed(size: float, folder: str | Path) -> float:
    return max(0, size - sum(path.stat().st_size for path in Path(folder).rglob("*.*")))
