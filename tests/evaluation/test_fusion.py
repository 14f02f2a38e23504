"""Fusion matches by id, and chooses its weight without looking at eval."""

import numpy as np
import pytest
from scipy.stats import norm

from arraytecc.errors import ArrayteccWarning, InputError
from arraytecc.evaluation.fusion import fuse
from arraytecc.evaluation.scores import read_scores, write_scores
from arraytecc.evaluation.summary import evaluate
from tests.evaluation.tables import predictions, trials


def system(seed, scale=1):
    genuine, spoof = scale * np.random.default_rng(seed).normal([[2], [0]], size=(2, 2000))
    return trials(genuine, spoof, split=["dev", "eval"] * 2000)


def test_trials_are_matched_by_id_and_nothing_stale_is_kept():
    a = trials([4], [0], threshold=2.0, decision=["genuine", "replay"])
    b = trials([8], [-4], device=["D1", "D2"])[::-1]
    assert fuse(a, b, alpha=0.75).drop(columns=["id", "label"]).to_dict("list") == {
        "score": [5, -1],
        "device": ["D1", "D2"],
        "fusion_weight": [0.75, 0.75],
    }


@pytest.mark.parametrize("scale", [1, 1000])
def test_independent_systems_reach_the_theoretical_gain_at_any_scale(scale):
    fused = fuse(system(0), system(1, scale))
    assert evaluate(fused)["eer"][0] == pytest.approx(norm.cdf(-np.sqrt(2)), abs=0.015)


def test_eval_has_no_say_in_the_weight():
    a, b = system(0), system(1)
    dev = a["split"] == "dev"
    weight = fuse(a, b)["fusion_weight"][0]
    assert fuse(a, b.assign(score=b["score"].where(dev, -b["score"])))["fusion_weight"][0] == weight
    assert fuse(a[~dev], b[~dev], dev=(a[dev], b[dev]))["fusion_weight"][0] == weight
    with pytest.raises(InputError, match="no row has split=dev"):
        fuse(a[~dev], b[~dev])


def test_classes_are_fused_by_name_and_predicted_anew():
    right = predictions([[2, 0], [0, 2]], ["A", "b"]).assign(split="dev")
    wrong = predictions([[0, 2], [2, 0]], ["A", "b"]).assign(split="dev")
    fused = fuse(wrong, right[right.columns[::-1]])
    assert fused["prediction"].tolist() == ["A", "A", "b", "b"]
    assert fused["fusion_weight"][0] < 0.5


def test_an_unscored_recording_stays_unscored_even_at_weight_zero():
    b = trials([1, np.nan], [0], error=["", "empty", ""])
    with pytest.warns(ArrayteccWarning, match="1 of 3 recordings"):
        fused = fuse(trials([1, 2], [0]), b, alpha=1)
    assert fused["score"].isna().tolist() == [False, True, False]
    assert fused["error"][1] == "empty"


@pytest.mark.parametrize(
    ("b", "alpha", "message"),
    [
        (trials([1], [0, 0]), 0.5, "Only the second system has the ids t2"),
        (trials([1, 1], []), 0.5, "disagree on the label of t1"),
        (predictions([[1, 0], [0, 1]], "xy"), 0.5, "score against score_x, score_y"),
        (trials([1], [0]), 50, "alpha must be a number from 0 to 1"),
    ],
)
def test_what_cannot_be_fused_is_refused(b, alpha, message):
    with pytest.raises(InputError, match=message):
        fuse(trials([1], [0]), b, alpha=alpha)


def test_the_command(tmp_path, run):
    write_scores(trials([3, 1], [0, 2], split="dev"), tmp_path / "a.csv")
    write_scores(trials([1, 3], [2, 0], split="dev", corpus="simulated"), tmp_path / "b.csv")
    arguments = ["fuse", tmp_path / "a.csv", tmp_path / "b.csv", "--out", tmp_path / "c.csv"]
    assert "Wrote 4 scores (simulated)" in run(*arguments).out
    assert read_scores(tmp_path / "c.csv")["score"].tolist() == pytest.approx([2, 2, 1, 1])
    assert run(*arguments).code == 2
