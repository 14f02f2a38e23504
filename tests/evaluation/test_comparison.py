import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import arraytecc as at


def systems(seed, n=150, apart=(2.0, 1.6)):
    """Two systems that share most of their noise; the EER of each is Phi(-apart / 2)."""
    rng = np.random.default_rng(seed)
    live, shared = np.arange(2 * n) % 2, rng.normal(size=2 * n)
    table = pd.DataFrame({"id": np.arange(2 * n), "label": np.where(live, "genuine", "replay")})
    return [
        table.assign(score=d * live + 0.9 * shared + 0.19**0.5 * rng.normal(size=2 * n))
        for d in apart
    ]


@pytest.mark.slow
def test_the_interval_covers_the_true_difference():
    truth = norm.cdf(-1) - norm.cdf(-0.8)
    rows = pd.concat(at.compare(*systems(seed), n_bootstrap=150) for seed in range(100))
    assert 0.9 <= ((rows["low"] <= truth) & (truth <= rows["high"])).mean() <= 1
    assert (rows["high"] < 0).mean() > 0.4


def test_it_ranks_systems_whose_own_intervals_overlap(run, tmp_path):
    a, b = systems(1, 600, (2.0, 1.7))
    assert at.evaluate(a)["eer_high"][0] > at.evaluate(b)["eer_low"][0]
    at.write_scores(a.assign(room=["x", "x", "y", "y"] * 300), tmp_path / "a.csv")
    at.write_scores(b[::-1][10:], tmp_path / "b.csv")
    result = run("compare", tmp_path / "a.csv", tmp_path / "b.csv", "--by", "room", "--json")
    rows = json.loads(result.out)["results"]
    assert [(row["room"], row["n_trials"]) for row in rows] == [
        ("all", 1190),
        ("x", 596),
        ("y", 594),
    ]
    assert rows[0]["difference"] == pytest.approx(
        at.evaluate(a[:-10])["eer"][0] - at.evaluate(b[:-10])["eer"][0]
    )
    assert rows[0]["high"] < 0
    assert "10 trials that only one system has" in result.err


def test_evaluate_shows_its_rates_and_its_caveat(run, tmp_path):
    table = systems(0)[0].assign(seen_in="train", threshold=1.0)
    results = at.evaluate(table)
    assert isinstance(results, pd.DataFrame)
    assert all(f"{results[name][0]:.4f}" in str(results) for name in ("eer", "eer_high", "hter"))
    at.write_scores(table, tmp_path / "a.csv")
    assert "] (seen)" in run("evaluate", tmp_path / "a.csv").out
    assert (
        "300 of 300 trials trained"
        in json.loads(run("evaluate", tmp_path / "a.csv", "--json").out)["caveat"]
    )


def test_an_undecided_recording_counts_as_rejected():
    table = pd.DataFrame(
        {
            "id": [*"abcdef"],
            "label": ["genuine"] * 4 + ["replay"] * 2,
            "score": [2, 2, 2, np.nan, 2, -1],
            "decision": ["genuine", "genuine", "", "", "", "replay"],
            "reason": ["", "", "odd", "no speech", "odd", ""],
            "threshold": 0.0,
        }
    )
    assert at.evaluate(table).loc[0, ["frr", "far", "n_undecided"]].tolist() == [0.5, 0, 3]
