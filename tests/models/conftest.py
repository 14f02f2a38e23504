import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import arraytecc as at
from tests.signals import array_noise, write

ORDERS = {"0PR": [1], "1PR": [1, 0.8], "2PR": [1, -0.8]}


@pytest.fixture(scope="session")
def corpus(tmp_path_factory):
    """Noise in three colours that any classifier can learn, on two devices."""
    folder, rows = tmp_path_factory.mktemp("colours"), []
    for index in range(90):
        order, device = list(ORDERS)[index % 3], at.get_device("D1" if index % 2 else "D4")
        rng = np.random.default_rng(index)
        noise = rng.normal(size=(device.n_channels, 4000 + 20 * index)) * rng.uniform(0.02, 0.06)
        noise += 0.05 * array_noise(device.n_channels, noise.shape[1], index)
        write(folder / f"{index:02d}.wav", lfilter(ORDERS[order], [1], noise))
        split = "train" if index < 48 else "dev" if index < 66 else "eval"
        rows.append([f"{index:02d}.wav", order, split, device.name, f"s{index // 6}"])
    table = pd.DataFrame(rows, columns=["path", "label", "split", "device", "speaker"])
    table.to_csv(folder / "manifest.csv", index=False)
    return folder


@pytest.fixture(scope="session")
def store(corpus, client, tmp_path_factory):
    feature = at.get_feature("tecc-max", n_subbands=12, deltas=1)
    return at.extract(corpus, feature, tmp_path_factory.mktemp("store"), client=client)


@pytest.fixture(scope="session")
def gmm(store, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "replay.model"
    at.train(store, path, components=4, iterations=4)
    return path
