"""Training and scoring on a (recording, row, time) array, against the same through a store."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from tests.signals import array_noise, write

FEATURE = at.get_feature("tecc-max", n_subbands=6)
pytestmark = pytest.mark.filterwarnings("ignore:The classes also differ")


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    folder, rows = tmp_path_factory.mktemp("arrays"), []
    for n in range(24):
        samples = array_noise(2, 3000 + 100 * n, n)
        write(folder / f"{n}.wav", np.diff(samples) if n % 2 else samples)
        split = ("train", "train", "dev", "eval")[n // 6]
        rows.append((f"{n}.wav", ("genuine", "replay")[n % 2], split, n // 2))
    table = pd.DataFrame(rows, columns=["path", "label", "split", "speaker"])
    table.to_csv(folder / "manifest.csv", index=False)
    return at.extract(folder, FEATURE, folder.with_name("array-store"), client=client)


@pytest.fixture(scope="module")
def model(store):
    return at.train(store.to_xarray() * 2, components=2)


def test_a_store_is_one_lazy_array(store, monkeypatch):
    monkeypatch.setattr("arraytecc.batch.store._CHUNK_BYTES", 10_000)
    whole = store.to_xarray()
    assert len(whole.chunks[0]) > 3
    assert_array_equal(whole.label, store.manifest["label"])
    for name, features in store.items():
        own = whole.sel(recording=name).dropna("time")
        assert own.reset_coords(drop=True).equals(features)


@pytest.mark.parametrize("options", [{"components": 2}, {"model": "svm"}])
def test_an_array_gives_the_scores_that_its_store_gives(store, options, tmp_path):
    lazy = FEATURE(at.open_recordings(store.manifest, duration=0.4))
    at.train(lazy.transpose("time", ...), tmp_path / "a.model", **options)
    usual = at.train(store, **options)
    expected = at.score(usual, store, where="split=eval")
    for model, given in [(tmp_path / "a.model", lazy.compute()), (usual, lazy)]:
        found = at.score(model, given, where="split=eval")
        pd.testing.assert_frame_equal(found, expected, atol=1e-4, check_like=True)
    assert list(tmp_path.iterdir()) == [tmp_path / "a.model"]


def test_a_lazy_array_is_computed_once_and_only_where_it_is_used(store, monkeypatch):
    monkeypatch.setattr("arraytecc.batch.arrays._SHARD_BYTES", 10_000)
    whole, seen = store.to_xarray().chunk(recording=1), []

    def noting(block):
        seen.append(len(block))
        return block

    counted = whole.copy(data=whole.data.map_blocks(noting, meta=whole.data._meta))
    at.train(counted, components=2)
    assert sum(seen) == 18
    seen.clear()
    at.train(counted - counted.mean("recording"), components=2)
    assert sum(seen) == 24


def test_rows_are_matched_by_their_labels(store, model):
    edited = store.to_xarray().sel(recording=["20", "21"]) * 2
    expected = at.score(model, edited)["score"]
    assert_allclose(at.score(model, edited[:, ::-1])["score"], expected)
    assert model.score(edited[0]) == pytest.approx(expected[0])
    for other in (edited[:, 1:], edited.rename(coefficient="subband")):
        with pytest.raises(at.InputError, match="18 coefficient rows"):
            at.score(model, other)


@pytest.mark.parametrize(
    "use",
    [
        lambda model, path, store: at.score(model, path),
        lambda model, path, store: at.score(model, store),
        lambda model, path, store: model.score(at.read(path)),
        lambda model, path, store: model.decide(at.read(path)),
        lambda model, path, store: at.Listener(model, sample_rate=16000, n_channels=2),
    ],
)
def test_a_model_of_an_array_says_that_it_takes_no_audio(store, model, use):
    with pytest.raises(at.InputError, match="cannot be repeated on audio"):
        use(model, store.manifest["path"][0], store)


@pytest.mark.parametrize(
    ("edit", "options", "cause"),
    [
        (lambda x: x, {"robust": True}, "from audio"),
        (lambda x: x, {"model": "cldnn"}, "from audio"),
        (lambda x: x.expand_dims(channel=2), {}, "stack"),
        (lambda x: x.drop_vars("label"), {}, "label"),
        (lambda x: x[0], {}, "recording"),
    ],
)
def test_what_cannot_train_is_refused(store, edit, options, cause):
    with pytest.raises(at.InputError, match=cause):
        at.train(edit(store.to_xarray()), **options)


def test_a_masked_recording_is_left_out_and_means_over_time_will_do(store):
    means = store.to_xarray().mean("time").drop_vars("path")
    with pytest.warns(at.ArrayteccWarning, match="Left out of training.*NaN"):
        model = at.train(means.where(means.recording != "0"), model="svm")
    assert model.n_recordings == {"": 11}
    assert at.evaluate(at.score(model, means, where="split=eval"), n_bootstrap=0)["eer"][0] == 0


def test_an_array_at_another_rate_is_refused(store, model):
    corpus = at.open_recordings(store.manifest, duration=0.4, sample_rate=8000)
    other = at.tecc(corpus, n_subbands=6, analysis_rate=8000)
    with pytest.raises(at.InputError, match="analysis_rate=16000, and this one has 8000"):
        at.score(model, other, where="split=eval")
    assert at.score(model, other.drop_attrs(), where="split=eval")["score"].notna().all()


def test_padding_that_a_sum_made_zero_brings_a_warning(store, model):
    twice = store.to_xarray().expand_dims(copy=2)
    at.score(model, twice.sum("copy", skipna=False), where="split=eval")
    with pytest.warns(at.ArrayteccWarning, match="5 of the recordings end in frames of zeros"):
        at.score(model, twice.sum("copy"), where="split=eval")


def test_a_model_from_a_store_takes_rows_by_their_labels(store):
    usual, rows = at.train(store, components=2), store.to_xarray()[-1].dropna("time").compute()
    assert usual.score(rows[::-1]) == usual.score(rows)
    with pytest.raises(at.InputError, match="repeats some"):
        usual.score(rows[[0] * len(rows)])


@pytest.mark.parametrize("settings", ["my edit", "[1]", {"gain": 2}])
def test_an_array_may_have_settings_of_the_users_own(store, model, settings):
    rows = (store.to_xarray() * 2)[-1].compute()
    assert model.score(rows.assign_attrs(settings=settings)) == model.score(rows)


def test_frames_of_each_channel_are_features_and_samples_are_not(store):
    corpus = at.open_recordings(store.manifest, duration=0.18)
    frames = np.log(np.square(corpus).coarsen(time=160).mean()).compute()
    model = at.train(frames, components=1)
    scores = at.score(model, frames, where="split=eval")
    assert model.score(frames[-1]) == pytest.approx(scores["score"].iloc[-1], abs=1e-3)
    with pytest.raises(at.InputError, match="is audio"):
        at.train(corpus)
    with pytest.raises(at.InputError, match="NumPy array has no labels"):
        at.train(frames.values)
