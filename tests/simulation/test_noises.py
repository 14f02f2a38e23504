import numpy as np
import pytest
import soundfile
from scipy import signal

from arraytecc import InputError
from arraytecc.simulation import MicArray, Noise, Room, Scene, add_noise
from tests.simulation.measures import MICROPHONE, RATE, coherence, decibels, sound, tone


def assert_sinc_law(field, array, pairs, tolerance):
    for first, second in pairs:
        apart = np.linalg.norm(array.positions[first] - array.positions[second])
        frequencies, found = coherence(field[first], field[second], array.sample_rate)
        wanted = np.sinc(2 * frequencies * apart / 343)
        np.testing.assert_allclose(found[2:-2], wanted[2:-2], atol=tolerance)


@pytest.mark.parametrize(("device", "kind"), [("D2", "pink"), ("D4", "white")])
def test_diffuse_noise_follows_the_sinc_law(device, kind):
    array = MicArray.device(device).at((1, 2, 3), azimuth=40)
    field = Noise(kind).diffuse(array, duration=12).values
    assert_sinc_law(field, array, [(0, 1), (0, 3), (1, -1)], 0.07)
    assert [decibels(row) for row in field] == pytest.approx([0] * len(field), abs=0.3)


def test_noise_from_a_file_is_made_diffuse_at_the_arrays_rate(tmp_path):
    hiss = np.random.default_rng(0).normal(0, 0.1, 22050 * 30)
    soundfile.write(tmp_path / "fan.wav", hiss + 0.2, 22050)
    array = MicArray.line(2, pitch=0.1, sample_rate=RATE)
    field = Noise.read(tmp_path / "fan.wav").diffuse(array, duration=12).values
    assert field.shape == (2, 12 * RATE)
    assert abs(field.mean()) < 0.01
    assert_sinc_law(field, array, [(0, 1)], 0.07)


def test_a_short_file_is_looped_and_a_silent_one_refused(tmp_path):
    soundfile.write(tmp_path / "hum.wav", tone(500, seconds=0.2).values[0], RATE)
    looped = Noise.read(tmp_path / "hum.wav").diffuse(MICROPHONE, duration=1).values[0]
    assert np.abs(np.fft.rfft(looped)).argmax() == 500
    assert decibels(looped[-800:]) == pytest.approx(0, abs=0.1)
    soundfile.write(tmp_path / "mute.wav", np.zeros(RATE), RATE)
    with pytest.raises(InputError, match=r"mute\.wav is all or mostly silence"):
        Noise.read(tmp_path / "mute.wav").diffuse(MICROPHONE, duration=1)


@pytest.mark.parametrize(("kind", "slope"), [("white", 0), ("pink", -3), ("rumble", -6)])
def test_colours_fall_by_their_slopes(kind, slope):
    samples = Noise(kind).diffuse(MICROPHONE, duration=10).values[0]
    density = signal.welch(samples, RATE, nperseg=160)[1]
    assert 10 * np.log10(density[40] / density[10]) / 2 == pytest.approx(slope, abs=0.3)


def test_noise_from_a_point_arrives_with_the_points_delay():
    pair = MicArray.line(2, pitch=10 * 343 / RATE, sample_rate=RATE).at((10, 5, 5))
    response = Room((20, 20, 20), t60=0).response((1, 5, 5), pair)
    near, far = Noise("music").point(response, duration=1).values
    assert np.corrcoef(near[:-10], far[10:])[0, 1] > 0.999


@pytest.mark.parametrize("snr_db", [-5, 12.5, 40])
@pytest.mark.parametrize("point", [None, (4, 1, 1)])
def test_a_scene_has_its_stated_snr(snr_db, point):
    parts = Room((5, 4, 3), t60=0.3), (1, 1, 1.5), MicArray.device("D4").at((3, 2, 1))
    noisy = Scene(*parts, noise=Noise("pink"), noise_source=point, snr_db=snr_db)
    clean = Scene(*parts).capture(tone(700), before=0.2)
    noise = noisy.capture(tone(700), before=0.2) - clean
    assert decibels(clean) - decibels(noise) == pytest.approx(snr_db, abs=0.01)
    assert decibels(noise[:, :800]) == pytest.approx(decibels(noise), abs=3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Noise("pnk"), "Did you mean 'pink'"),
        (lambda: Noise().diffuse(MicArray.device("D3"), duration=36000), "GB of memory"),
        (lambda: add_noise(tone(440), tone(50, seconds=0.5), snr_db=10), "be as long"),
        (lambda: add_noise(sound(np.zeros(99)), tone(50), snr_db=10), "sound is silent"),
    ],
)
def test_bad_requests_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
