import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.simulation import Voice


def delayed(sound, seconds, rate):
    shifts = np.outer(seconds, np.fft.rfftfreq(len(sound), 1 / rate))
    return np.fft.irfft(np.fft.rfft(sound) * np.exp(-2j * np.pi * shifts), len(sound))


def scene(rate):
    """A talker with pauses, at times whose mean is 0, and a steady noise from elsewhere."""
    rng = np.random.default_rng(0)
    speech = np.pad(Voice().speak(1.5, sample_rate=rate).values[0], rate // 2)
    speech = 0.05 * speech / speech.std()
    talker = delayed(speech, np.array([-3, -1, 1, 3]) * 55e-6, rate)
    fan = delayed(rng.normal(0, 0.01, len(speech)), np.array([3, 1, -1, -3]) * 60e-6, rate)
    return speech, talker, fan, rng.normal(0, 0.01, talker.shape)


def gain_db(beam, speech, noise):
    return 10 * np.log10(noise.var() / (beam.values - speech).var())


@pytest.mark.parametrize("rate", [16000, 44100])
def test_the_sum_gains_as_many_times_as_there_are_channels(rate, tmp_path):
    speech, talker, _, hiss = scene(rate)
    beam = at.beamform(at.from_array(talker + hiss, sample_rate=rate))
    assert gain_db(beam, speech, hiss) == pytest.approx(10 * np.log10(4), abs=0.2)
    soundfile.write(tmp_path / "beam.wav", beam, beam.sample_rate, "FLOAT")
    assert_allclose(at.tecc(at.read(tmp_path / "beam.wav")), at.tecc(beam), atol=1e-3)


@pytest.mark.parametrize("rate", [16000, 44100])
def test_mvdr_keeps_the_talker_and_nulls_a_noise_from_one_place(rate):
    speech, talker, fan, hiss = scene(rate)
    x = at.from_array(talker + fan + hiss / 10, sample_rate=rate)
    summed, nulled = (gain_db(at.beamform(x, m), speech, fan) for m in ("sum", "mvdr"))
    assert nulled > summed + 5
    in_hiss = at.beamform(at.from_array(talker + hiss, sample_rate=rate), method="mvdr")
    assert gain_db(in_hiss, speech, hiss) > 5


@pytest.mark.parametrize("method", ["sum", "mvdr"])
def test_one_channel_dead_channels_and_silence(method):
    speech, *_ = scene(16000)
    x = at.from_array([speech, 0 * speech, speech], sample_rate=16000)[:, 100:]
    with pytest.warns(at.ArrayteccWarning, match="channel 1, which takes no part"):
        beam = at.beamform(x, method=method)
    assert_allclose(beam, x[0], atol=1e-5)
    assert_allclose(beam.time, x.time)
    assert_allclose(at.beamform(x[0], method=method), x[0], atol=1e-5)
    with pytest.warns(at.ArrayteccWarning):
        assert not at.beamform(0 * x, method=method).any()
    with pytest.raises(at.InputError, match=f"{method} needs"):
        at.beamform(x[:, :100], method=method)
