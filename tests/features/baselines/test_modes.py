import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft
from scipy.interpolate import CubicSpline

import arraytecc as at
from arraytecc.features.baselines.modes import emd
from tests.features.baselines.signals import RATE, noise, recording, speech, static, tone


def modes_of(samples, **options):
    return emd(recording(samples), dtype="float64", **options).values


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
@given(
    levels=st.lists(st.integers(-3, 3), min_size=5, max_size=200),
    repeats=st.sampled_from([1, 2, 170]),
)
def test_the_modes_of_any_staircase_sum_back(levels, repeats):
    samples = np.repeat(levels, repeats) / 4
    np.testing.assert_allclose(modes_of(samples).sum(axis=0), samples, rtol=0, atol=1e-12)


def test_the_modes_keep_the_rate_times_and_channel_of_the_recording(tmp_path):
    x = recording(noise((3, 9000)), 44100).isel(time=slice(777, None))
    modes = emd(x, select=2)
    assert modes.sizes == {"mode": 11, "time": 9000 - 777}
    assert modes.dtype == np.float32
    assert modes.time.equals(x.sel(channel=2).time)
    xr.testing.assert_allclose(modes.sum("mode"), x.sel(channel=2), atol=1e-6)
    modes.to_netcdf(tmp_path / "modes.nc")


def test_a_stack_of_recordings_stays_lazy():
    takes = [recording(noise((2, 1000), seed)) for seed in range(2)]
    modes = emd(xr.concat(takes, "recording").chunk(recording=1), n_modes=3)
    assert modes.chunks is not None
    np.testing.assert_array_equal(modes[1], emd(takes[1], n_modes=3))


def test_two_well_spaced_tones_come_apart():
    high, low = tone(1000), tone(110, amplitude=0.4)
    modes = modes_of(high + low)
    np.testing.assert_allclose(
        modes[:2, 1000:-1000], np.stack([high, low])[:, 1000:-1000], atol=1e-3
    )


# The default rule stops after a sift or two, which leaves the bands wider than octaves.
@pytest.mark.parametrize(
    ("options", "low", "high"), [({"tolerance": 0, "max_sifts": 10}, 1.9, 2.15), ({}, 2, 2.6)]
)
def test_white_noise_meets_a_dyadic_filterbank(options, low, high):
    modes = modes_of(noise(2 * RATE), n_modes=6, **options)[:6]
    crossings = np.diff(np.signbit(modes)).sum(axis=1)
    ratios = crossings[:-1] / crossings[1:]
    assert low < ratios.min() <= ratios.max() < high
    # Past the first mode, a high-pass, energy falls in step with frequency, as at a constant Q.
    energies = (modes**2).sum(axis=1)
    per_mode = (energies[1] / energies[5]) ** (1 / 4)
    assert per_mode == pytest.approx(ratios[1:].mean(), rel=0.1)


@pytest.mark.parametrize("sifts", [1, 5])
@pytest.mark.parametrize("source", ["noise", "speech"])
def test_the_modes_match_emd_signal_away_from_the_edges(request, source, sifts):
    peer = pytest.importorskip("PyEMD")
    real = source == "speech"
    samples = speech(request.getfixturevalue("data"), "float64").values[0] if real else noise(24000)
    expected = peer.EMD(FIXE=sifts).emd(samples, max_imf=4)
    ours = modes_of(samples, n_modes=4, tolerance=0, max_sifts=sifts)
    np.testing.assert_allclose(ours[:, 6000:-6000], expected[:, 6000:-6000], rtol=0, atol=1e-8)


def test_a_sift_mirrors_two_extrema_and_holds_an_end_that_lies_beyond_them():
    samples = np.array([9, 1, 4, 0, 3, 3, 3, -2, 5, 2, -6]) / 10
    upper = CubicSpline([-5, -2, 0, 2, 5, 8, 12, 15], [3, 4, 9, 4, 3, 5, 5, 3], bc_type="natural")
    lower = CubicSpline(
        [-3, -1, 1, 3, 7, 10, 13, 17], [0, 1, 1, 0, -2, -6, -2, 0], bc_type="natural"
    )
    mean = (upper(np.arange(11)) + lower(np.arange(11))) / 20
    np.testing.assert_allclose(modes_of(samples, n_modes=1, max_sifts=1)[1], mean, atol=1e-14)


@pytest.mark.parametrize("tolerance", [0.2, 0.01, 0.002])
def test_sifting_stops_at_the_first_change_within_tolerance(tolerance):
    previous = samples = noise(2000)
    for sifts in range(1, 50):
        mode = modes_of(samples, n_modes=1, tolerance=0, max_sifts=sifts)[0]
        if ((previous - mode) ** 2).sum() / (previous**2).sum() <= tolerance:
            break
        previous = mode
    assert sifts > 1
    np.testing.assert_array_equal(modes_of(samples, n_modes=1, tolerance=tolerance)[0], mode)


@pytest.mark.parametrize("samples", [np.full(500, 0.3), np.linspace(-1, 1, 500), np.hanning(500)])
def test_a_trend_is_all_residual(samples):
    modes = modes_of(samples)
    assert not modes[:-1].any()
    np.testing.assert_array_equal(modes[-1], samples)


@pytest.mark.parametrize("level", [0, -1 / 32768])
def test_digital_silence_holds_no_modes(level):
    pause, sound = np.full(8000, level), noise(3000)
    modes = modes_of(np.concatenate([pause, sound, pause, sound]))
    assert not modes[:-1, :8000].any()
    assert not modes[:-1, 11000:19000].any()
    np.testing.assert_allclose(modes[:, 8000:11000], modes_of(sound), atol=1e-12)


def test_long_clipped_peaks_are_not_taken_for_silence():
    samples = np.clip(tone(20, amplitude=5), -1, 1)
    np.testing.assert_allclose(modes_of(samples)[0], samples, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "options", "compress"),
    [
        ("emdcc", {}, np.log),
        ("emdcc-power", {}, lambda energy: energy ** (-1 / 30)),
        ("emdcc-power", {"exponent": 0.1}, lambda energy: energy**0.1),
    ],
)
@pytest.mark.parametrize(("window", "hop"), [(320, 160), (401, 97)])
def test_emdcc_follows_its_definition(name, options, compress, window, hop):
    samples = noise(1700)
    modes = modes_of(samples)[:10]
    assert not modes[-1].any()  # So that a missing mode is covered.
    frames = np.lib.stride_tricks.sliding_window_view(modes, window, axis=1)[:, ::hop]
    expected = fft.dct(compress((frames**2).sum(axis=2) + 2.220446e-16), norm="ortho", axis=0)
    ours = static(name, samples, window=window / RATE, hop=hop / RATE, **options)
    np.testing.assert_allclose(ours, expected, atol=1e-9)


def test_modes_over_4_gb_are_refused():
    x = xr.DataArray(np.broadcast_to(0.1, 20_000_000), dims="time", attrs={"sample_rate": RATE})
    with pytest.raises(at.InputError, match="limit is 4 GB"):
        emd(x, n_modes=32, dtype="float64")


def test_bad_recordings_are_refused_and_silence_is_named():
    with pytest.raises(at.InputError, match="4 samples; for emd the minimum is 5"):
        emd(recording(noise(4)))
    with pytest.raises(at.InputError, match=r"NaN.*channel 0"):
        emd(recording(np.append(noise(100), np.nan)))
    with pytest.raises(at.InputError, match="no channel 3"):
        emd(recording(noise(100)), select=3)
    with pytest.raises(at.InputError, match="from_array"):
        emd(noise(100))
    with pytest.warns(at.ArrayteccWarning, match="Channel 0 is digital silence"):
        assert not emd(recording(np.zeros(100))).any()
