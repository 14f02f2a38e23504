"""The rule that decides, and the score files from which `evaluate` must reach the same answers."""

import json

import numpy as np
import pandas as pd
import pytest

import arraytecc as at
from arraytecc.codes import Code
from arraytecc.evaluation.deciding import Measurement, decide
from arraytecc.evaluation.operating_points import operating_points
from arraytecc.evaluation.summary import prepare
from arraytecc.models.judging import Judge
from arraytecc.models.results import Result, score_table
from tests.signals import beep, talker, write


def measured(score, *objections, span=None):
    return Measurement(np.array([score, -score]), frozenset(objections), span)


@pytest.mark.parametrize(
    ("measurement", "threshold", "decision", "code"),
    [
        (measured(1), 1, "genuine", ""),
        (measured(1), 1.01, "replay", ""),
        (measured(1), None, "", "no_threshold"),
        (measured(1, Code.UNCLEAR_SPEECH), 0, "", "unclear_speech"),
        (measured(1, Code.UNCLEAR_SPEECH), 2, "replay", ""),
        (measured(1, Code.STRANGE), 2, "", "strange"),
        (measured(1, Code.STRANGE, Code.NO_SPEECH), 0, "", "no_speech"),
        (measured(np.nan, Code.NO_SPEECH), -9, "", "no_speech"),
        (measured(1, span=(1, 3)), 1, "genuine", ""),
        (measured(1, span=(1, 3)), 3, "", "two_scenes"),
        (measured(1, span=(1, 3)), 3.01, "replay", ""),
        (measured(3, span=(1, 3)), 2, "", "two_scenes"),
    ],
)
def test_the_rule(measurement, threshold, decision, code):
    found = decide(measurement, threshold)
    assert (found.decision, found.reason.code, bool(found.reason)) == (decision, code, bool(code))


@pytest.mark.parametrize(("own", "code"), [(None, ""), (-1, ""), (-0.9, "clipped")])
def test_a_doubt_is_settled_at_the_models_own_threshold_whatever_is_asked(own, code):
    doubtful = Measurement(np.array([3.0, -3.0]), doubts={Code.CLIPPED: -1.0})
    for threshold in (-9, 2):
        assert decide(doubtful, threshold, own_threshold=own).reason.code == code


def test_other_classes_are_withheld_alike():
    scores, classes = np.array([-1.0, 2.0, -3.0]), ("a", "b", "c")
    assert decide(Measurement(scores, {Code.UNCLEAR_SPEECH}), None, classes) == (2, "b", "")
    assert decide(Measurement(scores, {Code.NO_SPEECH}), None, classes).decision == ""
    table = pd.DataFrame({"id": list("wxyz"), "truth": list("aabb"), "prediction": [*"aab", ""]})
    table = table.assign(score_a=0.0, score_b=1.0, reason=["", "", "", "No speech."])
    row = at.evaluate(table).iloc[0]
    assert (row["accuracy"], row["n_trials"], row["n_undecided"]) == (0.75, 4, 1)


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
@pytest.mark.parametrize("seed", range(5))
def test_every_threshold_that_evaluate_lists_gives_the_errors_that_it_counts(seed, tmp_path):
    rng, model = np.random.default_rng(seed), at.load_model("pretrained")
    live, each = np.arange(80) < 40, []
    for score in rng.normal(2.0 * live, 2):
        objection = rng.choice([*[""] * 5, Code.UNCLEAR_SPEECH, Code.UNCLEAR_SPEECH, Code.STRANGE])
        span = (score - rng.uniform(0, 2), score + 2) if rng.uniform() < 0.3 else None
        each.append(measured(score, *([Code(objection)] if objection else []), span=span))
    table = pd.DataFrame({"id": map(str, range(80)), "label": np.where(live, "genuine", "replay")})
    results = [Result(str(n), one, decide(one, 1.0), 1.0) for n, one in enumerate(each)]
    at.write_scores(score_table(Judge(model, 1.0), table, results), tmp_path / "s.csv")
    rows, _ = prepare(at.read_scores(tmp_path / "s.csv"), by=None, where=None, dev=None)
    for point in operating_points(rows).itertuples():
        accepted = np.array([decide(one, point.threshold).decision == "genuine" for one in each])
        assert (point.n_rejected, point.n_accepted) == (
            (live & ~accepted).sum(),
            (~live & accepted).sum(),
        )
    undecided = sum(not result.decision.decision for result in results)
    assert at.evaluate(tmp_path / "s.csv", n_bootstrap=0)["n_undecided"][0] == undecided


def test_codes_reach_tables_json_and_warnings(tmp_path, run):
    write(tmp_path / "in/beep.wav", beep(1))
    path = write(tmp_path / "in/low.wav", talker(1, sample_rate=8000), 8000)
    with pytest.warns(at.ArrayteccWarning) as caught:
        table = at.score("pretrained", path.parent)
    assert table["reason_code"].tolist() == ["no_speech", ""]
    assert table["warning_codes"].tolist() == ["", "low_rate"]
    assert [each.message.code for each in caught] == ["low_rate"]
    line = json.loads(run("listen", "pretrained", path, "--json").out)
    assert (line["reason_code"], line["warning_codes"]) == ("", ["low_rate"])
