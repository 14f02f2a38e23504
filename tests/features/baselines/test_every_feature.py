"""What must hold for every comparison feature alike."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import soundfile
import xarray as xr

import arraytecc as at
from arraytecc.audio.recording import Recording
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import Signal
from arraytecc.features.registry import describe, from_settings
from tests.features.baselines.signals import RATE, noise, recording, static, tone

DIMENSIONS = {
    "mfcc": 39,
    "lfcc": 60,
    "lfcc-2021": 57,
    "cqcc": 90,
    "emdcc": 30,
    "emdcc-power": 30,
    "lfmgdcc": 39,
    "cqt-gram": 863,
    "stft": 257,
    "melfb": 40,
    "linfb": 40,
}
AWKWARD = {
    "constant": np.full(4000, 0.5),
    "tone": tone(1000, 4000),
    "Nyquist": np.resize([1.0, -1.0], 4000),
    "clipped": np.clip(30 * noise(4000) + tone(90, 4000, 20), -1, 1),
    "0.1 s": noise(1600),
    "leading silence": np.append(np.zeros(3000), noise(1000)),
    "click": np.eye(1, 4000, 2000)[0],
    "faint": 1e-30 * noise(4000),
}

every_feature = pytest.mark.parametrize("name", DIMENSIONS)


def endless(seconds):
    """A recording on disk, as it were, whose samples are made when they are read."""
    second = noise((1, RATE)).astype(np.float32)

    def read(start, stop):
        return second.take(np.arange(start, stop) % RATE, axis=1)

    signal = Signal(read, 1, seconds * RATE, second.dtype, RATE)
    return Recording(signal, np.arange(1))


@every_feature
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_results_are_labelled_and_can_be_saved(name, dtype, tmp_path):
    feature = at.get_feature(name, dtype=dtype)
    values = feature(recording(noise((2, 4000))))
    assert (len(values), values.dims[1], values.dtype) == (DIMENSIONS[name], "time", dtype)
    values.to_netcdf(tmp_path / "saved.nc")
    assert from_settings(xr.load_dataarray(tmp_path / "saved.nc").attrs["settings"]) == feature


@every_feature
def test_settings_survive_json_and_pickle(name):
    feature = at.get_feature(name, select=np.int64(3), channels=[3, 1], normalize="cmvn")
    for copy in (from_settings(feature.settings), pickle.loads(pickle.dumps(feature))):
        assert (copy, hash(copy), copy.settings) == (feature, hash(feature), feature.settings)
    assert describe(at.get_feature(name)) == name


@pytest.mark.parametrize("name", [*DIMENSIONS, "subband-te"])
def test_a_store_holds_the_values_of_a_direct_call(name, client, tmp_path):
    (tmp_path / "audio").mkdir()
    for take, rate in (("a", RATE), ("b", 44100)):
        soundfile.write(tmp_path / f"audio/{take}.wav", noise((rate // 4 + 7, 3)), rate)
    store = at.extract(tmp_path / "audio", name, tmp_path / "store", client=client, progress=False)
    for take in "ab":
        direct = at.get_feature(name)(at.read(tmp_path / f"audio/{take}.wav"))
        xr.testing.assert_identical(store[take], direct)


@every_feature
def test_awkward_signals_give_finite_features(name):
    for normalize in (None, "cmvn"):
        feature = at.get_feature(name, normalize=normalize)
        for kind, samples in AWKWARD.items():
            assert np.isfinite(feature(recording(samples))).all(), kind
        assert np.isfinite(feature(recording(noise(feature.shortest)))).all()
        assert np.isfinite(feature(9e11 * recording(AWKWARD["clipped"]))).all()
        with pytest.warns(at.ArrayteccWarning, match="Channel 0 is digital silence"):
            assert np.isfinite(feature(recording(np.zeros(RATE)))).all()


@every_feature
def test_too_short_a_recording_is_told_the_minimum(name):
    feature = at.get_feature(name)
    for length in (0, 1, 7, feature.shortest - 1):
        with pytest.raises(at.InputError, match=f"minimum is {feature.shortest}"):
            feature(recording(noise(length)))


@every_feature
def test_only_the_selected_channel_counts(name):
    samples = noise((4, 2001))
    samples[1, -1] = np.nan  # Past the last whole frame.
    x, feature = recording(samples), at.get_feature(name)
    first, third = (feature(recording(samples[row])) for row in (0, 2))
    np.testing.assert_array_equal(feature(x), first)
    np.testing.assert_array_equal(feature(x.sel(channel=[3, 0])), first)
    np.testing.assert_array_equal(feature(x.sel(channel=2)), third)
    np.testing.assert_array_equal(at.get_feature(name, channels=(2, 3))(x), third)
    np.testing.assert_array_equal(at.get_feature(name, select=2)(x.sel(channel=[3, 2])), third)
    with pytest.raises(at.InputError, match=r"NaN.*channel 1"):
        at.get_feature(name, select=1)(x)
    with pytest.raises(at.InputError, match="no channel 4; the recording has 0, 1, 2, 3"):
        at.get_feature(name, select=4)(x)


@every_feature
def test_other_rates_are_cut_and_resampled_first(name):
    samples = noise(12000)
    ours = at.get_feature(name, deltas=0, dtype="float64", duration=0.2)(recording(samples, 48000))
    np.testing.assert_allclose(ours, static(name, resample(samples[:9600], 48000, RATE)))


@every_feature
def test_a_stack_of_recordings_stays_lazy(name):
    takes, feature = [recording(noise((2, 2000), seed)) for seed in range(2)], at.get_feature(name)
    lazy = feature(xr.concat(takes, "recording").chunk(recording=1))
    assert lazy.chunks is not None
    xr.testing.assert_identical(lazy[1], feature(takes[1]))


@pytest.mark.parametrize("name", ["mfcc", "lfcc", "lfcc-2021", "cqcc", "emdcc"])
def test_level_moves_only_c0(name):
    options = {"n_modes": 5} if name == "emdcc" else {}
    samples = noise(8000)
    change = static(name, 8 * samples, **options) - static(name, samples, **options)
    assert change[0].min() > 1
    np.testing.assert_allclose(change[1:], 0, atol=1e-4)


@every_feature
def test_every_option_refuses_nonsense_by_name(name):
    for field in dataclasses.fields(at.get_feature(name)):
        for value in ("nonsense", -2, float("nan"), [[1]]):
            with pytest.raises(at.InputError, match=field.name):
                at.get_feature(name, **{field.name: value})


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("mfcc", {"select": "max"}, "the one channel that mfcc uses"),
        ("mfcc", {"select": 0, "channels": (1, 2)}, r"one of channels \(1, 2\); got 0"),
        ("mfcc", {"window": 25}, "window.*seconds"),
        ("mfcc", {"n_subbands": 200}, "filters would fall between the bins.*Raise n_fft"),
        ("mfcc", {"n_coefficients": 41}, "at most n_subbands"),
        ("lfcc", {"fmin": 5000, "fmax": 4000}, "fmin must be below fmax"),
        ("lfcc", {"n_subbands": 10**9}, "n_subbands"),
        ("stft", {"n_fft": 256}, "from 320 to 32,768"),
        ("stft", {"n_fft": 2**40}, "from 320 to 32,768"),
        ("stft", {"n_subbands": 40}, "no option 'n_subbands'"),
        ("cqcc", {"fmin": 5000, "fmax": 4000}, "0 bands fit"),
        ("cqcc", {"bins_per_octave": 10**6}, "bins_per_octave"),
        ("cqcc", {"n_coefficients": 864}, "from 1 to 863"),
        ("emdcc", {"n_modes": 4, "n_coefficients": 5}, "at most n_modes"),
        ("emdcc", {"exponent": 0.1}, "needs compression='power'"),
        ("emdcc-power", {"exponent": 0}, "must not be 0"),
        ("lfmgdcc", {"lifter": 257}, "from 1 to 256"),
    ],
)
def test_options_that_cannot_work_say_why(name, options, message):
    with pytest.raises(at.InputError, match=message):
        at.get_feature(name, **options)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cqcc", {}, "up to 30 minutes; got 60.00"),
        ("emdcc", {}, "up to 30 minutes; got 60.00"),
        ("stft", {"hop": 1 / RATE}, "limit is 4 GB"),
    ],
)
def test_what_would_exhaust_memory_is_refused_unless_duration_cuts_it(name, options, message):
    with pytest.raises(at.InputError, match=message):
        at.get_feature(name, **options).compute(endless(3600))
    cut = at.get_feature(name, duration=0.1, **options).compute(endless(3600))
    assert len(cut.values) == DIMENSIONS[name]


@pytest.mark.parametrize("name", ["mfcc", "lfmgdcc"])
def test_framed_features_never_hold_the_whole_recording(name):
    long = endless(600)
    tracemalloc.start()
    at.get_feature(name, hop=0.1, deltas=0).compute(long)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * long.signal.length / 5


@pytest.mark.parametrize(
    ("name", "n_coefficients", "rows"), [("mfcc", 14, 42), ("lfcc", 40, 120), ("cqcc", 20, 60)]
)
def test_other_sizes_are_one_option_away(name, n_coefficients, rows):
    assert len(at.get_feature(name, n_coefficients=n_coefficients)(recording(noise(999)))) == rows


@pytest.mark.parametrize("name", ["mfcc", "cqcc", "emdcc", "lfmgdcc", "melfb"])
def test_a_model_scores_audio_as_it_scores_the_store(name, client, run, tmp_path):
    rows = ["path,label"]
    for take in range(6):
        genuine = take % 2
        samples = noise(4000, take) if genuine else np.convolve(noise(4000, take), np.ones(4) / 4)
        soundfile.write(tmp_path / f"{take}.wav", samples, RATE)
        rows.append(f"{take}.wav,{'genuine' if genuine else 'replay'}")
    manifest, store, model = tmp_path / "manifest.csv", tmp_path / "store", tmp_path / "model.nc"
    manifest.write_text("\n".join(rows))
    at.extract(manifest, name, store, client=client, progress=False)
    assert run("train", store, "--out", model, "--components", 1, "--quiet").code == 0
    tables = []
    for source in (store, manifest):
        out = tmp_path / f"{source.stem}-scores.csv"
        assert run("score", model, source, "--out", out, "--quiet").code == 0
        tables.append(pd.read_csv(out).sort_values("id"))
    np.testing.assert_allclose(tables[0].score, tables[1].score, rtol=1e-6)
    assert tables[0].score[1::2].min() > tables[0].score[::2].max()


def test_the_command_lists_every_name_with_its_dimensions(run):
    result = run("features")
    listed = {row[0]: row[1:] for row in (line.split(None, 2) for line in result.out.splitlines())}
    assert result.code == 0
    for name, description in at.list_features().items():
        assert listed[name][1].strip() == description
    for name, count in (DIMENSIONS | {"tecc-max": 120, "subband-te": 40}).items():
        assert int(listed[name][0]) == count


def test_the_command_shows_the_options_of_one_name(run):
    assert ["n_subbands", "70"] in map(str.split, run("features", "lfcc-2021").out.splitlines())
    wrong = run("features", "mfc")
    assert wrong.code == 2
    assert "Did you mean 'mfcc'?" in wrong.err
