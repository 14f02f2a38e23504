import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import arraytecc as at
from arraytecc.detection.adapting import _held_out_scores
from arraytecc.detection.bounds import lower_bound, true_shares
from arraytecc.detection.takes import Take
from tests.detection.test_array import on_a_ring, parts
from tests.signals import beep, talker, write

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def few_simulated_takes(monkeypatch):
    monkeypatch.setattr("arraytecc.detection.adapting._N_SIMULATED", 64)


def score(model, samples):
    return model.score(at.from_array(samples, sample_rate=16000))


def thin(seed, **options):
    without_bass = signal.butter(3, 260, "high", fs=16000, output="sos")
    return signal.sosfilt(without_bass, talker(seed, 1, **options))


def test_adapting_learns_a_microphone_without_bass(tmp_path, run):
    for seed in range(8):
        write(tmp_path / f"live/{seed}.wav", thin(seed))
    write(tmp_path / "live/tone.wav", beep(1))
    write(tmp_path / "replays/a.wav", thin(20, small_loudspeaker=True))
    command = ("adapt", "pretrained", tmp_path / "live", "--out", tmp_path / "mine.model")
    result = run(*command, "--replays", tmp_path / "replays")
    assert "tone: There is no speech in it. It counts as rejected" in result.err
    assert "simulated replays" in result.out
    assert "With 8 takes, the true share" in result.out
    mine = at.load_model(tmp_path / "mine.model")
    report = mine.adaptation
    assert (report["n_live"], report["live_undecided"], report["n_real_replays"]) == (9, 1, 1)
    assert report["live_rejected"] >= 1
    unseen = [thin(seed) for seed in range(10, 14)]
    before, after = ([score(m, x) for x in unseen] for m in (at.load_model("pretrained"), mine))
    assert np.mean(after) > np.mean(before) + 0.5
    assert min(after) > mine.thresholds[""] > score(mine, thin(15, small_loudspeaker=True))
    assert "already exists" in run(*command).err
    with pytest.raises(at.InputError, match="at least 5"):
        at.adapt("pretrained", tmp_path / "replays")
    with pytest.raises(at.InputError, match="reject, the share of live speech"):
        at.adapt("pretrained", tmp_path / "live", reject=3)
    with pytest.warns(at.ArrayteccWarning, match="adapted already"):
        strict = at.adapt(mine, sorted(tmp_path.glob("live/?.wav")), reject=0.3)
    assert strict.thresholds[""] > mine.thresholds[""] + 1


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_nothing_is_learnt_while_most_channels_are_silent(tmp_path):
    for seed in range(6):
        write(tmp_path / f"{seed}.wav", np.pad(talker(seed, 1), [(0, 3), (0, 0)]))
    with pytest.raises(at.InputError, match=r"at least 5 live recordings .* got 0"):
        at.adapt("pretrained", tmp_path)


def test_the_threshold_rejects_its_share_and_the_interval_holds():
    draws = np.random.default_rng(0).normal(5, 3, (4000, 20))
    bounds = np.array([lower_bound(scores, 0.03) for scores in draws])
    shares = stats.norm.cdf(bounds, 5, 3)
    low, high = true_shares(20, 0.03)
    assert shares.mean() == pytest.approx(0.03, abs=0.002)
    assert ((shares > low) & (shares < high)).mean() == pytest.approx(0.9, abs=0.02)


def test_the_device_guide_from_listening_to_a_threshold(tmp_path, run, monkeypatch):
    """The device has a loop-back on channel 0, and two microphones."""
    monkeypatch.chdir(tmp_path)

    def stream(name, seeds, **options):
        takes = [np.pad(talker(n, 0.8, 2, **options), [(0, 0), (0, 8000)]) for n in seeds]
        microphones = np.hstack(takes) / 5
        return write(
            tmp_path / name, np.vstack([np.resize(talker(40), microphones.shape[1]), microphones])
        )

    collect = ("--channels", "1,2", "--save")
    run("listen", "pretrained", stream("a.wav", range(7)), *collect, "live", "--label", "genuine")
    replays = stream("b.wav", range(10, 13), small_loudspeaker=True)
    run("listen", "pretrained", replays, *collect, "played", "--label", "replay")
    for files in (["live"], sorted(tmp_path.glob("live/*.wav")), ["live", "--channels", "1,2"]):
        result = run("adapt", "pretrained", *files, "--out", "mine.model", "--overwrite", "--quiet")
        assert ("remembers --channels 1,2." in result.out, result.err) == (True, "")
    first = run("adapt", "pretrained", "live", "--channels", "0", "--out", "one.model", "--quiet")
    assert "remembers --channels 1." in first.out
    with pytest.raises(at.InputError, match="other channels of the device in the saved"):
        at.adapt("pretrained", ["live", "a.wav"], channels=[0], progress=False)
    one, taken = at.load_model("one.model"), next(tmp_path.glob("played/*.wav"))
    alone = score(one, at.read(taken).values[:1])
    for channels in ([0], None):  # The saved file's channel 0 is the device's channel 1.
        assert at.score(one, taken, channels=channels)["score"][0] == pytest.approx(alone, abs=1e-4)
    heard = run("listen", "mine.model", replays)
    assert ([line.split()[-1] for line in heard.out.splitlines()], heard.err) == (
        ["replay"] * 3,
        "",
    )
    assert "replay" in run("score", "mine.model", replays).out
    mono = write(tmp_path / "mono.wav", talker())
    assert "adapted to channels 1, 2" in run("score", "mine.model", mono).err
    with pytest.raises(
        at.InputError, match="adapted to channels 1, 2, and this recording has only"
    ):
        at.load_model("mine.model").decide(at.read(replays).sel(channel=[0, 2]))
    named = at.read(replays).sel(channel=[1, 2]).assign_coords(channel=["left", "right"])
    assert at.load_model("mine.model").decide(named).decision == "replay"

    run("score", "mine.model", "live", "played", "--channels", "1,2", "--out", "scores.csv")
    table = at.read_scores("scores.csv")
    assert table["label"].tolist() == table["decision"].tolist() == ["genuine"] * 7 + ["replay"] * 3
    assert run("evaluate", "scores.csv").code == 0
    assert "replay" not in run("listen", "mine.model", replays, "--threshold", "-100").out


def test_folders_give_their_labels_and_narrowed_files_are_understood(tmp_path):
    for name in ("live", "replays"):
        write(tmp_path / name / "a.wav", talker(1, 1, 2, small_loudspeaker=name == "replays"))
    with pytest.warns(at.ArrayteccWarning) as caught:
        table = at.score("pretrained", [tmp_path / "live", tmp_path / "replays"], channels=[3, 4])
    assert table["label"].tolist() == table["decision"].tolist() == ["genuine", "replay"]
    assert any("taken to be channels 3, 4 of the device" in str(each.message) for each in caught)


def test_a_labelled_corpus_gives_both_classes_and_keeps_its_eval_rows(tmp_path, run):
    rows = []
    for n in range(14):
        write(tmp_path / f"{n}.wav", talker(n, 0.7, small_loudspeaker=n >= 10))
        split = "eval" if n in (0, 1, 13) else "train"
        rows.append((f"{n}.wav", "replay" if n >= 10 else "genuine", split, "ab"[n in (2, 10)]))
    table = pd.DataFrame(rows, columns=["path", "label", "split", "room"])
    table.to_csv(tmp_path / "manifest.csv", index=False)
    result = run(
        "adapt", "pretrained", tmp_path, "--where", "room=a", "--out", tmp_path / "m", "--quiet"
    )
    model = at.load_model(tmp_path / "m")
    assert (model.adaptation["n_live"], model.adaptation["n_real_replays"], result.err) == (
        7,
        2,
        "",
    )
    with pytest.warns(at.ArrayteccWarning, match="trained on 9"):
        seen = at.score(model, tmp_path)["seen_in"] == "train"
    assert seen.tolist() == ((table["split"] == "train") & (table["room"] == "a")).tolist()

    takes = [at.read(tmp_path / f"{n}.wav") for n in (*range(3, 10), 11, 12)]
    lazy = at.open_recordings(tmp_path)
    for same in (
        at.adapt("pretrained", takes[:7], replays=takes[7:]),
        at.adapt("pretrained", lazy, where="room=a"),
        at.adapt("pretrained", lazy, where=["room=a", "label=genuine"], replays=lazy[10:13]),
    ):
        assert same.thresholds == pytest.approx(model.thresholds, abs=1e-3)
    with pytest.raises(at.InputError, match="both as live and as a replay"):
        at.adapt("pretrained", takes, replays=takes[:1])


def test_held_out_scores_know_nothing_of_their_own_take():
    """The takes differ only by noise, so a fair score cannot tell their made-up classes apart."""
    arrays, rng = at.load_model("pretrained").members[""].arrays, np.random.default_rng(0)
    summaries = rng.normal(size=(60, arrays["general"].shape[1])) * arrays["general"].std(
        axis=0, dtype=float
    )
    summaries[:, 0], live = 0, np.arange(60) < 30
    takes = [
        Take(is_live, 1, (), None, summary=s) for is_live, s in zip(live, summaries, strict=True)
    ]
    scores = _held_out_scores(arrays, takes)[0]
    assert at.eer(scores[live], scores[~live]) > 0.33


def test_an_adapted_array_still_rejects_by_its_array_score():
    live = [at.from_array(on_a_ring(n, seconds=2), sample_rate=16000) for n in range(3, 9)]
    shipped, model = at.load_model("pretrained"), at.adapt("pretrained", live, reject=0.1)
    before, after = ([parts(each, x.values)["array"] for x in live] for each in (shipped, model))
    # The array's own bound, for half of the share, is moved onto the model's threshold.
    assert lower_bound(np.array(after), 0.05) == pytest.approx(model.thresholds[""], abs=1e-3)
    assert np.ptp(np.subtract(after, before)) < 1e-3
    assert parts(model, on_a_ring(0, replayed=True))["array"] < model.thresholds[""]
