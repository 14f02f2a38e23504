import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import fft
from scipy.interpolate import CubicSpline

import arraytecc as at
from arraytecc.dsp import long_fft
from arraytecc.features.baselines.constant_q import cqt_gram
from tests.features.baselines.signals import RATE, noise, recording, speech, static, tone


def literal_gram(samples, bins_per_octave=96, fmin=15.625, fmax=8000, bandwidth_offset=228.7):
    """The definition, a band at a time."""
    length, spectrum, bands = len(samples), np.fft.fft(samples), {}
    for k in range(int(bins_per_octave * math.log2(fmax / fmin)) + 1):
        centre = fmin * 2 ** (k / bins_per_octave)
        ratio = 2 ** (1 / bins_per_octave) - 2 ** (-1 / bins_per_octave)
        bandwidth = ratio * (centre + bandwidth_offset)
        if centre - bandwidth / 2 >= 0 and centre + bandwidth / 2 <= RATE / 2:
            width = max(4, round(bandwidth * length / RATE))
            j = np.arange(-(width // 2), math.ceil(width / 2))
            weights = (1 + np.cos(2 * np.pi * j / width)) / 2
            bands[centre] = j, spectrum[(int(centre * length / RATE) + j) % length] * weights
    n_frames = len(j)
    rows = np.zeros((len(bands), n_frames), complex)
    for row, (j, values) in zip(rows, bands.values(), strict=True):
        row[j] = values
    transform = np.fft.ifft(rows) * 2 * n_frames / length
    return np.array(list(bands)), np.log(np.abs(transform) ** 2 + 2.220446e-16)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_gram_matches_the_organisers_code(data, dtype):
    expected = np.load(data / "expected/asvspoof.npz")["cqt_log_power"]
    ours = cqt_gram(speech(data), dtype=dtype).values
    within_80_db = expected > expected.max() - 8 * np.log(10)
    assert ours.shape == expected.shape
    assert np.abs(ours - expected)[within_80_db].max() < 1e-3


@pytest.mark.parametrize(
    ("length", "options"),
    [
        (320, {}),
        (331, {}),
        (1600, {}),
        (40009, {}),
        (5001, {"bins_per_octave": 12, "fmin": 2}),
        (5000, {"bins_per_octave": 24, "fmin": 62.5, "fmax": 4000, "bandwidth_offset": 0}),
    ],
)
def test_the_gram_follows_its_definition(length, options):
    samples = noise(length)
    centres, expected = literal_gram(samples, **options)
    ours = cqt_gram(recording(samples), dtype="float64", **options)
    np.testing.assert_allclose(ours.frequency, centres)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("length", "options", "grid_steps", "n_points"),
    [(24000, {}, 16, 8059), (3000, {"bins_per_octave": 12, "fmin": 125, "fmax": 4000}, 4, 125)],
)
def test_cqcc_is_the_dct_of_the_gram_on_a_uniform_grid(length, options, grid_steps, n_points):
    samples = noise(length)
    centres, gram = literal_gram(samples, **options)
    grid = centres[0] * (1 + np.arange(n_points) / grid_steps)
    expected = fft.dct(CubicSpline(centres, gram)(grid), norm="ortho", axis=0)[:30]
    ours = static("cqcc", samples, grid_steps=grid_steps, **options)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-7)


def test_cqcc_deltas_span_three_frames_each_way():
    values = at.get_feature("cqcc", dtype="float64")(recording(noise(4000))).values
    slopes = np.polyfit(np.arange(7), values[:30, 7:14].T, 1)[0]
    np.testing.assert_allclose(values[30:60, 10], slopes, atol=1e-9)


@given(length=st.integers(1, 3000))
@example(length=100_003)
def test_the_fft_in_pieces_is_the_fft(length):
    samples = noise(length)
    np.testing.assert_allclose(long_fft.rfft_in_pieces(samples), fft.rfft(samples), atol=1e-11)


@pytest.mark.parametrize(("length", "in_pieces"), [(997, False), (4096, False), (2 * 2003, True)])
def test_only_long_signals_of_awkward_length_go_in_pieces(monkeypatch, length, in_pieces):
    x, calls, transform = recording(noise(length)), [], long_fft.rfft_in_pieces
    expected = cqt_gram(x)
    monkeypatch.setattr(long_fft, "_LONG", 1000)
    monkeypatch.setattr(long_fft, "rfft_in_pieces", lambda s: calls.append(s) or transform(s))
    np.testing.assert_allclose(np.exp(cqt_gram(x)), np.exp(expected), rtol=1e-4, atol=1e-9)
    assert bool(calls) == in_pieces


def test_a_tone_reads_its_squared_amplitude_at_its_frequency():
    gram = cqt_gram(recording(tone(1000, amplitude=0.25)))
    assert gram.dims == ("frequency", "time")
    assert gram.frequency.attrs["units"] == "Hz"
    np.testing.assert_allclose(gram.idxmax("frequency"), 1000)
    np.testing.assert_allclose(gram.max("frequency"), np.log(0.25**2), atol=1e-5)


def test_a_click_peaks_at_its_time():
    samples = np.zeros(2 * RATE)
    samples[24000] = 1
    gram = cqt_gram(recording(samples).isel(time=slice(4000, None)))
    half_a_hop = float(gram.time[1] - gram.time[0]) / 2
    np.testing.assert_allclose(gram.idxmax("time"), 1.5, atol=half_a_hop)


def test_the_function_and_the_named_feature_agree():
    x = recording(noise((2, 2000)))
    assert cqt_gram(x).identical(at.get_feature("cqt-gram")(x))
