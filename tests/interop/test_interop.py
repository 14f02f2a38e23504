import kaldiio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.utils import estimator_checks
from torch.utils.data import DataLoader

import arraytecc as at
from tests.batch.corpus import make_corpus


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    table = make_corpus(tmp_path_factory.mktemp("in"))
    table = table.assign(label=np.resize(["genuine", "replay"], len(table)), speaker="a b")
    table.loc[:2, "id"] = ["../x y", "../x_y", "é/X"]
    return at.extract(
        table, "tecc-max", tmp_path_factory.mktemp("out"), compact=True, client=client
    )


@pytest.mark.parametrize(
    "check",
    [
        "estimator_cloneable",
        "estimator_repr",
        "no_attributes_set_in_init",
        "get_params_invariance",
        "set_params",
        "parameters_default_constructible",
        "do_not_raise_errors_in_init_or_set_params",
        "valid_tag_types",
        "mixin_order",
    ],
)
def test_the_estimator_checks_that_need_no_table_of_numbers(check):
    getattr(estimator_checks, f"check_{check}")("FeatureTransformer", at.FeatureTransformer())


def test_a_grid_search_over_features(store):
    paths, wanted = store.manifest["path"], store["é/X"]
    assert_allclose(
        at.FeatureTransformer().transform(paths)[2],
        np.r_[wanted.mean("time"), wanted.std("time")],
        atol=1e-4,
    )
    samples = (
        np.random.default_rng(0).normal(size=(12, 2, 2000))
        * np.resize([0.1, 0.01], 12)[:, None, None]
    )
    pipeline = make_pipeline(at.FeatureTransformer(sample_rate=16000), SVC())
    search = GridSearchCV(pipeline, {"featuretransformer__feature": ["tecc", "mfcc"]}, cv=2).fit(
        samples, [0, 1] * 6
    )
    assert (search.best_score_, *search.best_params_.values()) == (
        1,
        "mfcc",
    )  # CMN hides the level.


@pytest.mark.filterwarnings("ignore:This DataLoader", "ignore:This process")
def test_a_loader_with_workers_gives_every_recording(store):
    data = at.FeatureDataset(store)
    (batch,) = DataLoader(
        data, len(data), num_workers=2, collate_fn=data.collate, multiprocessing_context="spawn"
    )
    assert (batch["id"], batch["label"][:2].tolist()) == (list(store), [0, 1])
    for name, values, length in zip(batch["id"], batch["features"], batch["lengths"], strict=True):
        assert_array_equal(values[:, :length], store[name])


@pytest.mark.parametrize("kind", ["kaldi", "npz", "mat"])
def test_an_export_reads_back(store, tmp_path, run, kind):
    out = tmp_path / "out"
    rows = at.export(store, out, format=kind)
    assert rows["key"].is_unique
    assert list(tmp_path.iterdir()) == [out]
    for row in rows.itertuples():
        if kind == "kaldi":
            values = kaldiio.load_scp(str(out / "feats.scp"))[row.key].T
            assert f"{row.key} a_b\n" in (out / "utt2spk").read_text(encoding="utf-8")
        else:
            content = (np.load if kind == "npz" else loadmat)(out / f"{row.key}.{kind}")
            values = content["features"]
            assert (content["id"].item(), content["label"].item()) == (row.id, row.label)
        assert_array_equal(values, store[row.id])
    assert "not empty" in run("export", store.path, "--format", kind, "--out", out).err
