"""CFCC-IF and the band ratios, against their literal definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, optimize, signal

import arraytecc as at
from tests.signals import talker


def framed(values, window, hop):
    return np.array([values[n : n + window] for n in range(0, len(values) - window + 1, hop)])


def test_cfccif_is_its_equations():
    x, t, products = talker(3, 0.6)[0].astype(float), np.arange(8000) / 16000, []
    for f in np.arange(1, 29) * 8000 / 29:

        def taps(theta, f=f):
            return t**3 * np.exp(-2 * np.pi * 0.035 * f * t) * np.cos(2 * np.pi * f * t + theta)

        h = taps(optimize.brentq(lambda theta: taps(theta).sum(), 0, np.pi))
        h /= abs(signal.freqz(h, worN=[f], fs=16000)[1])
        band = signal.fftconvolve(x, h)
        hertz = np.diff(np.unwrap(np.angle(signal.hilbert(band)))) * 16000 / (2 * np.pi)
        power, pitch = (framed(v[: len(x)], 400, 200).mean(axis=1) for v in (band**2, hertz))
        products.append(power * pitch)
    wanted = fft.dct(np.log(abs(np.diff(products)) + 2.220446e-16), axis=0, norm="ortho")[1:13]
    found = at.get_feature("cfccif", dtype="float64")(at.from_array(x, sample_rate=16000))
    assert found.shape == (36, 86)
    # In the pauses at both ends, a band's phase depends on how its Hilbert transform is padded.
    assert_allclose(found[:12, 10:70], wanted[:, 10:70], atol=0.01)
    assert_allclose(found.time[:2], [0.01875, 0.03125])


def test_band_ratio_is_its_equations():
    x = talker(3, 0.6)[0].astype(float)
    frames = framed(signal.lfilter([1, -1], 1, x), 320, 160) * np.hamming(320)
    bins, spacing = fft.rfftfreq(512, 1 / 16000), 8000 / 41
    filters = np.maximum(0, 1 - abs(bins / spacing - np.arange(1, 41)[:, None]))
    power = (abs(fft.rfft(frames, 512)) ** 2 @ filters.T).mean(axis=0).reshape(10, 4).mean(1)
    wanted = [power[0] / power[9], *(power[n] / power[n + 1] for n in range(9))]
    for gain in (1, 0.01):
        found = at.get_feature("band-ratio")(at.from_array(gain * x, sample_rate=16000))
        assert found.shape == (10, 1)
        assert_allclose(found[:, 0], wanted, rtol=1e-4)
    with pytest.raises(at.InputError, match="one frame"):
        at.get_feature("band-ratio", normalize="cmn")
