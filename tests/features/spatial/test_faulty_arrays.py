"""The array tools give a right answer, low confidence, or a warning that names the channel."""

import warnings

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.simulation import Voice
from tests.features.spatial.test_direction import off_by

SQUARE = at.get_device("respeaker-usb").positions


def arriving(sound, azimuth, positions=SQUARE):
    towards = [np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0]
    early = np.outer(positions @ towards / 343, np.fft.rfftfreq(len(sound), 1 / 16000))
    return np.fft.irfft(np.fft.rfft(sound) * np.exp(2j * np.pi * early), len(sound))


def hiss(shape, db, seed=0):
    return np.random.default_rng(seed).normal(0, 0.05 * 10 ** (db / 20), shape)


def speech(seed=0, pause=1):
    spoken = Voice.draw(seed=seed).speak(2, sample_rate=16000, seed=seed).values[0]
    return np.pad(0.05 * spoken / spoken.std(), pause * 16000)


def heard(seed=0, azimuth=60, db=-25):
    clean = arriving(speech(seed), azimuth)
    return clean + hiss(clean.shape, db, seed)


def recording(samples):
    return at.from_array(samples, sample_rate=16000)


def direction(samples, positions=SQUARE):
    with warnings.catch_warnings(action="ignore"):
        return at.direction(recording(samples), positions)


def late(samples, shifts):
    return np.array([np.roll(row, shift) for row, shift in zip(samples, shifts, strict=True)])


@pytest.mark.parametrize("real", [False, True])
def test_a_talker_wins_over_a_steady_fan(real, request):
    talkers = [speech(seed, 2) for seed in range(5)]
    if real:
        paths = sorted(request.getfixturevalue("data").glob("speech/*.flac"))[:10]
        talkers = [at.read(path).values[0, 8000:56000] for path in paths]
        talkers = [np.pad(0.05 * each / each.std(), 32000) for each in talkers]
    for spoken in talkers:
        clean = arriving(spoken, 60)
        samples = clean + arriving(hiss(len(spoken), -10), 200) + hiss(clean.shape, -40, 1)
        found = direction(samples)
        assert (off_by(found, 60) < 5, found.confidence > 0.5) == (True, True)
        assert_allclose(at.delays(recording(samples)), at.delays(recording(clean)), atol=1.5e-5)


def test_a_talker_wins_over_a_fan_that_sways():
    for spoken in (speech(seed, 2) for seed in range(5)):
        fan = hiss(len(spoken), -10) * (1 + 0.3 * np.sin(np.arange(len(spoken)) / 8000))
        samples = arriving(spoken, 60) + arriving(fan, 200) + hiss((4, len(spoken)), -40, 1)
        assert off_by(direction(samples), 60) < 10


def test_mono_in_a_stereo_mp3_gives_no_confident_answer(data, tmp_path):
    mono = at.read(data / "array/respeaker/a180e19_3_1b845200.wav").values[0]
    soundfile.write(tmp_path / "panned.mp3", np.outer(mono, [1, 0.8]), 16000)
    assert direction(at.read(tmp_path / "panned.mp3").values, SQUARE[:2]).confidence < 0.5


def test_a_fan_alone_has_a_direction():
    found = direction(arriving(hiss(32000, 0), 200) + hiss((4, 32000), -20, 1))
    assert (off_by(found, 200) < 2, found.confidence > 0.9) == (True, True)


def test_shared_hiss_is_no_source():
    assert direction(hiss(32000, 0) + hiss((4, 32000), -10, 1)).confidence < 0.5
    assert off_by(direction(heard() + hiss(64000, -15, 5)), 60) < 3


@pytest.mark.parametrize("rows", [[0, 0], [0, 0, 0, 0], [0, 1, 0, 1], [0, 1, 1, 0], [0, 0, 1, 1]])
def test_copied_channels_give_no_confident_answer(rows):
    gains = np.linspace(1, 0.5, len(rows))[:, None]
    with pytest.warns(at.ArrayteccWarning, match="is a copy of another"):
        assert at.direction(recording(gains * heard()[rows]), SQUARE[: len(rows)]).confidence < 0.5


@pytest.mark.parametrize("azimuth", [20, 60, 135, 180, 300])
def test_delays_that_do_not_fit_the_array_give_low_confidence(azimuth):
    samples = heard(azimuth=azimuth)
    assert direction(samples).confidence > 0.9
    for shifts in ([0, 0, 8, 8], [0, 8, 0, 8], [8, 0, 0, 0]):
        assert direction(late(samples, shifts)).confidence < 0.5
    assert direction(samples, SQUARE / 10).confidence < 0.5


def test_the_same_faults_in_a_real_recording(data):
    samples = at.read(data / "array/respeaker/a180e19_3_1b845200.wav").values
    faulty = [late(samples, [0, 0, 8, 8]), late(samples, [8, 0, 0, 8]), samples[[0, 1, 0, 1]]]
    assert max(direction(each).confidence for each in faulty) < 0.5
    assert direction(samples, SQUARE / 10).confidence < 0.5
    assert off_by(direction(samples * np.c_[[1, -1, 1, 1]]), 180) < 3


def snr_db(sound, clean):
    """At the best gain and the best delay, to a sixteenth of a sample."""
    product = np.fft.rfft(sound) * np.fft.rfft(clean).conj()
    share = (16 * np.fft.irfft(product, 16 * len(sound))).max() ** 2 / (
        sound @ sound * (clean @ clean)
    )
    return 10 * np.log10(share / (1 - share))


def with_a_burst(samples, share):
    return samples + np.outer([0, 0, 1, 0], hiss(64000, 10, 9) * (np.arange(64000) < share * 64000))


def test_a_microphone_near_the_talker_stays_in_the_beam():
    samples = arriving(speech(), 60) * np.c_[[1, 1, 8, 1]] + hiss((4, 64000), -5)
    with warnings.catch_warnings(action="ignore"):
        beam = at.beamform(recording(samples))
    assert snr_db(beam.values, speech()) > snr_db(samples[2], speech()) - 0.5


FAULTS = {
    "late": (lambda x: late(x, [0, 0, 800, 0]), "Channel 2 is left out"),
    "two late": (lambda x: late(x, [0, 0, 800, 800]), "Channel 2, 3 is left out"),
    "inverted": (lambda x: x * np.c_[[1, 1, -1, 1]], "Channel 2 is inverted"),
    "noise": (lambda x: np.vstack([x[:2], hiss((1, 64000), 10), x[3:]]), "Channel 2 is left out"),
    "noisy": (lambda x: x + np.c_[[0, 0, 1, 0]] * hiss(64000, -5, 9), "Channel 2 is .*left out"),
    "a burst": (lambda x: with_a_burst(x, 0.15), "Channel 2 is .*left out"),
    "a long burst": (lambda x: with_a_burst(x, 0.6), "Channel 2 is .*left out"),
}


@pytest.mark.parametrize("method", ["sum", "mvdr"])
@pytest.mark.parametrize(("spoil", "message"), FAULTS.values(), ids=FAULTS)
def test_a_beam_is_no_worse_than_the_best_microphone(spoil, message, method):
    with pytest.warns(at.ArrayteccWarning, match=message):
        beam = at.beamform(recording(spoil(heard())), method)
    assert snr_db(beam.values, speech()) > snr_db(heard()[0], speech())


@pytest.mark.parametrize("fault", ["late", "inverted", "noise"])
@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_a_bad_channel_moves_no_others_delay(fault):
    good, bad = (
        at.delays(recording(x)).values[[0, 1, 3]] for x in (heard(), FAULTS[fault][0](heard()))
    )
    assert_allclose(bad - bad[0], good - good[0], atol=2e-6)


def test_channels_that_all_start_apart_bring_a_warning_and_a_longer_search_mends_them():
    x = recording(late(heard(), [0, 800, 1600, 2400]))
    with pytest.warns(at.ArrayteccWarning, match="raise max_delay|start later"):
        at.beamform(x)
    assert snr_db(at.beamform(x, max_delay=0.2).values, speech()) > snr_db(heard()[0], speech())
