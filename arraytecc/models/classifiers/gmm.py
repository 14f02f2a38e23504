"""One Gaussian mixture per class, trained by EM that streams from the store."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from arraytecc.audio.recording import Dtype, check_dtype
from arraytecc.batch.cluster import run_in_order
from arraytecc.batch.shards import Part
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, check_integer, check_number
from arraytecc.models.classifiers.archive import Arrays, prefixed, under
from arraytecc.models.classifiers.base import Recipe, Scorer, Session
from arraytecc.models.classifiers.examples import Examples
from arraytecc.models.classifiers.mixture import BLOCK, Mixture, Statistics

_FRAMES_PER_COMPONENT = 10
_SAMPLE_PER_COMPONENT = 30


@dataclass(frozen=True, kw_only=True)
class Gmm(Recipe):
    """EM stops after `iterations`, or once a frame's log-likelihood gains under `tolerance`."""

    components: int = 512
    iterations: int = 20
    tolerance: float = 1e-3
    dtype: Dtype = "float32"

    def __post_init__(self) -> None:
        check_integer("components", self.components, 1, 4096)
        check_integer("iterations", self.iterations, 1)
        check_number("tolerance", self.tolerance, 0)
        check_dtype(self.dtype)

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
        mixtures = [Mixture(**under(index, arrays)) for index in range(n_classes)]
        return lambda frames: np.array([m.mean_log_likelihood(frames) for m in mixtures])

    def _fit_class(self, examples: Examples, index: int, session: Session) -> Mixture:
        n_frames, parts = int(examples.frame_counts.sum()), examples.parts
        if saved := session.checkpoints.load(f"class{index}"):
            mixture, history = Mixture(**saved[1]), saved[0]["history"]
        else:
            rng = np.random.default_rng([session.seed, index])
            mixture, history = start_mixture(examples, self.components, rng), []

        title = f"{session.title}: {examples.classes[index]}"
        bar = session.bars.add_task(title, total=self.iterations, completed=len(history))
        while len(history) < self.iterations and not self._has_converged(history):

            def advancing(results: Iterator[Statistics]) -> Iterator[Statistics]:
                for statistics in results:
                    session.bars.advance(bar, statistics.moments[:, -1].sum() / n_frames)
                    yield statistics

            # A copy, so that workers are sent none of its cached matrices.
            step = partial(_expect_part, replace(mixture), self.dtype)
            total = reduce(add, advancing(run_in_order(session.client, step, parts)))
            history.append(total.log_likelihood / n_frames)
            rng = np.random.default_rng([session.seed, index, len(history)])
            mixture = mixture.maximise(total, rng)
            session.checkpoints.save(f"class{index}", {"history": history}, asdict(mixture))
        session.bars.update(bar, total=len(history), completed=len(history))
        return mixture

    def _has_converged(self, history: list[float]) -> bool:
        return len(history) > 1 and abs(history[-1] - history[-2]) < self.tolerance


def _expect_part(mixture: Mixture, dtype: str, part: Part) -> Statistics:
    return mixture.expect(part.blocks(BLOCK), dtype)


def start_mixture(examples: Examples, components: int, rng: np.random.Generator) -> Mixture:
    """Means by k-means++ on a sample of frames, and the variance of all the frames."""
    from sklearn.cluster import kmeans_plusplus

    centre, scale = examples.moments()
    sample = (_sample_frames(examples, _SAMPLE_PER_COMPONENT * components, rng) - centre) / scale
    means, _ = kmeans_plusplus(sample, components, random_state=int(rng.integers(2**31)))
    return Mixture(centre, scale, np.full(components, 1 / components), means, np.ones_like(means))


def _sample_frames(examples: Examples, size: int, rng: np.random.Generator) -> Floats:
    """Frames drawn by their place in the order of ids, so that sharding does not matter."""
    edges = np.concatenate([[0], np.cumsum(examples.frame_counts)])
    drawn = np.sort(rng.choice(int(edges[-1]), min(size, edges[-1]), replace=False))
    bounds = np.searchsorted(drawn, edges)
    sample = np.empty((len(drawn), len(examples.store.feature.axis.values)))
    for position, frames in examples.recordings():
        own = slice(bounds[position], bounds[position + 1])
        sample[own] = frames[drawn[own] - edges[position]]
    return sample
