"""One Gaussian mixture per class, trained by EM that streams from the store."""

from dataclasses import asdict, dataclass, field, replace
from functools import partial, reduce
from operator import add
from typing import Literal

import numpy as np

from arraytecc.audio.recording import Dtype, check_dtype
from arraytecc.batch.cluster import run_in_order
from arraytecc.batch.shards import Part
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_choice, check_integer, check_number
from arraytecc.models.classifiers.archive import Arrays, prefixed, under
from arraytecc.models.classifiers.base import Recipe, Scorer, Session
from arraytecc.models.classifiers.examples import Examples, usable_scale
from arraytecc.models.classifiers.mixture import BLOCK, Mixture, Statistics

_FRAMES_PER_COMPONENT = 10
_SAMPLE_PER_COMPONENT = 30
_MANY_FRAMES = 100_000
_GROWING = (16,) * 12 + (4,) * 4 + (1,) * 2  # Each step sees one frame in so many.
_MOST_HELD = 250  # Frames for each component, in the sample that the first steps keep in memory.


@dataclass(frozen=True)
class Mixtures:
    """A trained GMM: one mixture for each class."""

    mixtures: list[Mixture]

    def __call__(self, frames: Floats) -> Floats:
        return self.with_and_without_misfits(frames)[0]

    def with_and_without_misfits(self, frames: Floats) -> tuple[Floats, Floats]:
        """Each class's mean log-likelihood, and the same without frames that fit no class."""
        each = np.array([mixture.log_likelihoods(frames) for mixture in self.mixtures])
        fit = (each > np.array([[mixture.least_likely] for mixture in self.mixtures])).any(axis=0)
        return each.mean(axis=1), (each[:, fit] if fit.any() else each).mean(axis=1)


@dataclass(frozen=True, kw_only=True)
class Gmm(Recipe):
    """EM stops after `iterations`, or once a frame's log-likelihood gains under `tolerance`.

    A class of over 100,000 frames gets the "growing" `schedule`, unless `iterations` is changed:
    most steps see only a sample of its frames. With "full", every step sees them all.
    """

    components: int = 512
    iterations: int = 20
    tolerance: float = 1e-3
    dtype: Dtype = "float32"
    schedule: Literal["growing", "full"] = field(default="growing", repr=False)

    def __post_init__(self) -> None:
        check_integer("components", self.components, 1, 4096)
        check_integer("iterations", self.iterations, 1)
        check_number("tolerance", self.tolerance, 0)
        check_dtype(self.dtype)
        check_choice("schedule", self.schedule, ("growing", "full"))

    def check(self, train: Examples) -> None:
        counts = np.bincount(train.targets, weights=train.frame_counts).astype(int)
        if (most := int(counts.min()) // _FRAMES_PER_COMPONENT) < self.components:
            advice = f"--components {1 << most.bit_length() - 1}" if most else "more audio"
            raise InputError(
                f"{self.components} components need {_FRAMES_PER_COMPONENT * self.components:,} "
                f"frames of each class, and {train.classes[counts.argmin()]} has "
                f"{counts.min():,}. Try {advice}."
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

    def strides(self, n_frames: int) -> list[int]:
        """For each step of EM, one in how many frames it sees."""
        if self.schedule == "full" or self.iterations != Gmm.iterations or n_frames < _MANY_FRAMES:
            return [1] * self.iterations
        most = max(1, n_frames // (_SAMPLE_PER_COMPONENT * self.components))
        return [min(stride, most) for stride in _GROWING] if most > 1 else [1] * self.iterations

    def _fit_class(self, examples: Examples, index: int, session: Session) -> Mixture:
        n_frames = int(examples.frame_counts.sum())
        strides, sample = self.strides(n_frames), None
        if strides[0] > 1:
            size = min(n_frames // strides[0], max(_MOST_HELD * self.components, _MANY_FRAMES // 4))
            sample = _sample_frames(
                examples, size, np.random.default_rng([session.seed, index, 0, 1])
            )
        if saved := session.checkpoints.load(f"class{index}"):
            mixture, history = Mixture(**saved[1]), saved[0]["history"]
        else:
            rng = np.random.default_rng([session.seed, index])
            mixture, history = start_mixture(examples, self.components, rng, sample), []

        title = f"{session.title}: {examples.classes[index]}"
        bar = session.bars.add_task(title, total=len(strides), completed=len(history))
        while len(history) < len(strides) and not (sample is None and self._has_converged(history)):
            stride = strides[len(history)]
            # A copy, so that workers are sent none of its cached matrices.
            step = partial(_expect, replace(mixture), self.dtype, stride)
            if sample is not None and _GROWING[len(history)] == _GROWING[0]:
                results = run_in_order(
                    None, step, np.array_split(sample, 1 + len(sample) // (8 * BLOCK))
                )
            else:
                results = run_in_order(session.client, step, examples.parts)
            total = reduce(add, results)
            history.append(total.log_likelihood / total.moments[:, -1].sum())
            rng = np.random.default_rng([session.seed, index, len(history)])
            mixture = mixture.maximise(total, rng)
            session.checkpoints.save(f"class{index}", {"history": history}, asdict(mixture))
            session.bars.advance(bar)
        session.bars.update(bar, total=len(history), completed=len(history))
        return mixture

    def _has_converged(self, history: list[float]) -> bool:
        return len(history) > 1 and abs(history[-1] - history[-2]) < self.tolerance


def _expect(mixture: Mixture, dtype: str, stride: int, source: Part | Floats) -> Statistics:
    if isinstance(source, Part):
        return mixture.expect(source.blocks(BLOCK, stride), dtype)
    return mixture.expect((source[n : n + BLOCK] for n in range(0, len(source), BLOCK)), dtype)


def start_mixture(
    examples: Examples, components: int, rng: np.random.Generator, held: Floats | None = None
) -> Mixture:
    """Means by k-means++ on a sample of frames, and the variance of all, or of those `held`."""
    from sklearn.cluster import kmeans_plusplus

    size = _SAMPLE_PER_COMPONENT * components
    if held is None:
        centre, scale = examples.moments()
        sample = (_sample_frames(examples, size, rng) - centre) / scale
    else:
        centre = held.mean(axis=0, dtype=np.float64)
        scale = usable_scale(held.std(axis=0, dtype=np.float64), centre)
        sample = (
            (rng.choice(held, min(size // 3, len(held)), replace=False) - centre) / scale
        ).astype(np.float32)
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
