"""The feature ssl, on tiny random models of each kind and on the real default one."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
import transformers
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.dsp.resampling import resample
from arraytecc.features.baselines import self_supervised, speech_models
from arraytecc.features.registry import from_settings
from tests.batch.corpus import make_corpus
from tests.signals import array_noise, talker, write

TINY = {
    "hidden_size": 8, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 8,
    "conv_dim": [4] * 7, "num_conv_pos_embeddings": 4, "num_conv_pos_embedding_groups": 2,
}  # fmt: skip


def tiny_model(folder, kind="wav2vec2", seed=0, **options):
    torch.manual_seed(seed)
    config = transformers.AutoConfig.for_model(kind, **TINY | options)
    model = transformers.AutoModel.from_config(config).eval()
    model.save_pretrained(folder)
    return model


def hidden_state(model, samples, layer, **options):
    extractor = transformers.Wav2Vec2FeatureExtractor(**options)
    inputs = extractor(samples, sampling_rate=16000, return_tensors="pt").input_values
    with torch.inference_mode():
        return model(inputs, output_hidden_states=True).hidden_states[layer][0].T


def recording(samples):
    return at.from_array(samples, sample_rate=16000)


@pytest.mark.parametrize("stable", [False, True])
@pytest.mark.parametrize("kind", ["wav2vec2", "wavlm", "hubert"])
def test_a_layer_is_that_of_the_whole_model(tmp_path, kind, stable):
    model, samples = tiny_model(tmp_path, kind, do_stable_layer_norm=stable), array_noise(2)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=stable).save_pretrained(tmp_path)
    for layer in (0, 2):
        found = at.get_feature("ssl", model=tmp_path, layer=layer, select=1)(recording(samples))
        assert_allclose(
            found, hidden_state(model, samples[1], layer, do_normalize=stable), atol=1e-4
        )
    assert_allclose(found.time[:2], [0.0125, 0.0325], atol=1e-4)


def test_the_default_model():
    feature, samples = at.get_feature("ssl", layer=1), talker(0, 0.5)
    config, _ = speech_models.find_model(feature.model, feature.revision)
    assert self_supervised._DEFAULT_CONFIG.items() <= config.items()
    model = transformers.AutoModel.from_pretrained(feature.model, revision=feature.revision)
    wanted = hidden_state(model, samples[0], feature.layer)
    assert_allclose(feature(recording(samples)), wanted, atol=1e-3)


def test_a_long_recording_goes_in_pieces_that_line_up(tmp_path, monkeypatch):
    # Without normalisation over time, layer 0 hears only its neighbourhood.
    model = tiny_model(tmp_path, feat_extract_norm="layer")
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(tmp_path)
    feature, samples = at.get_feature("ssl", model=tmp_path, layer=0), array_noise(1, 16000 * 40)
    compute, heard = speech_models.load_layer(feature.model, feature.revision, 0), []
    monkeypatch.setattr(
        self_supervised, "load_layer", lambda *_: lambda x: heard.append(len(x)) or compute(x)
    )
    wanted = hidden_state(model, samples[0], 0, do_normalize=False)
    assert_allclose(feature(recording(samples)), wanted, atol=1e-4)
    assert max(heard) < 16000 * 18


def test_the_beam_of_delayed_copies_is_the_sound_itself(tmp_path):
    tiny_model(tmp_path)
    sound = np.pad(array_noise(1)[0], 50)
    x = recording(np.stack([np.roll(sound, delay) for delay in (0, 3, -3)]))
    one, beam = (at.get_feature("ssl", model=tmp_path, beam=beam)(x) for beam in (False, True))
    assert np.abs(beam - one).mean() < 0.05 * np.abs(one).mean()
    assert not np.array_equal(beam, one)


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_a_store_keeps_its_revision_and_trains_without_the_model(tmp_path, client):
    folder, out, table = tmp_path / "model", tmp_path / "store", make_corpus(tmp_path / "in")
    table["label"] = np.resize(["genuine", "replay"], len(table))
    tiny_model(folder)
    feature, before = at.get_feature("ssl", model=folder), speech_models._load_layer.cache_info()
    store = at.extract(table, feature, out, client=client)
    assert speech_models._load_layer.cache_info().misses == before.misses + 1
    networks = {"epochs": 1, "width": 2, "frames": 16}
    for kind, options in {"gmm": {"components": 2}, "lcnn": networks, "svm": {}}.items():
        model = at.train(at.open_features(out), model=kind, **options)
        assert_array_equal(at.score(model, store)["score"], at.score(model, table)["score"])

    tiny_model(folder, seed=1)
    with pytest.raises(at.InputError, match=f"revision: {feature.revision}, not"):
        at.extract(table, at.get_feature("ssl", model=folder), out, client=client)
    speech_models._load_layer.cache_clear()
    with pytest.raises(at.InputError, match="has changed"):
        at.score(model, table)
    assert at.open_features(out)[table["id"][0]].shape[0] == 8


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    with pytest.raises(at.InputError, match="from 0 to 12; got 13"):
        at.get_feature("ssl", layer=13)
    with pytest.raises(at.InputError, match=r"sets hop to 0.02"):
        at.get_feature("ssl", hop=0.01)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    speech_models._load_layer.cache_clear()
    speech_models._find_model.cache_clear()
    with pytest.raises(at.InputError, match=r"needs the network.*model=DIR"):
        at.get_feature("ssl")(recording(array_noise(1)))
    monkeypatch.setattr(speech_models, "find_spec", lambda _: None)
    with pytest.raises(at.InputError, match=r"pip install '.\[ssl\]'"):
        at.get_feature("ssl")(recording(array_noise(1)))


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
def test_a_study_takes_it(tmp_path, client):
    tiny_model(tmp_path / "model")
    paths = [write(tmp_path / f"{n}.wav", array_noise(1, seed=n)) for n in range(12)]
    table = pd.DataFrame({"path": paths, "label": ["genuine", "replay"] * 6})
    at.write_manifest(table, tmp_path / "m.csv")
    (study := tmp_path / "study.toml").write_text(
        f"title = 'T'\n[systems.ssl]\nfeature_options.model = '{tmp_path / 'model'}'\n"
        "model_options.components = 1\n[[tables]]\ntitle = 'A'\nfolds = 2\nfigures = []\n"
    )
    done = at.experiment(study, tmp_path / "out", corpus=tmp_path / "m.csv", client=client)
    assert done.results["n_trials"].tolist() == [len(table)]
    assert at.get_feature("ssl", model=tmp_path / "model").revision in done.report.read_text()


def test_a_processors_own_file_sets_the_rate_and_the_scaling(tmp_path):
    model, options = tiny_model(tmp_path, feat_extract_norm="layer"), {"do_normalize": False}
    older = at.get_feature("ssl", model=tmp_path, layer=1)
    x = recording(array_noise(1) + 0.2)
    before = older(x)
    settings = transformers.Wav2Vec2FeatureExtractor(sampling_rate=8000, **options).to_dict()
    (tmp_path / "processor_config.json").write_text(json.dumps({"feature_extractor": settings}))
    assert not transformers.AutoFeatureExtractor.from_pretrained(tmp_path).do_normalize
    found = at.get_feature("ssl", model=tmp_path, layer=1)(x)
    halved = resample(x.values[0], 16000, 8000)
    assert_allclose(found, hidden_state(model, halved, 1, **options), atol=1e-4)
    assert_allclose(found.time[:2], [0.025, 0.065])
    # What was stored before that file was read keeps its values.
    stored = json.loads(older.settings)
    del stored["model_rate"], stored["standardize"]
    speech_models._load_layer.cache_clear()
    assert_array_equal(from_settings(json.dumps(stored))(x), before)


def test_the_last_stable_layer_comes_before_the_final_norm(tmp_path):
    model, samples = tiny_model(tmp_path, do_stable_layer_norm=True), array_noise(1)
    seen = []
    model.encoder.layers[-1].register_forward_hook(lambda _, __, output: seen.append(output))
    hidden_state(model, samples[0], 0)
    found = at.get_feature("ssl", model=tmp_path, layer=3)(recording(samples))
    assert_allclose(found, seen[0][0].reshape(-1, 8).T, atol=1e-4)
