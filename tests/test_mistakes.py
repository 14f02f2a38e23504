"""Slips and damage that must not pass unnoticed."""

import re
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc import simulation
from arraytecc.batch import cluster, watching
from arraytecc.corpora.rows import manifest_rows, open_row
from arraytecc.detection.detector import FILE
from tests.batch.corpus import assert_holds, make_corpus
from tests.features.spatial.test_direction import off_by, plane_wave
from tests.signals import array_noise, write


@pytest.mark.parametrize("later", ["Track-{}", "Track ({})", "Track {}", "Track_{}"])
def test_a_file_without_a_number_comes_first(tmp_path, later):
    samples = array_noise(4)
    for name, row in zip(["Track", *map(later.format, (2, 3, 4))], samples, strict=True):
        write(tmp_path / f"{name}.wav", row)
    assert_allclose(at.read(tmp_path / "*.wav"), samples, atol=1e-4)


@pytest.mark.parametrize(("files", "width"), [(12, 4), (2, 4), (6, 2)])
def test_a_pattern_that_matches_takes_brings_a_warning(tmp_path, files, width):
    paths = [write(tmp_path / f"{n:02d}.wav", array_noise(width, 800, n)) for n in range(files)]
    with pytest.warns(at.ArrayteccWarning, match="separate takes"):
        at.read(tmp_path / "*.wav")
    with warnings.catch_warnings(action="error"):
        at.read(paths)


def test_a_geometry_is_matched_by_its_numbers_or_refused(tmp_path):
    positions, path = at.get_device("D4").positions, tmp_path / "array.csv"
    x, table = plane_wave(positions, 300), pd.DataFrame(positions, columns=list("xyz"))
    from_one = x.assign_coords(channel=np.arange(1, 8))
    table.assign(channel=range(1, 8)).to_csv(path, index=False)
    assert off_by(at.direction(x, path), 300) < 1
    assert off_by(at.direction(from_one[::-1], path), 300) < 1
    with pytest.raises(at.InputError, match="lists channels 1, 2"):
        at.direction(from_one[:-1], path)
    table.assign(channel=range(1, 8)).iloc[[0, 2, 4]].to_csv(path, index=False)
    assert off_by(at.direction(from_one.sel(channel=[5, 1, 3]), path), 300) < 1
    for column in ("mic", "name"):
        table[:3].assign(**{column: ["M3", "M1", "M2"]}).to_csv(path, index=False)
        with pytest.raises(at.InputError, match="Sort the rows"):
            at.direction(x[:3], path)
    table[:4].assign(mic=[10, 9, 12, 11]).to_csv(path, index=False)
    with pytest.raises(at.InputError, match="Sort the rows"):
        at.direction(x[:4], path)
    for names in ([4411, 1032, 2210, 3001, 77, 950, 12], [f"az{n}" for n in range(300, -1, -50)]):
        table.assign(id=names).to_csv(path, index=False)
        assert off_by(at.direction(x, path), 300) < 1


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda file, x: scipy.io.savemat(file, {"x": x}), "MATLAB.*loadmat"),
        (lambda file, x: scipy.io.savemat(file, {"x": x}, do_compression=True), "MATLAB"),
        (np.save, "NumPy.*numpy.load"),
        (np.savez, "NumPy"),
        (lambda file, _: file.write(b"version https://git-lfs.github.com/spec/v1\n"), "lfs pull"),
    ],
)
def test_what_is_no_audio_is_named(tmp_path, save, message):
    with (tmp_path / "take.wav").open("wb") as file:
        save(file, array_noise(2).astype(float))
    with pytest.raises(at.InputError, match=message):
        at.read(tmp_path / "take.wav")


def test_a_matlab_file_with_its_own_rate_is_read(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"x": array_noise(2).T}, format="4")
    with pytest.raises(at.InputError, match="loadmat"):
        at.read(tmp_path / "old.mat")
    soundfile.write(tmp_path / "a.mat", array_noise(2).T, 22050, format="MAT5")
    assert at.read(tmp_path / "a.mat").attrs["sample_rate"] == 22050


def test_one_side_of_two_microphones_brings_a_warning_and_a_call_does_not(tmp_path):
    write(tmp_path / "a.wav", array_noise(2))
    (tmp_path / "wav.scp").write_text("a a.wav\nb a.wav\n")
    (tmp_path / "reco2file_and_channel").write_text("a a A\nb a B\n")
    with warnings.catch_warnings(action="error"):
        open_row(manifest_rows(at.read_manifest(tmp_path))[0])
    (tmp_path / "wav.scp").write_text("a a.wav\n")
    with pytest.warns(at.ArrayteccWarning, match="used alone, though it has 2"):
        open_row(manifest_rows(at.read_manifest(tmp_path))[0])


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
@pytest.mark.slow
def test_zeros_anywhere_in_a_shard_are_noticed_and_repaired(tmp_path, client):
    table, job = make_corpus(tmp_path / "in")[:3], {"client": client, "progress": False}
    whole = at.extract(table, "tecc-max", tmp_path / "whole", **job)
    shard = whole.index["shard"].iloc[0]
    content = (whole.path / shard).read_bytes()
    # On zeros in its heaps of strings, HDF5 would loop for ever.
    heaps = [found.start() + 32 for found in re.finditer(b"GCOL", content)]
    for start in [*range(0, 24000, 3000), *heaps, len(content) // 2, len(content) - 700]:
        if not any(content[start : start + 700]):
            continue
        folder = shutil.copytree(whole.path, tmp_path / str(start))
        (folder / shard).write_bytes(content[:start] + bytes(700) + content[start + 700 :])
        with pytest.raises((at.InputError, KeyError), match=r"damaged|no recording"):
            at.open_features(folder)[whole.index.index[0]]
        with pytest.warns(at.ArrayteccWarning, match="set aside"):
            at.extract(table, "tecc-max", folder, **job)
        with warnings.catch_warnings(action="error"):
            repaired = at.open_features(folder)
        assert_holds(repaired, table)


@pytest.mark.parametrize("layout", ["csv", "asvspoof2021", "asvspoof5"])
def test_a_score_file_that_is_cut_short_brings_a_warning(tmp_path, layout):
    path = tmp_path / "scores"
    table = pd.DataFrame({"id": list("abcd"), "score": np.sqrt([2, 3, 5, 7])})
    at.write_scores(table, path, format=layout)
    whole = path.read_text()
    path.write_text(whole.rstrip())
    with warnings.catch_warnings(action="error"):
        at.read_scores(path)
    path.write_text(whole[:-12])
    with pytest.warns(at.ArrayteccWarning, match="cut short"):
        at.read_scores(path)


def test_any_flipped_bit_in_a_models_directory_is_damage_or_harmless(tmp_path):
    content = (FILE).read_bytes()
    start, messages = content.index(b"PK\1\2"), set()
    for offset, bit in [(6, 128), (8, 1), (8, 32), (10, 1), (10, 64), (16, 1), (46, 1)]:
        changed = bytearray(content)
        changed[start + offset] ^= bit
        (tmp_path / "m").write_bytes(changed)
        with pytest.raises(at.InputError) as error:
            at.load_model(tmp_path / "m")
        messages.add(str(error.value)[-11:])
    assert messages == {"is damaged."}


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_a_low_address_limit_is_named(tmp_path):
    make_corpus(tmp_path / "in")
    command = 'ulimit -v 1000000; exec "$0" -m arraytecc extract in --feature tecc --out out'
    done = subprocess.run(
        ["sh", "-c", command, sys.executable], cwd=tmp_path, capture_output=True, check=False
    )
    assert (done.returncode, b"ulimit -v is 1000000" in done.stderr) == (2, True)


def test_a_job_stops_when_its_own_workers_are_gone(monkeypatch):
    monkeypatch.setattr(watching, "_RESTART_SECONDS", 0.5)
    monkeypatch.setattr(cluster, "_QUIET_SECONDS", 0.2)
    with cluster.dask_client(workers=1) as client:
        client.cluster.scale(0)
        client.cluster.sync(client.cluster._correct_state)
        with pytest.raises(ChildProcessError, match="Every local worker has died"):
            list(cluster.run_tasks(client, abs, [1]))


@pytest.mark.parametrize("row", ["Total,,2", ",Grand Total,2", "TOTAL:,,2"])
def test_a_total_is_no_recording(tmp_path, row):
    (tmp_path / "m.csv").write_text(f"path,word,count\na.wav,total,1\nb.wav,sum,1\n{row}\n")
    with pytest.warns(at.ArrayteccWarning, match="Line 4 .* is a total"):
        assert at.read_manifest(tmp_path / "m.csv")["id"].tolist() == ["a", "b"]


@pytest.mark.parametrize("wrong", [[np.zeros(9), np.zeros(9)], object(), 3])
def test_a_wrong_object_is_an_input_error(wrong, tmp_path):
    scene = simulation.Scene.draw("B", simulation.MicArray.device("D1"))
    for call in [
        at.read,
        at.load_model,
        at.open_features,
        at.open_recordings,
        at.Memory,
        at.load_model("pretrained").save,
        simulation.simulate,
        simulation.Response.read,
        simulation.Transducer.read,
        simulation.MicArray.read,
        simulation.Chain,
        lambda x: at.adapt("pretrained", x),
        lambda x: at.experiment(x, tmp_path),
        lambda x: at.experiment("selection", tmp_path, corpus=x),
        lambda x: simulation.simulate(tmp_path, device=x),
        lambda x: simulation.Replay(scene, loudspeaker=x),
        lambda x: simulation.Scene(x, (1, 1, 1), scene.array),
        lambda x: simulation.Scene.draw("B", scene.array, room=x),
        lambda x: simulation.Noise("pink").point(x, duration=1),
    ]:
        with pytest.raises(at.InputError):
            call(wrong)
