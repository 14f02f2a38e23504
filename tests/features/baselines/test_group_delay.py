import numpy as np
import pytest
from scipy import fft, signal

import arraytecc as at
from arraytecc.dsp.group_delay import modified_group_delay
from tests.features.baselines.signals import RATE, noise, speech, static


def impulse(delay, height=1.0):
    frame = np.zeros((1, 512))
    frame[0, delay] = height
    return frame


@pytest.mark.parametrize("lifter", [None, 30])
@pytest.mark.parametrize("delay", [0, 1, 37, 399])
def test_an_impulse_has_its_delay_at_every_frequency(delay, lifter):
    ours = modified_group_delay(impulse(delay, -0.3), 1, 1, lifter)
    np.testing.assert_allclose(ours, delay, atol=1e-9)


def test_rho_and_gamma_compress_an_impulse_as_the_equations_say():
    ours = modified_group_delay(impulse(37, 0.3), 0.4, 0.1, 30)
    np.testing.assert_allclose(ours, (37 * 0.3**2 / 0.3**0.8) ** 0.1)


@pytest.mark.parametrize("lifter", [None, 256])
def test_a_resonator_has_its_known_group_delay(lifter):
    poles = [1, -2 * 0.9 * np.cos(2 * np.pi * 2000 / RATE), 0.9**2]
    ours = modified_group_delay(signal.lfilter([1], poles, impulse(0)), 1, 1, lifter)[:, 0]
    expected = signal.group_delay(([1], poles), np.linspace(0, np.pi, 257))[1]
    np.testing.assert_allclose(ours, expected, atol=1e-8)
    assert ours.argmax() * RATE / 512 == 2000
    assert ours.min() < 0


def test_smoothing_removes_the_spike_of_a_zero_near_the_unit_circle():
    frame = impulse(0) - impulse(1, 0.98)
    assert modified_group_delay(frame, 1, 1, None)[0, 0] == pytest.approx(-0.98 / 0.02)
    # Smoothed flat, a minimum-phase spectrum is 1, which leaves the numerator.
    numerator = 0.98**2 - 0.98 * np.cos(np.linspace(0, np.pi, 257))
    np.testing.assert_allclose(modified_group_delay(frame, 1, 1, 1)[:, 0], numerator, atol=1e-6)


def test_lfmgdcc_follows_its_definition():
    samples, columns = noise(1500), []
    edges, bins = np.linspace(0, 8000, 42), np.arange(257) * RATE / 512
    triangles = np.maximum(0, 1 - np.abs(bins - edges[1:-1, None]) / edges[1])
    quefrency = np.abs(np.fft.fftfreq(512, 1 / 512))
    for start in range(0, 1101, 160):
        frame = samples[start : start + 400] * np.hamming(400)
        s, q = np.fft.fft(frame, 512), np.fft.fft(np.arange(400) * frame, 512)
        smooth = np.exp(np.fft.fft(np.fft.ifft(np.log(np.abs(s))) * (quefrency < 30)))
        g = (s.real * q.real + s.imag * q.imag) / np.abs(smooth) ** (2 * 0.4)
        modified = g / np.abs(g) * np.abs(g) ** 0.1
        columns.append(fft.dct(triangles @ modified[:257], norm="ortho")[:13])
    np.testing.assert_allclose(static("lfmgdcc", samples), np.transpose(columns), atol=1e-8)


def test_float32_is_close_to_float64_on_speech(data):
    exact = at.get_feature("lfmgdcc", dtype="float64")(speech(data))
    np.testing.assert_allclose(at.get_feature("lfmgdcc")(speech(data)), exact, rtol=0, atol=1e-3)
