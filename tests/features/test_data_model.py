"""Results are ordinary, labelled xarray objects."""

import dataclasses
import json
import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.features.registry import describe, from_settings
from tests.signals import recording

STAGES = {
    "tecc": at.tecc,
    "random": lambda x: at.tecc(x, select="random"),
    "mies": lambda x: at.ctecc(x, select="mies"),
    "subbands": at.subbands,
    "teager": lambda x: at.teager(at.subbands(x)),
    "selection": lambda x: at.select_channels(x, select="cross-max"),
    "gram": at.teager_gram,
}


def test_labels():
    x = recording()
    assert at.subbands(x).dims == ("channel", "subband", "time")
    gram = at.teager_gram(x)
    assert_allclose(gram.subband[:2], [109.875, 309.625])
    assert_allclose(gram.time[:2], [0.01, 0.02])
    assert (gram.subband.units, gram.time.units) == ("Hz", "s")
    assert_array_equal(gram.selected, gram.partner)
    features = at.tecc(x.isel(time=slice(1600, None)), n_subbands=20, deltas=False)
    assert features.sizes == {"coefficient": 20, "time": 26}
    assert_allclose(features.time[0], 0.11)
    assert json.loads(features.settings)["n_subbands"] == 20


def test_a_result_is_what_the_constructor_would_make():
    feature, x = at.get_feature("tecc-max"), recording()
    first, second = feature(x), feature(x)
    # A coordinate of the recording sends the result through xarray's own constructor.
    usual = feature(x.assign_coords(room="kitchen")).drop_vars("room")
    xr.testing.assert_identical(first, usual)
    assert first.xindexes.keys() == usual.xindexes.keys() == {"coefficient", "time"}
    assert first.sel(coefficient=3, time=0.02) == usual[3, 1]
    assert (first[:, 1:] - usual[:, :-1]).sizes["time"] == first.sizes["time"] - 2

    first.attrs.clear()
    first.time.attrs.clear()
    first.to_pandas().columns.name = "seconds"
    assert feature(x).indexes["time"].name == "time"
    xr.testing.assert_identical(second, feature(x))
    assert second.time.units == "s"


def test_channels_keep_their_labels():
    x = recording()
    some = x.sel(channel=[1, 3])
    assert set(at.select_channels(some).selected.values) == {1, 3}
    assert_array_equal(at.tecc(some, select=3), at.tecc(x.sel(channel=3)))
    assert_array_equal(at.get_feature("tecc-max", channels=[3, 1])(x), at.tecc(some))


def test_duration_hides_the_future():
    x = recording(length=20000, sample_rate=44100)
    cut = at.get_feature("tecc-max", duration=0.2, normalize="cmvn")(x)
    assert_array_equal(cut, at.tecc(x.isel(time=slice(8820)), normalize="cmvn"))


@pytest.mark.parametrize("stage", STAGES.values(), ids=STAGES)
def test_dims_are_found_by_name_and_results_save(stage, tmp_path):
    x = recording(3, 2000)
    before = x.copy()
    result = stage(x)
    xr.testing.assert_identical(x, before)
    xr.testing.assert_identical(stage(x.T), result)
    result.to_netcdf(tmp_path / "result.nc")
    load = xr.load_dataset if isinstance(result, xr.Dataset) else xr.load_dataarray
    xr.testing.assert_identical(load(tmp_path / "result.nc"), result)


@pytest.mark.parametrize("stage", STAGES.values(), ids=STAGES)
def test_dask_arrays_stay_lazy_and_equal_each_recording_alone(stage):
    stack = xr.concat([recording(3, 2000, seed) for seed in range(3)], "recording")
    stack = stack.assign_coords(recording=["a", "b", "c"], device=("recording", ["x", "y", "x"]))

    def forbid(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=forbid):
        lazy = stage(stack.chunk(recording=2, time=700))
    assert dask.is_dask_collection(lazy)
    joint = lazy.compute()
    for index in range(3):
        xr.testing.assert_equal(joint.isel(recording=index), stage(stack.isel(recording=index)))
    xr.testing.assert_equal(stage(stack), joint)


def test_random_selection_is_seeded_and_differs_between_recordings():
    x = recording()

    def draw(x, select="random", **options):
        return tuple(at.select_channels(x, select=select, **options).selected.values)

    state = np.random.get_state()[1].copy()  # noqa: NPY002
    assert draw(x, seed=5) == draw(x / 3, seed=5)
    assert {draw(x, seed=seed) for seed in range(30)} == {(c,) * 40 for c in range(4)}
    assert len({draw(x.assign_attrs(recording=f"take{i}")) for i in range(30)}) == 4
    assert set(draw(x, "random-subband")) == {0, 1, 2, 3}
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_cross_teager_never_drops_samples_silently():
    a, b = recording(2, 1000)
    nudged = b.assign_coords(time=b.time + 1e-12)
    assert at.cross_teager(a, nudged).sizes["time"] == 1000
    with pytest.raises(at.InputError, match="same times"):
        at.cross_teager(a, b[1:])
    with pytest.raises(at.InputError, match="different channel labels"):
        at.cross_teager(recording().sel(channel=[0, 1]), recording().sel(channel=[1, 2]))


@pytest.mark.parametrize("name", at.list_features())
def test_named_features_are_frozen_and_travel(name):
    feature = at.get_feature(name)
    assert pickle.loads(pickle.dumps(feature)) == feature == from_settings(feature.settings)
    assert describe(feature) == name
    with pytest.raises(dataclasses.FrozenInstanceError):
        feature.deltas = 1


def test_named_features_have_the_papers_settings():
    x = recording()
    single = at.tecc(x, select=0, scale="mel", preemphasis=True, normalize="cmn")
    assert_array_equal(at.get_feature("tecc-mel")(x), single)
    assert at.get_feature("ctecc-cross-max")(x).shape == (210, 36)
    assert at.get_feature("ctecc-mies", n_subbands=80)(x).shape == (120, 36)
    assert at.get_feature("secc", fmax=8000).settings == at.get_feature("secc").settings
    with pytest.raises(at.InputError, match="Did you mean 'n_subbands'"):
        at.get_feature("secc", subbands=3)
    with pytest.raises(at.InputError, match="Did you mean 'tecc-max'"):
        at.get_feature("tecc_max")
