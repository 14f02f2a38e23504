"""Measured responses in chains and in corpora."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.simulation import Chain, Replay, Response, Transducer, Voice, simulate
from tests.signals import write

SMALL = {"duration": 0.6, "environment": "B", "progress": False}


def response(lag, n_channels=2):
    """A direct sound that reaches channel 1 `lag` samples late, and a faint tail."""
    samples = np.random.default_rng(lag).normal(0, 0.002, (n_channels, 1600))
    samples[0, 50] = samples[1:, 50 + lag] = 0.9
    return samples


def make_rooms(folder, count):
    for room in range(count):
        for place in range(2):
            write(folder / f"hall{room}_{place}.wav", response(1 + 2 * room + place))
    return folder


def test_a_chain_of_responses_is_their_convolution():
    speech = Voice().speak(0.5, sample_rate=16000)
    first, last = (Response(response(n), sample_rate=16000, onset=50) for n in (3, 5))
    chain = Chain(last, replays=[Replay(first, loudspeaker=Transducer())])
    played = np.convolve(speech.values[0], first.samples[0])[50:8050]
    fade = np.sin(np.pi / 2 * (np.arange(80) + 0.5) / 80) ** 2  # The clip's ends, for 5 ms each.
    played *= np.r_[fade, np.ones(7840), fade[::-1]]
    wanted = np.array([np.convolve(played, row)[50:8050] for row in last.samples])
    heard = chain.apply(speech, before=0.1, after=0.05)
    assert heard.shape == (2, 10400)
    assert_allclose(heard[:, 1600:9600], wanted, atol=1e-5)
    assert Chain(last.resampled(48000)).apply(speech, after=0).shape == (2, 24000)
    with pytest.raises(at.InputError, match="a Response or a pyroomacoustics room; got str"):
        Chain("hall.wav")


@pytest.mark.parametrize("t60", [0.2, 0.5])
@pytest.mark.parametrize("floor_db", [-40, -50, -200])
def test_a_measurements_noise_is_not_reverberation(t60, floor_db):
    decay, noise = np.random.default_rng(0).normal(size=(2, 4, 16000))
    samples = decay * 10 ** (-3 * np.arange(16000) / 16000 / t60) + noise * 10 ** (floor_db / 20)
    assert Response(samples, sample_rate=16000).t60 == pytest.approx(t60, rel=0.05)
    assert np.isnan(Response(noise, sample_rate=16000).t60)


@pytest.mark.filterwarnings("error")
def test_a_corpus_keeps_each_room_in_one_split(tmp_path, client):
    options = {"rooms": make_rooms(tmp_path / "rooms", 6), "recordings": 20, **SMALL}
    table = simulate(tmp_path / "a", client=client, **options)
    rooms = table.melt("split", ["room", "attacker_room", "assistant_room"]).query("value != ''")
    assert rooms.groupby("value")["split"].nunique().max() == 1
    assert (table["attacker_room"] != table["room"]).all()
    assert table.groupby("pair")["response"].nunique().max() == 1
    assert set(table["device"]) == {"measured"}
    for row in table.itertuples():  # Each was made with the response that its row names.
        lag = 1 + 2 * int(row.response[4]) + int(row.response[6])
        assert 16000 * np.diff(at.delays(at.read(row.path))) == pytest.approx(lag, abs=0.3)
    first = at.read(table["path"][1]).values
    (tmp_path / "a" / "train" / f"{table['id'][1]}.wav").unlink()
    simulate(tmp_path / "a", client=client, **options)
    assert_array_equal(at.read(table["path"][1]), first)
    with pytest.raises(at.InputError, match=r"other settings.*rooms"):
        simulate(tmp_path / "a", **options | {"rooms": make_rooms(tmp_path / "rooms", 7)})


def test_a_manifest_of_three_rooms_with_a_file_for_each_microphone(tmp_path, client, run):
    cells = [
        "|".join(write(tmp_path / f"in/{n}{c}.wav", row, 48000).name for c, row in enumerate(rows))
        for n, rows in enumerate(map(response, (3, 6, 9)))
    ]
    listed = pd.DataFrame({"path": cells, "Room": list("abc"), "distance": 0.7})
    listed.to_csv(tmp_path / "in/all.csv", index=False)
    options = ("--recordings", 6, "--duration", 0.5, "--scheduler", client.scheduler.address)
    result = run("simulate", "--out", tmp_path / "o", "--rooms", tmp_path / "in/all.csv", *options)
    assert "attacker records in another split's room for dev, eval, train" in result.err
    table = at.read_manifest(tmp_path / "o")
    assert sorted(table.groupby("split")["room"].unique().str.join("")) == ["a", "b", "c"]
    assert {attack[:1] for attack in table["attack"]} == {"", "B"}
    assert at.read(table["path"][0]).shape == (2, 24000)
    command = ("simulate", "--out", tmp_path / "o", "--rooms", tmp_path / "in/all.csv", *options)
    listed.assign(distance=1.2).to_csv(tmp_path / "in/all.csv", index=False)
    assert "other settings" in run(*command).err
    listed.assign(path=[cell.replace("01.wav", "11.wav") for cell in cells]).to_csv(
        tmp_path / "in/all.csv", index=False
    )
    assert "other settings" in run(*command).err


def test_rooms_that_cannot_serve_are_refused(tmp_path):
    def refused(message, count=3, **options):
        with pytest.raises(at.InputError, match=message):
            simulate(tmp_path / "out", rooms=make_rooms(tmp_path / "in", count), **options)

    refused("measured with 2 microphones", device="D4")
    refused("leave out true_sources", true_sources=True)
    write(tmp_path / "in/odd.wav", response(1, 3))
    refused("hall0_0 has 2, odd has 3")
    write(tmp_path / "in/odd.wav", response(1) * [[0], [1]])
    refused("Channel 0 of odd is silent")
    assert not (tmp_path / "out").exists()
