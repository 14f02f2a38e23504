"""The detector on several channels: the array's evidence, and channels that are no microphones."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import arraytecc as at
from arraytecc.audio.microphones import scenes
from arraytecc.audio.numbering import find_microphones
from arraytecc.codes import Code
from arraytecc.detection.array_cues import array_cues
from arraytecc.detection.detector import _together
from arraytecc.evaluation.deciding import Measurement, decide
from arraytecc.features.recordings import Recordings
from arraytecc.simulation import MicArray, Room, Scene, Voice
from tests.signals import talker, write


@pytest.fixture(scope="module")
def model():
    return at.load_model("pretrained")


def recording(samples):
    return at.from_array(samples, sample_rate=16000)


def parts(model, samples):
    return model.meters[""].recording(Recordings(recording(samples), "float32").only("")).parts


def on_a_ring(seed, replayed=False, seconds=3):
    """A talker, or a perfect loudspeaker that plays what was recorded 1.5 m from that talker."""
    speech = Voice(pitch=100 + 10 * seed).speak(seconds, sample_rate=16000, seed=seed)
    if replayed:
        microphone, hall = MicArray([(0, 0, 0)], sample_rate=16000), Room((6, 5, 3), t60=0.6)
        scene = Scene.draw("B", microphone, room=hall, distance=(1.4, 1.6), seed=seed + 50)
        speech = scene.capture(speech, after=0.2)
    ring = MicArray.ring(6, radius=0.05, sample_rate=16000)
    scene = Scene.draw("B", ring, distance=(0.6, 0.9), seed=seed)
    samples = scene.capture(speech, before=0.25, after=0.25).values
    return 0.3 * samples / np.abs(samples).max()


@pytest.mark.parametrize("seed", range(3))
def test_the_array_catches_a_perfect_loudspeaker_whatever_its_gains(model, seed):
    for replayed in (False, True):
        samples = on_a_ring(seed, replayed)
        for gains in (1, np.c_[[2.5, 1, 1, 0.5, 1, 1]]):
            assert (parts(model, gains * samples)["array"] < model.thresholds[""]) == replayed
    assert model.decide(recording(samples)).decision == "replay"
    even, uneven = (Recordings(recording(g * samples), "float32").only("") for g in (1, gains))
    speech = model.feature.find_speech(even)
    cues = (array_cues(replace(speech, recording=each)).inputs for each in (even, uneven))
    np.testing.assert_allclose(*cues, atol=1e-3)


def test_without_support_the_spectrum_decides_alone(model):
    samples = on_a_ring(0, replayed=True)
    noise = np.random.default_rng(0).normal(0, samples.std(), samples.shape)
    for unsupported in (samples[:1], samples[[0, 0, 0]], samples[:, :14000], samples + noise):
        assert list(parts(model, unsupported)) == ["spectrum"]


@pytest.fixture(scope="module")
def with_a_loop_back():
    """Four microphones hear a replay, while the device itself says something louder."""
    return np.vstack([talker(2, 1.5, 4, small_loudspeaker=True) / 10, talker(5), np.zeros(32000)])


@pytest.mark.filterwarnings("ignore:Digital silence")
def test_a_loop_back_is_left_out_or_gives_a_reason(model, with_a_loop_back):
    alone = model.decide(recording(with_a_loop_back[:4]))
    with pytest.warns(at.ArrayteccWarning, match="Channel 4, 5 does not hear what"):
        assert model.decide(recording(with_a_loop_back)) == alone
    assert alone.decision == "replay"
    for rows in ([0, 4], [0, 1, 4], [0, 4, 4], [0, 1, 4, 4, 4, 4]):
        _, decision, reason = model.decide(recording(with_a_loop_back[rows]))
        assert (decision, "different sounds" in reason) == ("", True)
    first = at.load_model("pretrained-1").decide(recording(with_a_loop_back))
    assert (first.score > 0.75, first.decision) == (True, "")


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_what_only_the_loop_back_says_is_never_accepted(model, with_a_loop_back):
    hiss = np.random.default_rng(0).normal(0, 1e-4, (4, 64000))
    stream = np.hstack([np.zeros((6, 32000)), with_a_loop_back * np.c_[[1, 1, 1, 1, 0, 0]]])
    stream[:4] += hiss
    stream[4, :32000] = with_a_loop_back[4]
    listener = at.Listener(model, sample_rate=16000, n_channels=6)
    heard = listener.push(np.insert(stream, [32000] * 16000, 0, axis=1)) + listener.finish()
    assert [each.decision for each in heard] == ["replay"]


@pytest.mark.filterwarnings("ignore:Digital silence")
@pytest.mark.parametrize(("count", "noise"), [(1, 1e-4), (2, 1e-4), (4, 1e-4), (4, 0), (2, 0)])
def test_a_loop_back_beside_quiet_or_muted_microphones_is_not_accepted(model, count, noise):
    played = talker(1)
    quiet = np.random.default_rng(0).normal(0, noise, (count, played.shape[1]))
    with warnings.catch_warnings(action="ignore"):
        assert model.decide(recording(np.vstack([quiet, played, played]))).decision == ""
    assert model.decide(recording(np.vstack([0 * played, played]))).decision == "genuine"


@pytest.mark.parametrize("count", [1, 2])
def test_the_loop_back_of_a_mild_loudspeaker_is_another_scene(count):
    played = talker(1)
    heard = signal.sosfilt(signal.butter(2, 300, "high", fs=16000, output="sos"), played)
    samples = np.vstack([heard + np.random.default_rng(0).normal(0, 1e-5, (count, 32000)), played])
    assert scenes(Recordings(recording(samples), "float32").only("")) == [[*range(count)], [count]]


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
@pytest.mark.parametrize("name", ["pretrained", "pretrained-1"])
def test_nothing_is_learnt_from_what_plays_beside_muted_microphones(name, tmp_path):
    for n in range(6):
        write(tmp_path / f"{n}.wav", np.vstack([np.zeros((4, 32000)), talker(n), talker(n + 20)]))
    with pytest.raises(at.InputError, match="at least 5"):
        at.adapt(name, tmp_path, progress=False)


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_training_the_detector_hears_only_the_channels_of_its_store(client, tmp_path):
    bassless = signal.butter(4, 600, "high", fs=16000, output="sos")
    for n in range(8):
        heard = 0.1 * (signal.sosfilt(bassless, talker(n)) if n % 2 else talker(n))
        write(tmp_path / f"in/{n}.wav", np.vstack([talker(n + 20), heard]))
    table = at.read_manifest(tmp_path / "in").assign(label=["genuine", "replay"] * 4)
    stores = (
        at.extract(table, at.get_feature("mfcc", channels=(1,)), tmp_path / "a", client=client),
        at.extract(table.assign(channel_selector=1), "mfcc", tmp_path / "b", client=client),
    )
    first, second = (at.train(store, model="pretrained", client=client) for store in stores)
    wanted = at.score(second, stores[1])["score"].tolist()
    assert at.score(first, stores[0])["score"].tolist() == wanted
    assert at.score(first, table)["score"].tolist() == wanted


def test_a_store_among_several_inputs_is_refused_by_name(model, client, tmp_path):
    path = write(tmp_path / "in/a.wav", talker(1))
    store = at.extract(path.parent, "mfcc", tmp_path / "store", client=client)
    with pytest.raises(at.InputError, match="store is a feature store"):
        at.score(model, [path, store.path])


def test_a_word_and_a_long_pause_do_not_hide_the_rest_from_the_array(model):
    samples = on_a_ring(0, replayed=True)
    pause = np.random.default_rng(0).normal(0, samples[:, :3000].std(), (6, 8 * 16000))
    late = np.hstack([samples[:, :12000], pause, samples])
    assert parts(model, late)["array"] < model.thresholds[""]


def test_a_store_of_the_detectors_own_feature_loses_no_evidence(model, client, tmp_path):
    path = write(tmp_path / "in/a.wav", on_a_ring(0, replayed=True))
    store = at.extract(path.parent, model.feature, tmp_path / "store", client=client)
    assert at.score(model, store)["score"][0] == model.score(at.read(path))
    with pytest.warns(at.ArrayteccWarning, match="none of the array's evidence"):
        model.score(store["a"])


def test_inspect_points_out_the_mean_of_the_microphones(tmp_path, run):
    samples = on_a_ring(1)
    path = write(tmp_path / "a.wav", np.vstack([samples.mean(axis=0), samples]), subtype="PCM_16")
    printed = run("inspect", path).out
    assert "Channel 0 does not look like the others: it is a copy or a mix" in printed
    assert "--channels 1,2,3,4,5,6." in printed


@pytest.mark.filterwarnings("ignore:Digital silence")
def test_silent_channels_keep_the_score_and_give_their_own_reason(model):
    live = talker(1)
    score, decision, reason = model.decide(recording(np.vstack([live, 0 * live, 0 * live])))
    assert score == pytest.approx(model.score(recording(live)), abs=1e-4)
    assert (decision, reason[:24]) == ("", "Most channels are silent")


def test_a_store_is_scored_on_its_own_channels(model, client, tmp_path, with_a_loop_back):
    path = write(tmp_path / "in/a.wav", with_a_loop_back[[0, 1, 4]])
    feature = at.get_feature("tecc-max", channels=[0, 1])
    store = at.extract(path, feature, tmp_path / "store", client=client)
    assert at.score(model, store)["score"][0] == at.score(model, path, channels=[0, 1])["score"][0]
    early = at.extract(path, replace(feature, duration=1), tmp_path / "early", client=client)
    with pytest.warns(at.ArrayteccWarning, match="whatever the store's duration"):
        at.score(model, early)


def test_several_scenes_decide_only_together():
    def measured(score, *objections):
        return Measurement(np.array([score, 0.0]), frozenset(objections))

    def outcome(*each):
        _, decision, reason = decide(_together(list(each), each[0]), 0.0)
        return decision or reason.code

    assert outcome(measured(1), measured(2)) == "genuine"
    assert outcome(measured(1), measured(2, Code.CLIPPED)) == Code.CLIPPED
    assert outcome(measured(1), measured(np.nan, Code.NO_SPEECH)) == Code.TWO_SCENES


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_of_two_scenes_the_lower_score_is_given(model, with_a_loop_back):
    alone = [model.decide(recording(with_a_loop_back[[row]])).score for row in (0, 4)]
    assert model.decide(recording(with_a_loop_back[[4, 0]])).score == pytest.approx(min(alone))


def test_weak_support_raises_the_arrays_score(model, monkeypatch):
    samples = on_a_ring(0, replayed=True)
    before = parts(model, samples)["array"]

    def halved(speech):
        cues = array_cues(speech)
        return type(cues)(cues.inputs, cues.support / 2)

    monkeypatch.setattr("arraytecc.detection.detector.array_cues", halved)
    assert parts(model, samples)["array"] - before == pytest.approx(4 * np.log(2), abs=1e-3)


def test_an_adapted_model_does_not_excuse_a_narrow_band(model):
    narrow = signal.resample_poly(
        signal.resample_poly(talker(2, small_loudspeaker=True)[0], 1, 2), 2, 1
    )
    adapted = replace(model, provenance=replace(model.provenance, adaptation={}))
    assert model.decide(recording(narrow)).reason.code == Code.NARROW_BAND
    assert adapted.decide(recording(narrow)).decision == "replay"


def test_a_saved_files_device_numbers_win_when_they_are_asked_for_whole():
    assert find_microphones([0, 1], (1, 0), (1, 0), ()) == ([0, 1], (1, 0))
