"""The noise, distance and mismatch that were asked for are in the audio and in the manifest."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.simulation import MicArray, Response, Scene, simulate
from tests.simulation.measures import decibels

TRIO = MicArray.line(3, pitch=0.002, sample_rate=16000)  # They hear alike.
MEASURED = [Response(np.eye(1, 40, n).repeat(3, 0), sample_rate=16000) for n in range(6)]


@pytest.fixture
def make(tmp_path, client):
    def call(out="out", **options):
        usual = {"recordings": 6, "duration": 1.0, "device": TRIO, "environment": "B"}
        return simulate(tmp_path / out, client=client, progress=False, **usual | options)

    return call


def test_the_noise_and_the_distance_are_those_asked_for(make):
    table = make(snr_db=(5, 15), distance=0.3, environment="A")
    assert table["snr_db"].nunique() == table["pair"].nunique()
    for row in table.itertuples():
        samples, snr_db = at.read(row.path).values, float(row.snr_db)
        apart = np.subtract(
            json.loads(row.source_position), json.loads(row.microphone_positions)[1]
        )
        assert np.linalg.norm(apart) == pytest.approx(0.3, abs=0.002)
        heard = decibels(samples) - decibels(samples[:, : int(16000 * float(row.leading_silence))])
        assert 5 <= snr_db <= 15
        assert heard == pytest.approx(10 * np.log10(1 + 10 ** (snr_db / 10)), abs=2.5)


@pytest.mark.parametrize("rooms", [None, MEASURED])
def test_a_weak_microphone_is_a_noisier_one(make, rooms):
    table = make(mismatch_db=40, snr_db=100, rooms=rooms, level_db=-22)
    assert table.groupby("pair")["gains_db"].nunique().tolist() == [1, 1, 1]
    assert table["gains_db"].nunique() == 3
    for row in table.itertuples():
        samples, gains = at.read(row.path).values, np.array(json.loads(row.gains_db))
        levels = np.array([decibels(each) for each in samples])
        assert_allclose(levels - levels.max(), gains, atol=1)
        assert float(row.mismatch_db) == pytest.approx(np.ptp(gains))
        assert np.ptp([decibels(each[:600]) for each in samples]) < 2  # The hiss is alike.
    assert 15 < table["mismatch_db"].astype(float).max() <= 40


def test_each_scene_keeps_its_own_gains(make):
    gains = [(0, -n, -2 * n) for n in range(1, 7)]
    rooms = [
        Scene.draw("B", replace(TRIO, gains_db=own), seed=seed) for seed, own in enumerate(gains)
    ]
    plain, changed = make(rooms=rooms), make("changed", rooms=rooms, mismatch_db=0)
    assert plain["gains_db"].nunique() > 1
    assert list(map(json.loads, changed["gains_db"])) == list(map(json.loads, plain["gains_db"]))


def test_a_factor_leaves_the_other_draws_alone(make):
    plain, changed = make(), make("changed", snr_db=3, mismatch_db=10)
    differing = {name for name in plain if not plain[name].equals(changed[name])}
    assert differing == {"path", "snr_db", "gains_db"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"distance": 4, "environment": "D"}, "leave D out"),
        ({"distance": 0.1, "device": "D2"}, "counts from the array's centre"),
        ({"distance": 1, "rooms": MEASURED}, "own distance"),
        ({"snr_db": (10, 0)}, "lower end first"),
        ({"mismatch_db": -3}, "mismatch_db"),
    ],
)
def test_an_impossible_factor_is_refused_before_any_work(make, options, cause, tmp_path):
    with pytest.raises(at.InputError, match=cause):
        make(**options)
    assert not (tmp_path / "out").exists()
