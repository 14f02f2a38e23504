"""Models of `tecc-spatial`: rounding, and the microphones' gains."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import arraytecc as at
from tests.signals import talker, write

pytestmark = pytest.mark.filterwarnings("error:.*gains are unlike")


@pytest.fixture(scope="module")
def models(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("spatial")
    paths = [write(folder / f"{n}.wav", talker(n // 2, 0.5, 3, 16000, n % 2)) for n in range(14)]
    table, found = pd.DataFrame({"path": paths, "label": ["genuine", "replay"] * 7}), []
    for equalize in (False, True):
        feature = at.get_feature("tecc-spatial", equalize=equalize)
        store = at.extract(table, feature, folder / str(equalize), client=client, progress=False)
        at.train(store, folder / f"{equalize}.model", model="svm", progress=False)
        found.append(at.load_model(folder / f"{equalize}.model"))
    return found


def take(gains=(1, 1, 1)):
    return at.from_array(talker(20, 0.5, 3) * np.array(gains)[:, None], sample_rate=16000)


def test_rounding_in_the_centred_rows_moves_nothing(models, recwarn):
    features = models[0].feature(take()).astype(float)
    moved = features + 1e-5 * features.row.str.startswith("drr_centred")
    assert models[0].score(moved.assign_attrs(features.attrs)) == pytest.approx(
        models[0].score(features), abs=1e-9
    )
    assert not recwarn
    table = at.FeatureTransformer("tecc-spatial").transform([take()])
    assert np.flatnonzero(table[0, :222] == 0).tolist() == list(range(126, 132))


def test_unlike_gains_get_a_warning_unless_they_are_evened_out(models):
    plain, equalized = models
    plain.score(take((1, 1.1, 1)))
    with pytest.warns(at.ArrayteccWarning, match=r"microphone 2 is at \+8 dB"):
        plain.score(take((1, 1, 2.5)))
    even, uneven = (equalized.feature(x)[120:] for x in (take(), take((0.5, 1, 2.5))))
    assert_allclose(uneven, even, atol=5e-3)
    assert abs(plain.feature(take((0.5, 1, 2.5)))[120:] - even).max() > 0.5
    assert equalized.score(take((1, 1, 2.5))) == pytest.approx(equalized.score(take()), abs=0.02)
