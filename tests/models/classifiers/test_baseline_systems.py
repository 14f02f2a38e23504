"""Logistic regression and Gong's network."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import arraytecc as at
from arraytecc.models.classifiers.architectures import build
from arraytecc.models.classifiers.registry import get_recipe
from tests.signals import write


@pytest.mark.parametrize("label", ["label", "replay_order"])
def test_logistic_on_band_ratios_gives_scikit_learns_odds(corpus, client, tmp_path, label):
    store = at.extract(corpus, "band-ratio", tmp_path / "store", client=client, progress=False)
    at.train(store, tmp_path / "model", model="logistic", label=label, progress=False)
    scores = at.score(tmp_path / "model", store, where="split=eval", progress=False)
    rows = store.manifest.query("split == 'train'")
    seen, unseen = (
        np.array([store[name].values[:, 0] for name in part["id"]], float)
        for part in (rows, scores)
    )
    peer = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
    chance = peer.fit(seen, rows[label]).predict_proba(unseen)[:, 0]
    ours = scores["score" if label == "label" else "score_0PR"]
    assert_allclose(ours, np.log(chance / (1 - chance)), atol=1e-3)


def test_cldnn_has_gongs_sizes_and_filters_and_sums():
    network = build(get_recipe("cldnn", {}).shape(3, 2), 0).body[0]
    x = torch.randn(2, 1, 3, 16000, generator=torch.manual_seed(0))
    lstm = 4 * 832 * (256 + 832 + 2) + 2 * 4 * 832 * (832 + 832 + 2)
    count = 64 * (3 * 229 + 1) + 256 * 9 + 256 * (256 * 21 + 1) + lstm
    assert sum(p.numel() for p in network.parameters()) == count
    beams = []
    network.across.register_forward_hook(lambda _, inputs, __: beams.append(inputs[0]))
    with torch.no_grad():
        assert network(x).shape == (2, 832)
        frame, taps = x[1, 0, :, 7 * 320 : 8 * 320], network.beams.weight[5]
        summed = sum(
            signal.correlate(a, b, "valid")
            for a, b in zip(frame.numpy(), taps.numpy(), strict=True)
        )
        wanted = max(0, summed.max() + network.beams.bias[5].item())
    assert beams[0][50 + 7, 0, 5] == pytest.approx(wanted, abs=1e-4)


def test_cldnn_has_gongs_learning_rates():
    recipe = get_recipe("cldnn", {})
    rates = [recipe.learning_rate * recipe.rate_share(n) for n in (0, 10, 20, 39, 40, 99)]
    assert_allclose(rates, [1e-5, 5.5e-5, 1e-4, 1e-4, 5e-5, 1.25e-5])


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
@pytest.mark.slow
def test_cldnn_learns_and_hears_the_first_second_alone(client, tmp_path, monkeypatch):
    decays, step = set(), torch.optim.AdamW.step
    monkeypatch.setattr(
        torch.optim.AdamW, "step", lambda it: (decays.add(it.defaults["weight_decay"]), step(it))
    )
    takes = np.random.default_rng(0).normal(0, 0.05, (40, 2, 16000))
    takes[1::2] = signal.lfilter([1, 0.8], 1, takes[1::2])
    paths = [write(tmp_path / f"{n}.wav", take) for n, take in enumerate(takes)]
    splits = ["train"] * 24 + ["dev"] * 4 + ["eval"] * 12
    table = pd.DataFrame({"path": paths, "label": ["genuine", "replay"] * 20, "split": splits})
    store = at.extract(table, "tecc-max", tmp_path / "store", client=client, progress=False)
    options = {"width": 2, "epochs": 50, "batch_size": 8, "learning_rate": 0.002}
    at.train(store, tmp_path / "m", model="cldnn", progress=False, **options)
    assert decays == {0.001}
    model = at.load_model(tmp_path / "m")
    assert at.evaluate(at.score(model, store, where="split=eval"), n_bootstrap=0)["eer"][0] < 0.2
    one, longer = (at.from_array(x, sample_rate=16000) for x in (takes[0], np.hstack(takes[:2])))
    assert model.score(one) == model.score(longer)
