"""The GMM's schedule of EM, and its independence of shards and workers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import arraytecc as at
from arraytecc.batch.shards import Outcome
from arraytecc.batch.store import MANIFEST
from arraytecc.batch.worker import Target
from arraytecc.models.classifiers.examples import Examples
from arraytecc.models.classifiers.registry import get_recipe

FEATURE = at.get_feature("mfcc", n_coefficients=40, deltas=0)
MIXING = np.random.default_rng(0).normal(size=(5, 40))


def frames_of(number):
    """Frames on a curved surface, which takes many Gaussians, and an offset for the speaker."""
    rng = np.random.default_rng([1, number])
    sounds = np.tanh(rng.normal(size=(200, 5)) @ MIXING)
    return (sounds + 0.2 * rng.normal(size=40) + 0.2 * rng.normal(size=(200, 40))).astype("f4")


def make_store(folder, count, n_shards):
    """Recordings of two classes, dealt into shards at random."""
    target = Target(folder, FEATURE)
    target.write_header()
    names = [f"{n:04}" for n in range(count)]
    table = pd.DataFrame(
        {"id": names, "path": names, "label": ["genuine", "replay"] * (count // 2)}
    )
    table.to_csv(folder / MANIFEST, index=False)
    for shard in np.array_split(np.random.default_rng(n_shards).permutation(count), n_shards):
        target.keep(
            [Outcome(names[n], "", values=frames_of(n).T, times=np.zeros(200)) for n in shard]
        )
    return at.open_features(folder)


@pytest.fixture(autouse=True)
def small_classes_grow_too(monkeypatch):
    monkeypatch.setattr("arraytecc.models.classifiers.gmm._MANY_FRAMES", 1000)


def test_the_growing_schedule_learns_no_sample_by_heart(tmp_path, monkeypatch):
    store, steps, chunks = make_store(tmp_path, 256, 3), [], Examples.chunks
    monkeypatch.setattr(Examples, "chunks", lambda e: steps.append(e.targets.index) or chunks(e))
    unseen = np.vstack([frames_of(n) for n in range(2000, 2100)])
    growing, full = (
        at.train(store, components=24, schedule=schedule, progress=False).meters[""].scorer(unseen)
        for schedule in ("growing", "full")
    )
    # The first sixteen steps share out the class: each recording is in exactly one of them.
    assert [len(step) for step in steps[:16]] == [8] * 16
    assert sorted(np.concatenate(steps[:16])) == [f"{n:04}" for n in range(0, 256, 2)]
    assert growing.mean() > full.mean() - 0.1


@pytest.mark.parametrize("schedule", ["growing", "full"])
def test_neither_shards_nor_workers_change_a_bit(tmp_path, client, schedule):
    options = {"components": 4, "schedule": schedule, "progress": False}
    if schedule == "full":
        options["iterations"] = 4
    here = at.train(make_store(tmp_path / "9", 120, 9), **options)
    there = at.train(make_store(tmp_path / "13", 120, 13), client=client, **options)
    for name, values in here.members[""].arrays.items():
        assert_array_equal(there.members[""].arrays[name], values)


def test_iterations_that_are_given_are_full_steps():
    def strides(**options):
        return get_recipe("gmm", options).strides(10**6, 4000)

    assert [strides(iterations=n) for n in (19, 20, 21)] == [[1] * n for n in (19, 20, 21)]
    assert strides() == strides(iterations=20, schedule="growing")  # As models store the default.
    assert strides() == [32] * 40 + [16] * 16 + [4] * 4 + [1]
