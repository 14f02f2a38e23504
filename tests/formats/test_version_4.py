"""Files of release 0.4.0, made from synthetic talkers. They never change.

Its models have version 4, its store 3, its study folder 2, and its memory 1.
"""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.batch.shards import is_intact
from arraytecc.studies.features import step_path
from arraytecc.studies.folder import versions_in

FOLDER = Path(__file__).parent / "v4"


@pytest.mark.parametrize(
    ("model", "take", "score"), pd.read_csv(FOLDER / "scores.csv").to_numpy().tolist()
)
def test_a_model_gives_its_stored_scores(model, take, score):
    if model == "cldnn":
        pytest.importorskip("torch")
    stored = at.load_model(FOLDER / f"{model}.model")
    assert stored.score(at.read(FOLDER / f"{take}.flac")) == pytest.approx(score, abs=2e-3)


def test_the_store_opens_whole():
    store = at.open_features(FOLDER / "store")
    assert (len(store), is_intact(store.path / store.index["shard"].iloc[0])) == (12, True)
    assert_allclose(store["1"], store.feature(at.read(FOLDER / "1.flac")), atol=1e-3)


def test_a_model_knows_its_training_recordings_by_their_sound():
    with pytest.warns(at.ArrayteccWarning, match="trained on 2"):
        scores = at.score(FOLDER / "aligned.model", [FOLDER / "0.flac", FOLDER / "1.flac"])
    assert scores["seen_in"].tolist() == ["train", "train"]


def test_the_memory_knows_its_take(tmp_path):
    memory = at.Memory(shutil.copy(FOLDER / "memory.db", tmp_path))
    assert [memory.match(at.read(FOLDER / f"{n}.flac")) for n in (0, 1)] == ["Monday", None]


def test_the_study_folder_keeps_its_versions_and_the_names_of_its_steps(tmp_path):
    assert versions_in(FOLDER / "study") == {"finder": 2, "aligner": 2}
    feature = at.get_feature("tecc-max", n_subbands=6).continuing(versions_in(FOLDER / "study"))
    assert step_path(tmp_path, "", "", "/corpus", feature).name.endswith("7d65fc497efdebec")


def test_a_store_of_the_first_band_ratio_goes_on_with_it(tmp_path, client):
    first = at.load_model(FOLDER / "band-ratio.model").feature
    options = {"client": client, "progress": False}
    header = at.extract(FOLDER / "0.flac", first, tmp_path, **options).path / "store.json"
    header.write_text(re.sub(r',\s*"method": 1', "", header.read_text()))  # As 0.4.0 wrote it.
    with pytest.warns(at.ArrayteccWarning, match="keeps 1 earlier"):
        store = at.extract(FOLDER / "1.flac", "band-ratio", tmp_path, **options)
    assert_allclose(store["1"], first(at.read(FOLDER / "1.flac")))
