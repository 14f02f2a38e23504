import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import norm
from sklearn.mixture import GaussianMixture

from arraytecc.models.classifiers.examples import usable_scale
from arraytecc.models.classifiers.mixture import Mixture


def clusters(seed=0, count=3000):
    rng = np.random.default_rng(seed)
    return (
        5 + 3 * rng.normal(size=(4, 6))[rng.integers(4, size=count)] + rng.normal(size=(count, 6))
    )


def start(frames, components):
    centre = frames.mean(axis=0, dtype=float)
    scale = usable_scale(frames.std(axis=0, dtype=float), centre)
    means = (frames[:components] - centre) / scale
    return Mixture(centre, scale, np.full(components, 1 / components), means, np.ones_like(means))


def iterate(mixture, frames, count, dtype, blocks=3):
    history = []
    for _ in range(count):
        statistics = mixture.expect(np.array_split(frames, blocks), dtype)
        mixture = mixture.maximise(statistics, np.random.default_rng(0))
        history.append(statistics.log_likelihood / len(frames))
    return mixture, history


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", 1e-3)])
def test_em_agrees_with_scikit_learn_from_the_same_start(dtype, tolerance):
    frames = clusters()
    first = start(frames, 8)
    peer = GaussianMixture(
        8,
        covariance_type="diag",
        max_iter=10,
        tol=0,
        reg_covar=0,
        weights_init=first.weights,
        means_init=frames[:8],
        precisions_init=1 / (first.variances * first.scale**2),
    ).fit(frames)
    ours, history = iterate(first, frames, 10, dtype)
    assert_allclose(ours.weights, peer.weights_, atol=tolerance)
    assert_allclose(ours.means * ours.scale + ours.centre, peer.means_, atol=tolerance)
    assert_allclose(ours.variances * ours.scale**2, peer.covariances_, atol=tolerance)
    assert_allclose(history[-1], peer.lower_bound_, atol=tolerance)
    assert_allclose(ours.log_likelihoods(frames).mean(), peer.score(frames), atol=tolerance)


@given(seed=st.integers(0, 999), blocks=st.integers(1, 9))
def test_the_likelihood_rises_and_equals_the_density(seed, blocks):
    frames = clusters(seed, 400)
    mixture, history = iterate(start(frames, 3), frames, 5, "float64", blocks)
    assert np.diff(history).min() > -1e-12
    means = mixture.means * mixture.scale + mixture.centre
    density = norm.logpdf(frames[:, None], means, mixture.variances**0.5 * mixture.scale).sum(-1)
    wanted = logsumexp(density, b=mixture.weights, axis=1).mean()
    assert mixture.log_likelihoods(frames).mean() == pytest.approx(wanted)


def test_a_huge_mean_duplicates_and_a_constant_column():
    frames = clusters().astype(np.float32)
    frames[:, 0] += 1e6
    frames[:, 1] = 7.3
    frames[::2] = frames[0]
    mixture, history = iterate(start(frames, 16), frames, 8, "float32")
    assert np.isfinite(history).all()
    assert mixture.variances.min() >= 1e-3
    assert mixture.variances.max() < 10
    assert mixture.weights.sum() == pytest.approx(1)


def test_an_empty_component_is_put_to_work():
    frames = clusters()
    first = start(frames, 4)
    first.means[3] = 1000
    mixture, _ = iterate(first, frames, 5, "float32")
    assert mixture.weights.min() > 0.02
    assert np.abs(mixture.means).max() < 5
