"""Features at other rates than 16 kHz: the literal equations, and how the rate travels."""

import warnings

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.dsp.framing import Framing
from arraytecc.features.registry import describe
from tests.features.teager import oracle
from tests.signals import array_noise, recording, write

RATES = [8000, 22050, 44100, 48000, 96000]


def at_rate(rate, n_channels=3):
    return recording(n_channels, rate // 8, sample_rate=rate)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize(
    ("name", "options", "dtype", "tolerance"),
    [
        ("tecc-max", {"select": "max"}, "float32", 1e-3),
        ("tecc-min", {"select": "min", "scale": "mel", "window": 0.025}, "float32", 1e-3),
        ("ctecc-mies", {"select": "mies", "window": 0.025}, "float64", 1e-6),
    ],
)
def test_the_literal_equations(rate, name, options, dtype, tolerance):
    x, feature = at_rate(rate), at.get_feature(name, analysis_rate=rate, dtype=dtype, **options)
    assert_allclose(feature(x), oracle.cepstra(x.values, fs=rate, **options), atol=tolerance)


@given(st.integers(1, 1200), st.integers(1, 500), st.integers(0, 900))
def test_frames_of_any_size_are_made_of_their_parts(window, hop, more):
    values = np.random.default_rng(0).random(window + more)
    expected = [values[start : start + window].mean() for start in range(0, more + 1, hop)]
    assert_allclose(Framing(window, hop, 44100).means_of(values), expected)


@pytest.mark.parametrize("rate", [8000, 44100])
def test_stages_streams_and_the_layer_agree_with_the_feature(rate):
    x, options = at_rate(rate), {"select": 1, "window": 0.025}
    feature = at.get_feature("tecc-max", analysis_rate=rate, **options)
    expected, bands = feature(x), at.subbands(x, analysis_rate=rate)
    assert bands.subband[-1] > 0.49 * rate
    assert_allclose(at.tecc(bands, **options)[:, 3:-3], expected[:, 3:-3], atol=1e-3)
    assert at.tecc(bands.drop_attrs(), **options).shape == expected.shape
    assert_allclose(at.FeatureLayer(feature)(torch.tensor(x.values)[None])[0], expected, atol=1e-3)
    stream = at.FeatureStream(feature, sample_rate=rate, n_channels=3)
    frames = [stream.push(block) for block in np.array_split(x.values, 7, axis=1)]
    assert_allclose(np.hstack([*frames, stream.finish()]), expected, atol=1e-3)
    with pytest.raises(at.InputError, match="analysis_rate=16000 contradicts"):
        at.tecc(bands, analysis_rate=16000)


@pytest.mark.parametrize("name", ["subband-te", "stft", "linfb", "melfb", "cqt-gram"])
def test_a_tone_above_8_khz_shows_where_it_is(name):
    tone = at.from_array(np.sin(2 * np.pi * 15000 * np.arange(9600) / 48000), sample_rate=48000)
    gram = at.get_feature(name, analysis_rate=44100)(tone)
    assert float(gram.mean("time").idxmax()) == pytest.approx(15000, rel=0.04)
    assert float(gram.time[-1]) == pytest.approx(0.19, abs=0.011)


@pytest.mark.parametrize("name", sorted(set(at.list_features()) - {"ssl", "tecc-spatial"}))
def test_every_other_feature_takes_the_rate(name):
    feature = at.get_feature(name, analysis_rate=44100)
    assert np.isfinite(feature(at_rate(44100, 2))).all()
    assert describe(feature) == f"{name} (analysis_rate=44100)"


def test_alignment_finds_a_delay_at_any_rate():
    sound = array_noise(1, 12000)[0]
    x = at.from_array([sound, np.roll(sound, 7)], sample_rate=48000)
    assert at.coherence(x, analysis_rate=48000)[..., 2:-2].min() > 0.9


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: at.get_feature("ssl", analysis_rate=48000), "ssl.*analysis_rate"),
        (lambda x: at.get_feature("tecc-spatial", analysis_rate=8000), "spatial.*analysis_rate"),
        (lambda x: at.tecc(x, fmax=20000), "fmax, at analysis_rate=16000"),
        (lambda x: at.tecc(x, analysis_rate=8000, fmax=8000), "fmax"),
        (lambda x: at.tecc(x, analysis_rate=44.1), "analysis_rate"),
        (lambda x: at.tecc(x, analysis_rate=192000), "96,000"),
    ],
)
def test_what_cannot_have_the_rate_is_refused_by_name(call, cause):
    with pytest.raises(at.InputError, match=cause):
        call(at_rate(16000))


def test_a_slower_recording_brings_a_warning():
    with pytest.warns(at.ArrayteccWarning, match="above 8000 Hz are empty"):
        at.tecc(at_rate(16000), analysis_rate=48000)
    with pytest.warns(at.ArrayteccWarning, match="above 8000 Hz are empty"):
        at.FeatureStream(
            at.get_feature("secc", analysis_rate=48000), sample_rate=16000, n_channels=1
        )


@pytest.mark.filterwarnings("ignore:.*are empty")
def test_the_rate_travels_to_a_model_and_unequal_rates_bring_a_warning(tmp_path, client):
    rows = ["path,label"]
    for n in range(8):  # Only one recording is slow, which no test of significance would notice.
        rate, label = 16000 if n == 1 else 44100, ("genuine", "replay")[n % 2]
        write(tmp_path / f"corpus/{n}.wav", array_noise(2, rate // 4, n), rate)
        rows.append(f"{n}.wav,{label}")
    (tmp_path / "corpus/manifest.csv").write_text("\n".join(rows))
    feature = at.get_feature("tecc-max", analysis_rate=44100, n_subbands=8)
    store = at.extract(tmp_path / "corpus", feature, tmp_path / "store", client=client)
    with pytest.warns(at.ArrayteccWarning, match="empty bands above 8000 Hz"):
        at.train(store, tmp_path / "a.model", components=2)
    with pytest.warns(at.ArrayteccWarning, match="empty bands above 8000 Hz"):
        network = at.train(store, model="cldnn", width=1, epochs=1)
    corpus = at.open_recordings(store.manifest, duration=0.2, sample_rate=44100)
    for array in (store.to_xarray(), 2 * feature(corpus)):
        with pytest.warns(at.ArrayteccWarning, match="empty bands above 8000 Hz"):
            at.train(array, components=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*empty bands")
        at.train(at.tecc(corpus, n_subbands=8), components=2)  # At 16 kHz no band is empty.
        at.train(store.to_xarray().assign_coords(path="gone.wav"), components=2)
    network.save(tmp_path / "b.model")
    first = store.manifest.iloc[0]
    for name in "ab":
        model = at.load_model(tmp_path / f"{name}.model")
        assert model.feature.analysis_rate == 44100
        assert model.score(at.read(first.path)) == pytest.approx(at.score(model, store).score[0])
    assert at.open_recordings(store.manifest, duration=0.1, sample_rate=44100).shape[2] == 4410
    with pytest.raises(at.InputError, match="analysis_rate"):
        at.train(store, model="pretrained", analysis_rate=44100)
