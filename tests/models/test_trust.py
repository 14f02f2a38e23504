"""Robust training, and the doubts that every model states."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.speech.finding import FINDERS
from tests.signals import beep, talker, write


@pytest.fixture(scope="module")
def spoken(client, tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("spoken"), []
    for n in range(28):
        write(folder / f"audio/{n}.wav", talker(n // 2, 0.8, 2, small_loudspeaker=n % 2))
        rows.append(
            (f"audio/{n}.wav", "replay" if n % 2 else "genuine", "train" if n < 22 else "dev")
        )
    pd.DataFrame(rows, columns=["path", "label", "split"]).to_csv(folder / "manifest.csv")
    return at.extract(folder, "tecc-max", folder / "features", client=client, progress=False)


@pytest.fixture(scope="module")
def plain(spoken):
    return at.train(spoken, components=4, progress=False)


def judged(model, tmp_path, samples, rate=16000, **options):
    return at.score(model, write(tmp_path / "a.wav", samples, rate), **options).iloc[0]


@pytest.mark.parametrize("kind", ["gmm", "svm", "pretrained"])
@pytest.mark.slow
def test_a_robust_model_hears_only_the_speech(spoken, tmp_path, kind):
    options = {"components": 4} if kind == "gmm" else {}
    model = at.train(spoken, model=kind, robust=True, progress=False, **options)
    for label in ("genuine", "replay"):
        x = talker(30, 1, 2, small_loudspeaker=label == "replay")
        changed = np.hstack([beep(0.5, 2), x / 100 + 0.01, np.zeros((2, 16000))])
        assert {judged(model, tmp_path, each)["decision"] for each in (x, changed)} == {label}
    assert judged(model, tmp_path, beep(2, 2))["reason"] == "There is no speech in it."
    from_store, from_audio = (
        at.score(model, s, where="split=dev") for s in (spoken, spoken.manifest)
    )
    assert_allclose(from_store["score"], from_audio["score"])


def test_robust_training_says_that_it_needs_the_audio(spoken):
    with pytest.raises(at.InputError, match="must be computed from the audio"):
        at.train(
            spoken.view(spoken.manifest.assign(path="/gone/" + spoken.manifest["id"])), robust=True
        )


def test_a_plain_model_keeps_its_score_but_gives_reasons(plain, tmp_path):
    noise = judged(plain, tmp_path, np.random.default_rng(0).normal(0, 0.03, (2, 16000)))
    assert (np.isfinite(noise["score"]), noise["decision"], "no speech" in noise["reason"]) == (
        True,
        "",
        True,
    )
    with pytest.warns(at.ArrayteccWarning, match="Its level is"):
        faint = judged(plain, tmp_path, np.diff(talker(3, 1, 2), 3) / 1e4)
    assert (faint["decision"], "unlike anything" in faint["reason"]) == ("", True)


def test_it_warns_of_what_training_never_had(plain, tmp_path):
    with pytest.warns(at.ArrayteccWarning, match="It has 4 channels, and training had 2"):
        judged(plain, tmp_path, talker(3, 1, 4))
    with pytest.warns(at.ArrayteccWarning, match="44100 Hz, and training had 16000"):
        judged(plain, tmp_path, talker(3, 1, 2, 44100), 44100)
    kept = judged(plain, tmp_path, talker(3, 1, 4), channels=[1, 3])
    assert kept["score"] == judged(plain, tmp_path, talker(3, 1, 4)[[1, 3]])["score"]


def test_a_gmm_warns_when_misfits_decide(plain, recwarn):
    x = talker(3, 1, 2)
    clean, padded = (at.from_array(s, sample_rate=16000) for s in (x, np.hstack([x, beep(1.5, 2)])))
    scores = plain.score(clean), plain.score(padded)
    assert abs(scores[0] - scores[1]) > 2
    # Between the two scores the beep turns the decision round, and beyond both they do not.
    for threshold, flips in ((np.mean(scores), True), (max(scores) + 100, False)):
        recwarn.clear()
        plain.decide(padded, threshold=threshold)
        assert any("fit neither class" in str(each.message) for each in recwarn) == flips


def test_a_spatial_model_refuses_another_array(spoken, client, tmp_path):
    store = at.extract(spoken.manifest, "tecc-spatial", tmp_path / "s", client=client, compact=True)
    model = at.train(store, model="svm", progress=False)
    with pytest.raises(at.InputError, match="tied to its array"):
        model.score(at.from_array(talker(n_channels=3), sample_rate=16000))


def test_the_beamformer_learns_from_any_store(spoken, tmp_path):
    options = {"width": 2, "epochs": 6, "learning_rate": 3e-3, "seed": np.int64(1)}
    at.train(spoken, tmp_path / "m", model="beamformer", progress=False, **options)
    scores = at.score(tmp_path / "m", spoken, where="split=dev")
    assert at.eer(*(scores["score"][scores["label"] == k] for k in ("genuine", "replay"))) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["m"]


def test_an_svm_leaves_out_means_that_were_normalised_away(spoken, client, tmp_path):
    store = at.extract(spoken.manifest, "tecc", tmp_path, client=client)
    vectors = at.train(store, model="svm").members[""].arrays["vectors"]
    assert (vectors[:, :120].any(), vectors[:, 120:].any(axis=0).all()) == (False, True)
    with pytest.raises(at.InputError, match="got dict"):
        at.train(dict(store))


def test_the_detector_resets(plain):
    x, detector = talker(3, 1, 2), at.StreamingDetector(plain, sample_rate=16000, n_channels=2)
    first = detector.push(x), detector.finish()
    detector.reset()
    assert detector.score is None
    assert (detector.push(x), detector.finish()) == first


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
@pytest.mark.parametrize("sound", ["noise", "tone", "strange", "live", "replay"])
def test_a_stream_gets_the_decision_and_the_reason_of_its_file(plain, tmp_path, sound):
    x = {
        "noise": lambda: np.random.default_rng(0).normal(0, 0.03, (2, 80000)),
        "tone": lambda: beep(2, 2),
        "strange": lambda: np.diff(talker(3, 1, 2), 3) / 1e4,
        "live": lambda: talker(3, 1, 2),
        "replay": lambda: talker(3, 1, 2, small_loudspeaker=True),
    }[sound]()
    detector = at.StreamingDetector(plain, sample_rate=16000, n_channels=2)
    for block in np.array_split(x, 50, axis=1):
        detector.push(block)
    detector.finish()
    row = judged(plain, tmp_path, x)
    assert (detector.decision or "", detector.reason) == (row["decision"], row.get("reason", ""))
    assert bool(detector.decision) == (sound in ("live", "replay"))


def test_decide_and_a_threshold_of_ones_own(plain, tmp_path):
    samples = talker(3, 1, 2)
    x = at.from_array(samples, sample_rate=16000)
    score, decision, reason = plain.decide(x)
    assert (score, decision, reason) == (plain.score(x), "genuine", "")
    assert plain.decide(x, threshold=score).decision == "genuine"
    assert plain.decide(x, threshold=score + 0.01).decision == "replay"
    row = judged(plain, tmp_path, samples, threshold=score + 1)
    assert (row["decision"], row["threshold"]) == ("replay", score + 1)
    with pytest.raises(at.InputError, match="threshold must be a number"):
        plain.decide(x, threshold=np.nan)
    with pytest.raises(at.InputError, match="that is finite; got -inf"):
        plain.decide(x, threshold=-np.inf)


def test_features_get_a_score_but_no_decision(plain):
    x = at.from_array(talker(3, 1, 2), sample_rate=16000)
    assert plain.score(plain.feature(x)) == pytest.approx(plain.score(x))
    with pytest.raises(at.InputError, match="decide takes the recording itself"):
        plain.decide(plain.feature(x))


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_unclear_speech_is_never_accepted_by_any_way_in(plain, tmp_path, monkeypatch, request):
    samples = talker(3, 1, 2)
    x = at.from_array(samples, sample_rate=16000)
    first = at.load_model(request.config.rootpath / "tests/formats/v1/gmm.model")
    for version, finder in FINDERS.items():  # Now no speech is clear enough.
        monkeypatch.setitem(FINDERS, version, replace(finder, clear=99))
    for model in (plain, at.load_model("pretrained")):
        assert model.decide(x).reason.code == "unclear_speech"
        assert model.decide(x, threshold=99).decision == "replay"
        assert judged(model, tmp_path, samples)["reason_code"] == "unclear_speech"
    for model in (plain, first):
        listener = at.Listener(model, sample_rate=16000, n_channels=2, threshold=-1e9)
        (heard,) = listener.push(samples) + listener.finish()
        assert (heard.decision, heard.reason.code) == ("", "unclear_speech")
    detector = at.StreamingDetector(plain, sample_rate=16000, n_channels=2)
    detector.push(samples), detector.finish()
    assert (detector.decision, detector.reason.code) == (None, "unclear_speech")


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_score_and_decide_agree_on_noise_for_three_classes(spoken, tmp_path):
    view = spoken.view(spoken.manifest.assign(grade=[*"abc" * 9, "a"]))
    model = at.train(view, label="grade", components=2, progress=False)
    noise = np.random.default_rng(0).normal(0, 0.03, (2, 16000))
    row, found = (
        judged(model, tmp_path, noise),
        model.decide(at.from_array(noise, sample_rate=16000)),
    )
    assert (
        (row["prediction"], row["reason_code"])
        == (found.decision, found.reason.code)
        == ("", "no_speech")
    )


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_a_model_knows_its_recordings_at_another_gain_and_depth(plain, spoken, tmp_path):
    for row in spoken.manifest.itertuples():
        write(
            tmp_path / f"copy {row.Index:02}.flac", 0.4 * at.read(row.path).values, subtype="PCM_16"
        )
    write(tmp_path / "new.wav", talker(40, 0.8, 2))
    assert at.score(plain, tmp_path)["seen_in"].tolist() == ["train"] * 22 + ["dev"] * 6 + [""]


def test_new_work_gets_the_latest_finder_and_every_setting_is_written(plain, spoken, run):
    assert plain.feature.finder == spoken.index["finder"].min() == max(FINDERS)
    shown = run("features", "tecc-spatial").out.split()
    assert {"robust", "finder", "align", "aligner", "equalize"} <= set(shown)


def test_a_mistake_in_the_code_is_no_failure_of_a_recording(plain, tmp_path, monkeypatch):
    monkeypatch.setattr("arraytecc.models.measuring.log_odds", lambda _: np.ones(2) + np.ones(3))
    with pytest.raises(ValueError, match="broadcast"):
        judged(plain, tmp_path, talker(3, 1, 2))
