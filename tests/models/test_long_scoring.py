"""Scoring a large corpus: resuming, and drawing a sample."""

import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import arraytecc as at
from arraytecc.corpora.splits import draw_sample
from arraytecc.models import resuming, scoring
from tests.signals import talker, write

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")]


@pytest.fixture
def interrupted(run, monkeypatch):
    """Run a command, and stop it before it has kept its third batch."""

    def command(*arguments):
        add, batches = resuming.Journal.add, []

        def add_two(self, results):
            batches.extend(filter(None, [results]))
            if len(batches) > 2:
                raise KeyboardInterrupt
            add(self, results)

        with monkeypatch.context() as patch:
            patch.setattr(resuming.Journal, "add", add_two)
            assert run(*arguments).code == 130

    return command


@pytest.fixture
def opened(monkeypatch):
    ids, open_row = [], scoring.open_row
    monkeypatch.setattr(
        scoring, "open_row", lambda row, *a: ids.append(row.id) or open_row(row, *a)
    )
    return ids


@pytest.mark.parametrize("change", ["nothing", "audio", "model", "threshold", "damage"])
def test_a_resumed_run_does_the_rest_and_mixes_nothing(
    change, gmm, store, corpus, run, interrupted, opened, tmp_path
):
    corpus, model = shutil.copytree(corpus, tmp_path / "in"), shutil.copy(gmm, tmp_path)
    command, out = ["score", model, corpus, "--out"], tmp_path / "s.csv"
    interrupted(*command, out)
    assert not out.exists()
    if change == "audio":
        shutil.copy(corpus / "03.wav", corpus / "01.wav")
    elif change == "model":
        at.train(store, model, components=2, iterations=1, overwrite=True, progress=False)
    elif change == "threshold":
        command.insert(1, "--threshold=1")
    elif change == "damage":
        min(tmp_path.glob("s.csv.checkpoint/*")).write_bytes(b"PK")
    opened.clear()
    assert run(*command, out).code == 0
    assert len(opened) == {"nothing": 26, "audio": 27, "damage": 58}.get(change, 90)
    run(*command, tmp_path / "whole.csv")
    assert out.read_text() == (tmp_path / "whole.csv").read_text()
    assert not list(tmp_path.glob("*.checkpoint"))


def test_a_killed_run_resumes(gmm, corpus, run, opened, tmp_path):
    table = pd.concat([at.read_manifest(corpus)] * 20)
    at.write_manifest(table.assign(id=range(len(table))), tmp_path / "many.csv")
    command = ["score", gmm, tmp_path / "many.csv", "--out", tmp_path / "s.csv"]
    with subprocess.Popen([sys.executable, "-m", "arraytecc", *command]) as process:
        while process.poll() is None and not list(tmp_path.glob("*.checkpoint/*.npz")):
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    assert not (tmp_path / "s.csv").exists()
    run(*command)
    assert len(opened) < len(at.read_scores(tmp_path / "s.csv")) == 1800


def test_a_resumed_take_is_no_copy_of_itself(run, interrupted, tmp_path, monkeypatch):
    monkeypatch.setattr(scoring, "_AUDIO_BATCH", 2)
    for name, seed in enumerate([0, 1, 2, 3, 4, 5, 4, 0]):
        write(tmp_path / f"in/{name}.wav", talker(seed) / (1 + name / 10))
    out = tmp_path / "s.csv"
    command = ["score", "pretrained", tmp_path / "in", "--memory", tmp_path / "m", "--out", out]
    interrupted(*command)
    (tmp_path / "m").rename(tmp_path / "aside")
    assert "The memory lacks takes" in run(*command).err
    (tmp_path / "aside").replace(tmp_path / "m")
    run(*command)
    assert at.read_scores(out)["copy_of"].tolist() == [""] * 6 + ["4", "0"]


def test_a_sample_keeps_the_shares_and_the_rare_classes():
    table = pd.DataFrame({"id": range(1000), "device": ["D1"] * 750 + ["D2"] * 250}).astype(str)
    table["label"] = ["genuine"] * 999 + ["replay"]
    small, large, other = (draw_sample(table, *each) for each in [(21, 0), (101, 0), (101, 1)])
    assert large.groupby(["device", "label"]).size().tolist() == [75, 25, 1]
    assert set(small["id"]) < set(large["id"]) != set(other["id"])
    assert set(draw_sample(table[::-1], 101, 0)["id"]) == set(large["id"])
    assert len(draw_sample(table[["id"]], 5, 0)) == 5
    assert len(draw_sample(table, 5000, 0)) == 1000
    with pytest.warns(at.ArrayteccWarning, match="needs 3 recordings"):
        draw_sample(table, 2, 0)


def test_score_and_manifest_draw_the_same_sample(gmm, corpus, run, tmp_path):
    run("score", gmm, corpus, "--sample", 20, "--out", tmp_path / "s.csv")
    run("manifest", corpus, "--sample", 20, "--out", tmp_path / "m.csv")
    scored, listed = (pd.read_csv(tmp_path / name)["id"].tolist() for name in ("s.csv", "m.csv"))
    assert (scored, len(scored)) == (listed, 20)
