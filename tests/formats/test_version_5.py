"""Files of release 0.5.0, made from synthetic talkers at 22,050 Hz. They never change.

Its models have version 5, its store 4, its study folder 3, and its memory 2.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.features.registry import from_settings
from arraytecc.studies.features import step_path
from arraytecc.studies.folder import versions_in

FOLDER = Path(__file__).parent / "v5"


@pytest.mark.parametrize(
    ("model", "take", "score"), pd.read_csv(FOLDER / "scores.csv").to_numpy().tolist()
)
def test_a_model_gives_its_stored_scores(model, take, score):
    x = at.read(FOLDER / f"{take}.flac")
    if model == "array":
        x = 2 * at.open_features(FOLDER / "store")[str(take)]
    assert at.load_model(FOLDER / f"{model}.model").score(x) == pytest.approx(score, abs=2e-3)


def test_the_store_opens_whole_at_its_rate():
    store = at.open_features(FOLDER / "store")
    assert (len(store), store.feature.analysis_rate, store.feature.fmax) == (12, 22050, 11025)
    assert_allclose(store["1"], store.feature(at.read(FOLDER / "1.flac")), atol=1e-3)


def test_the_memory_knows_its_take_and_its_prompt(tmp_path):
    memory = at.Memory(shutil.copy(FOLDER / "memory.db", tmp_path))
    assert memory.match(at.read(FOLDER / "0.flac")) == "Monday"
    assert str(memory.takes()["time"][0]).startswith("2026-12-25")
    decision = at.load_model("pretrained").decide(at.read(FOLDER / "1.flac"), memory=memory)
    assert decision.reason.code == "own_playback"


def test_the_study_folder_keeps_its_versions_and_the_names_of_its_steps(tmp_path):
    assert versions_in(FOLDER / "study") == {"finder": 2, "aligner": 2}
    settings = json.loads((FOLDER / "study/experiment.json").read_text())
    feature = from_settings(json.dumps(settings["systems"]["one"]["feature"]))
    assert step_path(tmp_path, "", "", "/corpus", feature).name.endswith("6f8c4afd0b442dee")
