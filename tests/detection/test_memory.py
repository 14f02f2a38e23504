"""The memory, on synthetic talkers and on real replays."""

import io
import json
import sqlite3
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache

import numpy as np
import pytest
import soundfile
from scipy import signal

import arraytecc as at
from arraytecc.detection.memory import memory as module
from arraytecc.detection.memory.index import _count_differences
from arraytecc.simulation import MicArray, Scene
from tests.signals import beep, talker, write

pytestmark = pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")


def recording(samples):
    return at.from_array(samples, sample_rate=16000)


@cache
def said(seed, seconds=2.0):
    return talker(seed, seconds)


def replayed(samples):
    """Through a perfect loudspeaker in another room."""
    scene = Scene.draw("B", MicArray([(0, 0, 0)], sample_rate=16000), distance=(0.4, 0.6), seed=77)
    return scene.capture(recording(samples), before=0.1, after=0.2).values


def at_speed(samples, speed):
    padded = np.pad(samples, [(0, 0), (0, 100_000 - samples.shape[1])])
    return signal.resample(padded, round(100_000 / speed), axis=1)[:, : samples.shape[1]]


def coded(samples, container, codec):
    file = io.BytesIO()
    soundfile.write(file, samples.T, 16000, codec, format=container)
    return at.read(file.getvalue()).values


@pytest.fixture(scope="module")
def filled():
    memory = at.Memory()
    for seed in range(20):
        memory.add(recording(said(seed)), f"take {seed}")
    return memory


COPIES = {
    "in another room": replayed,
    "with a slow clock": lambda x: at_speed(replayed(x), 1 - 200e-6),
    "faster by 1%": lambda x: at_speed(replayed(x), 1.01),
    "slower by 1.5%": lambda x: at_speed(replayed(x), 0.985),
    "as Opus": lambda x: coded(x, "OGG", "OPUS"),
    "as MP3": lambda x: coded(x, "MP3", "MPEG_LAYER_III"),
    "cut": lambda x: replayed(x[:, 14000:28000]),
    "among other speech": lambda x: np.hstack([said(31), replayed(x), said(32)]),
}


@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
def test_a_copy_is_found_and_another_take_is_not(filled, copy):
    assert filled.match(recording(copy(said(3)))) == "take 3"
    assert filled.match(recording(copy(said(27)))) is None  # The voice of take 3.
    assert len(filled) == 20


def test_a_late_part_of_a_long_take_is_found_in_20_kb(tmp_path):
    memory, takes = at.Memory(tmp_path / "m"), [talker(seed, 14) for seed in range(3)]
    empty = (tmp_path / "m").stat().st_size
    for number, take in enumerate(takes):
        memory.add(recording(take), f"long {number}")
    assert (tmp_path / "m").stat().st_size - empty <= 3 * 20_000
    assert memory.match(recording(replayed(takes[1][:, 140_000:210_000]))) == "long 1"


def test_commands_that_share_a_chime_and_an_alarm_are_no_copies(data, monkeypatch):
    t = np.arange(64000) / 16000
    alarm = 0.03 * signal.square(2 * np.pi * 2048 * t) * (t * 8 % 1 < 0.6)
    chime = 0.1 * np.sin(2 * np.pi * 1320 * t[:4000]) * np.exp(-12 * t[:4000])
    takes = []
    for path in sorted((data / "speech").glob("*.flac"))[:16]:
        words = at.read(path).values[0, :32000]
        sound = np.concatenate([chime, 0.05 * words / words.std()])
        takes.append(recording(sound + alarm[: len(sound)]))

    def mistaken():
        memory, count = at.Memory(), 0
        for take in takes:
            count += memory.match(take) is not None
            memory.add(take)
        return count

    assert mistaken() == 0
    monkeypatch.setattr("arraytecc.detection.memory.comparing._LEAST_AGREEMENT", (-1, -1))
    assert mistaken() > 3  # So the alarm does give a peak.


@pytest.mark.slow
def test_real_replays_are_caught_and_a_repeated_word_is_not(data):
    digits = at.read_manifest(data / "real/digits").sort_values("label")
    table = at.score("pretrained", digits, memory=at.Memory(), progress=False)
    live, replays = (table[table["label"] == label] for label in ("genuine", "replay"))
    assert set(live["copy_of"]) == {""}
    originals = replays["pair"].map(live.set_index("pair")["id"])
    assert (replays["copy_of"] == originals).mean() >= 0.96
    word = at.score("pretrained", data / "replay", where="label=genuine", memory=at.Memory())
    assert set(word["copy_of"]) == {""}


def test_decide_score_and_listen_call_a_copy_a_replay_and_name_its_take(tmp_path, run):
    model, copy = at.load_model("pretrained"), replayed(said(1))
    assert model.decide(recording(copy), threshold=-99).decision == "genuine"
    memory = at.Memory()
    first = model.decide(recording(said(1)).assign_attrs(recording="lights"), memory=memory)
    found = model.decide(recording(copy), threshold=-99, memory=memory)
    assert (first.decision, first.copy_of) == ("genuine", None)
    assert (found.decision, found.reason.code, found.copy_of) == ("replay", "copy", "lights")
    assert (found.reason, len(memory)) == ("It is a copy of lights.", 1)

    paths = [write(tmp_path / "live/a.wav", said(1)), write(tmp_path / "replays/b.wav", copy)]
    options = "--memory", tmp_path / "memory", "--threshold", "-99"
    run("score", "pretrained", *(p.parent for p in paths), *options, "--out", tmp_path / "s.csv")
    table = at.read_scores(tmp_path / "s.csv")
    assert table["copy_of"].tolist() == ["", table["id"][0]]
    row = at.evaluate(table, n_bootstrap=0).iloc[0]
    assert (row["eer"], row["far"], "memory found 1 copies" in row["caveat"]) == (0, 0, True)
    line = json.loads(run("listen", "pretrained", paths[1], *options, "--json").out)
    assert (line["decision"], line["copy_of"]) == ("replay", table["id"][0])


def test_a_flood_of_rejected_takes_pushes_out_no_command(monkeypatch):
    monkeypatch.setattr(module, "_CAPACITY", {True: 3, False: 2})
    memory, model = at.Memory(), at.load_model("pretrained")
    for seed in range(4):
        memory.add(recording(said(seed)), str(seed))
    for seed in range(4, 10):
        assert model.decide(recording(said(seed)), threshold=99, memory=memory).decision == "replay"
    model.decide(recording(beep(1)), memory=memory)
    known = [seed for seed in range(10) if memory.match(recording(said(seed)))]
    assert (known, len(memory)) == ([1, 2, 3, 8, 9], 5)


def test_its_file_is_private_and_shared_by_threads_and_processes(tmp_path):
    memory, other = at.Memory(tmp_path / "new/m"), at.Memory(tmp_path / "new/m")
    takes, model = [recording(said(seed)) for seed in range(6)], at.load_model("pretrained")
    with ThreadPoolExecutor(4) as threads:
        copies = list(threads.map(lambda x: model.decide(x, memory=memory).copy_of, takes * 2))
    assert (copies.count(None), len(other)) == (6, 6)
    assert other.match(takes[5]).startswith("the take of 20")
    assert stat.S_IMODE((tmp_path / "new/m").stat().st_mode) == 0o600


def test_it_survives_a_kill(tmp_path):
    code = (
        "import sys, arraytecc as at; memory, x = at.Memory(sys.argv[1]), at.read(sys.argv[2])\n"
        "while True: memory.add(x); print(flush=True)"
    )
    path = write(tmp_path / "a.wav", said(0))
    command = [sys.executable, "-c", code, tmp_path / "m", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        for _ in range(20):
            process.stdout.readline()
        process.kill()
    memory = at.Memory(tmp_path / "m")
    assert (len(memory) >= 20, memory.match(at.read(path))) == (True, "a")


def test_other_files_are_refused_and_left_as_they_are(tmp_path):
    (tmp_path / "text").write_text("my notes " * 99)
    at.Memory(tmp_path / "later")
    for name, command in (("theirs", "CREATE TABLE t (a)"), ("later", "PRAGMA user_version = 3")):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute(command)
    for name, message in (("text", "not a memory"), ("theirs", "another"), ("later", "Upgrade")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(at.InputError, match=message):
            at.Memory(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(at.InputError, match="must be a Memory"):
        at.score("pretrained", "a.wav", memory="memory.db")


def test_the_index_counts_the_bits_that_numpy_counts():
    joined, probes, sure = (
        np.random.default_rng(n).integers(2**64, size=(2, size), dtype=np.uint64)
        for n, size in enumerate([5000, 3, 3])
    )
    offsets, wrong = np.array([0, 4, 9]), np.zeros(4900, np.int64)
    _count_differences(joined, probes, sure, offsets, wrong)
    rows = joined[:, offsets[:, None] + np.arange(4900)]
    literal = np.bitwise_count((rows ^ probes[..., None]) & sure[..., None]).sum(axis=(0, 1))
    assert (wrong == literal).all()
