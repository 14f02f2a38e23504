"""The detector and its memory in a home: live words beside replays, and a device that speaks."""

import json
import time
from dataclasses import replace
from datetime import timedelta
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import arraytecc as at
from arraytecc.detection import stream_clock
from arraytecc.detection.memory import keeper
from tests.detection.test_memory import recording, replayed, said
from tests.signals import talker, write

pytestmark = pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
MODEL = at.load_model("pretrained")
PAUSE = np.random.default_rng(0).normal(0, 1e-4, (1, 16000))


@cache
def prompt():
    return talker(40, 1.2)[:, 4000:-4000]


def after_the_prompt(command):
    """The microphone, and the loop-back."""
    heard = np.hstack([replayed(prompt()), PAUSE[:, :4000], command])
    return np.vstack([heard, np.pad(prompt(), [(0, 0), (0, heard.shape[1] - prompt().shape[1])])])


@pytest.mark.slow
def test_a_live_word_does_not_carry_a_real_replay(data, run, tmp_path, monkeypatch):
    monkeypatch.setenv("ARRAYTECC_TEST_DATA", str(data))
    from benchmarks.detection_sets import with_a_live_word

    def decisions(**options):
        takes = with_a_live_word("replay", **options)[::5]
        return takes, [MODEL.decide(at.from_array(t.samples, sample_rate=t.rate)) for t in takes]

    takes, spliced = decisions()
    assert np.mean([each.score > MODEL.thresholds[""] for each in spliced]) > 0.9
    assert np.mean([each.reason.code == "mixed" for each in spliced]) > 0.75
    assert {each.decision for each in decisions(live=True)[1]} == {"genuine"}
    take = next(t for t, each in zip(takes, spliced, strict=True) if each.reason.code == "mixed")
    path = write(tmp_path / "a.wav", take.samples, take.rate)
    assert "A part of it" in run("score", "pretrained", path, "--plot", tmp_path / "a.png").out


def test_only_what_the_device_did_not_play_is_judged():
    both, start = after_the_prompt(said(1)), replayed(prompt()).shape[1] / 16000
    for decision in (
        MODEL.decide(recording(both), playback=1),
        MODEL.decide(recording(both[0]), playback=recording(prompt())),
    ):
        assert decision.decision == "genuine"
        assert 1.2 < decision.judged[0][0] < start + 0.5
        assert decision.judged[-1][1] == both.shape[1] / 16000
    alone = MODEL.decide(recording(after_the_prompt(PAUSE)), playback=1)
    assert (alone.decision, alone.reason.code, alone.judged) == ("", "own_playback", ())


def test_a_prompt_in_a_buffer_of_the_same_size_is_found():
    heard = np.hstack([PAUSE, replayed(prompt()), PAUSE])
    buffer = np.pad(prompt(), [(0, 0), (0, heard.shape[1] - prompt().shape[1])])
    decision = MODEL.decide(recording(heard), playback=recording(buffer))
    assert decision.reason.code == "own_playback"


@pytest.mark.parametrize("named", [{"channels": [1, 2]}, {"select": 2}])
def test_a_loop_back_moves_no_channel_that_a_model_names(named):
    def take(seed):
        live = said(seed)
        return np.vstack([0 * live, live, replayed(live)[:, : live.shape[1]], -9 * live])

    feature = at.get_feature("tecc-max", n_subbands=8, **named)
    rows = xr.concat([feature(recording(take(seed))) for seed in range(4)], "recording")
    rows = rows.assign_coords(label=("recording", ["genuine", "replay"] * 2))
    model = replace(at.train(rows, components=1), feature=feature)
    x = np.hstack([take(5), np.tile(PAUSE, (4, 1)) * [[0], [1], [1], [1]]])
    assert model.decide(recording(x), playback=0).score == model.decide(recording(x)).score
    heard = []
    for playback in (None, 0):
        listener = at.Listener(model, sample_rate=16000, n_channels=4, playback=playback)
        heard.append([each.score for each in listener.push(x) + listener.finish()])
    assert heard[0]
    assert heard[1] == pytest.approx(heard[0], rel=0.02)


@pytest.mark.slow
def test_listen_and_an_adapted_model_know_the_loop_back(run, tmp_path):
    takes = [after_the_prompt(talker(seed, 1.0)) for seed in range(5)]
    adapted = at.adapt(
        MODEL, list(map(recording, takes)), tmp_path / "m", playback=1, progress=False
    )
    stream = np.hstack([after_the_prompt(PAUSE), np.vstack([said(7), 0 * said(7)])])
    path = write(tmp_path / "stream.wav", stream)
    for model in (["pretrained", "--playback", "1"], [tmp_path / "m"]):
        lines = list(map(json.loads, run("listen", *model, path, "--json").out.splitlines()))
        assert [line["reason_code"] for line in lines] == ["own_playback", ""]
    assert adapted.provenance.playback == (1,)


def test_a_prompt_makes_no_copies_once_it_is_known():
    takes = [recording(after_the_prompt(said(seed))) for seed in range(3)]
    unaware, told, wired = at.Memory(), at.Memory(), at.Memory()
    told.ignore(recording(prompt()), "chime")
    reason = [MODEL.decide(x[0], memory=unaware) for x in takes][-1].reason
    start, end = map(float, reason.split("seconds ")[1].split()[0].split("-"))
    assert (start, end) == (pytest.approx(0.1, abs=0.3), pytest.approx(1.3, abs=0.3))
    assert "memory.ignore(prompt) or playback=" in reason
    assert {MODEL.decide(x[0], memory=told).decision for x in takes} == {"genuine"}
    assert {MODEL.decide(x, memory=wired, playback=1).decision for x in takes} == {"genuine"}
    attack = after_the_prompt(np.hstack([talker(30, 0.6), replayed(said(1))]))
    assert MODEL.decide(recording(attack[0]), memory=told).reason.code == "copy"
    assert (told.forget("chime"), told.match(takes[0][0, :24000])) == (1, None)


def chime(seconds=0.7):
    times = np.arange(round(16000 * seconds)) / 16000
    return 0.1 * np.exp(-4 * times) * np.sin(2 * np.pi * np.outer([880, 1320], times)).sum(0)[None]


def test_a_chime_is_left_out_where_it_sounds_and_nowhere_else():
    memory = at.Memory()
    memory.ignore(recording(chime()))
    for seed in range(4):
        command = said(seed).copy()
        command[0, 6000] += 0.5  # A click has every frequency, as the start of a chime has.
        assert MODEL.decide(recording(command), memory=memory).judged == (
            (0, command.shape[1] / 16000),
        )
        heard = np.hstack([PAUSE[:, :1000], replayed(chime())[:, :14000], said(seed + 10)])
        (judged,) = MODEL.decide(recording(heard), memory=memory).judged
        assert 0.7 < judged[0] < 1.3


def test_a_short_command_after_a_long_prompt_gets_the_advice():
    memory, long = at.Memory(), replayed(talker(40, 3.0))
    for seed in range(2):
        decision = MODEL.decide(recording(np.hstack([long, talker(seed, 0.5)])), memory=memory)
    assert "memory.ignore(prompt)" in decision.reason


def test_takes_of_one_event_are_no_copies():
    memory, x = at.Memory(), recording(said(1))
    for take in (x, x, recording(replayed(said(1)))):
        assert MODEL.decide(take, memory=memory, event="a").copy_of is None
    assert memory.takes()["event"].tolist() == ["a", "a"]
    for event in ("b", None, ""):
        assert MODEL.decide(x, memory=memory, event=event).reason.code == "copy"


def test_listeners_at_one_moment_hear_no_copies_and_later_ones_do():
    memory = at.Memory()

    def listen(*streams):
        listeners = [
            at.Listener(MODEL, sample_rate=16000, n_channels=1, memory=memory) for _ in streams
        ]
        heard = []
        for start in range(0, streams[0].shape[1], 4000):
            for listener, stream in zip(listeners, streams, strict=True):
                heard += listener.push(stream[:, start : start + 4000])
        return [each.copy_of is not None for each in heard]

    once, quiet = np.hstack([said(1), PAUSE]), np.tile(PAUSE, 4)[:, : said(1).shape[1] + 16000]
    assert listen(np.hstack([once, quiet]), np.hstack([once, once])) == [False, False, True]
    assert listen(once) == [True]  # As after a restart.


@pytest.fixture
def now(monkeypatch):
    """The time for listeners and memories alone. Another `time.time` stops dask's heartbeats."""
    clock = [1.8e9]
    for module in (stream_clock, keeper):
        monkeypatch.setattr(module, "time", SimpleNamespace(time=lambda: clock[0]))
    return clock


def test_a_gap_in_a_stream_does_not_move_its_moments(now):
    once = np.hstack([said(1), PAUSE])

    def play(stream, *listeners):
        heard = []
        for start in range(0, stream.shape[1], 4000):
            now[0] += 0.25
            heard += [u for each in listeners for u in each.push(stream[:, start : start + 4000])]
        return [each.copy_of is not None for each in heard]

    def two_listeners():
        options = {"sample_rate": 16000, "n_channels": 1, "memory": at.Memory()}
        both = at.Listener(MODEL, **options), at.Listener(MODEL, **options)
        play(PAUSE, *both)
        return both

    first, second = two_listeners()
    play(np.tile(PAUSE, 9), first)  # The second loses these seconds.
    assert play(once, first, second) == [False, False]
    first, second = two_listeners()
    assert play(once, first) == [False]
    now[0] += 3600  # Both get audio only after a wake word.
    assert play(once, second) == [True]
    first, second = two_listeners()
    play(np.tile(PAUSE, 20), first)
    play(np.tile(PAUSE, 2), first, second)  # It keeps pace again, so those seconds are lost.
    assert play(np.hstack([once, np.tile(PAUSE, 5)]), first) == [False]
    assert play(once, second) == [True]


@pytest.mark.parametrize("held_up", [2, 8, 25])
def test_audio_that_was_held_up_is_no_copy_of_what_another_listener_heard(held_up, now):
    options = {"sample_rate": 16000, "n_channels": 1, "memory": at.Memory()}
    on_time, late = at.Listener(MODEL, **options), at.Listener(MODEL, **options)
    stream = np.hstack([PAUSE, PAUSE, said(1), np.tile(PAUSE, held_up)])
    blocks = [stream[:, start : start + 4000] for start in range(0, stream.shape[1], 4000)]
    heard = []
    for n, block in enumerate(blocks):
        now[0] += 0.25
        heard += on_time.push(block) + (late.push(block) if n < 4 else [])
    for block in blocks[4:]:
        now[0] += 0.01
        heard += late.push(block)
    assert [each.copy_of for each in heard] == [None, None]


def test_a_whole_copy_of_a_long_take_is_not_blamed_on_a_prompt():
    memory, x = at.Memory(), recording(talker(3, 9.0))
    memory.add(x, "long")
    assert MODEL.decide(x, memory=memory).reason == "It is a copy of long."


def test_unnamed_takes_get_names_of_their_own():
    memory = at.Memory()
    for seed in range(4):
        memory.add(recording(said(seed)))
    assert memory.takes()["name"].is_unique
    for age in (30, 0, np.int64(30), float("nan"), 1000 * time.time()):
        with pytest.raises(at.InputError, match="For an age, give timedelta"):
            memory.forget(before=age)
    with pytest.raises(at.InputError, match="cannot be negative"):
        memory.forget(before=timedelta(days=-30))
    assert memory.forget(before=np.timedelta64(30, "D")) == 0
    assert memory.forget(before=np.int64(time.time() + 99)) == 4


def test_an_offset_on_the_loop_back_is_no_sound():
    both = np.hstack([np.vstack([said(2), 0 * said(2)]), after_the_prompt(said(1))])
    plain, shifted = (
        MODEL.decide(recording(np.add(both, [[0], [n]])), playback=1) for n in (0, 0.05)
    )
    assert plain.judged[0][0] == 0
    assert np.allclose(shifted.judged, plain.judged, atol=0.02)
