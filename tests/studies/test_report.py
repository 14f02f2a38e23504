"""A study's figures, and how they are written out."""

import html.parser
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import arraytecc as at
from tests.studies.small_study import STUDY, edit_manifest, mislabel

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")]


def test_the_report_keeps_users_text_as_text(study, launch, run, client):
    nasty = "=1+<script>&$x_1$%\\é"
    edit_manifest(study, lambda t: t.assign(environment=t["environment"].replace("room0", nasty)))
    (study.parent / "corpus/47.wav").write_text("broken")
    figures = '["det", "histogram", "lda"]'
    done = launch(f"[[tables]]\ntitle = '{nasty}'\nper = 'environment'\nfigures = {figures}\n")
    out, tags, texts = done.report.parent, [], []
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(done.report.read_text(encoding="utf-8"))
    assert not {"script", "link"} & {tag for tag, _ in tags}
    assert [a["src"][:15] for tag, a in tags if tag == "img"] == ["data:image/png;"] * 4
    assert nasty in texts
    assert any("47.wav" in text for text in texts)
    assert done.failures["id"].tolist() == ["47"]
    assert all(imread(path).std() > 0.05 for path in out.glob("figures/*.png"))

    assert f"'{nasty}" in set(pd.read_csv(next(out.glob("tables/2-*.csv")))["group"])
    latex = next(out.glob("tables/2-*.tex")).read_text(encoding="utf-8")
    assert r"=1+\textless{}script\textgreater{}\&\$x\_1\$\%\textbackslash{}é" in latex

    result = run("experiment", study, "--out", out, "--scheduler", client.scheduler.address)
    assert result.code == 1
    assert nasty in result.out
    assert "Failed: 47" in result.err


@pytest.mark.parametrize(
    ("corpus", "metric"),
    [
        ("simulate = { device = 'D4', duration = 0.4 }", "eer"),
        ("label = 'severity'\nsimulate.duration = 0.4", "accuracy"),
    ],
)
def test_without_a_corpus_the_study_is_simulated_and_says_so(study, client, run, corpus, metric):
    study.write_text(
        f"title = 'T'\n[corpora.main]\n{corpus}\n"
        "[systems.secc]\nmodel = 'svm'\n[[tables]]\ntitle = 'A'\n"
    )
    out = study.parent / "out"
    result = run(
        "experiment",
        study,
        "--out",
        out,
        "--recordings",
        48,
        "--scheduler",
        client.scheduler.address,
    )
    assert result.code == 0
    assert "Simulated data." in result.out
    assert "Simulated data." in (out / "tables/1-a.tex").read_text()
    assert pd.read_csv(out / "results.csv")[["metric", "simulated"]].values.tolist() == [
        [metric, True]
    ]


def test_copies_of_training_audio_are_reported_on_every_run(study, launch):
    shutil.copy(study.parent / "corpus/0.wav", study.parent / "corpus/46.wav")
    shutil.copy(study.parent / "corpus/25.wav", study.parent / "corpus/47.wav")
    for _ in range(2):
        page = launch().report.read_text(encoding="utf-8")
        assert "2 test recordings are copies" in page
        assert "The weight of the first system in both is" in page
    edit_manifest(study, lambda t: t.assign(id=t.index, path=t["path"].replace("40.wav", "30.wav")))
    with pytest.raises(at.InputError, match="both trained on and tested"):
        launch(overwrite=True)


def test_seeds_give_the_range_of_separate_runs(launch):
    # Error rates on so few trials would be the same for every seed.
    table = '[[tables]]\ntitle = "Cllr"\nmetrics = ["cllr"]\nfigures = []\n'
    each = [launch(table, seeds=[seed], overwrite=True).results["value"] for seed in (0, 1)]
    assert not each[0].equals(each[1])
    both = launch(table, seeds=2, overwrite=True)
    assert both.results["seeds_low"].tolist() == np.minimum(*each).tolist()
    assert both.results["seeds_high"].tolist() == np.maximum(*each).tolist()
    assert "errs least" in both.report.read_text()


def test_an_average_is_the_mean_and_a_group_is_the_pool(study, launch):
    mislabel(study, [36, 40, 41])
    table = '[[tables]]\ntitle = "{0}"\nsystems = ["one"]\nby = "environment"\nfigures = []\n'
    table += '{0} = {{ rooms = ["room0", "room1"] }}\n'
    found = launch(table.format("averages") + table.format("groups")).results
    value = found.set_index(["table", "group"]).sort_index()["value"]
    assert value["averages", "rooms"].item() == pytest.approx(
        (value["averages", "room0"].item() + value["averages", "room1"].item()) / 2
    )
    assert value["groups", "rooms"].item() == value["groups", "all"].item()
    assert value["groups", "rooms"].item() != pytest.approx(value["averages", "rooms"].item())


def test_todays_metrics_and_the_tandem_cost(study, launch):
    (verifier := study.parent / "asv.txt").write_text("a target 3\nb nontarget -2\nc spoof 4\n")
    metrics = '["min_dcf", "actual_dcf", "cllr", "min_tdcf_2021"]'
    table = f'[[tables]]\ntitle = "Costs"\nsystems = ["two"]\nmetrics = {metrics}\nfigures = []\n'
    with pytest.raises(at.InputError, match="needs verifier"):
        launch(table)
    results = launch(table + 'verifier = "asv.txt"').results.query("table == 'Costs'")
    scores = max(
        map(at.read_scores, study.parent.glob("out/scores/mfcc*")),
        key=lambda t: "eval" in set(t["split"]),
    )
    classes = [scores["score"][scores["label"] == name] for name in ("genuine", "replay")]
    wanted = [cost(*classes) for cost in (at.min_dcf, at.actual_dcf, at.cllr)]
    assert results["value"].tolist() == [*wanted, at.min_tdcf(*classes, verifier=verifier)]

    latex = (study.parent / "out/tables/2-costs.tex").read_text()
    assert all(part in latex for part in (r"\toprule", r"\caption{Costs. ", r"\label{tab:2-costs}"))
    assert rf"minDCF & {wanted[0]:.3f} \\" in latex.splitlines()


@pytest.mark.parametrize(("abstain", "wanted"), [("true", 0.5), ("false", 0)])
def test_undecided_trials_count_as_rejected(study, launch, client, abstain, wanted):
    launch()
    for path in study.parent.glob("out/scores/*"):
        table = at.read_scores(path)
        table["score"] = np.where(table["label"] == "genuine", 1.0, -1.0)
        odd = table["id"].isin(["36", "38", "40"])
        table = table.assign(reason=np.where(odd, "odd", ""), decision=table["label"].mask(odd, ""))
        at.write_scores(table, path, overwrite=True)
    study.write_text(f"abstain = {abstain}\n{STUDY}")
    done = at.experiment(study, study.parent / "out", client=client, overwrite=True)
    assert done.results.query("metric == 'eer'")["value"].tolist() == [wanted] * 3
    assert ("no decision on 3 of the test recordings" in done.report.read_text()) == bool(wanted)
