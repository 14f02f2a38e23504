"""The fast path against the literal equations, closed forms and the expected values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from tests.features.teager import oracle
from tests.signals import array_noise, recording

TOLERANCE = {"float32": 1e-3, "float64": 1e-8}


@pytest.fixture(scope="module")
def excerpt(data):
    return at.read(data / "array/respeaker/a180e19_3_1b845200.wav").isel(time=slice(16000, 48000))


@pytest.fixture(scope="module")
def expected(data):
    return np.load(data / "expected/teager.npz")


@pytest.mark.parametrize(
    ("key", "name", "options", "tolerance"),
    [
        ("tecc_max", "tecc-max", {}, 1e-4),
        ("tecc_min", "tecc-min", {}, 1e-4),
        ("tecc_max_mel", "tecc-max", {"scale": "mel"}, 1e-4),
        ("ctecc_mes", "ctecc-mes", {}, 1e-4),
        # A pair's energy crosses zero, where the logarithm magnifies rounding.
        ("ctecc_mies", "ctecc-mies", {}, 1e-2),
        ("ctecc_cross_max", "ctecc-cross-max", {}, 1e-2),
        ("ctecc_mies", "ctecc-mies", {"dtype": "float64"}, 1e-4),
        ("ctecc_cross_max", "ctecc-cross-max", {"dtype": "float64"}, 1e-4),
    ],
)
def test_expected_cepstra(excerpt, expected, key, name, options, tolerance):
    assert_allclose(at.get_feature(name, **options)(excerpt), expected[key], atol=tolerance, rtol=0)


def test_expected_channels(excerpt, expected):
    for rule in ("max", "min"):
        chosen = at.select_channels(excerpt, select=rule)
        assert_array_equal(chosen.selected, expected[f"channel_{rule}"])
    for rule, key, bands in (("mies", "pair_mies", 40), ("cross-max", "pair_cross_max", 160)):
        chosen = at.select_channels(excerpt, select=rule, n_subbands=bands)
        assert_array_equal(np.c_[chosen.selected, chosen.partner], expected[key])


def test_real_speech_with_quiet_top_bands(data):
    x = at.read(data / "array/an101/*.wav").isel(time=slice(0, 24000))
    assert_allclose(at.tecc(x), oracle.cepstra(x.values), atol=1e-3, rtol=0)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"select": "min", "normalize": "cmvn"},
        {"select": 2, "preemphasis": 0.97, "normalize": "cmn"},
        {"scale": "mel"},
        {"scale": "inverse-mel", "n_coefficients": 13},
        {"n_subbands": 80, "bandwidth": 200.0, "window": 0.025},
        {"n_subbands": 3, "n_coefficients": 3, "fmin": 0, "window": 0.0201, "hop": 0.0077},
        {"fmin": 300, "fmax": 3400, "window": 0.01, "hop": 0.05},
    ],
    ids=str,
)
def test_tecc_equals_the_equations(options, dtype):
    x = recording(3, 11000)
    result = at.tecc(x, dtype=dtype, **options)
    assert result.dtype == dtype
    assert_allclose(result, oracle.cepstra(x.values, **options), atol=TOLERANCE[dtype], rtol=0)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_secc_equals_the_equations(dtype):
    x = recording()
    wanted = oracle.cepstra(x.values, squared=True)
    assert_allclose(at.secc(x, dtype=dtype), wanted, atol=TOLERANCE[dtype], rtol=0)


@pytest.mark.parametrize("pairs", ["ranked", "all"])
@pytest.mark.parametrize("select", ["mes", "mies", "cross-max", "cross-min"])
def test_pair_rules_equal_the_equations(select, pairs):
    x = recording(5)
    wanted, chosen, _ = oracle.gram(x.values, select, pairs, window=0.025)
    exact = at.teager_gram(x, select=select, pairs=pairs, window=0.025, dtype="float64")
    assert_allclose(exact, wanted, atol=1e-7, rtol=0)
    fast = at.teager_gram(x, select=select, pairs=pairs, window=0.025)
    assert_array_equal(np.c_[fast.selected, fast.partner], chosen)
    loudest = np.exp(wanted).max(axis=1, keepdims=True)
    assert_allclose(np.exp(fast) / loudest, np.exp(wanted) / loudest, atol=2e-5)


@given(
    length=st.integers(400, 12000),
    n_channels=st.integers(1, 3),
    framing=st.sampled_from([(0.02, 0.01), (0.025, 0.01), (0.016, 0.008), (0.005, 0.015)]),
    seed=st.integers(0, 99),
)
def test_any_length_and_framing(length, n_channels, framing, seed):
    x = recording(n_channels, length, seed)
    options = {"n_subbands": 6, "bandwidth": 150, "window": framing[0], "hop": framing[1]}
    wanted, _, levels = oracle.gram(x.values, **options)
    assert_allclose(at.teager_gram(x, **options), wanted, atol=1e-3, rtol=0)
    assert_allclose(at.select_channels(x, n_subbands=6, bandwidth=150).energy, levels, rtol=1e-4)


def test_a_recording_of_many_batches_has_no_seams(monkeypatch):
    x = recording(2, 200_000)
    options = {"n_subbands": 4, "bandwidth": 200}
    wanted, _, levels = oracle.gram(x.values, **options)
    assert_allclose(at.select_channels(x, **options).energy, levels, rtol=1e-5)
    assert_allclose(at.teager_gram(x, **options), wanted, atol=1e-3, rtol=0)
    monkeypatch.setattr("arraytecc.dsp.subband_energy._KEPT_SAMPLES", 0)
    assert_allclose(at.teager_gram(x, **options), wanted, atol=1e-3, rtol=0)


def test_a_dc_offset_does_not_drown_the_lowest_band():
    samples = array_noise(2) / 50 + np.float32(0.05)
    result = at.tecc(at.from_array(samples, sample_rate=16000))
    assert_allclose(result, oracle.cepstra(samples), atol=1e-3, rtol=0)


def test_real_speech_with_a_large_offset(data):
    x = at.read(data / "speech/1363-135842-0000.flac")
    assert x.mean() < -0.1
    assert_allclose(at.tecc(x), oracle.cepstra(x.values), atol=1e-3, rtol=0)


@pytest.mark.parametrize("band", [0, 7, 39])
def test_a_tone_at_a_centre_has_the_energy_of_kaisers_formula(band):
    omega = 2 * np.pi * (10 + 199.75 * (band + 0.5)) / 16000
    x = at.from_array(0.3 * np.cos(omega * np.arange(4000) + 1), sample_rate=16000)
    energy = np.exp(at.teager_gram(x)[band, 2:-2])
    assert_allclose(energy, 0.3**2 * np.sin(omega) ** 2, rtol=1e-4)


def test_the_stages_compose_to_the_teager_gram():
    x = recording()
    y = at.subbands(x, dtype="float64")
    taps = oracle.filters()[5]
    assert_allclose(y[1, 5], np.convolve(x.values[1], taps, "same"), atol=1e-12)

    chosen = at.select_channels(x, select="cross-min")
    profile = at.cross_teager(y.sel(channel=chosen.selected), y.sel(channel=chosen.partner))
    frame = np.log(abs(profile.isel(time=slice(1600, 1920)).mean("time")))
    assert_allclose(at.teager_gram(x, select="cross-min", dtype="float64")[:, 10], frame, atol=1e-6)
    assert_allclose(at.teager(y)[2, 3], oracle.psi(y.values[2, 3], y.values[2, 3]))


def test_mes_is_tecc_max():
    x = recording()
    same_sizes = at.tecc(x, n_subbands=160, n_coefficients=70, window=0.025)
    assert_array_equal(at.ctecc(x, select="mes"), same_sizes)


@pytest.mark.parametrize("select", ["max", "min", "mies"])
def test_ties_go_to_the_lower_channel_and_before_a_pair(select):
    x = at.from_array(np.tile(array_noise(1), (7, 1)), sample_rate=16000)
    chosen = at.select_channels(x, select=select)
    assert not chosen.selected.any()
    assert not chosen.partner.any()
