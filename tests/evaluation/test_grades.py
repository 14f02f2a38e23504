import json

import pandas as pd
import pytest

import arraytecc as at

TRIALS = [
    ("M2", "high", ["high", "very-low", "medium"]),  # The median is medium.
    ("M10", "low", ["low", "low", "high", "very-low"]),
    ("F1", "very-low", ["very-low", "low"]),  # Of two, the higher counts.
]
TABLE = pd.DataFrame(
    [(speaker, truth, said) for speaker, truth, own in TRIALS for said in own],
    columns=["speaker", "truth", "prediction"],
).assign(id=range(9))


def test_each_speakers_grade_and_the_mean_errors(tmp_path, run):
    found = at.evaluate(TABLE, by="speaker", n_bootstrap=0)
    assert found["grade"].tolist() == ["", "low", "medium", "low"]
    assert found["true_grade"].tolist() == ["", "very-low", "high", "low"]
    assert found["grade_error"].tolist() == pytest.approx([8 / 9, 1 / 2, 4 / 3, 3 / 4])
    assert found["speaker_grade_error"].tolist() == pytest.approx([2 / 3, 1, 1, 0])
    at.write_scores(TABLE, path := tmp_path / "scores.csv")
    assert "1 of 3 are right, and the mean error in grades is 0.67" in run("evaluate", path).out
    speakers = json.loads(run("evaluate", path, "--json").out)["speakers"]
    assert [(each["speaker"], each["n_agreeing"]) for each in speakers] == [
        ("F1", 1), ("M2", 1), ("M10", 2),
    ]  # fmt: skip


def test_numbers_are_grades_only_if_they_are_the_severity():
    numbered = TABLE.replace({"very-low": "8", "low": "9", "medium": "10", "high": "11"})
    assert "grade_error" not in at.evaluate(numbered)
    found = at.evaluate(numbered.assign(severity=numbered["truth"]), n_bootstrap=0)
    assert found.loc[0, ["grade_error", "speaker_grade_error"]].tolist() == [8 / 9, 2 / 3]
    assert "grade_error" not in at.evaluate(TABLE.replace("high", "kitchen"))


def test_a_trial_without_a_grade_is_left_out_of_the_errors():
    silent = {"id": "x", "speaker": "F9", "truth": "low", "prediction": "", "reason": "No speech."}
    table = pd.DataFrame([*TABLE.to_dict("records"), silent])
    found = at.evaluate(table, by="speaker", n_bootstrap=0).set_index("speaker")
    assert (found["grade_error"]["all"], found["grade"]["F9"]) == (8 / 9, "")
    assert "speaker_grade_error" not in at.evaluate(TABLE.drop(columns="speaker"))


def test_a_group_does_not_get_the_grade_of_its_only_graded_speaker():
    table = TABLE.assign(prediction=TABLE["prediction"].where(TABLE["speaker"] == "F1", ""))
    table = table.assign(reason=(table["prediction"] == "").map({True: "no speech", False: ""}))
    assert at.evaluate(table, by="speaker", n_bootstrap=0)["grade"].tolist()[:2] == ["", "low"]
