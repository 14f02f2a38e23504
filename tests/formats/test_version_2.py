"""Files of version 2 of stores and models, made from synthetic talkers. They never change."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.batch.shards import read_index
from arraytecc.batch.upgrading import upgraded_index
from tests.signals import array_noise, write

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
    with pytest.warns(at.ArrayteccWarning, match="duplicates may be missed"):
        found = at.audit(FOLDER / "store", n_bootstrap=0).set_index("cue")
    assert found.loc["duration", "eer"] == 0.5
    assert "median -" in found.loc["level", "finding"]


@pytest.mark.parametrize(
    ("model", "take", "score"), SCORES.query("model != 'spatial'").to_numpy().tolist()
)
def test_a_model_gives_its_stored_scores(model, take, score):
    x = at.read(FOLDER / f"{take}.flac")
    assert at.load_model(FOLDER / f"{model}.model").score(x) == pytest.approx(score, abs=2e-3)


@pytest.mark.parametrize(("take", "centred"), [(12, 1.2397648), (13, -0.2440111)])
def test_the_spatial_model_gives_its_stored_scores_but_for_rounding(take, centred):
    """Six of its inputs are means that are 0 but for rounding, which differs between processors.

    `centred` is the score that release 0.2.0 gives with those six at the centre of its training.
    """
    model, x = at.load_model(FOLDER / "spatial.model"), at.read(FOLDER / f"{take}.flac")
    features, rows = model.feature(x).astype(float), slice(10, 16)
    centre, scale = (model.members[""].arrays[name][rows] for name in ("centre", "scale"))
    means = features.values[rows].mean(axis=1)
    assert_allclose(means, 0, atol=1e-5)
    assert model.score(x) == pytest.approx(model.score(features), abs=1e-9)

    def score_at(deviations):
        moved = features.copy()
        moved.values[rows] += (centre + deviations * scale - means)[:, None]
        return model.score(moved)

    assert score_at(0) == pytest.approx(centred, abs=2e-3)
    stored = SCORES.set_index(["model", "take"]).loc[("spatial", take), "score"]
    reach = [score_at(z) for z in np.random.default_rng(0).normal(size=(50, 6))]
    assert min(reach) < stored < max(reach)


@pytest.mark.parametrize(("take", "published"), [(12, 3.776671), (13, -7.015596)])
def test_the_first_detector_gives_the_scores_of_its_release(take, published):
    first = at.load_model("pretrained-1")
    assert first.score(at.read(FOLDER / f"{take}.flac")) == pytest.approx(published, abs=2e-3)
    assert first.thresholds == {"": 0.75}


def test_files_that_name_no_finder_keep_the_first(tmp_path, client):
    for name in ("robust", "adapted", "gmm"):
        assert at.load_model(FOLDER / f"{name}.model").feature.finder == 1
    store = at.open_features(shutil.copytree(FOLDER / "store", tmp_path / "store"))
    with pytest.raises(at.InputError, match="finder: 1, not 2"):
        at.extract(FOLDER / "12.flac", replace(store.feature, finder=2), store.path, client=client)


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_an_old_store_resumes_with_its_own_finder_and_an_old_model_scores_a_new_one(
    tmp_path, client
):
    old = at.open_features(shutil.copytree(FOLDER / "store", tmp_path / "old"))
    options = {k: v for k, v in old.feature.options.items() if k not in old.feature.versions}
    feature = at.get_feature("tecc-max", **options)
    table = pd.DataFrame({"id": ["added"], "path": [FOLDER / "12.flac"]})
    resumed, new = (at.extract(table, feature, tmp_path / n, client=client) for n in ("old", "new"))
    assert (len(resumed), resumed.feature.finder, new.feature.finder) == (15, 1, 2)
    assert set(at.open_features(resumed.path).index["finder"]) == {1}
    wanted = SCORES.set_index(["model", "take"]).loc[("gmm", 12), "score"]
    assert at.score(FOLDER / "gmm.model", new)["score"][0] == pytest.approx(wanted, abs=2e-3)


@pytest.mark.parametrize("name", ["gmm", "adapted", "robust"])
def test_an_old_model_is_saved_in_todays_format_with_its_scores(name, tmp_path):
    old, x = at.load_model(FOLDER / f"{name}.model"), at.read(FOLDER / "12.flac")
    old.save(tmp_path / "model")
    assert at.load_model(tmp_path / "model").score(x) == old.score(x)


def test_old_messages_get_their_codes():
    index, attrs = read_index(min((FOLDER / "store").glob("shard-*.nc")))
    old = index[:3].assign(error=["", "There is no speech in it.", "It is damaged."])
    codes = upgraded_index(old, attrs | {"format_version": 2})["error_code"]
    assert codes.tolist() == ["", "no_speech", "failed"]


def test_named_recordings_draw_the_channels_that_they_drew(tmp_path):
    files = [write(tmp_path / f"{name}.wav", array_noise(7, 800)) for name in "abcdef"]
    drawn = [
        at.select_channels(at.read(file), select="random").selected[0].item() for file in files
    ]
    assert drawn == [4, 2, 5, 2, 3, 6]


def test_an_old_model_takes_the_features_that_its_program_now_computes():
    model, x = at.load_model(FOLDER / "robust.model"), at.read(FOLDER / "12.flac")
    with pytest.warns(at.ArrayteccWarning, match="finder: 1, not 2"):
        score = model.score(replace(model.feature, finder=2)(x))
    assert score == pytest.approx(model.score(x), rel=0.3)


def test_an_audit_finds_a_copy_that_was_added_to_an_old_store(tmp_path, client):
    paths = [write(tmp_path / f"{n}.wav", array_noise(2, 8000, n % 3)) for n in range(4)]
    table = pd.DataFrame({"id": list("0123"), "path": paths, "label": ["genuine", "replay"] * 2})
    store = at.extract(table, "tecc-max", tmp_path / "store", client=client, progress=False)
    store.index.loc["0", "soundprint"] = "0123456789abcdef"  # As version 2 wrote it.
    assert "0 = 3" in at.audit(store, n_bootstrap=0)["finding"].iloc[-1]
