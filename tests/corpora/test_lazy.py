"""A corpus as one lazy array, against a store of the same recordings."""

import dask
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.corpora.rows import open_row
from tests.signals import array_noise, write

SECONDS = 0.25


@pytest.fixture
def table(tmp_path):
    """Recordings at two rates, both shorter and longer than `SECONDS`, whose ids are no stems."""
    rows = []
    for n in range(8):
        rate = (44100, 16000)[n % 2]
        samples = array_noise(3, round((0.13 + 0.0371 * n) * rate), n)
        path = write(tmp_path / f"audio/{n}.wav", samples, rate)
        label = ("genuine", "replay")[n // 4]
        rows.append({"id": f"take {9 - n}", "path": path, "label": label, "time": "noon"})
    return at.read_manifest(pd.DataFrame(rows))


def test_it_is_labelled_and_reads_only_what_is_asked_for(table, monkeypatch):
    read = []
    monkeypatch.setattr(
        "arraytecc.corpora.lazy.open_row", lambda row: read.append(row.id) or open_row(row)
    )
    corpus = at.open_recordings(table, duration=SECONDS)
    results = (
        at.tecc(at.subbands(corpus)),
        at.select_channels(corpus, select="random"),
        repr(corpus),
    )
    assert (corpus.shape, read) == ((8, 3, 4000), ["take 9"])
    assert corpus.recording.values.tolist() == table["id"].tolist()
    assert corpus.label.values.tolist() == table["label"].tolist()
    assert set(corpus.manifest_time.values) == {"noon"}
    results[0].sel(recording="take 4").compute()
    assert read == ["take 9", "take 4"]
    short = corpus.sel(recording="take 8").compute()
    whole = at.read(table["path"][1])
    assert_array_equal(short[:, : whole.sizes["time"]], whole)
    assert short.recorded_until == whole.sizes["time"] / 16000
    assert not short.sel(time=slice(short.recorded_until, None)).any()


@pytest.mark.parametrize("select", ["max", "random", "random-subband", "mies"])
def test_its_results_equal_a_stores_in_any_order(table, select, client, tmp_path):
    feature = at.get_feature(
        "subband-te", select=select, duration=SECONDS, deltas=2, normalize="cmn"
    )
    store = at.extract(table, feature, tmp_path / "store", client=client, progress=False)
    corpus = at.open_recordings(table, duration=SECONDS)[::-1]
    chosen = client.compute(at.select_channels(corpus, select=select)).result()
    stored = store.selection.sel(recording=corpus.recording.values)
    for name in ("selected", "partner", "energy"):
        assert_allclose(chosen[name], stored[name], rtol=1e-5)
    if select.startswith("random"):
        assert_array_equal(
            at.select_channels(at.subbands(corpus), select=select).selected, stored.selected
        )
    values = feature(corpus).compute()
    for name in store:
        own = values.sel(recording=name).dropna("time")
        assert_allclose(own, store[name], atol=0.05 if select == "mies" else 1e-3)
    xr.testing.assert_allclose(
        at.selection_shares(chosen, by="label"), at.selection_shares(store.selection, by="label")
    )


def test_every_tool_stops_where_a_recording_ends(table):
    corpus = at.open_recordings(table[1:2], duration=SECONDS)
    alone = at.read(table["path"][1])
    for tool in (
        at.tecc,
        at.coherence,
        lambda x: at.cepstrum(at.teager_gram(x, select=None), normalize="cmvn"),
        lambda x: at.tecc(at.teager(at.subbands(x))),
        lambda x: at.tecc(at.beamform(x)),
        lambda x: at.delays(x, window=0.05),
        lambda x: at.tecc(x.sel(time=slice(0.05, None))),
        at.emd,
    ):
        assert_allclose(tool(corpus)[0].dropna("time"), tool(alone), atol=1e-3)


def test_unlike_channel_counts_suggest_where(table, tmp_path):
    write(tmp_path / "audio/5.wav", array_noise(2, 3000))
    with pytest.raises(at.InputError, match=r"take 4 has 2 channels.*where="):
        at.open_recordings(table).compute()
    table["device"] = np.where(table.index == 5, "pair", "ring")
    with pytest.raises(at.InputError, match=r"ring has 3, pair has 2.*where="):
        at.open_recordings(table)
    assert at.open_recordings(table, where="device=pair").shape == (1, 2, 64000)


def test_an_unreadable_or_tiny_file_is_named_and_harms_no_other(table, tmp_path):
    (tmp_path / "audio/0.wav").write_text("not audio")
    write(tmp_path / "audio/2.wav", array_noise(3, 100))
    corpus = at.open_recordings(table, duration=SECONDS)
    with pytest.raises(at.InputError, match=r"take 9 cannot be read.*0\.wav"):
        corpus.compute()
    with pytest.warns(at.ArrayteccWarning, match="take 7 ends too early"):
        features = at.tecc(corpus[1:]).compute()
    assert features.recording[features.isnull().all(["coefficient", "time"])] == "take 7"
    assert at.tecc(corpus.drop_sel(recording=["take 9", "take 7"])).compute().shape[0] == 6


def test_remasc_opens_one_device_at_a_time_without_its_audio(data):
    corpus = at.open_recordings(data / "protocols/remasc", where="device=D4")
    assert corpus.shape == (1810 + 4351 + 555 + 3960, 7, 64000)
    assert dask.is_dask_collection(at.select_channels(corpus))


@pytest.fixture
def selection():
    """Four recordings in two subbands. The last is of a device with two channels."""
    dims = ("recording", "subband")
    energy = np.ones((4, 3, 2))
    energy[3, 2] = np.nan
    return xr.Dataset(
        {
            "selected": (dims, [[0, 2], [1, 2], [0, 1], [1, 0]]),
            "partner": (dims, [[0, 1], [0, 2], [1, 2], [0, 0]]),
            "energy": (("recording", "channel", "subband"), energy),
        },
        {
            "channel": [0, 1, 2],
            "subband": [100.0, 300.0],
            "label": ("recording", ["replay", "genuine", "genuine", "genuine"]),
            "device": ("recording", ["D10", "D10", "D10", "D9"]),
        },
    )


def test_shares_are_counted_by_hand(selection):
    shares = at.selection_shares(selection, by=["device", "label"])
    assert shares.dims == ("device", "label", "channel", "subband")
    assert shares.device.values.tolist() == ["D9", "D10"]
    assert_array_equal(shares.n_recordings, [[1, 0], [2, 1]])
    assert_allclose(shares.sel(device="D10", label="genuine"), [[0.5, 0], [0.5, 0.25], [0, 0.75]])
    assert shares.sel(device="D9", label="replay").isnull().all()
    assert_allclose(at.selection_shares(selection).sum("channel"), 1)
    pairs = at.selection_shares(selection, pairs=True)
    assert pairs.pair.values.tolist() == ["0", "2", "0-1", "1-2"]
    assert_allclose(pairs, [[0.25, 0.25], [0, 0.25], [0.75, 0], [0, 0.5]])
    masked = selection.where(selection.label == "replay")
    assert_allclose(at.selection_shares(masked), [[1, 0], [0, 0.5], [0, 0.5]])
    with pytest.raises(at.InputError, match="Did you mean 'label'"):
        at.selection_shares(selection, by="lable")


def test_the_map_shows_pairs_as_pairs_for_each_group(selection):
    plt.switch_backend("agg")
    ax = at.plots.selection_map(selection, by="label")
    ticks = [label.get_text() for label in ax.get_xticklabels()]
    assert ticks == ["0", "0-1", "2", "0-1", "1-2", "0", "1-2"]
    assert_allclose(ax.collections[0].get_array()[1], [100, 0, 50, 0, 50, 0, 100])
    groups = [label.get_text() for label in ax.child_axes[0].get_xticklabels()]
    assert groups == ["D9\ngenuine", "D10\ngenuine", "D10\nreplay"]
    ax = at.plots.selection_map(selection.assign(partner=selection.selected))
    assert [label.get_text() for label in ax.get_xticklabels()] == list("01012")
    plt.close("all")


def test_the_times_of_a_corpus_can_be_cut_moved_and_joined(table):
    corpus = at.open_recordings(table, duration=SECONDS).compute()
    with pytest.warns(at.ArrayteccWarning, match="ends too early"):
        late = at.select_channels(corpus.sel(time=slice(0.19, None)))
    assert late.energy.isnull().all(["channel", "subband"]).values.tolist() == [1] * 3 + [0] * 5
    assert at.selection_shares(late).n_recordings == 5
    moved = corpus.assign_coords(time=corpus.time + SECONDS)
    assert_allclose(at.tecc(moved)[-1], at.tecc(corpus)[-1], atol=1e-4)
    assert at.tecc(xr.concat([corpus, moved], "time")).notnull().all()
    emphasised = corpus - 0.97 * corpus.shift(time=1, fill_value=0)
    assert_array_equal(at.tecc(emphasised).isnull(), at.tecc(corpus).isnull())
