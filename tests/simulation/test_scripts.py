from contextlib import nullcontext

import pandas as pd
import pytest
import soundfile

import arraytecc as at
from sim import remasc_like, reverberation, t60_sweep, vsdc_like

pytestmark = pytest.mark.slow


@pytest.fixture
def on_threads(client, monkeypatch):
    monkeypatch.setattr(
        "arraytecc.simulation.corpus.job.dask_client", lambda *_, **__: nullcontext(client)
    )


@pytest.mark.usefixtures("on_threads")
def test_the_remasc_like_corpus(tmp_path):
    remasc_like.main([str(tmp_path), "--recordings", "8", "--layout", "remasc"])
    table = at.read_manifest(tmp_path)
    assert table[["device", "environment", "replay_order"]].nunique().tolist() == [4, 4, 2]
    assert len((tmp_path / "core" / "meta.csv").read_text().splitlines()) == 6


@pytest.mark.usefixtures("on_threads")
def test_the_vsdc_like_corpus(tmp_path):
    vsdc_like.main([str(tmp_path), "--recordings", "8"])
    table = at.read_manifest(tmp_path)
    assert set(table["replay_order"]) == {"0PR", "1PR", "2PR"}
    assert {soundfile.info(path).samplerate for path in table["path"]} == {96000}


def test_the_reverberation_figures_are_written_once(tmp_path):
    reverberation.main([str(tmp_path)])
    assert {path.stem for path in tmp_path.iterdir()} == {"echo", "rooms", "orders", "spectra"}
    with pytest.raises(FileExistsError):
        reverberation.main([str(tmp_path)])


@pytest.mark.usefixtures("on_threads")
@pytest.mark.filterwarnings("ignore:Train, dev and eval")
def test_the_sweep_gives_each_rule_an_error_for_each_order(tmp_path, client):
    with client.as_current():
        t60_sweep.main([str(tmp_path), "--recordings", "24", "--t60", "0.25", "--seeds", "2"])
    results = pd.read_csv(tmp_path / "t60-sweep.csv").dropna(subset="eer")
    assert results.groupby("replay_order")["rule"].nunique().to_dict() == {
        "1PR": 9,
        "2PR": 9,
        "all": 9,
    }
    assert set(at.read_manifest(tmp_path / "t60-0.25/corpus")["t60"]) == {"0.25"}
    with pytest.raises(SystemExit):
        t60_sweep.main([str(tmp_path)])
