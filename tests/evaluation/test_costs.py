"""ASVspoof 5's metrics, the rule for undecided trials, and the choice of a threshold."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arraytecc as at
from tests.evaluation.tables import trials

scores = st.lists(st.integers(-6, 6).map(lambda n: n / 2), min_size=1, max_size=12).map(np.array)


@given(scores, scores, st.sampled_from([0.05, 0.5, 0.9]))
def test_the_costs_are_their_definitions(live, replays, prior):
    def cost(threshold):
        total = 2 * (1 - prior) * np.mean(live < threshold) + 7 * prior * np.mean(
            replays >= threshold
        )
        return total / min(2 * (1 - prior), 7 * prior)

    options = {"replay_prior": prior, "miss_cost": 2, "false_alarm_cost": 7}
    assert at.min_dcf(live, replays, **options) == pytest.approx(
        min(map(cost, np.arange(-4, 4, 0.5)))
    )
    bayes = np.log(7 * prior / (2 * (1 - prior)))
    assert at.actual_dcf(live, replays, **options) == pytest.approx(cost(bayes))
    bits = np.log2(1 + np.exp(-live)).mean() + np.log2(1 + np.exp(replays)).mean()
    assert at.cllr(live, replays) == pytest.approx(bits / 2)


def test_the_costs_are_the_organisers(data):
    path = data / "scores/air_ocsoftmax_LA_eval_cm_score.txt"
    found = at.evaluate(at.read_scores(path, negate=True), n_bootstrap=0).iloc[0]
    assert found[["min_dcf", "actual_dcf", "cllr"]].tolist() == pytest.approx(
        [0.05185626, 0.07920130, 0.50378764], abs=1e-8
    )


@pytest.mark.parametrize("metric", ["min_dcf", "actual_dcf", "cllr"])
def test_compare_takes_each_cost(metric, run, tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, 100))
    classes = [(apart + noise[0], noise[1] - apart) for apart in (2, 0.5)]
    for name, each in zip("ab", classes, strict=True):
        at.write_scores(trials(*each), tmp_path / name)
    a, b = (getattr(at, metric)(*each) for each in classes)
    result = run("compare", tmp_path / "a", tmp_path / "b", "--metric", metric, "--n-bootstrap", 50)
    assert re.search(rf"{a:.4f} +{b:.4f} +{a - b:.4f} \[.*\] +A\n", result.out)


@pytest.mark.parametrize("with_decisions", [False, True])
@pytest.mark.parametrize("n_undecided_replays", [0, 8])
@pytest.mark.parametrize("score", [np.nan, 5.0])
def test_undecided_trials_are_rejected_at_every_threshold(
    score, n_undecided_replays, with_decisions
):
    perfect = trials([5] * 10, [3] * 10, reason="")
    table, undecided = perfect.copy(), np.r_[:5, 10 : 10 + n_undecided_replays]
    table.loc[undecided, ["score", "reason"]] = score, "It is odd."
    if with_decisions:
        table = table.assign(threshold=4, decision=table["label"].where(table["reason"] == "", ""))
    for each in (table, at.fuse(perfect, table, alpha=0.5)):
        found = at.evaluate(each, n_bootstrap=0).iloc[0]
        assert found[["eer", "min_dcf"]].tolist() == pytest.approx([0.5, 0.95])
        assert found["actual_dcf"] == pytest.approx(0.95 + 1 - n_undecided_replays / 10)
    assert at.compare(table, perfect, n_bootstrap=0)["difference"][0] == 0.5


def test_undecided_dev_trials_do_not_move_the_threshold():
    dev = trials([4, 4, 4], [2, 3.9, 3.9], split="dev", reason=["", "", "", "", "odd", "odd"])
    table = pd.concat([dev, trials([5], [0], prefix="e", split="eval", reason="")])
    assert at.evaluate(table)["threshold"][0] == 3


@pytest.mark.parametrize("n_speakers", [2, 4])
@pytest.mark.slow
def test_equal_systems_get_no_winner_from_a_few_speakers(n_speakers):
    rng, verdicts = np.random.default_rng(0), []
    speaker = np.arange(480) % n_speakers
    for _ in range(40):  # Each system has its own luck with each speaker.
        pair = [
            rng.normal(size=480) + (np.arange(480) < 240) * rng.normal(2, 1, n_speakers)[speaker]
            for _ in range(2)
        ]
        a, b = (trials(each[:240], each[240:], speaker=speaker) for each in pair)
        row = at.compare(a, b, n_bootstrap=30).iloc[0]
        verdicts.append(row["low"] > 0 or row["high"] < 0)
    assert np.mean(verdicts) <= 0.1
    worse = b.assign(score=rng.normal(size=480))
    assert at.compare(a.assign(score=a["label"] == "genuine"), worse, n_bootstrap=30)["high"][0] < 0


@pytest.mark.parametrize("seed", range(4))
def test_each_printed_threshold_gives_its_printed_errors(seed, run, tmp_path):
    rng = np.random.default_rng(seed)
    live, replays = rng.normal(5, 1.5, 20), rng.normal(2.5, 1.5, 10)
    table = trials(
        live, replays, threshold=0.0, reason=["odd"] * (seed % 2) + [""] * (30 - seed % 2)
    )
    live[: seed % 2] = -np.inf
    at.write_scores(table, path := tmp_path / "scores.csv")
    lines = re.findall(r"(?m)^ *(-?[\d.]+) +(\d+) of 20 .* (\d+) of 10 ", run("evaluate", path).out)
    found = [(float(threshold), int(a), int(b)) for threshold, a, b in lines]
    assert found == [(t, sum(live < t), sum(replays >= t)) for t, *_ in found]
    assert 0.0 in [threshold for threshold, *_ in found]
    assert (seed % 2, sum(replays >= live[seed % 2 :].min())) in [errors[1:] for errors in found]
    assert (sum(live <= replays.max()), 0) in [errors[1:] for errors in found]
    assert len(json.loads(run("evaluate", path, "--json").out)["thresholds"]) == len(found)


def test_undecided_trials_give_no_hint_to_negate_and_lists_say_what_they_lose(tmp_path):
    table = trials([5] * 20, [3] * 20, reason=["odd"] * 16 + [""] * 24)
    with warnings.catch_warnings(action="error"):
        assert at.evaluate(table, n_bootstrap=0)["eer"][0] == pytest.approx(0.8)
        at.compare(table, table, n_bootstrap=0)
    with pytest.warns(at.ArrayteccWarning, match="no longer rejected"):
        at.write_scores(table, tmp_path / "list.txt", format="asvspoof2019")


def test_a_manifests_own_reason_leaves_no_trial_undecided():
    table = trials([5] * 4, [3] * 4)
    manifest = table[["id", "label"]].assign(path=table["id"], reason="re-recorded")
    scores = at.read_scores(table[["id", "score"]], manifest=manifest)
    assert at.evaluate(scores, n_bootstrap=0)["eer"][0] == 0


def test_trials_that_all_lack_speech_are_rejected_and_have_not_failed():
    table = trials([np.nan] * 4, [np.nan] * 4, reason="There is no speech in it.")
    found = at.evaluate(table, n_bootstrap=0).iloc[0]
    assert (found["n_genuine"], found["eer"] >= 0.5) == (4, True)
