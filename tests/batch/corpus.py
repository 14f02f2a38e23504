"""A small corpus shaped like ReMASC, and checks of a store against direct computation."""

import pandas as pd
from numpy.testing import assert_array_equal

import arraytecc as at
from tests.signals import array_noise, write


def make_corpus(folder, count=12):
    rows = []
    for index in range(count):
        device = at.get_device(f"D{index % 4 + 1}")
        samples = array_noise(device.n_channels, 3000 + 97 * index, seed=index)
        write(folder / f"{index:03d}.wav", samples, device.sample_rate)
        label = "genuine" if index % 3 else "replay"
        rows.append({"path": f"{index:03d}.wav", "device": device.name, "label": label})
    pd.DataFrame(rows).to_csv(folder / "manifest.csv", index=False)
    return at.read_manifest(folder / "manifest.csv")


def assert_holds(store, table):
    """The store has exactly these recordings, each with the values of a direct call."""
    assert sorted(store) == sorted(table["id"])
    for row in table.itertuples():
        assert_array_equal(store[row.id], store.feature(at.read(row.path.split("|"))))
