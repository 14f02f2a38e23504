"""Several features in one pass, compact stores, and stores that others have open."""

import errno
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import arraytecc as at
from tests.batch.corpus import assert_holds, make_corpus
from tests.signals import array_noise, write


@pytest.fixture
def table(tmp_path):
    return make_corpus(tmp_path / "corpus")


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.slow
def test_several_features_equal_their_own_calls(table, client, tmp_path, compact):
    names = ["tecc-max", "tecc-min", "tecc-random", "tecc", "ctecc-mies", "mfcc"]
    at.extract(table[:3], "tecc-min", tmp_path / "out/tecc-min", client=client, compact=compact)
    stores = at.extract(table, names, tmp_path / "out", client=client, compact=compact)
    assert list(stores) == names
    for store in stores.values():
        assert_holds(at.open_features(store.path), table)
        (part,) = store.parts(["005"])
        assert_array_equal(dict(part.recordings())["005"], store["005"].T)


def test_a_shard_that_the_user_has_open_is_not_damaged(table, client, tmp_path):
    store = at.extract(table, "tecc-max", tmp_path / "out", client=client)
    with xr.open_dataset(next(store.path.glob("*.nc"))):
        assert_holds(at.open_features(store.path), table)


def test_a_fault_of_the_system_is_an_error(table, client, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EMFILE, "Too many open files")

    store = at.extract(table, "tecc-max", tmp_path / "out", client=client)
    monkeypatch.setattr("h5py.File", refuse)
    monkeypatch.setattr(Path, "read_bytes", refuse)
    with pytest.raises(OSError, match="Too many open files"):
        at.open_features(store.path)


def test_like_warnings_are_one_line(tmp_path, client, run):
    for n in range(25):
        write(tmp_path / f"in/{n}.wav", array_noise(seed=n) * [[1], [1], [0], [1]])
    result = run(
        "extract", tmp_path / "in", "--out", tmp_path / "o", "--scheduler", client.scheduler.address
    )
    assert result.err.count("Warning") == 1
    assert "25 recordings, such as 0: Digital silence in channel 2" in result.err


def test_a_map_keeps_devices_apart(table, client, tmp_path):
    from matplotlib.figure import Figure

    store = at.extract(table, "tecc-max", tmp_path / "out", client=client)
    ax = at.plots.selection_map(store.selection, ax=Figure().subplots())
    assert len(ax.get_xticks()) == sum(
        at.get_device(name).n_channels for name in set(table["device"])
    )


def test_without_flock_a_stale_lock_is_named(tmp_path, monkeypatch):
    from arraytecc.locks import owning

    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    with (
        owning(tmp_path),
        pytest.raises(at.InputError, match=r"delete its lock, .*\.lock"),
        owning(tmp_path),
    ):
        pass
