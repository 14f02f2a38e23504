"""Models of version 3, made from synthetic talkers. They never change.

The adapted one keeps a single network of each kind, to be small.
"""

from pathlib import Path

import pandas as pd
import pytest

import arraytecc as at
from arraytecc.audio.reading import open_recording

FOLDER = Path(__file__).parent / "v3"


@pytest.mark.parametrize(
    ("model", "take", "score"), pd.read_csv(FOLDER / "scores.csv").to_numpy().tolist()
)
def test_a_model_gives_its_stored_scores(model, take, score):
    stored = at.load_model(FOLDER / f"{model}.model")
    assert stored.feature.finder == 2
    assert stored.score(at.read(FOLDER / f"{take}.flac")) == pytest.approx(score, abs=2e-3)


@pytest.mark.parametrize(("take", "spectrum", "array"), [(0, 3.4807, 3.8654), (1, -9.7424, 4.3786)])
def test_the_second_detector_keeps_both_its_scores(take, spectrum, array):
    measured = (
        at.load_model("pretrained").meters[""].recording(open_recording(FOLDER / f"{take}.flac"))
    )
    assert measured.parts == pytest.approx({"spectrum": spectrum, "array": array}, abs=5e-3)
