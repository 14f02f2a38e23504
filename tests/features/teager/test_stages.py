"""Each stage on what the stage before returns, against the fast path and plain xarray."""

import json
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dct

import arraytecc as at
from tests.features.teager import oracle
from tests.signals import array_noise, recording

pytestmark = pytest.mark.filterwarnings("error::arraytecc.ArrayteccWarning")
INSIDE = {"time": slice(3, -3)}  # The deltas carry the ends two frames further.


@pytest.fixture(scope="module")
def x():
    samples = array_noise(4, 22050) * np.hanning(22050).astype(np.float32) ** 0.1
    return at.from_array(samples, sample_rate=44100).assign_attrs(recording="take")


@pytest.fixture(scope="module")
def y(x):
    return at.subbands(x)


def same(found, wanted, atol=2e-3):
    xr.testing.assert_allclose(found.isel(INSIDE), wanted.isel(INSIDE), atol=atol)


@pytest.mark.parametrize("select", ["max", "min", "random", "random-subband", 2])
def test_subbands_and_energies_give_what_the_recording_gives(x, y, select):
    for given in (y, at.teager(y)):
        found = at.select_channels(given, select=select, seed=5)
        wanted = at.select_channels(x, select=select, seed=5)
        xr.testing.assert_allclose(found, wanted, rtol=0.02, atol=0)
        same(at.teager_gram(given, select=select), at.teager_gram(x, select=select))
        same(at.tecc(given, select=select), at.tecc(x, select=select))
        assert at.tecc(given, select=select).attrs == at.tecc(x, select=select).attrs
    same(at.secc(y, select=select), at.secc(x, select=select))


@pytest.mark.parametrize("select", ["mes", "mies", "cross-max", "cross-min", (0, 3)])
def test_subbands_give_the_pairs_that_the_recording_gives(x, y, select):
    options = {"select": select, "n_subbands": 40, "dtype": "float64"}
    same(at.ctecc(at.subbands(x, dtype="float64"), **options), at.ctecc(x, **options), 1e-5)
    found, wanted = (at.select_channels(each, select=select) for each in (y, x))
    assert_array_equal(found.partner, wanted.partner)
    assert (abs(found.pair_energy - wanted.pair_energy) < 0.02 * wanted.energy.max("channel")).all()


def test_an_offset_does_not_decide_the_lowest_band(x):
    shifted = x + 0.2 * (x.channel == 1)
    bands = at.subbands(shifted).isel(time=slice(500, -500))
    for given in (bands, at.teager(bands)):
        assert_allclose(
            at.select_channels(given).energy[:, 0],
            at.select_channels(at.subbands(x).isel(time=slice(500, -500))).energy[:, 0],
            rtol=0.02,
        )


def test_pair_energy_is_the_literal_mean_and_explains_the_choice():
    x = recording(3, 3000)
    found = at.select_channels(x, select="mies", n_subbands=6, dtype="float64")
    assert found.pair_energy.dims == ("channel", "other", "subband")
    for band, h in enumerate(oracle.filters(6)):
        outputs = [np.convolve(row, h) for row in x.values.astype(float)]
        literal = [[oracle.psi(a, b).sum() / 3000 for b in outputs] for a in outputs]
        assert_allclose(found.pair_energy[..., band], literal, rtol=1e-6)
    chosen = found.pair_energy.sel(channel=found.selected, other=found.partner)
    assert (chosen <= found.energy.min("channel")).all()
    assert "pair_energy" not in at.select_channels(x)


def test_a_named_pair_is_its_cross_teager_energy(x, y):
    kept = x.sel(channel=[3, 1, 0])
    gram = at.teager_gram(kept, select=(0, 3))
    assert (set(gram.selected.values), set(gram.partner.values)) == ({0}, {3})
    energy = at.cross_teager(y.sel(channel=0), y.sel(channel=3))
    literal = energy.rolling(time=320).mean()[:, 319::160]
    scale = abs(literal).max("time").values[:, None]
    assert_allclose(np.exp(gram)[:, 1:-1] / scale, abs(literal)[:, 1:-1] / scale, atol=1e-4)
    assert_allclose(at.teager_gram(energy), at.teager_gram(y, select=(0, 3)), atol=0.05)
    feature = at.get_feature("ctecc-mies", select=[0, 3])
    xr.testing.assert_identical(feature(x), at.ctecc(x, select=(0, 3)))
    stream = at.FeatureStream(feature, sample_rate=44100, n_channels=4)
    streamed = np.hstack([stream.push(x.values), stream.finish()])
    assert np.median(abs(streamed - feature(x).values)) < 1e-3


EDITS = {
    "channels": lambda y: y.sel(channel=[3, 1]),
    "bands": lambda y: y.sel(subband=slice(1000, 4000)),
    "reversed bands": lambda y: y.isel(subband=slice(None, None, -3)),
    "seconds": lambda y: y.sel(time=slice(0.1, 0.4)),
    "weights": lambda y: xr.DataArray([1, 9, 1, 0.2], {"channel": y.channel}) * y,
    "weights from energies": lambda y: y / np.sqrt(at.teager(y).mean(["subband", "time"])),
    "transposed": lambda y: y.transpose("time", "channel", "subband"),
    "no attributes": lambda y: y.drop_attrs().rename(None),
    "chunks": lambda y: y.chunk(channel=1, subband=7, time=3000),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_edited_subbands_give_what_plain_xarray_gives(y, edit):
    edited = edit(y)
    energy = at.teager(edited).compute().transpose("channel", "subband", "time")
    chosen = energy.isel(time=slice(1, -1)).mean("time").idxmax("channel").astype(int)
    logs = np.log(abs(energy.sel(channel=chosen).rolling(time=320).mean()[:, 319::160]))
    for given in (edited, energy, energy * xr.ones_like(y.time).rename("weight")):
        assert_array_equal(at.select_channels(given).selected, chosen)
        found = at.tecc(given, deltas=0)
        assert_allclose(found[:, 1:-1], dct(logs.values, norm="ortho", axis=0)[:, 1:-1], atol=2e-3)
        assert found.time[0] == pytest.approx(edited.time[0] + 0.01)


def test_one_band_one_channel_and_further_dims(y):
    whole = at.teager_gram(y, select=None)
    one_band = at.teager_gram(y.isel(subband=5), select=None)
    xr.testing.assert_equal(one_band, whole.isel(subband=[5]))
    assert_array_equal(at.teager_gram(y.sel(channel=2)), whole.sel(channel=2))
    chosen = at.select_channels(y).selected
    assert_array_equal(at.tecc(y.sel(channel=chosen)), at.tecc(y))
    gains = xr.DataArray([1, 10], {"gain": [0, 20]})
    louder = at.teager_gram(y * gains).diff("gain")
    assert_allclose(louder, np.log(100), atol=1e-3)


def test_a_netcdf_round_trip_changes_nothing(x, tmp_path):
    y = at.subbands(x, scale="mel", n_subbands=12, preemphasis=True)
    for name, given in (("y", y), ("e", at.teager(y))):
        given.to_netcdf(tmp_path / name)
        with xr.open_dataarray(tmp_path / name) as back:
            xr.testing.assert_identical(
                at.tecc(back, select="random"), at.tecc(given, select="random")
            )
    same(at.tecc(y), at.tecc(x, scale="mel", n_subbands=12, preemphasis=True))


@pytest.mark.parametrize("select", ["max", "min", "random", "random-subband", "mies", "cross-max"])
def test_a_masked_channel_is_no_candidate(y, select):
    masked = at.teager_gram(y.where(y.channel != 1), select=select)
    xr.testing.assert_equal(masked, at.teager_gram(y.drop_sel(channel=1), select=select))
    high = y.subband > 4000
    partly = at.teager_gram(y.where(~high | (y.channel == 2)), select=select)
    assert set(partly.selected[high].values) | set(partly.partner[high].values) == {2}
    assert np.isfinite(partly).all()


def test_masked_seconds_and_bands_are_left_out(y):
    early, low = y.time < 0.3, y.subband < 4000
    found, wanted = (at.tecc(each, normalize="cmn") for each in (y.where(early), y[..., early]))
    assert found.sel(time=slice(0.32, None)).isnull().all()
    assert_allclose(found.mean("time"), 0, atol=1e-4)
    assert_allclose(found.diff("time")[:40, :20], wanted.diff("time")[:40, :20], atol=1e-3)
    assert_allclose(at.tecc(y.where(low))[:20], at.tecc(y[:, low])[:20], atol=1e-4)
    with pytest.warns(at.ArrayteccWarning, match=r"where\(mask, 0\)"):
        at.tecc(y.where((y.time < 0.2) & low | (y.time > 0.3) & ~low))


@pytest.mark.parametrize(
    "option",
    [
        {"n_subbands": 40},
        {"scale": "linear"},
        {"fmin": 50},
        {"fmax": 4000},
        {"bandwidth": 100},
        {"preemphasis": 0.97},
    ],
    ids=str,
)
@pytest.mark.parametrize("stage", [at.select_channels, at.teager_gram, at.tecc, at.ctecc, at.secc])
def test_an_option_that_contradicts_the_array_is_refused(stage, option):
    y = at.subbands(recording(2, 800), n_subbands=8, scale="mel")
    stage(y, n_subbands=8, scale="mel", fmin=10, preemphasis=False)
    for given in (y, y.drop_attrs()):
        with pytest.raises(at.InputError, match=f"{next(iter(option))}=.* contradicts"):
            stage(given, **option)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: at.ctecc(at.teager(y)), "pair's energy"),
        (lambda y: at.select_channels(at.teager(y).rename(None), select=(0, 1)), "pair's energy"),
        (lambda y: at.tecc(at.teager(y), select=lambda _: (0, 1)), "pair's energy"),
        (lambda y: at.secc(at.teager(y)), "squared energy"),
        (lambda y: at.ctecc(y, align=True), "needs the recording"),
        (lambda y: at.tecc(y[..., ::2]), "16,000 samples a second"),
        (lambda y: at.tecc(at.teager_gram(y)), "cepstrum"),
        (lambda y: at.tecc(y[..., :100]), "minimum is 320"),
        (lambda y: at.tecc(y / (y.channel != 2)), "infinite values in channel 2"),
        (lambda y: at.tecc(y[:, :8], n_coefficients=9), "n_coefficients"),
        (lambda y: at.tecc(y, select=(0, 3)), "belongs to ctecc"),
        (lambda y: at.ctecc(y, select=(0, 7)), "no channel 7"),
        (lambda y: at.ctecc(y, select=(0, 1, 2)), "two channels"),
        (lambda y: at.cepstrum(y), "log frame energies"),
        (lambda y: at.cepstrum(at.tecc(y)), "subband and time"),
        (lambda y: at.get_feature("subband-te", select=None), "select"),
    ],
)
def test_what_cannot_be_meant_is_refused(y, call, message):
    with pytest.raises(at.InputError, match=message):
        call(y)


def test_energies_under_another_name_bring_a_warning(y):
    for twice in (lambda: at.teager(at.teager(y)), lambda: at.tecc(y**2)):
        with pytest.warns(at.ArrayteccWarning, match="energ"):
            twice()
    same(at.tecc((y**2).rename("energy")), at.secc(y))


def test_every_channels_frames_are_those_of_a_loop(x, monkeypatch):
    monkeypatch.setattr("arraytecc.dsp.subband_energy._BATCH_SAMPLES", 1)
    x = x.sel(channel=[3, 0, 2])
    grams = at.teager_gram(x, select=None)
    assert grams.dims == ("channel", "subband", "time")
    for channel in (3, 0, 2):
        assert_array_equal(grams.sel(channel=channel), at.teager_gram(x, select=channel))


@pytest.mark.parametrize("options", [{}, {"n_coefficients": 13, "deltas": 1, "normalize": "cmvn"}])
def test_the_cepstrum_is_the_last_stage(x, options):
    wanted, grams = at.tecc(x, **options), at.teager_gram(x, select=None)
    found = at.cepstrum(grams.sel(channel=at.select_channels(x).selected), **options)
    xr.testing.assert_allclose(found, wanted, atol=1e-4)
    assert json.loads(found.attrs["settings"])["select"] == "own:selection"
    assert at.cepstrum(at.teager_gram(x), **options).attrs == wanted.attrs
    each = at.cepstrum(grams.chunk(time=10), **options)
    assert dask.is_dask_collection(each)
    assert_allclose(each.sel(channel=1), at.tecc(x, select=1, **options), atol=1e-4)
    pairs = at.cepstrum(at.teager_gram(x, select="mies", window=0.025))
    assert pairs.attrs["settings"] == at.ctecc(x, select="mies").attrs["settings"]


def test_a_ready_selection_follows_the_labels_of_bands_and_recordings(y):
    chosen = at.select_channels(y, select="min")
    part = y.isel(subband=[9, 3])
    xr.testing.assert_equal(at.tecc(part, selection=chosen), at.tecc(part, select="min"))
    stack = xr.concat([recording(3, 2000, seed) for seed in range(3)], "recording")
    stack = stack.assign_coords(recording=list("abc"))
    chosen = at.select_channels(stack.chunk(recording=1), select="min")
    found = at.tecc(stack[::-1], selection=chosen)
    xr.testing.assert_allclose(found, at.tecc(stack[::-1], select="min"), atol=1e-4)


def test_a_ready_selection_says_why_ctecc_has_fewer_rows(x):
    for n_subbands in (40, 160):
        chosen = at.select_channels(x, select="mes", n_subbands=n_subbands)
        with pytest.warns(at.ArrayteccWarning, match="120 rows.*210.*n_coefficients=70"):
            assert len(at.ctecc(x, selection=chosen)) == 120
    assert_allclose(at.ctecc(x, selection=chosen, n_coefficients=70), at.ctecc(x), atol=1e-4)
    with warnings.catch_warnings(action="error"):
        at.ctecc(x, selection=at.select_channels(x, select="mies"))


def test_a_stack_without_names_draws_by_sound_and_not_by_place():
    stack = xr.concat([recording(4, 800, seed) for seed in range(12)], "recording")
    forwards, backwards = (
        at.select_channels(each, select="random").selected for each in (stack, stack[::-1])
    )
    assert_array_equal(forwards, backwards[::-1])
    assert len(np.unique(forwards)) > 1


def test_real_recordings_go_through_the_array(data):
    for path in sorted((data / "array/respeaker").glob("*.wav"))[:3]:
        x = at.read(path).sel(time=slice(1, 3))
        y = at.subbands(x)
        chosen = at.select_channels(y)
        levels = at.select_channels(x).energy
        assert (levels.sel(channel=chosen.selected) > 0.99 * levels.max("channel")).all()
        same(at.tecc(at.teager(y)), at.tecc(x, selection=chosen), atol=0.02)


def test_sound_whose_channel_a_selection_picked_is_still_sound(x):
    chosen = at.select_channels(x).selected
    assert_allclose(at.tecc(x.sel(channel=chosen[3])), at.tecc(x, select=chosen[3]), atol=1e-4)
    with pytest.raises(at.InputError, match="unfiltered sound"):
        at.tecc(x.sel(channel=chosen))


def test_cepstrum_takes_frames_that_the_user_has_made(y):
    frames = abs(at.teager(y)).coarsen(time=160, boundary="trim").mean()
    found = at.cepstrum(np.log(frames), deltas=0)
    assert_allclose(found, dct(np.log(frames.values), norm="ortho", axis=1), atol=1e-3)
    with pytest.warns(at.ArrayteccWarning, match="mostly positive"):
        at.cepstrum(frames)


def test_a_stack_without_names_draws_the_same_from_its_subbands():
    stack = xr.concat([recording(4, 1600, seed=n) for n in range(3)], "recording")
    drawn = (at.select_channels(z, select="random-subband") for z in (stack, at.subbands(stack)))
    assert_array_equal(*(each.selected for each in drawn))


def test_nothing_wins_where_everything_is_masked(y):
    shares = at.selection_shares(at.select_channels(y.where(y.subband < 4000)))
    assert_array_equal(shares.isnull().all("channel"), y.subband >= 4000)
    with pytest.warns(at.ArrayteccWarning, match="Channel 2 is masked"):
        at.ctecc(y.where(y.channel != 2), select=np.array([0, 2]))
