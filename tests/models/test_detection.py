"""From a store to a decision, with the GMM."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.models.classifiers.mixture import Mixture
from tests.signals import array_noise, write

pytestmark = pytest.mark.filterwarnings("error::arraytecc.ArrayteccWarning")
SMALL = {"components": 4, "iterations": 4, "progress": False}


def eval_scores(model, source, **options):
    return at.score(model, source, where="split=eval", **options)


def test_features_audio_and_arrays_score_alike(gmm, store, corpus, client):
    table = eval_scores(gmm, store)
    assert (table["decision"] == table["label"]).all()
    pd.testing.assert_frame_equal(eval_scores(gmm, corpus), table)
    pd.testing.assert_frame_equal(eval_scores(gmm, store.path, client=client), table)
    model, row = at.load_model(gmm), table.iloc[0]
    assert model.score(at.read(row["path"])) == pytest.approx(row["score"], rel=1e-12)
    assert model.score(store[row["id"]]) == pytest.approx(row["score"], rel=1e-12)


def test_one_component_is_the_closed_form_likelihood_ratio(store):
    from scipy.stats import norm

    rows, likelihoods = store.manifest.query("split == 'train'"), []
    for label in ("genuine", "replay"):
        frames = np.hstack([store[name] for name in rows["id"][rows["label"] == label]]).T
        frames = frames.astype(float)
        likelihoods.append(norm.logpdf(store["80"].T, frames.mean(0), frames.std(0)).sum(1).mean())
    model = at.train(store, components=1, dtype="float64", progress=False)
    assert model.score(store["80"]) == pytest.approx(likelihoods[0] - likelihoods[1], rel=1e-6)


def test_training_is_seeded_and_the_same_on_a_cluster(gmm, store, client):
    wanted = eval_scores(gmm, store)["score"]
    assert_array_equal(eval_scores(at.train(store, client=client, **SMALL), store)["score"], wanted)
    assert not np.allclose(eval_scores(at.train(store, seed=1, **SMALL), store)["score"], wanted)


def test_interrupted_training_resumes(gmm, store, tmp_path, monkeypatch):
    real, steps = Mixture.maximise, []

    def maximise(*arguments):
        steps.append(1)
        if len(steps) == 7:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(Mixture, "maximise", maximise)
    with pytest.raises(KeyboardInterrupt):
        at.train(store, tmp_path / "model", **SMALL)
    resumed = at.train(store, tmp_path / "model", **SMALL)
    assert len(steps) == 7 + 2
    assert_array_equal(eval_scores(resumed, store)["score"], eval_scores(gmm, store)["score"])
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_evaluation_rows_never_train_unasked(store):
    assert at.train(store, **SMALL).n_recordings == {"": 48}
    assert at.train(store, where="device=D4", **SMALL).n_recordings == {"": 24}
    both = at.train(store, where="split=train,dev", **SMALL)
    assert (both.n_recordings, both.thresholds) == ({"": 66}, {"": None})
    assert at.train(store, dev="speaker=s0", **SMALL).n_recordings == {"": 42}


def test_the_threshold_comes_from_the_dev_rows_under_the_same_filter(store):
    model = at.train(store, where=["split=train", "device=D4"], **SMALL)
    dev = at.score(model, store, where=["split=dev", "device=D4"])
    genuine, replay = (dev["score"][dev["label"] == label] for label in ("genuine", "replay"))
    assert model.thresholds[""] == pytest.approx((replay.max() + genuine.min()) / 2)


def test_one_model_per_device(store, corpus, run, tmp_path):
    model = at.train(store, tmp_path / "model", by="device", **SMALL)
    table = eval_scores(model, store)
    alone = at.train(store, where="device=D1", **SMALL)
    own = table[table["device"] == "D1"]
    assert_allclose(own["score"], at.score(alone, store, where={"id": own["id"]})["score"])
    assert set(own["threshold"]) == {alone.thresholds[""]}

    result = run("score", tmp_path / "model", corpus / "67.wav")
    assert f"{own['score'].iloc[0]:.4f}" in result.out
    odd = write(tmp_path / "three.wav", array_noise(3))
    assert "--group" in run("score", tmp_path / "model", odd).out
    assert run("score", tmp_path / "model", odd, "--group", "d4").code == 0


def test_scoring_training_recordings_warns_whatever_they_are_called(gmm, corpus, tmp_path):
    (tmp_path / "renamed.wav").write_bytes((corpus / "00.wav").read_bytes())
    with pytest.warns(at.ArrayteccWarning, match=r"trained on 1 of these recordings \(renamed\)"):
        at.score(gmm, tmp_path)


def test_shared_speakers_warn(gmm, corpus):
    table = at.read_manifest(corpus, where="split=eval").assign(speaker="s3")
    with pytest.warns(at.ArrayteccWarning, match=r"share speakers \(s3\)"):
        at.score(gmm, table)


def test_other_features_are_refused_but_shorter_audio_is_not(gmm, corpus, client, tmp_path):
    table, model = at.read_manifest(corpus, where="split=eval"), at.load_model(gmm)
    other = at.extract(table, "tecc-min", tmp_path / "other", client=client)
    with pytest.raises(at.InputError, match="select: max, not min; n_subbands: 12, not 40"):
        at.score(model, other)
    with pytest.raises(at.InputError, match="other features"):
        model.score(other["70"])
    early = at.get_feature("tecc-max", n_subbands=12, deltas=1, duration=0.1)
    assert model.score(early(at.read(corpus / "69.wav"))) > 0


def test_what_cannot_be_scored_is_reported(gmm, corpus, run, tmp_path):
    write(tmp_path / "good.wav", at.read(corpus / "89.wav").values)
    write(tmp_path / "short.wav", array_noise(length=9))
    write(tmp_path / "silent.wav", np.zeros((2, 8000)))
    result = run("score", gmm, tmp_path, "--out", tmp_path / "scores.csv")
    assert result.code == 1
    assert "2 could not be scored" in result.err
    table = pd.read_csv(tmp_path / "scores.csv", index_col="id")
    assert (
        table["score"].notna().tolist()
        == table["decision"].notna().tolist()
        == [True, False, False]
    )
    assert "too short" in table["error"]["short"]
    assert "silence" in table["error"]["silent"]
    assert run("score", gmm, tmp_path, "--out", tmp_path / "scores.csv").code == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], f"genuine has {sum(24 + n // 8 for n in range(0, 48, 3))}. Try --components 32"),
        (["--set", "componets=3"], "Did you mean 'components'"),
        (["--model", "gm"], "Did you mean 'gmm'"),
        (["--model", "svm", "--components", "3"], "svm has no option 'components'"),
        (["--label", "severity"], "no column 'severity'"),
        (["--where", "label=genuine"], "2 to 100 values"),
        (["--by", "replay_order"], "have no label=replay"),
        (["--accelerator", "cuda"], "Only a network"),
    ],
    ids=str,
)
def test_bad_requests_name_the_cause(store, run, tmp_path, arguments, message):
    result = run("train", store.path, "--out", tmp_path / "model", *arguments)
    assert result.code == 2
    assert message in result.err
    assert not list(tmp_path.iterdir())


def test_the_model_file(gmm, store, tmp_path):
    with np.load(gmm, allow_pickle=False) as contents:
        arrays = dict(contents)
    header = json.loads(arrays["header"].tobytes())
    assert (header["format_version"], header["settings"]["n_subbands"]) == (5, 12)
    with pytest.raises(FileExistsError):
        at.train(store, gmm, **SMALL)

    later = json.dumps(header | {"format_version": 6}).encode()
    np.savez(tmp_path / "later.npz", **arrays | {"header": np.frombuffer(later, np.uint8)})
    with pytest.raises(at.InputError, match="Upgrade"):
        at.load_model(tmp_path / "later.npz")

    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], object))
    with zipfile.ZipFile(tmp_path / "pickled", "w") as archive:
        archive.writestr("header.npy", pickled.getvalue())
    (tmp_path / "cut").write_bytes(gmm.read_bytes()[:-100])
    for name in ("pickled", "cut"):
        with pytest.raises(at.InputError, match="not an arraytecc model"):
            at.load_model(tmp_path / name)


def test_the_streaming_detector_ends_on_the_offline_score(gmm, corpus):
    x, model = at.read(corpus / "72.wav"), at.load_model(gmm)
    fixed = at.select_channels(x, n_subbands=12)
    detector = at.StreamingDetector(gmm, sample_rate=16000, n_channels=7, selection=fixed)
    running = [detector.push(x.values[:, n : n + 160]) for n in range(0, x.shape[1], 160)]
    assert running[0] is None
    assert running[-1] > 0
    assert detector.finish() == pytest.approx(model.score(x), abs=1e-3)
    assert detector.decision == "genuine"

    idle = at.StreamingDetector(gmm, sample_rate=16000, n_channels=7)
    assert (idle.push(np.zeros((7, 8000))), idle.decision) == (None, None)


def test_a_normalised_model_says_that_it_cannot_stream(corpus, client, tmp_path):
    model = at.train(at.extract(corpus, "tecc", tmp_path, client=client), **SMALL)
    with pytest.raises(at.InputError, match="normalize='cmn' needs the whole recording"):
        at.StreamingDetector(model, sample_rate=16000, n_channels=7)


@pytest.mark.slow
def test_real_replays_from_audio_to_error_rate(data, client, run, tmp_path):
    store = at.extract(data / "replay/manifest.csv", "tecc-max", tmp_path / "out", client=client)
    model, scores = tmp_path / "model", tmp_path / "scores.csv"
    assert (
        run("train", store.path, "--out", model, "--where", "split=train", "--components", 32).code
        == 0
    )
    assert run("score", model, store.path, "--out", scores, "--where", "split=eval").code == 0
    assert run("evaluate", scores).code == 0
    assert at.evaluate(scores)["eer"][0] == 0


def test_rows_that_set_the_threshold_are_marked_when_tested(store):
    model = at.train(store, dev="split=eval", **SMALL)
    with pytest.warns(at.ArrayteccWarning, match="tuned on 24"):
        assert set(eval_scores(model, store)["seen_in"]) == {"dev"}


def test_a_model_of_short_audio_refuses_longer_features(corpus, store, client, tmp_path):
    early = at.get_feature("tecc-max", n_subbands=12, deltas=1, duration=0.1)
    model = at.train(at.extract(corpus, early, tmp_path, client=client), **SMALL)
    with pytest.raises(at.InputError, match=r"duration: 0\.1, not None"):
        at.score(model, store)


@pytest.mark.parametrize("length", [400, 8000])
def test_silence_of_any_length_gets_no_score(gmm, length):
    with pytest.warns(at.ArrayteccWarning), pytest.raises(at.InputError, match="digital silence"):
        at.load_model(gmm).score(at.from_array(np.zeros((2, length)), sample_rate=16000))


def test_the_home_folder_and_a_users_own_checkpoint_folder(store, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    notes = tmp_path / "mine.checkpoint/notes.txt"
    notes.parent.mkdir()
    notes.write_text("mine")
    (tmp_path / "features").symlink_to(store.path)
    at.train("~/features", "~/mine", **SMALL)
    assert list(notes.parent.iterdir()) == [notes]
    at.write_scores(eval_scores("~/mine", "~/features"), "~/scores.csv")
    assert len(at.read_scores(tmp_path / "scores.csv")) == 24


def test_one_file_for_each_microphone(gmm, corpus, run, tmp_path):
    x = at.read(corpus / "72.wav")
    files = [write(tmp_path / f"{n + 4}.wav", row) for n, row in enumerate(x.values)]
    assert "--microphones" in run("score", gmm, *files).err
    together = run("score", gmm, *sorted(files), "--microphones")
    assert f"{at.load_model(gmm).score(x):.4f}" in together.out
    assert not together.err


def test_arguments_of_the_wrong_kind_are_named(gmm, store, corpus, run, tmp_path):
    with pytest.raises(at.InputError, match=r"model\.score\(x\)"):
        at.score(gmm, at.read(corpus / "72.wav"))
    with pytest.raises(at.InputError, match="got FeatureStore"):
        at.score(store, gmm)
    assert "a model" in run("evaluate", gmm).err
    assert "is a folder" in run("evaluate", store.path).err
    assert "call it .csv" in run("score", gmm, corpus / "72.wav", "--out", tmp_path / "a.xlsx").err
