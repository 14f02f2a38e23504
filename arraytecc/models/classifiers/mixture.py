"""A diagonal Gaussian mixture, and the two steps of EM as blocked matrix products."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arraytecc.dsp.signal import Floats

BLOCK = 1024  # Frames at a time; their posteriors then fit the cache.

_VARIANCE_FLOOR = 1e-3  # Of each row's variance over all frames.
_EMPTY = 0.5  # Frames.
_SPLIT = 0.2  # Standard deviations by which the halves of a split component move apart.
# Smaller posteriors are raised to these, because denormal numbers slow the products badly.
_LEAST_LOG_POSTERIOR = {"float32": -30.0, "float64": -80.0}


@dataclass(frozen=True)
class Statistics:
    """Sums over frames: (component, [x, x², 1]) weighted by posterior, and the log-likelihood."""

    moments: Floats
    log_likelihood: float

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(self.moments + other.moments, self.log_likelihood + other.log_likelihood)


@dataclass(frozen=True)
class Mixture:
    """Gaussians over ``(frame - centre) / scale``, so that a huge mean costs no precision."""

    centre: Floats
    scale: Floats
    weights: Floats
    means: Floats
    variances: Floats

    @cached_property
    def _coefficients(self) -> Floats:
        """The matrix that takes [x, x², 1] to each component's weighted log density."""
        precisions = 1 / self.variances
        spread = (self.means**2 * precisions + np.log(2 * np.pi * self.variances)).sum(axis=1)
        constant = np.log(self.weights) - spread / 2 - np.log(self.scale).sum()
        return np.vstack([(self.means * precisions).T, -precisions.T / 2, constant])

    def _posteriors(self, frames: Floats, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """For each frame: [x, x², 1] / total, the posteriors × total, and the log-likelihood.

        Dividing the few powers by the posteriors' total is cheaper than dividing the posteriors.
        """
        dtype, n_rows = coefficients.dtype, frames.shape[1]
        powers = np.empty((len(frames), 2 * n_rows + 1), dtype)
        powers[:, :n_rows] = (frames - self.centre) * (1 / self.scale)
        np.square(powers[:, :n_rows], out=powers[:, n_rows:-1])
        powers[:, -1] = 1
        logs = powers @ coefficients
        top = logs.max(axis=1, keepdims=True)
        logs -= top
        np.maximum(logs, _LEAST_LOG_POSTERIOR[dtype.name], out=logs)
        posteriors = np.exp(logs, out=logs)
        total = posteriors.sum(axis=1, keepdims=True)
        powers /= total
        return powers, posteriors, (top + np.log(total))[:, 0]

    def log_likelihoods(self, frames: Floats) -> Floats:
        """That of each of the (frame, row) values, in float64."""
        blocks = (frames[start : start + BLOCK] for start in range(0, len(frames), BLOCK))
        return np.concatenate([self._posteriors(block, self._coefficients)[2] for block in blocks])

    @cached_property
    def least_likely(self) -> float:
        """The log-likelihood of a frame two deviations off the weakest component in every row."""
        peaks = np.log(self.weights) - np.log(2 * np.pi * self.variances).sum(axis=1) / 2
        return float(peaks.min() - np.log(self.scale).sum() - 2 * len(self.scale))

    def expect(self, blocks: Iterable[Floats], dtype: str) -> Statistics:
        """The E-step: products in `dtype`, and sums across blocks in float64."""
        coefficients = self._coefficients.astype(dtype)
        moments, log_likelihood = np.zeros(coefficients.shape[::-1]), 0.0
        for frames in blocks:
            powers, posteriors, likelihoods = self._posteriors(frames, coefficients)
            moments += posteriors.T @ powers
            log_likelihood += float(likelihoods.sum(dtype=np.float64))
        return Statistics(moments, log_likelihood)

    def maximise(self, statistics: Statistics, rng: np.random.Generator) -> "Mixture":
        """The M-step. A component that lost all its frames takes over half of the largest."""
        counts = statistics.moments[:, -1].copy()
        means, squares = np.split(statistics.moments[:, :-1] / counts[:, None], 2, axis=1)
        variances = np.maximum(squares - means**2, _VARIANCE_FLOOR)
        for empty in np.flatnonzero(counts < _EMPTY):
            largest = counts.argmax()
            shift = _SPLIT * np.sqrt(variances[largest]) * rng.choice([-1, 1], means.shape[1])
            means[empty], means[largest] = means[largest] + shift, means[largest] - shift
            variances[empty] = variances[largest]
            counts[[empty, largest]] = counts[largest] / 2
        return Mixture(self.centre, self.scale, counts / counts.sum(), means, variances)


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
