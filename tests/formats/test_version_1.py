"""Files of version 1 of each format, made from `array_noise(2, 2000, n)`. They never change."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import arraytecc as at
from tests.signals import recording

FOLDER = Path(__file__).parent / "v1"


def test_the_store_opens_whole():
    store = at.open_features(FOLDER / "store")
    assert store.manifest["label"].tolist() == ["genuine", "replay"] * 6
    x = recording(2, 2000, seed=3)
    assert_allclose(store["3"], store.feature(x), atol=1e-3)
    assert_allclose(
        store.selection.energy[3], at.select_channels(x, n_subbands=4).energy, rtol=1e-4
    )


@pytest.mark.parametrize("kind", ["gmm", "svm", "cnn", "lcnn", "resnet"])
def test_a_model_gives_its_stored_scores(kind):
    stored = at.read_scores(FOLDER / f"{kind}.csv")
    now = at.score(FOLDER / f"{kind}.model", FOLDER / "store", where="split=dev")
    assert_allclose(now[["score", "threshold"]], stored[["score", "threshold"]], atol=1e-4)
