"""Inputs that break tools of this kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from tests.signals import array_noise, recording

pytestmark = pytest.mark.filterwarnings("error")


def labelled(samples, rate=16000):
    return at.from_array(samples, sample_rate=rate)


@pytest.mark.parametrize("function", [at.tecc, at.ctecc, at.secc])
@pytest.mark.parametrize("normalize", [None, "cmvn"])
def test_zeros_give_finite_features(function, normalize):
    with pytest.warns(at.ArrayteccWarning, match="digital silence"):
        features = function(labelled(np.zeros((2, 16000))), normalize=normalize)
    assert np.isfinite(features).all()
    assert features.any() == (normalize is None)


def test_leading_silence_sits_on_the_floor():
    gram = at.teager_gram(labelled(np.pad(array_noise(), [(0, 0), (16000, 0)])))
    assert np.isfinite(gram).all()
    assert_allclose(gram[:, 0], np.log(2.220446e-16), rtol=1e-6)


def test_one_frame_with_cmvn_is_zero():
    assert_array_equal(at.tecc(recording(length=320), normalize="cmvn"), np.zeros((120, 1)))


@pytest.mark.parametrize("rate", [16000, 44100])
@pytest.mark.parametrize("select", ["min", "mies", "cross-min", "random-subband"])
def test_a_dead_channel_is_never_chosen(select, rate):
    samples = array_noise()
    samples[2] = 0
    with pytest.warns(at.ArrayteccWarning, match="channel 2") as caught:
        chosen = at.select_channels(labelled(samples, rate), select=select)
    assert 2 not in {*chosen.selected.values, *chosen.partner.values}
    assert caught[0].filename == __file__


def test_integer_types_give_the_same_features():
    steps = np.round(array_noise() * 128)
    wanted = at.tecc(labelled(steps / 128))
    for samples in (
        (steps * 2**8).astype(np.int16),
        (steps * 2**8).astype(">i2"),
        (steps * 2**24).astype(np.int32),
        (steps + 128).astype(np.uint8),
    ):
        assert_array_equal(at.tecc(labelled(samples)), wanted)


def test_teager_of_int16_does_not_wrap():
    assert_array_equal(at.teager(np.array([0, 20000, 0], np.int16)), [0, 4e8, 0])


def test_gain_moves_only_c0():
    x = recording()
    change = at.tecc(x) - at.tecc(x / 10)
    assert_allclose(change[0], np.sqrt(40) * np.log(100), rtol=1e-4)
    assert_allclose(change[1:], 0, atol=1e-3)


@pytest.mark.parametrize("length", [0, 1, 7, 319])
def test_too_short_states_the_minimum(length):
    with pytest.raises(at.InputError, match=r"minimum is 320 \(20 ms\)"):
        at.tecc(labelled(np.ones((2, length))))


def test_the_stated_minimum_holds_at_other_rates():
    with pytest.raises(at.InputError, match="minimum is 880"):
        at.tecc(recording(length=879, sample_rate=44100))
    assert at.tecc(recording(length=880, sample_rate=44100)).sizes["time"] == 1


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e30])
@pytest.mark.parametrize("rate", [16000, 48000])
def test_bad_samples_name_their_channel(value, rate):
    x = recording(sample_rate=rate)
    x[3, -1] = value
    with pytest.raises(at.InputError, match="channel 3"):
        at.tecc(x.sel(channel=[1, 3]))


def test_a_transposed_array_suggests_the_other_axis():
    with pytest.raises(at.InputError, match="channel_axis=1"):
        labelled(np.zeros((48000, 2)))
    with pytest.raises(at.InputError, match="channel_axis=0"):
        at.from_array(np.zeros((2, 48000)), sample_rate=48000, channel_axis=1)


def test_a_stale_rate_is_not_used():
    x = recording(length=12000, sample_rate=32000)
    assert_array_equal(
        at.tecc(x.isel(time=slice(None, None, 2))), at.tecc(labelled(x.values[:, ::2]))
    )
    for broken in (x.isel(time=np.r_[:4000, 4010:12000]), x.isel(time=slice(None, None, -1))):
        with pytest.raises(at.InputError, match="evenly"):
            at.tecc(broken)


def test_telephone_speech_warns_of_empty_subbands():
    with pytest.warns(at.ArrayteccWarning, match="above 4000 Hz are empty"):
        gram = at.teager_gram(recording(sample_rate=8000))
    assert np.isfinite(gram).all()
    assert gram[30, 5:-5].max() < gram[10, 5:-5].min() - 10


def test_one_channel_makes_ctecc_tecc():
    x = recording(1)
    with pytest.warns(at.ArrayteccWarning, match="CTECC is TECC"):
        assert_array_equal(at.ctecc(x, select="cross-min"), at.tecc(x, window=0.025))


def test_unscaled_floats_warn():
    with pytest.warns(at.ArrayteccWarning, match="full scale"):
        labelled(array_noise() * 32768)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "maxx"}, "Did you mean 'max'"),
        ({"select": "mes"}, "belongs to ctecc"),
        ({"select": 9}, "no channel 9; the recording has 0, 1, 2, 3"),
        ({"select": -1}, "select"),
        ({"select": True}, "select"),
        ({"window": 20}, "seconds"),
        ({"hop": 0}, "hop"),
        ({"fmax": 22050}, "fmax"),
        ({"fmin": 500, "fmax": 400}, "below fmax"),
        ({"fmin": 500, "fmax": 510}, "narrowest"),
        ({"n_subbands": 10**9}, "n_subbands"),
        ({"n_subbands": "many"}, "n_subbands"),
        ({"n_coefficients": 41}, "at most n_subbands"),
        ({"bandwidth": float("nan")}, "bandwidth"),
        ({"normalize": "mvn"}, "normalize"),
        ({"scale": "bark"}, "'linear', 'mel', 'inverse-mel'"),
        ({"deltas": 3}, "deltas"),
        ({"dtype": "float16"}, "dtype"),
        ({"seed": -1}, "seed"),
    ],
    ids=str,
)
def test_bad_options_are_named(options, message):
    with pytest.raises(at.InputError, match=message):
        at.tecc(recording(), **options)


def test_other_things_than_recordings_are_refused():
    x = recording()
    for wrong, message in [
        (x.values, "from_array"),
        ("take.wav", "read"),
        (x.rename(channel="mic"), "channel"),
        (at.tecc(x), "dims channel and time"),
    ]:
        with pytest.raises(at.InputError, match=message):
            at.tecc(wrong)
    with pytest.raises(at.InputError, match="int64"):
        labelled([1, 2, 3])


def test_a_huge_cube_is_refused():
    x = labelled(np.broadcast_to(np.float32(0), (64, 16000 * 30)))
    with pytest.raises(at.InputError, match="limit is 4 GB"):
        at.subbands(x)
