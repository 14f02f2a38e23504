"""Every kind of classifier behind the one interface."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.svm import SVC
from torch import nn

import arraytecc as at
from arraytecc.models.classifiers import architectures, descent
from arraytecc.models.classifiers.svm import Svm, margins

NETWORK = {
    "frames": 32,
    "width": 8,
    "epochs": 12,
    "batch_size": 8,
    "optimizer": "adam",
    "learning_rate": 2e-3,
}
OPTIONS = {"gmm": {"components": 2}, "svm": {}, "cnn": NETWORK, "lcnn": NETWORK, "resnet": NETWORK}


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    torch.set_num_threads(1)


@pytest.fixture(scope="module")
def detectors(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for kind, options in OPTIONS.items():
        at.train(store, folder / kind, model=kind, progress=False, **options)
    return folder


@pytest.mark.parametrize("kind", OPTIONS)
@pytest.mark.slow
def test_replay_scores_separate_fuse_and_ignore_their_batch(store, detectors, kind):
    table = at.score(detectors / kind, store, where="split=dev,eval")
    assert at.evaluate(table)["eer"][0] < 0.1
    assert ((table["score"] > 0) == (table["label"] == "genuine")).mean() > 0.85
    alone = at.score(detectors / kind, store, where="id=77")
    assert alone["score"][0] == table.set_index("id")["score"]["77"]
    fused = at.fuse(table, at.score(detectors / "gmm", store, where="split=dev,eval"))
    assert at.evaluate(fused)["eer"][0] < 0.1


@pytest.mark.parametrize("kind", OPTIONS)
@pytest.mark.slow
def test_three_replay_orders(store, kind):
    model = at.train(store, model=kind, label="replay_order", progress=False, **OPTIONS[kind])
    table = at.score(model, store, where="split=eval")
    assert at.evaluate(table)["accuracy"][0] > 0.9
    odds = np.exp(table[["score_0PR", "score_1PR", "score_2PR"]].to_numpy())
    assert_allclose((odds / (1 + odds)).sum(axis=1), 1)
    assert model.score(store["89"])["2PR"] == pytest.approx(table["score_2PR"].iloc[-1])


@pytest.mark.slow
def test_saved_models_score_the_same_in_a_new_process(store, detectors, tmp_path):
    script = (
        "import arraytecc as at, sys\n"
        "for kind in sys.argv[4:]:\n"
        "    table = at.score(f'{sys.argv[1]}/{kind}', sys.argv[2], where='split=eval')\n"
        "    table.to_csv(f'{sys.argv[3]}/{kind}')\n"
    )
    subprocess.check_call([sys.executable, "-c", script, detectors, store.path, tmp_path, *OPTIONS])
    for kind in OPTIONS:
        here = at.score(detectors / kind, store, where="split=eval")["score"]
        assert_allclose(pd.read_csv(tmp_path / kind)["score"], here, rtol=1e-5)
        with np.load(detectors / kind, allow_pickle=False) as contents:
            assert all(contents[name].dtype.kind in "fiu" for name in contents)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_stored_svm_gives_scikit_learns_margins(n_classes):
    rng = np.random.default_rng(0)
    targets = np.arange(80) % n_classes
    inputs, probes = rng.normal(size=(80, 5)) + targets[:, None], rng.normal(size=(9, 5))
    peer = SVC(gamma=0.2, class_weight="balanced", decision_function_shape="ovo").fit(
        inputs, targets
    )
    wanted = peer.decision_function(probes).reshape(9, -1) * (-1 if n_classes == 2 else 1)
    found = margins(Svm()._machine(inputs, targets), probes)
    assert_allclose(found[:, *np.triu_indices(n_classes, 1)], wanted, atol=1e-9)


def test_the_layers_are_the_papers():
    def layers(architecture, replay, kind):
        network = architectures.build(architectures.Shape(architecture, replay, 2, 120, 400, 4), 0)
        assert network(torch.zeros(3, 120, 400)).shape == (3, 4)
        return [layer for layer in network.modules() if isinstance(layer, kind)]

    assert [c.kernel_size[0] for c in layers("cnn", True, nn.Conv2d)] == [3, 5, 5, 3]
    assert [c.kernel_size[0] for c in layers("cnn", False, nn.Conv2d)] == [5, 5, 5]
    lcnn = [(c.kernel_size[0], c.stride[0]) for c in layers("lcnn", True, nn.Conv2d)]
    assert lcnn == [(5, 1)] + [(3, 2)] * 6
    assert len(layers("lcnn", True, nn.Linear)) == 2
    blocks = layers("resnet", False, architectures.Residual)
    assert (len(blocks), sum(len(block.skip) > 0 for block in blocks)) == (12, 3)
    assert_array_equal(
        architectures.fixed_length(np.arange(3)[:, None], 7), [[0, 1, 2, 0, 1, 2, 0]]
    )


@pytest.mark.parametrize("optimizer", ["sgd", "adam"])
@pytest.mark.slow
def test_a_network_resumes_to_the_weights_of_an_unbroken_run(
    store, tmp_path, monkeypatch, optimizer
):
    options = NETWORK | {"model": "resnet", "epochs": 4, "optimizer": optimizer, "progress": False}
    state = torch.get_rng_state()
    wanted = at.train(store, **options).score(store["80"])
    assert torch.equal(torch.get_rng_state(), state)
    real, epochs = descent.Descent._dev_loss, []

    def dev_loss(self):
        epochs.append(1)
        if len(epochs) == 3:
            raise KeyboardInterrupt
        return real(self)

    monkeypatch.setattr(descent.Descent, "_dev_loss", dev_loss)
    with pytest.raises(KeyboardInterrupt):
        at.train(store, tmp_path / "model", **options)
    assert at.train(store, tmp_path / "model", **options).score(store["80"]) == wanted
    assert len(epochs) == 3 + 2


def test_early_stopping_keeps_the_best_epoch(store, monkeypatch):
    def trained(epochs):
        losses = iter([0.5, 0.2, 0.3, 0.4])  # A fifth epoch would exhaust it.
        monkeypatch.setattr(descent.Descent, "_dev_loss", lambda _: next(losses))
        options = NETWORK | {"epochs": epochs, "patience": 2}
        return at.train(store, model="cnn", progress=False, **options).score(store["80"])

    assert trained(50) == trained(2) != trained(1)


def test_batches_balance_the_classes(store, monkeypatch):
    real, seen = descent.cross_entropy, []

    def loss(logits, targets, **options):
        if not options:
            seen.append(targets.float().mean().item())
        return real(logits, targets, **options)

    monkeypatch.setattr(descent, "cross_entropy", loss)
    at.train(store, model="cnn", progress=False, **NETWORK | {"epochs": 1})
    assert seen == [0.5] * 6


def test_a_network_without_a_dev_split_or_an_accelerator(store):
    with pytest.warns(at.ArrayteccWarning, match="no dev split"):
        at.train(store, model="cnn", where="split=train,dev", progress=False, **NETWORK)
    with pytest.raises(at.InputError, match="accelerator 'cuda:99' cannot be used"):
        at.train(store, model="cnn", accelerator="cuda:99", progress=False)


def test_without_torch_a_network_says_what_to_install(store, tmp_path):
    script = (
        "import sys\n"
        "class NoTorch:\n"
        "    def find_spec(self, name, *_):\n"
        "        if name == 'torch':\n"
        "            raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, NoTorch())\n"
        "import arraytecc as at\n"
        "at.score(at.train(sys.argv[1], model='svm'), sys.argv[1], where='split=eval')\n"
        "from arraytecc.cli import main\n"
        "main(['train', sys.argv[1], '--out', sys.argv[2], '--model', 'lcnn'])\n"
    )
    command = [sys.executable, "-c", script, store.path, tmp_path / "model"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "Install the nn extra" in result.stderr


def test_the_lda_scatter_is_fitted_on_the_training_split_alone(store):
    def points(store):
        ax = at.plots.lda_scatter(store, label="replay_order", ax=Figure().subplots())
        return [collection.get_offsets() for collection in ax.collections]

    clouds = points(store)
    assert [len(cloud) for cloud in clouds] == [14] * 3
    gaps = [np.linalg.norm(clouds[0].mean(0) - other.mean(0)) for other in clouds[1:]]
    assert min(gaps) > 3 * clouds[0].std(0).max()
    without_eval = points(store.view(store.manifest.query("split != 'eval'")))
    assert_allclose(without_eval[0], clouds[0][:6])
