import numpy as np
import pyroomacoustics as pra
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from pyroomacoustics.experimental import measure_rt60
from scipy import signal

import arraytecc as at
from arraytecc import InputError
from arraytecc.simulation import Directivity, MicArray, Response, Room, Scene
from tests.simulation.measures import MICROPHONE, RATE, click, coherence, decibels, gain_db, sound

FREE_FIELD = Room((20, 20, 20), t60=0)
OFFICE = Room((5, 4, 2.7), t60=0.4)
ARRAYS = [
    *map(MicArray.device, ["D1", "D2", "D3", "D4"]),
    MicArray.line(9, pitch=0.1, sample_rate=48000),
    MicArray.ring(5, radius=0.2, sample_rate=8000, centre=True),
    MicArray([(0, 0, 0), (0.1, 0, 0.3), (0, -0.2, 0.1)], sample_rate=22050),
]


@pytest.mark.parametrize("array", ARRAYS, ids=lambda array: array.name)
def test_arrival_times_follow_the_geometry(array):
    placed, source = array.at((3, 2.2, 1.2), azimuth=25), np.array([1.8, 1.4, 1.5])
    response = OFFICE.response(source, placed)
    paths = np.linalg.norm(placed.positions - source, axis=1)
    delays = (paths - np.linalg.norm(placed.centre - source)) / 343 * array.sample_rate
    direct = response.samples[:, : response.onset + round(0.002 * array.sample_rate)]
    peaks = signal.resample(direct, 16 * direct.shape[1], axis=1).argmax(axis=1) / 16
    assert response.sample_rate == array.sample_rate
    np.testing.assert_allclose(peaks, response.onset + delays, atol=0.1)


def test_turning_an_array_is_anticlockwise():
    turned = MicArray.line(2, pitch=1, sample_rate=RATE).at((5, 5, 1), azimuth=90)
    np.testing.assert_allclose(turned.positions, [[5, 4.5, 1], [5, 5.5, 1]])


@pytest.mark.parametrize("size", [(2.2, 2, 2.4), (4, 7, 2.8), (10, 8, 3)])
@pytest.mark.parametrize("t60", [0.2, 0.4, 0.6, 0.8])
@pytest.mark.parametrize("device", ["D1", "D4"])
def test_t60_is_the_one_asked_for(size, t60, device):
    scene = Scene.draw("B", MicArray.device(device), room=Room(size, t60=t60), seed=int(10 * t60))
    response = scene.response
    by_peer = measure_rt60(response.samples[0], response.sample_rate, decay_db=30)
    assert by_peer == pytest.approx(t60, rel=0.15)
    assert response.t60 == pytest.approx(by_peer, rel=0.08)


@given(
    st.tuples(st.floats(3, 12), st.floats(3, 10), st.floats(2.3, 4)),
    st.floats(0.2, 0.8),
    st.integers(0, 1000),
)
def test_t60_holds_in_any_room_and_the_tail_is_whole(size, t60, seed):
    response = Scene.draw("B", MICROPHONE, room=Room(size, t60=t60), seed=seed).response
    assert response.t60 == pytest.approx(t60, rel=0.15)
    after_direct = response.samples[0, response.onset + 40 :]
    assert decibels(after_direct[-320:]) < decibels(after_direct[:320]) - 60


def test_a_very_dry_room_is_simulated_or_refused_with_the_range():
    room = Room((4, 7, 2.8), t60=0.1)
    assert room.response((1, 1, 1.5), MICROPHONE.at((3, 4, 1))).t60 == pytest.approx(0.1, rel=0.15)
    with pytest.raises(InputError, match=r"t60 from 0\.047 to 10 s"):
        Room((4, 7, 2.8), t60=0.02)
    Room((4, 7, 2.8), t60=0.047)


def test_early_reflections_and_late_level_agree_with_pure_image_sources():
    source, microphone = (1.1, 1.3, 1.5), (3.4, 2.3, 0.9)
    aim = pra.directivities.DirectionVector(
        np.arctan2(1.0, 2.3), np.arctan2(np.hypot(2.3, 1.0), -0.6), degrees=False
    )
    eyring = 1 - np.exp(-0.161 * 54 / (88.6 * 0.4))
    peer = pra.ShoeBox(
        OFFICE.size, fs=RATE, materials=pra.Material(eyring), max_order=30, air_absorption=False
    )
    peer.add_source(source, directivity=pra.directivities.Cardioid(aim))
    peer.add_microphone(microphone)
    peer.compute_rir()
    cardioid = Directivity(depth=0.5, corner=0)
    ours = OFFICE.response(source, MICROPHONE.at(microphone), directivity=cardioid)
    lag = round(40 + np.linalg.norm(np.subtract(source, microphone)) / 343 * RATE) - ours.onset
    # The band leaves out the peer's high-pass, and its direct sound falling between samples.
    band = signal.butter(4, [200, 1000], "bandpass", fs=RATE, output="sos")
    mine, theirs = signal.sosfilt(band, ours.samples[0]), signal.sosfilt(band, peer.rir[0][0])[lag:]
    assert np.corrcoef(mine[:400], theirs[:400])[0, 1] > 0.98
    assert decibels(mine[:400]) == pytest.approx(decibels(theirs[:400]), abs=0.3)
    high = signal.butter(2, 200, "highpass", fs=RATE, output="sos")
    mine, theirs = signal.sosfilt(high, ours.samples[0]), signal.sosfilt(high, peer.rir[0][0])[lag:]
    assert decibels(mine[900:1700]) == pytest.approx(decibels(theirs[900:1700]), abs=2.5)


def test_the_tail_is_diffuse_across_the_array():
    pair = MicArray.line(2, pitch=0.08, sample_rate=RATE).at((3, 2, 1))
    tail = Room((5, 4, 3), t60=8).response((1, 1, 1), pair).samples[:, RATE // 4 :]
    level = 10 ** (3 * np.arange(tail.shape[1]) / RATE / 8)
    frequencies, found = coherence(*(tail * level), RATE)
    np.testing.assert_allclose(found[1:-1], np.sinc(2 * frequencies * 0.08 / 343)[1:-1], atol=0.07)


def test_outdoors_has_the_direct_sound_and_one_ground_reflection():
    # Paths of 3 and 5 m, and a rate at which a sample is a centimetre.
    microphone = MicArray([(8, 5, 2)], sample_rate=34300)
    response = Room((20, 20, 10), t60=0, ground=0.6).response((5, 5, 2), microphone)
    expected = np.zeros(response.samples.shape[1])
    expected[[response.onset, response.onset + 200]] = 1 / 3, 0.6 / 5
    np.testing.assert_allclose(response.samples[0], expected, atol=1e-4)
    assert np.isnan(response.t60)
    assert response.drr_db == pytest.approx(20 * np.log10((1 / 3) / (0.6 / 5)), abs=0.01)


@pytest.mark.parametrize(("facing", "high"), [(0, 1.0), (90, 0.6), (180, 0.2)])
def test_a_source_is_even_in_the_bass_and_aimed_in_the_treble(facing, high):
    microphone = MicArray([(6, 5, 5)], sample_rate=48000)
    aimed = Directivity(depth=0.4, corner=500)
    response = FREE_FIELD.response((5, 5, 5), microphone, directivity=aimed, facing=facing)
    found = 10 ** (gain_db(response.samples, [10, 15000], 48000) / 20)
    np.testing.assert_allclose(found, [1, high], atol=0.03)


def test_an_echo_adds_a_teager_pulse_to_each_period():
    t = np.arange(80)
    pulses = np.convolve(np.arange(1600) % 160 == 20, np.exp(-t / 12) * np.sin(0.4 * t))[:1600]
    # The ground's path is 1.5 m longer, which is 70 samples.
    source, microphone = (5, 5, 1.435), MICROPHONE.at((7, 5, 1.435))
    found = {}
    for ground in (0, 0.9):
        heard = Room((20, 20, 10), t60=0, ground=ground).response(source, microphone)
        energy = at.teager(heard.apply(sound(pulses))).values[0, :1600]
        found[ground] = signal.find_peaks(energy, height=0.1 * energy.max(), distance=40)[0]
    assert len(found[0]) == 10
    np.testing.assert_allclose(found[0.9], np.sort([*found[0], *found[0] + 70]), atol=1)


def test_the_seed_alone_decides_the_tail():
    def samples(seed):
        return OFFICE.response((1, 1, 1), MICROPHONE.at((3, 2, 1)), seed=seed).samples

    first = samples(1)
    pra.random.seed(99)
    assert np.array_equal(first, samples(1))
    assert not np.array_equal(first, samples(2))


@pytest.mark.parametrize(
    ("source", "array", "message"),
    [
        ((1, 1, 1), MicArray.device("D2").at((4.95, 2, 1)), "Microphone 3 .* outside"),
        ((1, 1, 1), MicArray.device("D4"), r"array\.at"),
        ((1, 1, 3), MICROPHONE.at((2, 2, 1)), "The source .* outside the room of 5 x 4 x 2.7 m"),
        ((2, 2, 1), MICROPHONE.at((2, 2, 1)), "at least 0.02 m"),
        ((1, 1, 1), "D4", "must be a MicArray"),
        ((1, 1), MICROPHONE.at((2, 2, 1)), "three numbers"),
        ((1, np.nan, 1), MICROPHONE.at((2, 2, 1)), "three numbers"),
    ],
)
def test_impossible_geometry_is_refused(source, array, message):
    with pytest.raises(InputError, match=message):
        OFFICE.response(source, array)


def test_a_source_at_the_centre_of_a_ring_or_against_a_wall_is_heard():
    ring = MicArray.ring(4, radius=0.5, sample_rate=RATE).at((2, 2, 1))
    for source in [(2, 2, 1), (5 - 1e-9, 1e-9, 1)]:
        assert OFFICE.response(source, ring).t60 == pytest.approx(0.4, rel=0.15)


def test_requests_that_would_exhaust_memory_are_refused():
    wide = MicArray.line(64, pitch=0.01, sample_rate=192000).at((3, 2, 1))
    with pytest.raises(InputError, match="GB of memory"):
        Room((5, 4, 3), t60=10).response((1, 1, 1), wide)
    with pytest.raises(InputError, match="Image sources of order"):
        Room((200, 0.5, 0.5), t60=1).response((1, 0.2, 0.2), MICROPHONE.at((199, 0.2, 0.2)))


def test_a_measured_response_plays_without_its_leading_silence(tmp_path):
    measured = np.zeros((500, 2))
    measured[100], measured[300] = (0.8, 0.4), (0.2, -0.1)
    soundfile.write(tmp_path / "hall.wav", measured, RATE, "FLOAT")
    heard = Response.read(tmp_path / "hall.wav").apply(click(0, 10))
    np.testing.assert_allclose(heard[:, :400], measured[100:].T, atol=1e-6)
    soundfile.write(tmp_path / "silent.wav", 0 * measured, RATE)
    with pytest.raises(InputError, match=r"silent\.wav is silent"):
        Response.read(tmp_path / "silent.wav")
