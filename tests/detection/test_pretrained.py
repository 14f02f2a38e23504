import subprocess
import sys

import numpy as np
import pytest
from scipy import signal
from scipy.signal import butter, lfilter

import arraytecc as at
from arraytecc.detection import detector
from arraytecc.simulation import MicArray, Noise
from tests.signals import beep, talker, write

CHANGES = {
    "quiet": lambda x: x / 100,
    "offset": lambda x: x + 0.2,
    "zeros": lambda x: np.pad(x, [(0, 0), (12345, 16000)]),
    "beep": lambda x: np.hstack([beep(0.5, len(x)), x, beep(2, len(x), 440)]),
}


@pytest.fixture(scope="module")
def model():
    return at.load_model("pretrained")


def score(model, samples):
    return model.score(at.from_array(samples, sample_rate=16000))


def test_one_file_needs_no_heavy_library_and_the_model_is_small(tmp_path):
    code = (
        "import sys, arraytecc as at; "
        "print(at.score('pretrained', sys.argv[1]).decision[0], *sys.modules)"
    )
    path = write(tmp_path / "a.wav", talker(n_channels=2))
    decision, *loaded = subprocess.check_output(
        [sys.executable, "-c", code, path], text=True
    ).split()
    heavy = {"torch", "dask", "h5py", "xarray", "arraytecc.batch", "arraytecc.simulation"}
    assert (decision, heavy & set(loaded)) == ("genuine", set())
    assert detector.FILE.stat().st_size < 5e6


def test_a_file_called_pretrained_comes_first(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    at.load_model(request.config.rootpath / "tests/formats/v1/gmm.model").save("pretrained")
    assert at.load_model("pretrained").kind == "gmm"


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("replayed", [False, True])
def test_nothing_but_the_speech_moves_the_score(model, change, replayed):
    samples = talker(3, n_channels=2, small_loudspeaker=replayed)
    before, after = score(model, samples), score(model, CHANGES[change](samples))
    assert (before < 0) == replayed
    assert after == pytest.approx(before, abs=0.7 if change == "beep" else 0.02)


def test_what_is_not_speech_gets_a_reason(tmp_path, run):
    microphone, t = MicArray([(0, 0, 0)], sample_rate=16000), np.arange(48000) / 16000
    sounds = {
        k: 0.05 * Noise(k).diffuse(microphone, duration=3).values
        for k in ("white", "pink", "rumble", "music")
    }
    sounds |= {"tone": beep(2), "hum": 0.1 * signal.sawtooth(2 * np.pi * 50 * t), "zeros": 0 * t}
    sounds["sweep"] = 0.1 * signal.chirp(t, 100, 3, 4000, "log")
    for name, samples in sounds.items():
        write(tmp_path / f"in/{name}.wav", samples)
    result = run("score", "pretrained", tmp_path / "in", "--out", tmp_path / "scores.csv")
    table = at.read_scores(tmp_path / "scores.csv")
    assert (result.code, set(table["decision"])) == (0, {""})
    assert table["reason"].str.contains("speech").all()


def test_channels_and_the_plot(tmp_path, run, model):
    live = talker(n_channels=2)
    path = write(tmp_path / "a.wav", np.vstack([3 * talker(small_loudspeaker=True), live]))
    result = run("score", "pretrained", path, "--channels", "1,2", "--plot", tmp_path / "a.png")
    assert f"{score(model, live):.4f}   genuine" in result.out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_evidence_against_a_phone_is_its_bass(model):
    from arraytecc.detection.evidence import find_evidence
    from arraytecc.features.recordings import Recordings
    from arraytecc.models.judging import Judge

    x = at.from_array(talker(small_loudspeaker=True), sample_rate=16000)
    judge = Judge(model)
    evidence = find_evidence(
        judge, model.meters[""], judge.listen(Recordings(x, "float32").only(""))
    )
    assert evidence.by_octave[:3].sum() < min(-2, evidence.by_octave[3:].sum())
    assert evidence.spans[[0, -1], [0, 1]] == pytest.approx([0.25, 1.8], abs=0.2)


@pytest.mark.parametrize(
    ("name", "most"), [("replay", 0), ("real/digits", 5), ("real/playback", 3)]
)
@pytest.mark.slow
def test_errors_on_real_recordings(data, name, most):
    table = at.score("pretrained", data / name, progress=False)
    wrong = (table["decision"] == "genuine") != (table["label"] == "genuine")
    assert wrong.groupby(table["label"]).sum().max() <= most


@pytest.mark.parametrize("name", ["real/digits", "real/narrow"])
@pytest.mark.slow
def test_real_people_are_let_in(data, name):
    table = at.score("pretrained", data / name, where="label=genuine", progress=False)
    assert (table["decision"] != "genuine").mean() <= 0.05


@pytest.mark.parametrize("name", ["an101/*.wav", "kinect.wav"])
def test_real_talkers_on_arrays_are_let_in(data, model, name):
    assert model.decide(at.read(data / "array" / name)).decision == "genuine"


@pytest.mark.filterwarnings("ignore:At 8000 Hz")
def test_a_telephone_gives_a_reason_and_is_no_way_in(model):
    line = signal.butter(4, (300, 3400), "band", fs=16000, output="sos")
    narrow = {
        "live": talker(1),
        "by telephone": signal.sosfilt(line, talker(1)),
        "replayed": talker(1, small_loudspeaker=True),
    }
    for name, samples in narrow.items():
        x = signal.resample_poly(samples, 1, 2, axis=1)
        for rows, rate in ((x, 8000), (signal.resample_poly(x, 2, 1, axis=1), 16000)):
            _, decision, reason = model.decide(at.from_array(rows, sample_rate=rate))
            assert (decision, "narrow-band" in reason) == (
                ("genuine", False) if name == "live" else ("", True)
            )


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_a_narrow_band_has_its_reason_at_every_threshold_and_in_a_store(model, tmp_path, client):
    for name, played in (("live", False), ("replayed", True)):
        samples = signal.resample_poly(talker(1, small_loudspeaker=played), 1, 2, axis=1)
        write(tmp_path / f"in/{name}.wav", samples, 8000)
    store = at.extract(tmp_path / "in", model.feature, tmp_path / "store", client=client)
    for source in (tmp_path / "in", store):
        for threshold, live in ((None, "genuine"), (-100, "genuine"), (100, "replay")):
            table = at.score(model, source, threshold=threshold)
            assert table["decision"].tolist() == [live, ""]
            assert table["reason_code"].tolist() == ["", "narrow_band"]


@pytest.mark.slow
def test_the_training_script_makes_a_model(data, tmp_path, request):
    command = [sys.executable, "-m", "sim.pretrained", data, "--out", tmp_path, "--size", "0.003"]
    printed = subprocess.check_output(command, text=True, cwd=request.config.rootpath)
    trained, shipped = (np.load(path) for path in (tmp_path / "pretrained.model", detector.FILE))
    assert set(trained.files) == set(shipped.files)
    assert "children" in printed
    assert np.isfinite(score(at.load_model(tmp_path / "pretrained.model"), talker(n_channels=2)))


def test_the_wake_word_example(tmp_path, request):
    paths = [write(tmp_path / f"{n}.wav", talker(small_loudspeaker=n)) for n in (False, True)]
    command = [sys.executable, request.config.rootpath / "examples/wake_word.py", "pretrained"]
    lines = subprocess.check_output([*command, *paths], text=True).splitlines()
    assert lines[1::2] == ["Obeying.", "Say that again."]


LIMITERS = {
    "hard": lambda x: x.clip(-1, 1),
    "tanh": np.tanh,
    "one side": lambda x: x.clip(None, 1),
    "high-pass": lambda x: x.copy(data=lfilter(*butter(2, 100, "high", fs=16000), x.clip(-1, 1))),
    "click": lambda x: x.clip(-1, 1).where(x < x.max(), 2).where(x > x.min(), -2),
}


@pytest.mark.parametrize("limiter", LIMITERS.values(), ids=LIMITERS)
@pytest.mark.slow
def test_clipping_lets_no_more_real_replays_in(data, model, limiter):
    takes = [at.read(path) for path in at.read_manifest(data / "real/playback")["path"][::3]]
    for gain in (3, 10, 30):
        clipped = (0.2 * limiter(gain * x / abs(x).max()) for x in takes)
        assert sum(model.decide(x).decision == "genuine" for x in clipped) <= 1


def test_clipped_speech_is_undecided_in_a_stream_and_from_a_store(model, tmp_path, client):
    samples = (30 * talker(1)).clip(-1, 1)
    listener = at.Listener(model, sample_rate=16000, n_channels=1, threshold=-99)
    assert [each.reason.code for each in listener.push(samples) + listener.finish()] == ["clipped"]
    store = at.extract(
        write(tmp_path / "a.wav", samples), model.feature, tmp_path / "s", client=client
    )
    assert at.score(model, store, threshold=-99)["reason_code"][0] == "clipped"


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
@pytest.mark.parametrize("name", ["pretrained", "pretrained-1"])
def test_a_missing_file_costs_only_its_own_row_of_a_store_its_checks(name, tmp_path, client):
    model, live, played = at.load_model(name), talker(1), talker(1, small_loudspeaker=True)
    takes = {"a": (30 * live).clip(-1, 1), "b": live, "gone-live": live, "gone-played": played}
    takes["gone-pair"] = talker(1, n_channels=2)
    for file, samples in takes.items():
        write(tmp_path / f"in/{file}.wav", samples)
    store = at.extract(tmp_path / "in", model.feature, tmp_path / "s", client=client)
    before = at.score(model, store).set_index("id")
    for path in tmp_path.glob("in/gone*"):
        path.unlink()
    after = at.score(model, store).set_index("id")
    assert after.loc[["a", "b"], "decision"].equals(before.loc[["a", "b"], "decision"])
    assert after["objection_codes"].tolist() == ["clipped", "", *["unchecked"] * 3]
    assert after["decision"][1:].tolist() == ["genuine", "", "", "replay"]
    assert after["score"]["gone-live"] == pytest.approx(before["score"]["gone-live"], abs=1e-3)


@pytest.mark.parametrize("how", ["repetition", "interpolation"])
def test_poorly_upsampled_telephone_speech_is_never_called_a_replay(data, model, how):
    line, reasons = signal.butter(4, (300, 3400), "band", fs=8000, output="sos"), set()
    for path in at.read_manifest(data / "real/narrow")["path"][::6]:
        x = signal.sosfilt(line, at.read(path).values[0])
        times = np.arange(2 * len(x)) / 2
        wide = x.repeat(2) if how == "repetition" else np.interp(times, np.arange(len(x)), x)
        found = model.decide(at.from_array(wide, sample_rate=16000))
        assert found.decision != "replay"
        reasons.add(found.reason.code)
    assert "narrow_band" in reasons
