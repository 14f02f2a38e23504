from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import arraytecc as at
from arraytecc.simulation import Directivity, MicArray, Response, Room, Scene, simulate, variety

RELEASED = [302, 508, 74, 192, -257, -367, 88, 486, 204, 223, -19, 302]  # From version 0.1.0.
ARRAY = MicArray([(3.0, 2.0, 1.0)], sample_rate=16000)


def test_a_talker_is_close_to_the_measured_one(data):
    measured = np.load(data / "directivity/speech.npz")
    levels = 10 * np.log10(np.mean(10 ** (measured["level_db"] / 10), axis=1))
    ours = Directivity.talker().level_db(np.arange(0, 181, 5), measured["bands_hz"]).T
    assert np.sqrt(np.mean((ours - levels + levels[:, :1]) ** 2)) < 1.5


def test_a_piston_is_close_to_the_measured_monitor(data):
    measured = np.load(data / "directivity/loudspeaker.npz")
    levels = 20 * np.log10(measured["gain"] / measured["gain"][0])[:, 1:8]
    errors = [
        np.sqrt(
            np.mean(
                (
                    Directivity.piston(r).level_db(
                        np.degrees(measured["angle"]), measured["bands_hz"][1:8]
                    )
                    - levels
                )
                ** 2
            )
        )
        for r in (0.05, 0.006)
    ]
    assert errors[0] < 3 < errors[1]


def test_a_response_follows_the_pattern():
    room, talker = Room((9, 9, 9), t60=0), Directivity.talker()
    front, back = (
        np.abs(
            np.fft.rfft(
                room.response((2, 2, 1), ARRAY, directivity=talker, facing=f).samples[0], 16000
            )
        )
        for f in (0, 180)
    )
    hertz = np.array([1000, 2000, 4000])
    assert 20 * np.log10(back / front)[hertz] == pytest.approx(
        talker.level_db(np.array([180]), hertz)[0], abs=1
    )


def test_treble_dies_sooner_with_damping():
    response = Room((5, 4, 2.7), t60=0.6, damping=0.2).response((1, 1, 1.5), ARRAY)
    for centre, wanted in ((1000, 0.6), (4000, 0.6 * 0.8**2)):
        band = signal.sosfilt(
            signal.butter(4, [0.85 * centre, 1.15 * centre], "band", fs=16000, output="sos"),
            response.samples,
        )
        assert Response(band, sample_rate=16000, onset=response.onset).t60 == pytest.approx(
            wanted, rel=0.15
        )


@pytest.mark.parametrize("environment", "BCD")
def test_a_room_gives_an_offset_no_gain(environment):
    scene = Scene.draw(environment, ARRAY, seed=1)
    gains = np.abs(np.fft.rfft(scene.response.samples[0], 32000))
    assert gains[:20].max() < 1.5 * np.sqrt(np.mean(gains[400:] ** 2))


def test_movement_changes_the_sound_a_little():
    scene, noise = (
        replace(Scene.draw("B", ARRAY), noise=None),
        np.random.default_rng(0).normal(size=16000),
    )
    still, moving = (
        replace(scene, movement=m).capture(at.from_array(noise, sample_rate=16000))
        for m in (0, 0.01)
    )
    assert 0.01 < (moving - still).std() / still.std() < 0.7


def test_every_device_keeps_the_shape_and_small_loudspeakers_lose_the_bass():
    noise = np.random.default_rng(0).normal(size=(2, 4000)).astype(np.float32)
    for seed in range(30):
        heard = variety.recorded(noise, 16000, seed=seed)
        assert (heard.shape, np.isfinite(heard).all()) == (noise.shape, True)
        gains = np.abs(
            np.fft.rfft(variety.small_loudspeaker(16000, seed=seed).measured.samples[0], 16000)
        )
        assert gains[30] < gains.max() / 10


def test_released_settings_keep_their_samples(tmp_path, client):
    table = simulate(tmp_path, recordings=6, device="D4", duration=0.5, client=client)
    probes = [at.read(path).values[3, 4000:4002] * 32768 for path in table["path"]]
    assert np.ravel(probes) == pytest.approx(RELEASED, abs=1)
    with pytest.raises(at.InputError, match="variety is null there"):
        simulate(tmp_path, recordings=6, device="D4", duration=0.5, variety=True, client=client)


def test_a_corpus_of_ones_own_array_with_both_options(tmp_path, run, client):
    (tmp_path / "my array.csv").write_text("X;Y\n0;0\n0,05;0\n0;0,04\n")
    options = ("--recordings", 8, "--duration", 0.6, "--scheduler", client.scheduler.address)
    result = run(
        "simulate",
        "--out",
        tmp_path / "o",
        "--device",
        tmp_path / "my array.csv",
        "--true-sources",
        "--variety",
        *options,
    )
    table = at.read_manifest(tmp_path / "o")
    assert (result.code, set(table["device"]), at.read(table["path"][1]).shape) == (
        0,
        {"my array"},
        (3, 9600),
    )
    assert table.groupby("pair")["device_seed"].nunique().max() == 1
