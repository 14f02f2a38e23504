import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.features.registry import from_settings
from arraytecc.simulation import MicArray, Noise, Room, Scene, Voice

ARRAY = MicArray.device("D4").at((3.0, 2.0, 1.0))
SOURCE = (1.9, 1.2, 1.5)


def heard(t60, sound=None):
    noise = at.from_array(np.random.default_rng(0).normal(0, 0.1, 16000), sample_rate=16000)
    return Scene(Room((5, 4, 2.7), t60=t60), SOURCE, ARRAY).capture(
        sound if sound is not None else noise, after=0
    )


@pytest.mark.parametrize(("t60", "samples"), [(0, 0.02), (0.4, 0.25)])
def test_delays_follow_the_geometry(t60, samples):
    x = heard(t60, Voice().speak(2, sample_rate=16000))
    paths = np.linalg.norm(ARRAY.positions - SOURCE, axis=1)
    assert_allclose(16000 * at.delays(x), 16000 * (paths - paths.mean()) / 343, atol=samples)


def test_delays_by_frame_follow_a_change_and_skip_a_silent_channel():
    noise = np.random.default_rng(0).normal(size=16020)
    late = np.concatenate([noise[7:8007], noise[8014:16014]])
    x = at.from_array([noise[10:16010], late, 0 * late], sample_rate=16000)
    with pytest.warns(at.ArrayteccWarning, match="channel 2"):
        found = 16000 * at.delays(x, window=0.25, hop=0.25)
    assert_allclose(found[1] - found[0], [3, 3, -4, -4], atol=0.05)
    assert found[2].isnull().all()


def test_real_delays_fit_one_plane_wave_and_agree_between_takes(data):
    takes = np.array(
        [16000 * at.delays(at.read(path)) for path in data.glob("array/respeaker/*.wav")]
    )
    assert np.abs(takes @ [1, -1, 1, -1]).max() < 0.4  # Opposite corners of a square add up alike.
    assert np.ptp(takes, axis=1).min() > 1
    assert takes.std(axis=0).max() < 0.25


@pytest.mark.parametrize("align", [False, True])
def test_a_diffuse_field_follows_the_sinc_law(align):
    found = at.coherence(Noise("white").diffuse(ARRAY, duration=4), window=0.5, align=align)
    pair = found.sel(pair="0-3").mean("time")
    assert_allclose(pair[1:-1], np.sinc(2 * pair.subband[1:-1] * 0.075 / 343), atol=0.08)


def test_a_point_source_is_coherent_once_aligned():
    x = heard(0)
    assert at.coherence(x)[:, :-1, 2:-2].min() > 0.98
    assert at.coherence(x, align=False).min() < -0.9
    pair = at.teager_gram(x, select="cross-max", align=True)
    assert_allclose(pair[:-1].mean("time"), at.teager_gram(x)[:-1].mean("time"), atol=0.1)


def test_delay_and_sum_keeps_the_source_and_lowers_the_noise():
    x, feature = heard(0), at.get_feature("tecc-beamformed", deltas=0)
    hiss = x.copy(data=np.random.default_rng(1).normal(0, 0.1, x.shape))
    gain = [(feature(y)[0] - at.tecc(y, select=6)[0]).mean() / 40**0.5 for y in (x, hiss)]
    assert_allclose(gain, [0, -np.log(7)], atol=0.15)


def test_spatial_rows_follow_tecc_and_ignore_the_gain():
    x, feature = heard(0.4, Voice().speak(1, sample_rate=16000)), at.get_feature("tecc-spatial")
    assert_allclose(feature(x)[:120], at.tecc(x))
    assert_allclose(feature(x / 64)[120:], feature(x)[120:], atol=2e-3)
    assert feature(heard(0))[120:126].mean() > feature(x)[120:126].mean() + 3  # More is direct.
    with pytest.raises(at.InputError, match="only one"):
        feature(x[:1])


def test_the_rows_have_names_beside_their_numbers():
    rows = at.get_feature("tecc-spatial")(heard(0))
    assert rows.coefficient.values.tolist() == list(range(222))
    names = ["c0", "delta c1", "drr 200-500", "drr_centred 500-1000", "ripple_ratio 5000-7750"]
    assert rows.swap_dims(coefficient="row").sel(row=names).coefficient.values.tolist() == [
        0, 41, 120, 127, 221,
    ]  # fmt: skip


@pytest.mark.filterwarnings("ignore:At 8000 Hz")
@pytest.mark.parametrize("hiss", [0, 0.003])
@pytest.mark.parametrize(
    ("rate", "low", "high"), [(8000, 0, 4000), (16000, 300, 1000), (16000, 2000, 3000)]
)
@pytest.mark.parametrize("delay", [40e-6, 250e-6, -590e-6])
def test_bands_without_signal_do_not_move_the_delays(rate, low, high, delay, hiss):
    rng, hertz = np.random.default_rng(0), np.fft.rfftfreq(2 * rate, 1 / rate)
    spectrum = np.fft.rfft(rng.normal(0, 0.1, 2 * rate)) * ((hertz > low) & (hertz < high))
    pair = np.fft.irfft([spectrum, spectrum * np.exp(-2j * np.pi * hertz * delay)])[:, :-77]
    pair += hiss * pair.std() * rng.normal(size=pair.shape)
    first, second = at.delays(at.from_array(pair, sample_rate=rate)).values
    assert second - first == pytest.approx(delay, abs=6e-6)


def test_features_that_align_keep_the_values_of_their_stored_models():
    """The expected values are those of release 0.2.0, on sound that `delays` then got wrong."""
    hertz = np.fft.rfftfreq(8000, 1 / 16000)
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(0, 0.1, 8000)) * (hertz < 1000)
    pair = np.fft.irfft([spectrum, spectrum * np.exp(-2j * np.pi * hertz * 250e-6)])
    x = at.from_array(pair + np.random.default_rng(1).normal(0, 1e-3, (2, 8000)), sample_rate=16000)
    options = {"fmax": 1000, "n_subbands": 3, "deltas": 0}
    features = (
        at.get_feature("tecc-beamformed", **options),
        at.get_feature("subband-te", select="cross-max", align=True, **options),
    )
    # Aligned rightly, the beam and the pair are one of the two channels.
    assert_allclose(
        features[0](x).mean("time"), at.tecc(x, select=0, **options).mean("time"), atol=0.02
    )
    assert_allclose(
        features[1](x).mean("time"),
        at.get_feature("subband-te", **options)(x).mean("time"),
        atol=0.02,
    )
    written = [json.loads(feature.settings) for feature in features]
    stored = [json.dumps({k: v for k, v in each.items() if k != "aligner"}) for each in written]
    beam, cross = (from_settings(settings)(x).mean("time") for settings in stored)
    assert_allclose(
        [beam, cross], [[-18.9841, -1.6255, -0.4944], [-12.3726, -10.8121, -10.8586]], atol=1e-3
    )
