"""The fast bootstrap equals the plain one, and its intervals cover the truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, ks_2samp, norm

from arraytecc.evaluation.bootstrap import Resampler
from arraytecc.evaluation.summary import evaluate
from tests.evaluation.tables import trials


def resampler(*speakers, n_bootstrap=400):
    return Resampler([pd.Series(each) for each in speakers], n_bootstrap=n_bootstrap, seed=0)


@pytest.mark.parametrize("decimals", [0, 8])
def test_bisection_equals_building_each_resample_of_speakers(decimals):
    generator = np.random.default_rng(1)
    genuine, spoof = generator.normal([[1], [0]], size=(2, 60)).round(decimals)
    draws = resampler(np.arange(60) % 5, 4 + np.arange(60) % 6)  # Some draws lack a class.
    assert draws.unit == "speakers"
    np.testing.assert_allclose(
        draws.eers_by_bisection(genuine, spoof),
        draws.eers_one_by_one(genuine, spoof, "interpolated"),
    )


def test_bisection_has_the_distribution_of_resampled_trials():
    generator = np.random.default_rng(2)
    genuine, spoof = generator.normal(1, size=40).round(1), generator.normal(size=90).round(1)
    draws = resampler([""] * 40, [""] * 90, n_bootstrap=2000)
    fast = draws.eers_by_bisection(genuine, spoof)
    plain = draws.eers_one_by_one(genuine, spoof, "interpolated")
    assert ks_2samp(fast.round(9), plain.round(9)).statistic < 0.05


def test_only_resampling_speakers_covers_the_truth_when_speakers_differ():
    generator, speakers = np.random.default_rng(3), np.repeat(np.arange(10), 40)
    by_speaker, by_trial = resampler(speakers, speakers), resampler([""] * 400, [""] * 400)
    truth, covered = norm.cdf(-1 / np.sqrt(2)), np.zeros(2)
    for _ in range(150):
        offsets = generator.normal(size=(2, 10))[:, speakers]
        genuine, spoof = offsets + generator.normal([[2], [0]], size=(2, 400))
        for index, draws in enumerate([by_speaker, by_trial]):
            low, high = draws.eer(genuine, spoof, "interpolated")
            covered[index] += (low <= truth <= high) / 150
    assert covered[0] > 0.9
    assert covered[1] < 0.7


def test_the_interval_of_a_rate_is_near_the_binomial_one():
    found = resampler([""] * 500, n_bootstrap=4000).mean_rate([np.arange(500) < 100])
    assert found == pytest.approx(tuple(binomtest(100, 500).proportion_ci()), abs=0.005)


@pytest.mark.parametrize("method", ["interpolated", "asvspoof", "rocch"])
def test_no_errors_is_not_certainty(method):
    row = evaluate(trials(np.arange(20) + 100, np.arange(50)), method=method, n_bootstrap=20).iloc[
        0
    ]
    assert row["eer"] == row["eer_low"] == 0
    assert row["eer_high"] == pytest.approx(binomtest(0, 20).proportion_ci().high)


@pytest.mark.parametrize(
    ("speakers", "unit"),
    [("abcde", "speakers"), ("abcdd", "trials (too few speakers)"), (["a", *"bcd", ""], "trials")],
)
def test_the_result_says_what_was_resampled(speakers, unit):
    table = trials(range(2, 7), range(5), speaker=[*speakers] * 2)
    assert evaluate(table)["resampled"][0] == unit


def test_the_seed_decides_the_interval_and_the_row_order_does_not():
    genuine, spoof = np.random.default_rng(4).normal([[1], [0]], size=(2, 90))
    table = trials(genuine, spoof, speaker=np.arange(180) % 9)
    assert evaluate(table).equals(evaluate(table[::-1]))
    # Bounds move in steps of 1/90, so two seeds may agree by chance.
    assert len({evaluate(table, seed=seed)["eer_high"][0] for seed in range(6)}) > 1
