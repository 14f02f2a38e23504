"""One Gaussian mixture per class, trained by EM that streams from the store."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, Literal

import numpy as np

from arraytecc.audio.recording import Dtype, check_dtype
from arraytecc.batch.cluster import run_in_order
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_choice, check_integer, check_number
from arraytecc.importing import ONE_IMPORT_AT_A_TIME
from arraytecc.models.classifiers.archive import Arrays, prefixed, under
from arraytecc.models.classifiers.base import Recipe, Scorer, Session
from arraytecc.models.classifiers.examples import Chunk, Examples
from arraytecc.models.classifiers.mixture import BLOCK, Mixture, Mixtures, Statistics

FRAMES_PER_COMPONENT = 10
_MANY_FRAMES = 100_000
_USUAL_ITERATIONS = 20
# The growing schedule's stages: a step sees one in `stride` recordings, for `passes` over them all.
_STAGES = ((32, 1.25), (16, 1), (4, 1), (1, 1))
_STEP_FRAMES_PER_COMPONENT, _STEP_RECORDINGS = 60, 8  # The least that a step may see.
_LEAST_STRIDE = 6  # A first stage with a smaller stride would save too little.


@dataclass(frozen=True, kw_only=True)
class Gmm(Recipe):
    """With the "full" `schedule`, each of up to 20 `iterations` of EM sees every recording.

    It stops early once a frame gains less than `tolerance`. Unless `iterations` or a schedule is
    given, a class of over 100,000 frames gets the "growing" one instead. That has up to 61 steps,
    and the early ones use only a small part of the recordings.
    """

    components: int = 512
    iterations: int = None  # type: ignore[assignment]
    tolerance: float = 1e-3
    dtype: Dtype = "float32"
    schedule: Literal["growing", "full"] | None = None

    def __post_init__(self) -> None:
        if self.schedule is None:
            vars(self)["schedule"] = "growing" if self.iterations is None else "full"
        if self.iterations is None:
            vars(self)["iterations"] = _USUAL_ITERATIONS
        check_integer("components", self.components, 1, 4096)
        check_integer("iterations", self.iterations, 1)
        check_number("tolerance", self.tolerance, 0)
        check_dtype(self.dtype)
        check_choice("schedule", self.schedule, ("growing", "full"))

    def check(self, train: Examples) -> None:
        counts = np.bincount(train.targets, weights=train.frame_counts).astype(int)
        if counts.min() < FRAMES_PER_COMPONENT * self.components:
            raise InputError(self.shortage(train.classes[counts.argmin()], int(counts.min())))

    def shortage(self, name: object, n_frames: int, *, exact: bool = True) -> str:
        """Say that a class has too few frames, and what would do. An inexact count is a bound."""
        count = f"{n_frames:,}" if exact else f"at most {n_frames:,}"
        most = n_frames // FRAMES_PER_COMPONENT
        advice = f"--components {1 << most.bit_length() - 1}" if most else "more audio"
        return (
            f"{self.components} components need {FRAMES_PER_COMPONENT * self.components:,} frames "
            f"of each class, and {name} has {count}. Try {advice}."
        )

    def fit(self, train: Examples, dev: Examples, session: Session) -> Arrays:
        arrays: Arrays = {}
        for index in range(len(train.classes)):
            mixture = self._fit_class(train.subset(train.targets == index), index, session)
            arrays |= prefixed(index, asdict(mixture))
        return arrays

    def scorer(self, arrays: Arrays) -> Scorer:
        n_classes = sum(name.endswith("/weights") for name in arrays)
        return Mixtures([Mixture(**under(index, arrays)) for index in range(n_classes)])

    def strides(self, n_frames: int, n_recordings: int) -> list[int]:
        """For each step of EM, one in how many recordings it sees."""
        step_frames = _STEP_FRAMES_PER_COMPONENT * self.components
        most = min(n_frames // step_frames, n_recordings // _STEP_RECORDINGS)
        usual = self.schedule == "growing" and self.iterations == _USUAL_ITERATIONS
        if not usual or n_frames < _MANY_FRAMES or most < _LEAST_STRIDE:
            return [1] * self.iterations
        stages = ((min(stride, most), passes) for stride, passes in _STAGES)
        return [stride for stride, passes in stages for _ in range(round(stride * passes))]

    def as_run(self, classes: Iterable[tuple[object, Any]]) -> "Gmm":
        """With the schedule that really runs, given each class's recordings' counts of frames."""
        grows = any(self.strides(int(counts.sum()), len(counts))[0] > 1 for _, counts in classes)
        return self if grows else replace(self, schedule="full")

    def _fit_class(self, examples: Examples, index: int, session: Session) -> Mixture:
        strides = self.strides(int(examples.frame_counts.sum()), len(examples))
        growing = strides[0] > 1
        # Each step gets other recordings than the last, or the mixture would learn them by heart.
        turns = np.random.default_rng([session.seed, index, 0, 1]).permutation(len(examples))
        if saved := session.checkpoints.load(f"class{index}"):
            mixture, history = Mixture(**saved[1]), saved[0]["history"]
        else:
            rng, history = np.random.default_rng([session.seed, index]), []
            mixture = (
                start_mixture(examples.subset(turns % 4 == 0), self.components, rng, each=10)
                if growing
                else start_mixture(examples, self.components, rng)
            )

        title = f"{session.title}: {examples.classes[index]}"
        bar = session.bars.add_task(title, total=len(strides), completed=len(history))
        while len(history) < len(strides) and (growing or not self._has_converged(history)):
            seen = examples.subset((turns + len(history)) % strides[len(history)] == 0)
            # A copy, so that workers are sent none of its cached matrices.
            step = partial(_expect, replace(mixture), self.dtype)
            total = reduce(add, run_in_order(session.client, step, seen.chunks()))
            history.append(total.log_likelihood / total.moments[:, -1].sum())
            rng = np.random.default_rng([session.seed, index, len(history)])
            mixture = mixture.maximise(total, rng)
            session.checkpoints.save(f"class{index}", {"history": history}, asdict(mixture))
            session.bars.advance(bar)
        session.bars.update(bar, total=len(history), completed=len(history))
        return mixture

    def _has_converged(self, history: list[float]) -> bool:
        return len(history) > 1 and abs(history[-1] - history[-2]) < self.tolerance


def _expect(mixture: Mixture, dtype: str, chunk: Chunk) -> Statistics:
    return mixture.expect(chunk.blocks(BLOCK), dtype)


def start_mixture(
    examples: Examples, components: int, rng: np.random.Generator, each: int = 30
) -> Mixture:
    """Means by k-means++ on a sample with `each` frames a component, and the variance of all."""
    with ONE_IMPORT_AT_A_TIME:
        from sklearn.cluster import kmeans_plusplus

    centre, scale = examples.moments()
    sample = (_sample_frames(examples, each * components, rng) - centre) / scale
    means, _ = kmeans_plusplus(sample, components, random_state=int(rng.integers(2**31)))
    return Mixture(
        centre,
        scale,
        np.full(components, 1 / components),
        means.astype(float),
        np.ones(means.shape),
    )


def _sample_frames(examples: Examples, size: int, rng: np.random.Generator) -> Floats:
    """Frames drawn by their place in the order of ids, so that sharding does not matter."""
    edges = np.concatenate([[0], np.cumsum(examples.frame_counts)])
    drawn = np.sort(rng.choice(int(edges[-1]), min(size, edges[-1]), replace=False))
    bounds = np.searchsorted(drawn, edges)
    sample = np.empty(
        (len(drawn), len(examples.store.feature.axis.values)), examples.store.feature.dtype
    )
    for position, frames in examples.recordings():
        own = slice(bounds[position], bounds[position + 1])
        sample[own] = frames[drawn[own] - edges[position]]
    return sample
