"""What ordinary xarray does to an array on its way between two stages."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import arraytecc as at
from tests.signals import array_noise, recording, write

X = recording(3, 4000)
BANDS = at.subbands(X)


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    for name, length in {"a": 8000, "b": 4000}.items():
        write(folder / f"{name}.wav", array_noise(3, length))
    rows = "path,speaker,snr_db,code,note\na.wav,7,40.5,007,\nb.wav,8,,010,loud"
    (folder / "manifest.csv").write_text(rows)
    return at.open_recordings(folder, duration=0.6, numeric=True)


def frames_of(features):
    return features.notnull().all("coefficient").sum("time").values.tolist()


@pytest.mark.parametrize(
    "use",
    [
        lambda choice: at.tecc(X, selection=choice),
        lambda choice: at.tecc(BANDS, selection=choice.selected),
        lambda choice: at.tecc(X, select=lambda _: (choice.selected, 0)),
        lambda choice: at.FeatureStream(sample_rate=16000, n_channels=3, selection=choice),
    ],
)
def test_a_selection_for_other_bands_is_refused(use):
    with pytest.raises(at.InputError, match="other subbands"):
        use(at.select_channels(X, scale="mel"))


def test_a_selection_is_matched_by_its_labels():
    choice = at.select_channels(BANDS)
    with pytest.raises(at.InputError, match="other subbands"):
        at.tecc(BANDS[:, 20:], selection=choice.isel(subband=slice(20)))
    rounded = choice.assign_coords(subband=choice.subband.astype("float32")).isel(
        subband=slice(None, None, -1)
    )
    assert_array_equal(at.tecc(BANDS, selection=rounded), at.tecc(BANDS))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: at.tecc(xr.concat([BANDS, BANDS * 2], "channel")), "labels repeat"),
        (lambda: at.delays(xr.concat([X, X], "channel")), "labels repeat"),
        (lambda: at.tecc(X, select=["max", "min"]), "one rule at a time"),
        (lambda: at.ctecc(X, select=["mes", "mies"]), "one rule at a time"),
        (lambda: at.tecc(X.expand_dims(recording=[])), "no recordings"),
        (lambda: at.tecc(BANDS.rename(subband="band")), "'band' holds subbands"),
    ],
)
def test_the_cause_is_named(call, cause):
    with pytest.raises(at.InputError, match=cause):
        call()


@pytest.mark.filterwarnings("error::arraytecc.errors.ArrayteccWarning")
def test_a_filtered_corpus_ends_where_it_did(corpus):
    loaded, high_pass = corpus.compute(), signal.butter(4, 100, "high", fs=16000, output="sos")
    filtered = loaded.copy(data=signal.sosfilt(high_pass, loaded))
    assert frames_of(at.tecc(filtered)) == frames_of(at.tecc(corpus)) == [49, 24]
    assert frames_of(at.tecc(corpus.isel(time=slice(1600, None)))) == [39, 14]
    assert frames_of(at.tecc(corpus.isel(time=slice(6000)))) == [36, 24]


def test_padding_that_may_count_as_sound_brings_a_warning(corpus):
    later = corpus.isel(time=slice(1600, None)).compute()
    with pytest.warns(at.ArrayteccWarning, match="If time was relabelled"):
        at.tecc(later.assign_coords(time=later.time - later.time[0]))
    with pytest.warns(at.ArrayteccWarning, match="sound after its recorded_until"):
        at.tecc(later + np.random.default_rng(0).normal(0, 0.01, later.shape))


@pytest.mark.parametrize(("cut", "origin"), [(1600, 0), (300, 0), (0, -0.2)])
def test_padding_is_noticed_after_a_filter_and_any_relabelling(corpus, cut, origin):
    whole = corpus.compute()
    faint = whole + np.random.default_rng(0).normal(0, 1e-8, whole.shape)  # A filter's rounding.
    with warnings.catch_warnings(action="error"):
        at.tecc(faint[..., : -cut or None])
    later = faint[..., cut:]
    with pytest.warns(at.ArrayteccWarning, match="If time was relabelled"):
        at.tecc(later.assign_coords(time=later.time - later.time[0] + origin))


@pytest.mark.filterwarnings("error:.*recorded_until")
def test_a_recordings_own_silence_is_not_taken_for_padding(tmp_path):
    write(tmp_path / "a.wav", np.pad(array_noise(2, 3000), [(0, 0), (0, 2000)]))
    cropped = at.open_recordings(tmp_path, duration=0.6).compute()[..., :8000]
    assert frames_of(at.tecc(cropped)) == frames_of(at.tecc(at.subbands(cropped))) == [30]


def test_pooled_bands_are_never_taken_for_sound():
    pooled = at.teager(BANDS).groupby_bins("subband", 10).mean()
    for function in (at.get_feature("lfcc"), at.subbands, at.delays):
        with pytest.raises(at.InputError, match="subband_bins"):
            function(pooled)


def test_shares_keep_the_channels_coordinates():
    selection = at.select_channels(X.assign_coords(mic_x=("channel", [0, 0.1, 0.2])))
    assert at.selection_shares(selection).mic_x.values.tolist() == [0, 0.1, 0.2]


def test_a_pickle_of_an_earlier_release_keeps_its_method():
    feature = at.get_feature("band-ratio")
    older = object.__new__(type(feature))
    older.__setstate__({k: v for k, v in feature.options.items() if k != "method"})
    assert (older.method, pickle.loads(pickle.dumps(feature)).method) == (1, 2)


@pytest.mark.parametrize("stage", [lambda x: x, at.subbands])
def test_trailing_nan_from_concat_is_padding(stage):
    takes = [stage(X), stage(X[:, :2500])]
    together = at.tecc(xr.concat(takes, "recording", join="outer"), normalize="cmn")
    for found, take in zip(together, takes, strict=True):
        assert_allclose(found.dropna("time"), at.tecc(take, normalize="cmn"), atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*digital silence")
def test_a_silent_recording_has_no_share():
    loud = X * xr.where(X.channel == 2, 100, 1)
    shares = at.selection_shares(at.select_channels(xr.concat([loud, 0 * X], "recording")))
    assert shares.mean("subband").values.tolist() == [0, 0, 1]
    assert (shares.n_recordings, shares.n_silent) == (1, 1)


@pytest.mark.parametrize(
    "stage",
    [
        at.subbands,
        at.select_channels,
        at.delays,
        lambda x: at.cepstrum(at.teager_gram(at.teager(at.subbands(x)), select=None)),
    ],
)
def test_a_coordinate_of_the_channels_is_kept(stage):
    placed = X.assign_coords(mic_x=("channel", [0.0, 0.05, 0.1]))
    assert stage(placed).mic_x.equals(placed.mic_x)
    assert "mic_x" not in at.tecc(placed).coords


@pytest.mark.filterwarnings("ignore::UserWarning:zarr")
def test_a_corpus_comes_back_from_zarr(corpus, tmp_path):
    corpus.to_zarr(tmp_path / "corpus.zarr")
    again = xr.open_zarr(tmp_path / "corpus.zarr")["amplitude"]
    assert_array_equal(at.tecc(again, select="random"), at.tecc(corpus, select="random"))
    assert at.selection_shares(at.select_channels(again), by="speaker").sizes["speaker"] == 2


@pytest.mark.parametrize(
    "stage", [at.tecc, at.get_feature("lfcc"), at.subbands, at.delays, at.beamform, at.coherence]
)
def test_a_lazy_result_can_be_pickled(corpus, stage):
    lazy = stage(corpus)
    assert pickle.loads(pickle.dumps(lazy)).equals(lazy)


def test_energies_pooled_in_bins_are_ten_bands():
    energy = at.teager(BANDS)
    pooled = at.teager_gram(energy.groupby_bins("subband", 10).mean())
    assert_allclose(pooled, at.teager_gram(energy.coarsen(subband=4).mean()), atol=1e-5)
    assert pooled.sizes["subband"] == 10


def test_measurements_become_numbers_and_names_stay_text(corpus):
    assert corpus.recording[corpus.snr_db > 35].values.tolist() == ["a"]
    assert corpus.snr_db.groupby_bins("snr_db", [0, 50]).count().item() == 1
    assert [corpus[name].values[0] for name in ("speaker", "code", "note")] == ["7", "007", ""]
    table = pd.DataFrame({"id": list("abc"), "path": corpus.path[0].item(), "t60": [1, 2, "#REF!"]})
    with pytest.warns(at.ArrayteccWarning, match="#REF!.*stays text"):
        at.open_recordings(table, numeric=True)


@pytest.mark.parametrize(("name", "step"), [("a.wav", 0), ("a.FLAC", 2**-23)])
def test_what_is_written_reads_back_without_its_padding(corpus, tmp_path, name, step):
    at.write(0.5 * corpus.sel(recording="b").transpose(), tmp_path / name)
    assert_allclose(at.read(tmp_path / name), 0.5 * array_noise(3, 4000), atol=step)
    with pytest.raises(FileExistsError):
        at.write(X, tmp_path / name)


def test_nothing_is_clipped_in_silence(tmp_path):
    with pytest.raises(at.InputError, match="peaks at 2 times"):
        at.write(4 * X, tmp_path / "a.flac")
    assert not list(tmp_path.iterdir())
    at.write(4 * X, tmp_path / "a.wav")
    assert_array_equal(at.read(tmp_path / "a.wav"), 4 * X)
