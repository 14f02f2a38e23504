"""Every shipped study, on tiny generated corpora."""

import re
from dataclasses import replace

import pandas as pd
import pytest
import torch

import arraytecc as at
from arraytecc.simulation import MicArray, simulate
from arraytecc.studies import report
from arraytecc.studies.description import read_study, shipped_studies
from tests.studies.ua_speech import make_ua_speech

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")]
COLUMNS = [
    "id", "path", "label", "replay_order", "split", "speaker", "device", "environment",
    "loudspeaker", "recorder", "attack", "pair", "corpus",
]  # fmt: skip
TINY = {"components": 2, "iterations": 2, "epochs": 1, "width": 2, "frames": 16}


@pytest.fixture(scope="module")
def corpora(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpora")
    pair = MicArray.line(2, pitch=0.06, sample_rate=16000)
    for seed, name in enumerate("abc"):
        options = {"device": pair, "environment": "A,D", "duration": 0.6, "progress": False}
        table = simulate(folder / name, recordings=40, seed=seed, client=client, **options)
        table["attack"] = table["attack"].mask(
            table["label"] == "replay", ["AA", "AA", "AC", "AC"] * 10
        )
        at.write_manifest(table[COLUMNS], folder / name / "manifest.csv", overwrite=True)
    return folder, make_ua_speech(folder / "UASpeech")


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    """Drawing and small shards take longer than these studies; test_experiment.py has both."""
    monkeypatch.setattr("arraytecc.batch.planning._BATCH_SIZES", (256, 256))
    monkeypatch.setattr(
        report, "_embed", lambda picture, *_: {"caption": picture.caption, "data": ""}
    )


def options_for(name):
    models = {system.model for system in read_study(name).systems.values()}
    wanted = {"components", "iterations"} if "gmm" in models else set()
    wanted |= {"epochs", "width", "frames"} if models - {"gmm", "svm", "logistic"} else set()
    return {option: TINY[option] for option in wanted}


@pytest.mark.parametrize("name", shipped_studies())
def test_a_shipped_study_runs(name, corpora, client, tmp_path, monkeypatch):
    torch.set_num_threads(1)
    study, (folder, ua_speech) = read_study(name), corpora
    replays = iter(folder / each for each in "abc")
    given = {key: ua_speech if key == "ua-speech" else next(replays) for key in study.corpora}
    if name == "latency":  # Two of its lengths are enough.
        tables = [replace(table, durations=table.durations[:2]) for table in study.tables]
        study = replace(read_study(name, options=options_for(name)), tables=tables)
        monkeypatch.setattr("arraytecc.studies.experiment.read_study", lambda *_, **__: study)

    done = at.experiment(
        name, tmp_path, corpus=given, client=client, progress=False, **options_for(name)
    )
    results = done.results
    # These would only repeat the table before them, as no corpus here has synthetic speech.
    tables = [table for table in study.tables if "replays of synthetic speech" not in table.title]
    expected = {(table.title, system) for table in tables for system in table.systems}
    assert set(zip(results["table"], results["system"], strict=True)) == expected
    assert results.groupby(["table", "system"])["value"].count().min() > 0
    assert results["value"].dropna().between(-1, 1).all()
    assert done.failures.empty
    page = done.report.read_text(encoding="utf-8")
    assert ("Simulated data." in page) == (name != "severity")
    assert ('class="paper"' in page) == (name == "severity") == results["published"].notna().any()
    assert len(list(tmp_path.glob("tables/*.tex"))) == len(tables)
    assert "remasc" not in page.partition("To repeat this run")[0].lower() or name == "latency"


@pytest.mark.parametrize("name", shipped_studies())
def test_published_figures_name_cases_that_can_occur(name):
    words = (
        r"all|dev|eval|[A-D]|D[1-4]|\d ch|[12]PR|S\d+|accuracy|F1|MCC|Jaccard|Hamming|[a-z]+_\w+"
    )
    for table in read_study(name).tables:
        for cases in table.published.values():
            assert all(re.fullmatch(f"({words})( ({words}))?", case) for case in cases)
            assert all(0 <= value <= 100 for value in cases.values())


def test_published_figures_stand_only_beside_the_papers_corpus(client, tmp_path):
    options = {"client": client, "progress": False}
    simulate(
        tmp_path / "like",
        recordings=24,
        device="D4",
        environment="A",
        duration=0.5,
        layout="remasc",
        **options,
    )
    options |= {"components": 2, "iterations": 1}
    simulated = at.experiment(
        "channels", tmp_path / "one", corpus=tmp_path / "like", dry_run=True, **options
    )
    assert simulated.plan["what"].str.contains("× 7").sum() == 3

    options |= {"models": ["gmm"]}
    results = at.experiment(
        "selection", tmp_path / "one", corpus=tmp_path / "like", **options
    ).results
    assert results["published"].isna().all()
    (tmp_path / "like/manifest.csv").unlink()  # Now only ReMASC's own lists are left.
    (tmp_path / "like/simulation.json").unlink()
    results = at.experiment(
        "selection", tmp_path / "two", corpus=tmp_path / "like", **options
    ).results
    results = results[results["table"] == "Features and classifiers"]
    published = results.set_index(["system", "split"])["published"]
    assert published["tecc-max", "eval"] == pytest.approx(0.1465)


@pytest.mark.parametrize("name", shipped_studies())
def test_a_dry_run_needs_no_corpus_and_writes_nothing(name, run, tmp_path):
    result = run("experiment", name, "--out", tmp_path / "out", "--dry-run")
    assert result.code == 0
    assert {"simulate", "extract", "train,"} <= {
        line.split()[0] for line in result.out.splitlines() if line
    }
    assert not (tmp_path / "out").exists()
    assert name in re.sub(r"\s", "", run("experiment", "--help").out)


def test_severity_from_a_ua_speech_tree_to_a_confusion_matrix(corpora, client, run, tmp_path):
    table = at.read_manifest(corpora[1], where="severity!=control")
    assert set(table["path"].str.count(r"\|") + 1) == {2, 3, 4}
    for feature in ("ctecc-mies", "secc"):
        store = at.extract(table, feature, tmp_path / feature, client=client, progress=False)
        model, scores = tmp_path / f"{feature}.model", tmp_path / f"{feature}.csv"
        assert (
            run("train", store.path, "--out", model, "--model", "svm", "--label", "severity").code
            == 0
        )
        scored = run("score", model, store.path, "--where", "split=eval", "--out", scores)
        assert "share speakers" in scored.err
        assert run("evaluate", scores, "--plot", tmp_path / f"{feature}.png").code == 0
        found = pd.read_csv(scores)
        counts = at.confusion_counts(found["truth"], found["prediction"]).to_numpy()
        assert counts.shape == (4, 4)
        assert counts.trace() / counts.sum() > 0.7

    folds = store.view(at.speaker_folds(table, n_folds=3))
    model = at.train(folds, model="svm", label="severity", where=["fold!=1", "split=train,eval"])
    assert at.evaluate(at.score(model, folds, where="fold=1"))["accuracy"][0] > 0.5


def test_severity_without_splits_leaves_speakers_out(corpora, client, tmp_path):
    at.write_manifest(at.read_manifest(corpora[1]).drop(columns="split"), tmp_path / "list.csv")
    options = {"models": ["svm"], "client": client, "progress": False}
    done = at.experiment("severity", tmp_path / "out", corpus=tmp_path / "list.csv", **options)
    assert set(done.results["table"]) == {"New speakers"}
    assert done.results["value"].min() > 0.5
    assert "has no split column" in done.report.read_text(encoding="utf-8")
