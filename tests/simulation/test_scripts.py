from contextlib import nullcontext

import pytest
import soundfile

import arraytecc as at
from sim import remasc_like, reverberation, vsdc_like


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
