"""Stored models, samples and orders of channels, and what the shipped studies compare."""

import pytest

import arraytecc as at
from arraytecc.studies import description
from arraytecc.studies.description import read_study
from arraytecc.studies.protocol import plan_table
from arraytecc.studies.sources import Source
from arraytecc.studies.stand_ins import Simulation
from tests.studies.small_study import mislabel, step_files

pytestmark = pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
STORED = """
[systems.mine]
stored = "mine.model"

[fusions.all]
of = ["mine", "two"]

[[tables]]
title = "Short"
systems = ["mine"]
durations = [0.1]
figures = ["lda"]
"""


@pytest.mark.slow
def test_a_stored_model_is_scored_as_it_is(launch, study, client):
    corpus, path = study.parent / "corpus", study.parent / "mine.model"
    store = at.extract(corpus, "lfcc", study.parent / "store", client=client, progress=False)
    model = at.train(store, path, components=2, progress=False)
    mislabel(study, [36, 39])
    plan = launch(STORED, dry_run=True).plan
    assert plan["what"][plan["step"] == "score"].tolist() == ["mine, for Main"]
    results = launch(STORED).results.query("system == 'mine' and metric == 'eer'")
    rows = at.read_manifest(corpus, where="split=eval")
    wanted = [at.score(model, each) for each in (rows, rows.assign(offset="0", duration="0.1"))]
    assert results["value"].tolist() == [at.evaluate(each)["eer"][0] for each in wanted]
    before = step_files(study.parent / "out")
    found = [at.read_scores(file)["score"].tolist() for file in before if "mine" in file.name]
    for each in wanted:
        assert pytest.approx(each["score"].tolist(), abs=1e-3) in found
    launch(STORED)
    assert step_files(study.parent / "out") == before
    at.train(store, path, components=3, overwrite=True, progress=False)
    with pytest.raises(FileExistsError, match=r"systems\.mine"):
        launch(STORED)
    with pytest.raises(at.InputError, match="no other key"):
        launch(STORED.replace('model"', 'model"\nfeature = "mfcc"'))


def test_a_sample_is_drawn_and_named_in_the_report(launch):
    done = launch(sample=24)
    assert set(done.results["n_trials"]) == {6}
    assert "a sample of 24 of the 48 recordings" in done.report.read_text(encoding="utf-8")


def test_a_dry_run_counts_a_model_once(launch):
    again = '[[tables]]\ntitle = "Again"\ntest_where = "environment=room0"\n'
    assert (launch(again, dry_run=True).plan["step"] == "train, score").sum() == 2
    spelt_out = '[systems.same]\nfeature = "tecc-max"\nfeature_options = { n_subbands = 8 }\n'
    spelt_out += "model_options = { components = 2, iterations = 20 }\n"
    assert (launch(spelt_out, dry_run=True).plan["step"] == "train, score").sum() == 2


def test_channels_are_added_in_gongs_order():
    study = read_study("channels")
    corpus = study.corpora["remasc"]
    source = Source.of("remasc", corpus, "", Simulation(corpus, {}, 0).sketch())
    runs = plan_table(study.tables[0], {"remasc": source}, 0).runs
    used = {
        (f.group, v.n_channels): v.trained(study.systems["ctecc-mes"]).channels for f, v in runs
    }
    assert (used["D1", 2], used["D2", 3]) == ((0, 1), (0, 1, 2))
    assert (used["D3", 2], used["D4", 4], len(used)) == ((0, 3), (0, 1, 3, 4), 19)


def test_channels_still_runs_without_pytorch(monkeypatch):
    monkeypatch.setattr(description, "find_spec", lambda _: None)
    with pytest.warns(at.ArrayteccWarning, match="'cldnn' is left out"):
        assert list(read_study("channels").systems) == ["ctecc-mes", "ctecc-cross-max"]


@pytest.mark.parametrize("name", ["severity", "latency"])
def test_only_the_operator_or_the_dct_differs(name):
    tecc, secc, gram = (
        read_study(name).systems[f"{each} CNN"].settings().options
        for each in ("tecc", "secc", "subband-te")
    )
    for other in (secc, gram):
        assert {key for key in other if other[key] != tecc.get(key, other[key])} == set()


@pytest.mark.parametrize("name", ["devices", "channels", "latency", "cross-corpus"])
def test_the_thesis_replay_tables_have_preemphasis(name):
    study = read_study(name)
    replay = [table for table in study.tables if table.corpus != "ua-speech"]
    for system in {name for table in replay for name in table.systems} - {"cldnn"}:
        assert study.systems[system].settings().preemphasis == 0.97
