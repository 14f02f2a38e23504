import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import arraytecc as at
from arraytecc import ArrayteccWarning, InputError
from arraytecc.locks import owning
from arraytecc.simulation import MicArray, simulate
from arraytecc.simulation.corpus import rendering
from arraytecc.simulation.corpus.options import arrays_of
from arraytecc.simulation.corpus.planning import plan
from arraytecc.simulation.corpus.settings import Settings
from arraytecc.simulation.corpus.sources import Sources

TINY = {"recordings": 12, "device": ["D1", "D4"], "duration": (0.3, 0.5), "seed": 3}


@pytest.fixture(scope="module")
def original(tmp_path_factory, client):
    out = tmp_path_factory.mktemp("tiny")
    simulate(out, client=client, **TINY)
    return out


@pytest.fixture
def copy(original, tmp_path):
    return shutil.copytree(original, tmp_path / "copy")


def contents(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_the_manifest_describes_the_files(original):
    table = at.read_manifest(original)
    assert len(table) == len(list(original.rglob("*.wav"))) == 12
    assert set(table["corpus"]) == {"simulated"}
    assert table.groupby("split")["label"].nunique().to_dict() == {"train": 2, "dev": 2, "eval": 2}
    for row in table.itertuples():
        info, device = soundfile.info(row.path), at.get_device(row.device)
        assert (info.channels, info.samplerate) == (device.n_channels, device.sample_rate)
        replayed = row.replay_order != "0PR"
        assert (row.label == "replay") == replayed
        assert {bool(cell) for cell in (row.loudspeaker, row.recorder, row.attack)} == {replayed}
        assert (
            bool(row.first_loudspeaker) == bool(row.assistant_room) == (row.replay_order == "2PR")
        )
        assert np.shape(json.loads(row.microphone_positions)) == (device.n_channels, 3)


def test_extract_reads_the_corpus(original, tmp_path, client):
    at.extract(at.read_manifest(original), "tecc-max", tmp_path / "features", client=client)
    assert len(at.open_features(tmp_path / "features")) == 12


@given(st.integers(6, 400), st.integers(1, 4), st.integers(1, 4))
def test_any_count_is_balanced(recordings, n_devices, n_environments):
    settings = Settings(
        recordings,
        arrays_of(["D1", "D2", "D3", "D4"][:n_devices]),
        tuple("ABCD"[:n_environments]),
        ("0PR", "1PR", "2PR"),
        ("A", "B", "C"),
        (1, 1),
        (-30, -30),
        "plain",
        0,
    )
    takes = pd.DataFrame(map(vars, plan(settings, Sources({}, [], [], []))))
    assert len(takes) == takes["id"].nunique() == recordings
    cells = pd.crosstab(
        [takes["split"], takes["device"], takes["environment"]], takes["replay_order"]
    )
    assert abs(cells["0PR"] - cells["1PR"] - cells["2PR"]).sum() == recordings % 2
    assert abs(cells["1PR"] - cells["2PR"]).max() <= 1
    replays = (cells["1PR"] + cells["2PR"]).groupby("split")
    assert (replays.sum() > 0).sum() == 3
    assert (replays.max() - replays.min()).max() <= 1
    assert (replays.size() >= np.minimum(replays.sum(), n_devices * n_environments)).all()


@pytest.mark.slow
def test_the_command_on_one_process_gives_the_same_bytes_as_two_threads(original, tmp_path, run):
    options = ["--recordings", 12, "--device", "d4,D1", "--duration", "0.3,0.5", "--seed", 3]
    result = run("simulate", "--out", tmp_path, *options, "--workers", 1, "--quiet")
    assert (result.code, result.err) == (0, "")
    assert "12 simulated recordings" in result.out
    assert contents(tmp_path) == contents(original)


def test_another_seed_gives_other_samples(original, tmp_path, client):
    simulate(tmp_path, client=client, **TINY | {"seed": 4})
    assert not set(contents(tmp_path).values()) & set(contents(original).values())


def test_a_broken_job_resumes_with_only_what_is_missing(original, copy, client):
    first, *_, last = sorted(copy.rglob("*.wav"))
    for path in (first, copy / "manifest.csv"):
        path.unlink()
    journal = copy / ".rows.jsonl"
    journal.write_text(journal.read_text()[:-40])
    (last.parent / ".0123.partial").write_bytes(b"RIFF")
    before = {path: path.stat().st_mtime_ns for path in copy.rglob("*.wav")}
    simulate(copy, client=client, **TINY)
    assert contents(copy) == contents(original)
    assert before == {path: path.stat().st_mtime_ns for path in before}
    assert not list(copy.rglob("*.partial"))


def test_a_full_disk_stops_the_job_and_it_resumes(original, tmp_path, client, monkeypatch):
    write = rendering._write_wav

    def failing(path, *rest):
        if path.stem == "1000012":
            raise OSError(28, "No space left on device")
        write(path, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(rendering, "_write_wav", failing)
        with pytest.raises(OSError, match="No space"):
            simulate(tmp_path, client=client, **TINY)
    assert not (tmp_path / "manifest.csv").exists()
    simulate(tmp_path, client=client, **TINY)
    assert contents(tmp_path) == contents(original)


def test_a_finished_corpus_is_left_as_the_user_left_it(copy, monkeypatch):
    monkeypatch.setattr("arraytecc.simulation.corpus.job.dask_client", None)
    edited = (copy / "manifest.csv").read_text().replace("voice-", "talker-")
    (copy / "manifest.csv").write_text(edited)
    assert simulate(copy, **TINY)["speaker"].str.startswith("talker-").all()


def test_other_settings_are_refused_with_the_difference(original, copy):
    with pytest.raises(InputError, match="recordings is 12 there and 14 here; seed is 3 there"):
        simulate(copy, **TINY | {"seed": 4, "recordings": 14})
    assert contents(copy) == contents(original)
    stored = json.loads((copy / "simulation.json").read_text())
    (copy / "simulation.json").write_text(json.dumps(stored | {"format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        simulate(copy, **TINY)


def test_a_folder_of_other_files_or_of_another_job_is_refused(tmp_path, copy):
    mine = tmp_path / "mine"
    mine.mkdir()
    (mine / "manifest.csv").write_text("path\nmine.wav\n")
    with pytest.raises(FileExistsError, match=r"holds other files \(manifest\.csv\)"):
        simulate(mine, **TINY)
    assert [path.name for path in mine.iterdir()] == ["manifest.csv"]
    with owning(copy), pytest.raises(InputError, match="Another job"):
        simulate(copy, **TINY)


def test_remascs_layout_reads_as_remasc_too(original, tmp_path, client):
    table = simulate(tmp_path, client=client, layout="remasc", **TINY)
    assert [Path(path).read_bytes() for path in table["path"]] == [
        Path(path).read_bytes() for path in at.read_manifest(original)["path"]
    ]
    (tmp_path / "manifest.csv").unlink()
    official = at.read_manifest(tmp_path)
    columns = ["id", "path", "label", "device", "environment"]
    assert official[columns].equals(table[columns])
    assert official["split"].equals(table["split"].replace("dev", "train"))


def test_loud_recordings_on_nine_channels_are_turned_down_and_never_clipped(tmp_path, client):
    array = MicArray.ring(8, radius=0.1, centre=True, sample_rate=8000)
    with pytest.warns(ArrayteccWarning, match="6 of 6 recordings were turned down"):
        table = simulate(
            tmp_path, recordings=6, device=array, duration=0.3, level_db=-3, client=client
        )
    for row in table.itertuples():
        samples = soundfile.read(row.path)[0]
        assert samples.shape == (2400, 9)
        assert np.abs(samples).max() == pytest.approx(0.99, abs=1e-4)
        assert 20 * np.log10(samples.std()) == pytest.approx(
            -3 - float(row.turned_down_db), abs=0.01
        )


def test_choices_narrow_the_corpus(tmp_path, client):
    choices = {"replay_order": "1pr", "environment": "d", "quality": "C", "device": "D4"}
    with pytest.warns(ArrayteccWarning, match="too few recordings for dev"):
        table = simulate(tmp_path, recordings=2, duration=0.25, client=client, **choices)
    assert table[["replay_order", "environment"]].to_numpy().tolist() == [["1PR", "D"]] * 2
    assert table["attack"].str.fullmatch("[ABC]C").all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recordings": 0}, "recordings must be a whole number from 1 to 250,000"),
        ({"recordings": 10**9}, "recordings must be"),
        ({"device": "D5"}, "device must be one of"),
        ({"device": []}, "device is empty"),
        ({"device": MicArray.line(4, pitch=50, sample_rate=16000)}, "positions in metres"),
        ({"device": MicArray([(0, 0, 0)], sample_rate=16000, name="D4")}, "not ReMASC's D4"),
        ({"device": MicArray([(0, 0, 0)], sample_rate=16000), "layout": "remasc"}, "only devices"),
        ({"device": MicArray.ring(64, radius=0.1, sample_rate=96000), "duration": 60}, "memory"),
        ({"replay_order": "3PR"}, "replay_order must be one of"),
        ({"duration": (3, 1)}, "lower end first"),
        ({"duration": 1e9}, "from 0.25 to 60 s"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 2, "scheduler": "127.0.0.1:1"}, "only one of"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_job_too_large_for_the_disk_is_refused(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**8)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match=r"about 0\.4 GB.* 0\.1 GB free"):
        simulate(tmp_path / "out", recordings=1000, device="D4", duration=2)


def test_the_command_explains_bad_input(tmp_path, run):
    for option, value in [("--duration", "long"), ("--environment", "E"), ("--speech", "nowhere")]:
        result = run("simulate", "--out", tmp_path, option, value)
        assert result.code == 2
        assert value in result.err
