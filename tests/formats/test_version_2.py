"""Files of version 2 of stores and models, made from synthetic talkers. They never change."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at

FOLDER = Path(__file__).parent / "v2"
SCORES = pd.read_csv(FOLDER / "scores.csv")


def test_both_kinds_of_store_open_whole():
    plain, compact = (at.open_features(FOLDER / name) for name in ("store", "compact"))
    assert compact.manifest["label"].tolist() == ["genuine", "replay"] * 7
    for name in plain:
        assert_array_equal(compact[name], plain[name])
    # The kept recording has been rounded to 16 bits since.
    assert_allclose(plain["12"], plain.feature(at.read(FOLDER / "12.flac")), atol=0.2)


def test_an_audit_needs_only_the_stored_facts():
    found = at.audit(FOLDER / "store", n_bootstrap=0).set_index("cue")
    assert found.loc["duration", "eer"] == 0.5
    assert "median -" in found.loc["level", "finding"]


@pytest.mark.parametrize(("model", "take", "score"), SCORES.to_numpy().tolist())
def test_a_model_gives_its_stored_scores(model, take, score):
    x = at.read(FOLDER / f"{take}.flac")
    assert at.load_model(FOLDER / f"{model}.model").score(x) == pytest.approx(score, abs=2e-3)
