"""Which trials are judged, in which groups and at which threshold; and the command."""

import json

import numpy as np
import pandas as pd
import pytest

from arraytecc.errors import ArrayteccWarning, InputError
from arraytecc.evaluation.scores import write_scores
from arraytecc.evaluation.summary import evaluate
from arraytecc.evaluation.tandem import min_tdcf
from tests.evaluation.tables import predictions, trials

DEV = trials([4, 5], [0, 1], prefix="d", split="dev", device="D1", loudspeaker=["", "", "x", "x"])
EVAL = trials(
    [2, 6, 7, 8],
    [0, 1, 3, 9, -1],
    split="eval",
    device=["D1", "D1", "D2", "D2", "D1", "D1", "D2", "D2", "D10"],
    loudspeaker=["", "", "", "", "x", "y", "x", "y", "x"],
)
BOTH = pd.concat([DEV, EVAL])


def columns(results, *names):
    return results[list(names)].to_numpy().tolist()


def test_eval_is_judged_at_the_threshold_of_dev():
    for results in (evaluate(BOTH), evaluate(BOTH, where="split=eval"), evaluate(EVAL, dev=DEV)):
        assert columns(results, "split", "n_genuine", "n_replay") == [["eval", 4, 5]]
        assert columns(results, "threshold", "far", "frr", "hter") == [[2.5, 0.4, 0.25, 0.325]]
        assert results["youden_j"][0] == pytest.approx(1 - 0.4 - 0.25)
    assert "hter" not in evaluate(EVAL)


def test_a_threshold_is_never_tested_on_the_trials_that_chose_it():
    results = evaluate(BOTH.assign(threshold=2.5), by="split")
    assert results["split"].tolist() == ["dev", "eval"]
    assert results["hter"].isna().tolist() == [True, False]
    with pytest.raises(InputError, match="share the ids t0"):
        evaluate(EVAL, dev=EVAL.drop(columns="split"))
    with pytest.raises(InputError, match="No row has split=dev"):
        evaluate(DEV, dev=EVAL)


def test_splits_are_pooled_only_by_name():
    assert evaluate(BOTH, where="split=dev,eval")["n_genuine"][0] == 6
    with pytest.raises(InputError, match="splits 'a', 'b'"):
        evaluate(BOTH.assign(split=["a"] * 4 + ["b"] * 9))


def test_each_device_keeps_its_own_threshold():
    table = EVAL.assign(threshold=EVAL["device"].map({"D1": 1.5, "D2": 5.0, "D10": 0.0}))
    results = evaluate(table, by="device")
    np.testing.assert_array_equal(results["threshold"], [np.nan, 1.5, 5, 0])
    np.testing.assert_array_equal(results["hter"], [0.1, 0, 0.25, np.nan])


def test_a_one_class_group_keeps_its_counts():
    results = evaluate(EVAL, by="Device")
    assert columns(results, "device", "n_genuine", "n_replay") == [
        ["all", 4, 5], ["D1", 2, 2], ["D2", 2, 2], ["D10", 0, 1],
    ]  # fmt: skip
    np.testing.assert_array_equal(results["eer"][1:], [0, 0.5, np.nan])


def test_groups_of_attacks_face_all_the_genuine_trials():
    results = evaluate(EVAL, by="loudspeaker")
    assert columns(results, "loudspeaker", "n_genuine", "n_replay")[1:] == [
        ["x", 4, 3],
        ["y", 4, 2],
    ]
    crossed = evaluate(EVAL, by="device,loudspeaker")
    assert crossed["n_genuine"].tolist() == [4, 2, 2, 2, 2, 0]
    orders = evaluate(EVAL.assign(label=["0PR"] * 4 + ["1PR"] * 4 + ["2PR"]), by="replay_order")
    assert columns(orders, "replay_order", "n_genuine")[1:] == [["1PR", 4], ["2PR", 4]]


def test_the_verifier_faces_the_same_attack_as_the_detector():
    keys = ["target"] * 2 + ["nontarget"] * 2 + ["spoof"] * 3
    verifier = pd.DataFrame({"source": [*"----xyy"], "key": keys, "score": [2, 3, 0, 1, 5, 5, 0]})
    table = EVAL.rename(columns={"loudspeaker": "attack"})
    found = evaluate(table, by="attack", verifier=verifier)["min_tdcf_2021"]
    assert found[2] == min_tdcf([2, 6, 7, 8], [1, 9], verifier=verifier.drop(index=4))
    assert found[2] != min_tdcf([2, 6, 7, 8], [1, 9], verifier=verifier)


def test_unscored_recordings_are_counted_and_left_out():
    table = trials([2, np.nan], [0, 1], error=["", "too short", "", ""])
    with pytest.warns(ArrayteccWarning, match="1 of 4 recordings could not be scored"):
        assert columns(evaluate(table), "n_genuine", "n_unscored", "eer") == [[1, 1, 0]]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (EVAL, {"where": "loudspeaker=x"}, "Every scored trial is replay.*--by"),
        (EVAL.drop(columns="label"), {}, "--manifest"),
        (EVAL.replace("replay", "fake"), {}, "found fake"),
        (EVAL, {"by": "devise"}, "Did you mean 'device'"),
        (EVAL, {"method": "roch"}, "Did you mean 'rocch'"),
        (EVAL, {"n_bootstrap": 1}, "n_bootstrap"),
        (EVAL.assign(score=np.nan, error="empty"), {}, "first reason is: empty"),
    ],
)
def test_what_cannot_be_evaluated_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(table, **options)


def test_classes_give_accuracy_and_an_undefined_mcc_for_one_speaker():
    table = predictions([[3, 1], [0, 4]], ["high", "low"])
    results = evaluate(table.assign(speaker=table["truth"]), by="speaker")
    assert columns(results, "n_trials", "accuracy") == [[8, 0.875], [4, 0.75], [4, 1]]
    assert results["mcc"].isna().tolist() == [False, True, True]
    assert results["accuracy_low"][2] < 0.5


def test_the_command_prints_per_cent_and_says_simulated(tmp_path, run):
    write_scores(BOTH.assign(corpus="simulated"), tmp_path / "s.csv")
    arguments = ["evaluate", tmp_path / "s.csv", "--by", "device", "--plot", tmp_path / "s.svg"]
    result = run(*arguments)
    assert result.code == 0
    for text in ("s.csv, split eval, simulated", "32.50 [", "not defined", "minDCF 0."):
        assert text in result.out
    assert result.out.count("\n─") <= 2  # Tables.
    assert "simulated" in (tmp_path / "s.svg").read_text()
    again = run(*arguments)
    assert (again.code, again.out) == (2, "")

    report = json.loads(run(*arguments[:4], "--json").out)
    assert report["simulated"] is True
    assert [row["eer"] for row in report["results"][1:]] == [0, 0.5, None]
    assert report["confusion"][0]["counts"] == [[3, 1], [2, 3]]


def test_the_command_hints_at_polarity_and_negates_keyless_scores(tmp_path, run):
    (tmp_path / "s.txt").write_text("a -1\nb 1\n")
    (tmp_path / "m.csv").write_text("path,label\na.flac,bonafide\nb.flac,spoof\n")
    arguments = ["evaluate", tmp_path / "s.txt", "--manifest", tmp_path / "m.csv", "--json"]
    assert "--negate" in run(*arguments).err
    assert json.loads(run(*arguments, "--negate").out)["results"][0]["eer"] == 0


def test_the_command_keeps_the_confusions_of_splits_apart(tmp_path, run):
    table = predictions([[3, 1], [0, 4]], ["high", "low"]).assign(split=["dev", "eval"] * 4)
    write_scores(table, tmp_path / "s.csv")
    arguments = ["evaluate", tmp_path / "s.csv", "--by", "split"]
    assert "eval: true \\ predicted" in run(*arguments, "--plot", tmp_path / "c.png").out
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    matrices = json.loads(run(*arguments, "--json").out)["confusion"]
    assert [each["counts"] for each in matrices] == [[[2, 0], [0, 2]], [[1, 1], [0, 2]]]
