import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from arraytecc.dsp.resampling import LiveResampler, resample

RATES = [22050, 35467, 44100, 48000, 96000]


def tone(frequency, rate):
    return np.cos(2 * np.pi * frequency * np.arange(rate // 2) / rate + 0.4)


def level(frequency, rate):
    inner = resample(tone(frequency, rate), rate, 16000)[2000:6000]
    return 10 * np.log10(2 * np.mean(inner**2))


@pytest.mark.parametrize("rate", [8000, *RATES])
def test_a_tone_comes_out_with_no_delay(rate):
    result = resample(tone(3000, rate), rate, 16000)
    assert len(result) == 8000
    assert_allclose(result[300:-300], tone(3000, 16000)[300:-300], atol=1e-5)


@pytest.mark.parametrize("rate", RATES)
def test_band_edges(rate):
    assert all(abs(level(f, rate)) < 1 for f in (100, 7000, 7600, 7800))
    assert all(level(f, rate) < -80 for f in (8200, 8230, 8300, 9000, 11000))


@given(rate=st.sampled_from([8000, 11025, 44100, 48000]), step=st.integers(50, 3000))
def test_the_direct_filter_equals_the_transform(rate, step):
    samples = np.random.default_rng(step).normal(size=(2, 30000))
    live = LiveResampler(rate, 16000, 2, "float64")
    padded = np.pad(samples, [(0, 0), (0, live.reach)])
    pushed = np.hstack(
        [live.push(padded[:, i : i + step]) for i in range(0, padded.shape[1], step)]
    )
    assert_allclose(pushed, resample(samples, rate, 16000), atol=1e-5)
