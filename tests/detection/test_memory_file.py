"""A memory's file under interrupted jobs, other processes, backups and damage."""

import multiprocessing
import shutil
import signal
import sqlite3
import threading
import time
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

import arraytecc as at
from arraytecc.detection.memory import keeper
from arraytecc.models import resuming, scoring
from arraytecc.models.classifiers.archive import working_on
from tests.detection.test_memory import recording, said
from tests.signals import write

pytestmark = pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
MODEL = at.load_model("pretrained")
PAUSE = np.random.default_rng(0).normal(0, 1e-4, (1, 16000))


def test_a_plot_that_cannot_be_written_stops_before_any_work(run, tmp_path):
    path, memory = write(tmp_path / "a.wav", said(0)), tmp_path / "m"
    failed = run("score", "pretrained", path, "--memory", memory, "--plot", path / "why.png")
    assert "is a file" in " ".join(failed.err.split())
    assert len(at.Memory(memory)) == 0


@pytest.mark.parametrize("change", ["threshold", "touch", "forget"])
def test_a_second_try_gives_the_decisions_of_a_clean_run(change, run, tmp_path, monkeypatch):
    monkeypatch.setattr(scoring, "_AUDIO_BATCH", 2)
    paths = [write(tmp_path / f"in/{n}.wav", said(seed)) for n, seed in enumerate([0, 1, 0, 2])]
    command = ["score", "pretrained", tmp_path / "in", "--memory", tmp_path / "m", "--out"]
    assert "needs the label" in run(*command, tmp_path / "a", "--format", "asvspoof2019").err
    assert len(at.Memory(tmp_path / "m")) == 0
    with monkeypatch.context() as patch:
        patch.setattr("arraytecc.evaluation.scores.write_scores", None)
        with pytest.raises(TypeError):
            run(*command, tmp_path / "a")
    if change == "touch":
        write(paths[0], said(0) / 2)
    if change == "forget":
        assert at.Memory(tmp_path / "m").forget("0") == 1
    run(*command, tmp_path / "a", *["--threshold=1"] * (change == "threshold"))
    assert at.read_scores(tmp_path / "a")["copy_of"].tolist() == ["", "", "0", ""]
    run(*command, tmp_path / "b")  # A separate run.
    assert at.read_scores(tmp_path / "b")["copy_of"].tolist() == ["0", "1", "0", "3"]


def test_an_interrupted_call_leaves_no_takes(tmp_path, monkeypatch):
    def stop_at_the_first_results(_, results):
        if results:
            raise KeyboardInterrupt

    monkeypatch.setattr(resuming.Journal, "add", stop_at_the_first_results)
    memory = at.Memory()
    with pytest.raises(KeyboardInterrupt):
        at.score(MODEL, write(tmp_path / "a.wav", said(0)), memory=memory)
    assert len(memory) == 0


def test_a_terminated_command_leaves_no_takes(run, tmp_path, monkeypatch):
    def terminate(_, results):
        if results:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(resuming.Journal, "add", terminate)
    path, memory = write(tmp_path / "a.wav", said(0)), tmp_path / "m"
    assert run("score", "pretrained", path, "--memory", memory).code == 128 + signal.SIGTERM
    assert len(at.Memory(memory)) == 0


def test_a_second_command_on_one_output_stops(run, tmp_path):
    path, out = write(tmp_path / "a.wav", said(0)), tmp_path / "scores.csv"
    with working_on(out, overwrite=False):
        assert "Another job is writing" in run("score", "pretrained", path, "--out", out).err
        assert "Another job is writing" in run("score", "pretrained", path, "--out", out).err
    assert list(tmp_path.iterdir()) == [path]


def test_forks_hear_one_take_once_even_during_anothers_transaction(tmp_path):
    memory, x, context = (
        at.Memory(tmp_path / "m"),
        recording(said(1)),
        multiprocessing.get_context("fork"),
    )
    together, begun, answers = context.Barrier(3), threading.Event(), context.Queue()

    def write_slowly():
        with memory._database.transaction(writing=True):
            begun.set()
            time.sleep(0.3)

    def decide():
        together.wait()
        answers.put(MODEL.decide(x, memory=memory).decision)

    MODEL.decide(x, memory=at.Memory())
    threading.Thread(target=write_slowly).start()
    begun.wait()
    for _ in range(3):
        context.Process(target=decide, daemon=True).start()
    assert sorted(answers.get(timeout=30) for _ in range(3)) == ["genuine", "replay", "replay"]


def test_opening_a_memory_keeps_the_locks_of_the_process(tmp_path):
    def is_free(answers):
        import fcntl

        with (tmp_path / "m").open("rb+") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                answers.put(True)
            except OSError:
                answers.put(False)

    at.Memory(tmp_path / "m")
    context = multiprocessing.get_context("fork")
    with closing(sqlite3.connect(tmp_path / "m", isolation_level=None)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        at.Memory(tmp_path / "m")
        context.Process(target=is_free, args=[answers := context.Queue()]).start()
        assert not answers.get(timeout=30)


@pytest.mark.parametrize("restore", [shutil.copyfile, shutil.move])
def test_a_restored_backup_is_noticed(tmp_path, restore):
    memory, other = at.Memory(tmp_path / "m"), at.Memory(tmp_path / "backup")
    other.add(recording(said(2)), "theirs")
    memory.add(recording(said(1)), "ours")
    assert memory.match(recording(said(1))) == "ours"
    restore(tmp_path / "backup", tmp_path / "m")
    memory.add(recording(said(3)), "new")
    assert [memory.match(recording(said(n))) for n in (1, 2, 3)] == [None, "theirs", "new"]


def test_a_backup_may_come_in_the_midst_of_a_decision(tmp_path, monkeypatch):
    memory, backup, look_up = at.Memory(tmp_path / "m"), tmp_path / "backup", keeper.Keeper.look_up
    at.Memory(backup).add(recording(said(2)), "theirs")
    backup.chmod(0o644)

    def restore_meanwhile(*arguments):
        if backup.exists():
            backup.replace(tmp_path / "m")
        return look_up(*arguments)

    monkeypatch.setattr(keeper.Keeper, "look_up", restore_meanwhile)
    assert MODEL.decide(recording(said(1)), memory=memory).decision == "genuine"
    assert (len(memory), (tmp_path / "m").stat().st_mode & 0o777) == (2, 0o600)
    (tmp_path / "m").unlink()
    with pytest.warns(at.ArrayteccWarning, match="begins anew"):
        assert len(memory) == 0


def test_a_damaged_file_stops_listening(tmp_path, run):
    memory = at.Memory(path := tmp_path / "m")
    for seed in range(3):
        memory.add(recording(said(seed)))
    listener = at.Listener(MODEL, sample_rate=16000, n_channels=1, memory=memory)
    with path.open("rb+") as file:
        file.seek(1024)
        file.write(bytes(4096))
    with pytest.raises(at.InputError, match="damaged"):
        listener.push(np.hstack([said(0), PAUSE]))
    result = run("listen", "pretrained", write(tmp_path / "a.wav", said(0)), "--memory", path)
    assert (result.code, str(path) in result.err, "backup" in result.err) == (2, True, True)


def test_a_forgotten_take_leaves_no_trace(tmp_path, run):
    with at.Memory(path := tmp_path / "m") as memory:
        for seed in range(4):
            memory.add(recording(said(seed)), f"secret {seed}")
        with closing(sqlite3.connect(path)) as database:
            blobs = database.execute("SELECT signs, sketch FROM takes").fetchall()[:3]
        assert memory.forget(before=timedelta(days=1)) == 0
        assert memory.forget(before=memory.takes()["time"][1] - timedelta(milliseconds=1)) == 1
        assert (memory.forget("secret 1"), memory.match(recording(said(1)))) == (1, None)
    with pytest.raises(at.InputError, match="closed"):
        memory.takes()
    assert run("memory", path).out.count("secret") == 2
    assert [run("memory", path, "--forget", "secret 2").code for _ in range(2)] == [0, 2]
    content = path.read_bytes()
    pieces = [
        blob[n : n + 16] for row in blobs for blob in row for n in range(0, len(blob) - 16, 99)
    ]
    assert [content.count(b"secret"), sum(piece in content for piece in pieces)] == [1, 0]
    assert "0 takes" in run("memory", path, "--older-than", 0).out
    assert list(tmp_path.iterdir()) == [path]


def test_a_name_that_is_no_text_stops_the_job_with_a_message(tmp_path):
    memory = at.Memory(path := tmp_path / "m")
    memory.add(recording(said(1)))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE takes SET name = cast(x'ff' AS text)")
    with pytest.raises(at.InputError, match="Cannot use the memory"):
        memory.match(recording(said(1)))
