import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import arraytecc as at
from arraytecc.batch.planning import batches
from arraytecc.corpora.rows import Row
from tests.batch.corpus import assert_holds, make_corpus
from tests.signals import array_noise, write


@pytest.fixture
def table(tmp_path):
    return make_corpus(tmp_path / "corpus")


@pytest.fixture
def extract(client, tmp_path):
    def call(table, feature="tecc-max", out="store", **options):
        return at.extract(table, feature, tmp_path / out, client=client, progress=False, **options)

    return call


def shards(store):
    return {path.name for path in store.path.glob("*.nc")}


def test_the_store_gives_what_a_direct_call_gives(table, extract):
    store = at.open_features(extract(table, "ctecc-mies").path)
    assert_holds(store, table)
    xr.testing.assert_identical(store["003"], store.feature(at.read(table["path"][3])))
    pd.testing.assert_frame_equal(store.manifest, table)
    assert "003" in store
    assert "3" not in store
    with pytest.raises(KeyError, match="no recording '3'"):
        store["3"]


def test_plain_xarray_opens_a_shard_without_padding(table, extract):
    store = extract(table)
    shard = xr.load_dataset(store.path / store.index.loc["005", "shard"])
    assert shard.format_version == 4
    assert json.loads(shard.settings)["select"] == "max"
    assert shard.sizes["frame"] == shard.n_frames.sum()
    assert list(shard.id.values) == ["001", "005", "009"]
    start, count = shard.n_frames.values[:2]
    assert_array_equal(shard.features[start : start + count].T, store["005"])


@pytest.mark.parametrize("selection_only", [False, True])
def test_selection_by_device(table, extract, selection_only):
    store = extract(table.assign(level="loud"), "ctecc-mies", selection_only=selection_only)
    selection = store.selection
    for row in table.itertuples():
        wanted = at.select_channels(at.read(row.path), select="mies")
        found = selection.sel(recording=row.id).dropna("channel")
        for name in ("energy", "selected", "partner"):
            assert_array_equal(found[name], wanted[name])
        assert_array_equal(found.level, wanted.energy.sel(channel=wanted.selected))
    highest = selection.selected.groupby("device").max(...)
    assert highest.sel(device="D1") == 1 < highest.sel(device="D4")
    assert set(selection.manifest_level.values) == {"loud"}
    if selection_only:
        with pytest.raises(at.InputError, match="selection-only"):
            store["000"]


def test_order_and_batch_size_do_not_matter(table, extract, monkeypatch):
    first = extract(table, "tecc-random")
    monkeypatch.setattr("arraytecc.batch.planning._BATCH_SIZES", (1, 1))
    second = extract(table[::-1], "tecc-random", out="other")
    assert len(shards(second)) == 12 > len(shards(first))
    assert_holds(first, table)
    assert_holds(second, table)


def test_a_grown_manifest_adds_only_its_new_rows(table, extract):
    before = shards(extract(table[:8]))
    assert shards(extract(table[:8])) == before
    with pytest.warns(at.ArrayteccWarning, match="keeps 6 earlier recordings"):
        store = extract(table[6:].assign(speaker="NA"))
    assert_holds(store, table)
    assert set(store.index.index[~store.index["shard"].isin(before)]) == set(table["id"][8:])
    assert store.manifest["speaker"].tolist() == [""] * 6 + ["NA"] * 6


def test_changed_audio_is_recomputed_even_with_its_old_size_and_date(table, extract, tmp_path):
    old = extract(table)["003"]
    path = tmp_path / "corpus/003.wav"
    status = path.stat()
    write(path, at.read(path).values / 2)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.warns(at.ArrayteccWarning, match="003 has changed"):
        store = extract(table)
    assert_holds(store, table)
    assert not np.allclose(store["003"], old)

    path.write_text("broken")
    with pytest.warns(at.ArrayteccWarning):
        store = extract(table)
    assert store.failures["id"].tolist() == ["003"]
    assert "003" not in store


def test_features_outlive_their_audio(table, extract, tmp_path):
    extract(table)
    shutil.rmtree(tmp_path / "corpus")
    with pytest.warns(at.ArrayteccWarning, match="is gone"):
        store = extract(table.assign(path="/elsewhere/" + table["id"]))
    pd.testing.assert_frame_equal(store.manifest, table)


def test_other_settings_are_refused_with_the_difference(table, extract):
    extract(table[:1])
    with pytest.raises(at.InputError, match="select: max, not min; n_subbands: 40, not 80"):
        extract(table, at.get_feature("tecc-min", n_subbands=80))
    with pytest.raises(at.InputError, match="tecc-max, not secc"):
        extract(table, "secc")
    with pytest.raises(at.InputError, match="selection_only"):
        extract(table, selection_only=True)


def test_a_users_folder_is_not_written_into(table, extract):
    with pytest.raises(FileExistsError, match="not a feature store"):
        extract(table, out="corpus")


def test_a_damaged_shard_is_left_out_and_made_again(table, extract):
    store = extract(table)
    shard = store.path / store.index.loc["000", "shard"]
    shard.write_bytes(shard.read_bytes()[:-500])
    with pytest.warns(at.ArrayteccWarning, match="damaged|3 recordings .* not extracted yet"):
        assert len(at.open_features(store.path)) == 9
    with pytest.warns(at.ArrayteccWarning, match="damaged"):
        assert_holds(extract(table), table)


def test_a_later_format_is_refused(table, extract):
    header = extract(table[:1]).path / "store.json"
    header.write_text(header.read_text().replace('"format_version": 4', '"format_version": 5'))
    with pytest.raises(at.InputError, match="Upgrade"):
        at.open_features(header.parent)


def test_awkward_names_get_distinct_ids(tmp_path, extract):
    names = ["a/x.wav", "b/x.wav", "录音 é.WAV", "=1+1.wav", "00123.wav"]
    for seed, name in enumerate(names):
        write(tmp_path / "audio" / name, array_noise(2, seed=seed), format="WAV")
    (tmp_path / "audio/._x.wav").write_bytes(b"resource fork")
    store = extract(tmp_path / "audio")
    assert sorted(store) == ["00123", "=1+1", "a/x", "b/x", "录音 é"]
    assert_holds(store, at.read_manifest(tmp_path / "audio"))


def test_a_wrong_channel_count_is_reported(table, extract):
    with pytest.warns(at.ArrayteccWarning, match="has 2 channels, but device D4 has 7"):
        extract(table[:1].assign(device="D4"))


def test_batches_cover_every_row_once_and_mix_devices():
    rows = [Row(str(n), "", f"D{n // 2500}", f"{10**9 if n < 3 else 1}:0:0") for n in range(10000)]
    dealt = list(batches(rows, lambda: 2))
    assert sorted(row for batch in dealt for row in batch) == sorted(rows)
    assert [batch[0].device for batch in dealt[:4]] == ["D0", "D1", "D2", "D3"]
    assert [len(batch) for batch in dealt[:2]] == [1, 256]
    assert len(dealt[-1]) <= 16


def test_takes_whose_files_are_named_alike_draw_their_own_channels(tmp_path, extract):
    for take in range(16):
        for microphone, samples in enumerate(array_noise(4, 1000)):
            write(tmp_path / f"take{take}/mic{microphone}.wav", samples)
    paths = [[tmp_path / f"take{take}/mic{n}.wav" for n in range(4)] for take in range(16)]
    store = extract(pd.DataFrame({"id": range(16), "path": paths}), "tecc-random")
    assert len(np.unique(store.selection.selected)) > 2


def test_a_shard_of_other_settings_is_refused(table, extract, client, tmp_path):
    store = extract(table)
    other = at.extract(table, "mfcc", tmp_path / "other", client=client, progress=False)
    shutil.copy(min(other.path.glob("shard-*")), store.path / "shard-foreign.nc")
    with pytest.raises(at.InputError, match="other settings than its store"):
        at.open_features(store.path)


def test_two_settings_of_one_feature_from_a_list_of_files(table, client, run, tmp_path):
    files = table["path"][:2].tolist()
    wanted = {"first": at.get_feature("mfcc"), "loud": at.get_feature("mfcc", select="loudest")}
    stores = at.extract(files, wanted, tmp_path / "out", client=client, progress=False)
    assert {name: store.feature for name, store in stores.items()} == wanted
    assert list(stores["loud"]) == at.read_manifest(files)["id"].tolist() == files
    flags = "--out", tmp_path / "out", "--feature", "first=mfcc,loud=mfcc"
    again = run("extract", *files, *flags, "--set", "loud.select=loudest")
    assert (again.code, again.out.count("already done 2")) == (0, 2)
    assert "Did you mean 'loud'" in run("extract", *files, *flags, "--set", "lod.select=1").err
    assert "no option 'name'" in run("extract", *files, *flags, "--set", "name=x").err
    for names in (["../up"], [""], ["a", "A"], []):
        with pytest.raises(at.InputError, match="name"):
            at.extract(files, dict.fromkeys(names, "mfcc"), tmp_path / "other")
