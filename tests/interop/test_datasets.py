"""Simulated and recorded audio for a PyTorch loader, and the example that trains on it."""

import pickle

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from torch.utils.data import DataLoader

import arraytecc as at
from arraytecc.simulation import MicArray, Scene, SimulatedDataset, Transducer, Voice, simulate
from arraytecc.simulation.corpus.staging import stage
from examples import own_network
from tests.signals import array_noise, talker, write
from tests.simulation.corpus.test_shortcuts import either_polarity_eer
from tests.simulation.measures import decibels

PAIR = MicArray.line(2, pitch=0.06, sample_rate=16000)
TINY = {"recordings": 6, "device": PAIR, "duration": 0.4}


def samples_of(loader):
    return torch.cat([each["samples"] for each in loader])


@pytest.mark.parametrize("start", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_a_seed_and_an_epoch_fix_every_sample_on_lasting_workers(start):
    data, twin = (SimulatedDataset(**TINY, variety=True) for _ in range(2))
    workers = {"num_workers": 2, "persistent_workers": True, "multiprocessing_context": start}
    loader, epochs = DataLoader(data, 2, collate_fn=data.collate, **workers), []
    for epoch in (0, 1, 0):
        data.set_epoch(epoch)
        twin.set_epoch(epoch)
        epochs.append(samples_of(loader))
        backwards = [twin[n]["samples"] for n in reversed(range(len(twin)))]
        assert torch.equal(epochs[-1], torch.stack(backwards[::-1]))
    assert not any(map(torch.equal, epochs[0], epochs[1]))
    assert not torch.equal(
        SimulatedDataset(**TINY, variety=True, seed=1)[0]["samples"], epochs[0][0]
    )


def test_a_copy_keeps_its_own_epoch():
    data = SimulatedDataset(**TINY)
    first, twin = data[0]["samples"], pickle.loads(pickle.dumps(data))
    data.set_epoch(3)
    assert torch.equal(twin[0]["samples"], first)


def test_the_first_epoch_is_the_corpus_that_simulate_writes_with_other_noise(tmp_path, client):
    options = TINY | {"environment": "B", "snr_db": 60, "seed": 5}
    table, data = simulate(tmp_path, client=client, **options), SimulatedDataset(**options)
    pd.testing.assert_frame_equal(data.rows, table[data.rows.columns], check_dtype=False)
    for item, row in zip(data, table.itertuples(), strict=True):
        written = at.read(row.path).values
        assert (item["id"], item["label"], item["length"]) == (row.id, row.label == "replay", 6400)
        is_alike = decibels(item["samples"].numpy() - written) < decibels(written) - 20
        assert is_alike == (row.label == "genuine")  # A replay now says its live take's words.


def test_splits_share_no_speaker_room_or_loudspeaker_in_any_epoch():
    data, owners = SimulatedDataset(**TINY | {"recordings": 60}), {}
    for epoch in range(3):
        data.set_epoch(epoch)
        settings, takes = data._plan()
        for take in takes:
            names = [take.speaker, *stage(take, settings).rooms, *take.loudspeakers]
            assert {owners.setdefault(name, take.split) for name in names} == {take.split}
    train = SimulatedDataset(**TINY | {"recordings": 60}, where="split=train")
    assert (len(train), set(train.rows["split"])) == (30, {"train"})


@pytest.mark.slow
def test_no_level_or_noise_floor_gives_the_class_away():
    items = list(SimulatedDataset(**TINY | {"recordings": 300}, variety=True))
    live = [item["label"] == 0 for item in items]
    for part in (slice(None), slice(0, 200), slice(-200, None)):
        levels = [item["samples"][:, part].square().mean().item() for item in items]
        assert either_polarity_eer(live, levels) > 0.42


def test_a_device_at_another_rate_is_given_at_16_khz():
    item = SimulatedDataset(recordings=2, device="D2", duration=0.3)[1]
    assert (item["samples"].shape, item["samples"].dtype) == ((4, 4800), torch.float32)


@pytest.mark.parametrize("option", ["workers", "layout", "durations"])
def test_an_option_for_writing_is_refused(option):
    with pytest.raises(at.InputError, match=option):
        SimulatedDataset(**{option: 1})


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: Scene.draw("B", PAIR, seed=seed).room.size,
        lambda seed: Voice.draw(seed=seed).pitch,
        lambda seed: Transducer.loudspeaker("C", seed=seed).low,
        lambda seed: SimulatedDataset(**TINY, seed=seed)[0]["samples"][0, :9].tolist(),
    ],
)
def test_a_generator_or_none_gives_new_draws(draw):
    rng, again = np.random.default_rng(1), np.random.default_rng(1)
    assert draw(again) == draw(rng) != draw(rng)
    assert draw(None) != draw(None)


@pytest.fixture
def corpus(tmp_path):
    write(tmp_path / "a.wav", array_noise(2, 4000))
    write(tmp_path / "b.wav", array_noise(2, 30000, 1), 48000)
    (tmp_path / "manifest.csv").write_text(
        "path,label,split\na.wav,replay,dev\nb.wav,genuine,train"
    )
    return tmp_path


def test_recordings_come_alike_from_a_manifest_and_an_array(corpus):
    array = at.open_recordings(corpus, duration=0.7)
    files, lazy = at.RecordingDataset(corpus, duration=0.5), at.RecordingDataset(array, 0.5)
    for one, other in zip(files, lazy, strict=True):
        assert_allclose(one.pop("samples"), other.pop("samples"), atol=0.02)
        assert one == other
    assert [(item["length"], item["label"]) for item in files] == [(4000, 1), (8000, 0)]
    assert_array_equal(files[0]["samples"], np.pad(array_noise(2, 4000), [(0, 0), (0, 4000)]))
    assert at.RecordingDataset(corpus, where="split=dev")[0]["label"] == 1


def test_one_collate_serves_real_and_simulated_takes(corpus):
    real, drawn = (
        at.RecordingDataset(corpus, duration=None),
        SimulatedDataset(**TINY | {"device": "D4"}),
    )
    items = [real[0], drawn[0]]
    both, layer = real.collate(items), at.FeatureLayer("tecc-min", n_subbands=8)
    assert (both["lengths"].tolist(), both["label"].tolist()) == ([4000, 6400], [1, 0])
    for rows, item in zip(layer(both["samples"], both["lengths"]), items, strict=True):
        alone = layer(item["samples"][None])[0]
        assert_allclose(rows[:, : alone.shape[1]], alone, atol=1e-3)


@pytest.mark.slow
def test_the_example_saves_a_network_from_samples_to_score(tmp_path, monkeypatch):
    for n in range(4):
        write(tmp_path / f"speech/{n}-0.wav", talker(n))
    out = tmp_path / "network.onnx"
    arguments = [tmp_path / "speech", "--out", out, "--epochs", 2, "--recordings", 8]
    monkeypatch.setattr("sys.argv", ["own_network.py", *map(str, arguments)])
    monkeypatch.setattr(own_network, "N_BANDS", 8)
    own_network.main()
    session = onnxruntime.InferenceSession(out)
    takes = np.stack([talker(n, 0.6, n_channels=4) for n in range(3)]).astype(np.float32)
    (scores,) = session.run(None, {"samples": takes})
    assert len(set(scores)) == 3
    assert_allclose(session.run(None, {"samples": 0.1 * takes[:1]})[0], scores[:1], atol=1e-3)
    with pytest.raises(SystemExit):  # It would overwrite the file.
        own_network.main()


def test_a_rate_above_the_simulated_devices_brings_a_warning():
    with pytest.warns(at.ArrayteccWarning, match="above 8000 Hz are empty"):
        at.simulation.SimulatedDataset(recordings=4, device="D4", sample_rate=44100)


def test_trailing_nan_of_a_stack_without_labels_is_padding():
    x = at.from_array(array_noise(2, 4000), sample_rate=16000)
    stack = xr.concat([x, x[:, :3000]], "recording", join="outer")
    assert at.RecordingDataset(stack)[1]["length"] == 3000


@pytest.mark.filterwarnings("ignore:.*speakers")
def test_speech_below_the_rate_brings_a_warning(tmp_path):
    for n in range(3):
        write(tmp_path / f"{n}-a.wav", array_noise(1, 8000, n))
    with pytest.warns(at.ArrayteccWarning, match="above 8000 Hz are empty"):
        SimulatedDataset(recordings=6, device="D2", speech=tmp_path, sample_rate=44100)
