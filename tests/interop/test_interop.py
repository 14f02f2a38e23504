import io
import os
import subprocess
from pathlib import Path

import kaldiio
import numpy as np
import pandas as pd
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
    table = table.assign(label=np.resize(["genuine", "replay"], len(table)))
    table["speaker"] = np.resize(["b", "a b", "a_b", "a+", "a", ""], len(table))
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
@pytest.mark.slow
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
        else:
            content = (np.load if kind == "npz" else loadmat)(out / f"{row.key}.{kind}")
            values = content["features"]
            assert (content["id"].item(), content["label"].item()) == (row.id, row.label)
        assert_array_equal(values, store[row.id])
    assert "not empty" in run("export", store.path, "--format", kind, "--out", out).err


def test_a_kaldi_export_passes_kaldis_checks(store, tmp_path):
    rows = at.export(store, tmp_path, format="kaldi").set_index("key")
    checks = "sort -k2 -C utt2spk; for f in utt2* spk2utt feats.scp; do sort -k1,1 -u -C $f; done"
    subprocess.run(
        ["sh", "-ec", checks], cwd=tmp_path, env=os.environ | {"LC_ALL": "C"}, check=True
    )
    lines = [line.split() for line in (tmp_path / "spk2utt").read_text("utf-8").splitlines()]
    pairs = [f"{key} {speaker}" for speaker, *keys in lines for key in keys]
    assert pairs == (tmp_path / "utt2spk").read_text("utf-8").splitlines()
    named = rows["speaker"].mask(rows["speaker"] == "", rows["id"])
    assert {frozenset(keys) for _, *keys in lines} == {
        frozenset(own.index) for _, own in named.groupby(named)
    }


@pytest.mark.parametrize("kind", ["kaldi", "npz"])
def test_an_id_that_fits_is_its_own_key(store, tmp_path, client, kind):
    ids = ["José 1", "José/ 1", "José_1", "José_ 1", "José_1_2"]
    table = store.manifest[:5].drop(columns="speaker").assign(id=ids)
    rows = at.export(
        at.extract(table, "mfcc", tmp_path / "s", client=client), tmp_path / "o", format=kind
    )
    kept = set(rows["id"][rows["id"] == rows["key"]])
    assert kept == set(ids) - ({*ids[:2], ids[3]} if kind == "kaldi" else {ids[1]})
    assert rows["key"].nunique() == 5


def test_overwriting_leaves_only_the_listed_files_and_the_users_own(store, tmp_path):
    export_as_0_2_0(store, tmp_path, "kaldi")
    key = at.export(store, tmp_path, format="npz", overwrite=True)["key"][0]
    mine = {"mine.npz", "utt2spk", f"{key}.mat"}
    for name in mine:
        (tmp_path / name).touch()
    rows = at.export(store, tmp_path, format="npz", where="label=replay", overwrite=True)
    wanted = {*mine, "exported.csv", *(rows["key"] + ".npz")}
    assert {path.name for path in tmp_path.iterdir()} == wanted


def export_as_0_2_0(store, folder, kind):
    keys = at.export(store, folder, format=kind)["key"]
    listing = pd.read_csv(folder / "exported.csv", dtype=str)
    listing.drop(columns="exported_as").to_csv(folder / "exported.csv", index=False)
    return keys


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_an_old_export_is_told_from_the_users_kaldi_files(store, tmp_path, kind):
    keys = export_as_0_2_0(store, tmp_path, kind)
    (tmp_path / f"{keys[0]}.{kind}").unlink()
    mine = {"feats.ark", "feats.scp", "utt2spk"}
    for name in mine:
        (tmp_path / name).write_text("other speaker\n")
    rows = at.export(store, tmp_path, format=kind, where="label=replay", overwrite=True)
    wanted = {*mine, "exported.csv", *(rows["key"] + f".{kind}")}
    assert {path.name for path in tmp_path.iterdir()} == wanted


def test_an_old_export_of_unknown_format_loses_no_file(store, tmp_path):
    (tmp_path / f"{export_as_0_2_0(store, tmp_path, 'mat')[0]}.npz").touch()
    before = set(tmp_path.iterdir())
    with pytest.warns(at.ArrayteccWarning, match="none is removed"):
        at.export(store, tmp_path, format="kaldi", overwrite=True)
    assert before < set(tmp_path.iterdir())


def test_a_store_of_replays_alone_keeps_their_label(store):
    replays = store.view(at.filter_rows(store.manifest, "label=replay"))
    assert at.FeatureDataset(replays)[0]["label"] == 1
    assert at.FeatureDataset(replays, classes=["a", "b", "replay"])[0]["label"] == 2


@pytest.mark.parametrize("feature", ["mfcc", "own"])
def test_repeated_rows_open_files_and_pandas_output(store, feature, monkeypatch):
    monkeypatch.setattr("arraytecc.features.own.REGISTERED", {})
    at.register_feature("own", at.get_feature("mfcc"))
    rows = store.manifest.iloc[[3, 0, 3]]
    wanted = at.FeatureTransformer("mfcc").transform(list(rows["path"]))
    contents = [Path(path).read_bytes() for path in rows["path"]]
    files = list(map(io.BytesIO, contents))
    transformer = at.FeatureTransformer(feature).set_output(transform="pandas")
    for given in (rows, rows["path"], rows[["path"]], contents, files, files):
        found = transformer.fit_transform(given)
        assert_array_equal(found, wanted)
        assert found.columns[[0, -1]].tolist() == ["mean0", "std38"]
    assert transformer.transform(rows).index.tolist() == [3, 0, 3]


@pytest.mark.slow
def test_a_parallel_search_finds_a_registered_feature(monkeypatch):
    monkeypatch.setattr("arraytecc.features.own.REGISTERED", {})
    at.register_feature("level", lambda x: np.log(np.abs(x.values[:1]) + 1e-3))
    samples = np.random.default_rng(0).normal(size=(8, 1, 400))
    samples[1::2] /= 10
    pipeline = make_pipeline(at.FeatureTransformer(sample_rate=16000), SVC())
    search = GridSearchCV(pipeline, {"featuretransformer__feature": ["level"]}, cv=2, n_jobs=2)
    assert search.fit(samples, [0, 1] * 4).best_score_ == 1


def test_a_long_id_of_wide_characters_fits_a_file_name(store, tmp_path, client):
    rows = store.manifest[:1].assign(id="é" * 150)
    long = at.extract(rows, "mfcc", tmp_path / "store", client=client)
    assert at.export(long, tmp_path / "out", format="npz")["key"][0] == "é" * 100


def test_the_transformer_takes_columns_in_any_case(store):
    rows, transformer = store.manifest[:2], at.FeatureTransformer("mfcc")
    found = transformer.transform(rows.rename(columns=str.upper))
    np.testing.assert_array_equal(found, transformer.transform(rows))
