import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from arraytecc import InputError
from arraytecc.simulation import MicArray, Transducer
from tests.simulation.measures import RATE, click, decibels, gain_db, sound, tone


def response_db(transducer, frequencies, rate):
    return gain_db(transducer.apply(click(rate // 4, rate, rate)).values, frequencies, rate)


def spectrum(x):
    """Amplitudes 2 Hz apart, from the middle half of one second."""
    rate = x.sample_rate
    return np.abs(np.fft.rfft(x.values[0, rate // 4 : 3 * rate // 4])) / (rate / 4)


@pytest.mark.parametrize("rate", [16000, 44100])
def test_band_edges_and_slopes_are_the_same_at_any_rate(rate):
    found = response_db(Transducer(low=400, high=3500), [100, 400, 1500, 3500, 7000], rate)
    np.testing.assert_allclose(found, [-24.1, -3.01, 0, -3.01, -24.1], atol=0.1)


def test_a_resonance_has_its_gain_at_its_frequency():
    peaked = Transducer(resonances=((1000, 9, 5), (5000, -6, 8)))
    np.testing.assert_allclose(response_db(peaked, [100, 1000, 5000], RATE), [0, 9, -6], atol=0.1)


def test_harmonics_have_the_stated_levels():
    found = spectrum(Transducer(harmonics=(0.05, 0.02)).apply(tone(1000)))
    np.testing.assert_allclose(found[[500, 1000, 1500]] / 0.5, [1, 0.05, 0.02], rtol=0.02)
    assert np.delete(found, [500, 1000, 1500]).max() < 1e-5


@pytest.mark.parametrize("frequency", [3000, 5000, 7400])
def test_distortion_does_not_alias(frequency):
    smooth = tone(frequency) * signal.windows.tukey(
        RATE, 0.2
    )  # A sudden start has every frequency.
    found = spectrum(Transducer(harmonics=(0.1, 0.1)).apply(sound(smooth)))
    harmonics = [n * frequency // 2 for n in (1, 2, 3) if n * frequency < RATE / 2]
    assert np.delete(found, harmonics).max() < 0.5 * 10 ** (-80 / 20)


def test_a_perfect_transducer_and_silence_pass_unchanged():
    np.testing.assert_allclose(Transducer.loudspeaker("A").apply(tone(440)), tone(440), atol=1e-7)
    assert not Transducer.loudspeaker("C").apply(sound(np.zeros(100))).any()


@given(st.integers(0, 10_000))
def test_loudspeaker_classes_are_those_of_asvspoof_2019(seed):
    high, low = (Transducer.loudspeaker(quality, seed=seed) for quality in "BC")
    assert high.low <= 600 <= low.low
    assert high.high - high.low > 10_000 > low.high - low.low
    assert max(high.harmonics) < 0.01 < min(low.harmonics)
    assert (
        low == Transducer.loudspeaker("C", seed=seed) != Transducer.loudspeaker("C", seed=seed + 1)
    )


@pytest.mark.parametrize("rate", [16000, 44100, 48000])
def test_a_measured_response_keeps_its_shape_up_to_nyquist(tmp_path, rate):
    taps = np.zeros(300)
    taps[[50, 51, 53]] = 0.8, 0.3, -0.2
    soundfile.write(tmp_path / "box.wav", taps, 44100, "FLOAT")
    frequencies = [100, 3000, 7000, 7900]
    found = response_db(Transducer.read(tmp_path / "box.wav"), frequencies, rate)
    np.testing.assert_allclose(found, gain_db(taps, frequencies, 44100), atol=0.3)


def test_real_loudspeakers_keep_their_responses(data):
    frequencies = np.linspace(200, 5000, 12)
    for path in sorted((data / "loudspeakers").glob("*.wav")):
        taps, rate = soundfile.read(path, always_2d=True)
        expected = gain_db(taps[:, np.abs(taps).max(axis=0).argmax()], frequencies, rate)
        found = response_db(Transducer.read(path), frequencies, RATE)
        audible = expected > expected.max() - 30
        np.testing.assert_allclose(found[audible], expected[audible], atol=0.5, err_msg=path.name)


def test_microphones_have_their_own_gain_and_noise():
    array = MicArray([(0, 0, 0), (1, 0, 0)], sample_rate=RATE, gains_db=[0, -6], self_noise_db=-30)
    clean = np.repeat(tone(440).values, 2, axis=0)
    noise = array.record(sound(clean)).values - clean * [[1], [10 ** (-6 / 20)]]
    assert [decibels(row) - decibels(clean) for row in noise] == pytest.approx([-30, -30], abs=0.2)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.03
    gains = MicArray.device("D4").mismatched(2, seed=1).gains_db
    assert len(set(gains)) == 7
    assert max(map(abs, gains)) <= 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Transducer(low=500, high=100), "high must be a number of at least 500"),
        (lambda: Transducer(resonances=(1000, 3, 2)), r"\(Hz, dB, Q\)"),
        (lambda: Transducer(harmonics=0.1), "second, third"),
        (lambda: Transducer.loudspeaker("D"), "'A', 'B', 'C'"),
        (lambda: Transducer().apply(np.zeros(9)), "from_array"),
        (lambda: Transducer().apply(sound(np.ones((2, 9)))), "one channel"),
        (lambda: Transducer().apply(sound([0, np.nan])), "NaN"),
        (lambda: MicArray(np.zeros((3, 7)), sample_rate=RATE), "three numbers"),
        (lambda: MicArray([], sample_rate=RATE), "number of microphones"),
        (lambda: MicArray([(0, 0, 0)], sample_rate=RATE, gains_db=[1, 2]), "each of 1"),
        (lambda: MicArray.device("D4").record(tone(440)), "7 channels at 16000 Hz; got 1"),
    ],
)
def test_bad_options_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
