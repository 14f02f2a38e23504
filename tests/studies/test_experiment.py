"""Describing, resuming and reporting a study."""

import html.parser
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread
from sklearn.metrics import f1_score

import arraytecc as at
from arraytecc.errors import collecting_warnings
from arraytecc.studies.description import read_study
from arraytecc.studies.protocol import plan_table
from arraytecc.studies.sources import read_sources
from tests.signals import array_noise, write

pytestmark = pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")

ON_EVAL = 'train_splits = ["train", "eval"]'
STUDY = """
title = "Mine"

[corpora.main]
path = "corpus"

[systems.one]
feature = "tecc-max"
feature_options = { n_subbands = 8 }
model_options = { components = 2 }

[systems.two]
feature = "mfcc"
model = "svm"

[fusions]
both = { of = ["one", "two"] }

[[tables]]
title = "Main"
metrics = ["eer", "hter"]
figures = []
"""


@pytest.fixture
def study(tmp_path):
    rows = []
    for index in range(48):
        replay = index % 2
        samples = array_noise(2, 4000, index) * (0.5 + 0.3 * replay)
        write(tmp_path / f"corpus/{index}.wav", samples)
        split = ("train", "train", "dev", "eval")[index // 12]
        rows.append(
            [
                f"{index}.wav",
                "replay" if replay else "genuine",
                split,
                f"room{index // 2 % 2}",
                f"s{index // 4}",
            ]
        )
    columns = ["path", "label", "split", "environment", "speaker"]
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "corpus/manifest.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def launch(study, client):
    def call(extra="", out="out", **options):
        study.write_text(STUDY + extra, encoding="utf-8")
        return at.experiment(study, study.parent / out, client=client, progress=False, **options)

    return call


def step_files(out):
    return {
        p: p.stat().st_mtime_ns
        for d in ("features/*/*.nc", "models/*", "scores/*")
        for p in out.glob(d)
    }


def edit_manifest(study, change):
    path = study.parent / "corpus/manifest.csv"
    change(pd.read_csv(path)).to_csv(path, index=False)


def mislabel(study, rows):
    """The classes are so far apart that every figure would otherwise be 0, right or wrong."""
    flip = {"genuine": "replay", "replay": "genuine"}
    edit_manifest(
        study, lambda t: t.assign(label=t["label"].mask(t.index.isin(rows), t["label"].map(flip)))
    )


def test_a_study_is_the_plain_commands(study, launch, client, tmp_path):
    mislabel(study, [36, 37, 41])
    results = launch().results.set_index(["system", "metric"])
    feature = at.get_feature("tecc-max", n_subbands=8)
    stores = [
        at.extract(tmp_path / "corpus", f, tmp_path / n, client=client)
        for f, n in ((feature, "f1"), ("mfcc", "f2"))
    ]
    models = [at.train(stores[0], components=2), at.train(stores[1], model="svm")]
    one, two = (at.score(m, s, where="split=dev,eval") for m, s in zip(models, stores, strict=True))
    for name, scores in (("one", one), ("two", two), ("both", at.fuse(one, two))):
        wanted = at.evaluate(scores).iloc[0]
        for metric in ("eer", "hter"):
            assert wanted[metric] > 0
            found = results.loc[(name, metric), ["value", "low", "high"]].tolist()
            assert found == pytest.approx(
                wanted[[metric, f"{metric}_low", f"{metric}_high"]].tolist()
            )


def test_nothing_is_chosen_on_the_evaluation_split(study, launch):
    launch()
    before = step_files(study.parent / "out")
    flip = {"genuine": "replay", "replay": "genuine"}
    edit_manifest(
        study, lambda t: t.assign(label=t["label"].mask(t["split"] == "eval", t["label"].map(flip)))
    )
    first, second = launch(out="out", overwrite=True).results, launch(out="fresh").results
    pd.testing.assert_frame_equal(first, second)
    after = step_files(study.parent / "out")
    assert {path.parent.name for path in after.keys() - before.keys()} == {"scores"}

    edit_manifest(
        study, lambda t: t.assign(label=t["label"].mask(t["split"] == "eval", t["label"].map(flip)))
    )
    original = launch(overwrite=True).results
    # With every weight and threshold unmoved, each right decision has become a wrong one.
    hter = original["metric"] == "hter"
    assert (original["value"] + first["value"])[hter].tolist() == pytest.approx([1, 1, 1])


def test_finished_steps_are_reused_and_results_are_not_overwritten(study, launch):
    first, out = launch().results, study.parent / "out"
    before = step_files(out)
    pd.testing.assert_frame_equal(launch().results, first)
    assert step_files(out) == before

    more = '[[tables]]\ntitle = "Rooms"\nby = "environment"\nfigures = []\n'
    with pytest.raises(FileExistsError, match=r"other settings \(tables\)"):
        launch(more)
    with pytest.raises(FileExistsError, match=r"one\.model\.components: 2, not 3"):
        launch(components=3)
    assert launch(more, overwrite=True).results["table"].nunique() == 2
    assert step_files(out) == before

    next(out.glob("models/*svm*")).unlink()
    shutil.rmtree(out / "scores")
    pd.testing.assert_frame_equal(launch(overwrite=True).results, first)
    assert not list(out.glob("tables/2-*"))
    with pytest.raises(FileExistsError, match="other files"):
        launch(out="corpus")


def test_latency_uses_nothing_after_the_cut(study, launch):
    table = '[[tables]]\ntitle = "Early"\nsystems = ["one"]\ndurations = [0.1]\n'

    def early_scores(out):
        launch(table, out=out)
        stores = map(at.open_features, (study.parent / out).glob("features/*duration*"))
        return {name: values.values for store in stores for name, values in store.items()}

    before = early_scores("before")
    for name in before:
        samples = at.read(study.parent / f"corpus/{name}.wav").values
        samples[1, 1600:] *= 50
        write(study.parent / f"corpus/{name}.wav", samples)
    assert len(before) == 12
    np.testing.assert_equal(early_scores("after"), before)


def test_a_held_out_environment_trains_no_model_of_its_own(study, launch):
    launch(
        '[[tables]]\ntitle = "Unseen"\nsystems = ["one"]\nhold_out = "environment"\nfigures = []\n'
    )
    model = next(study.parent.glob("out/models/*room0*"))
    with pytest.warns(at.ArrayteccWarning) as caught:
        at.score(model, study.parent / "corpus", where="environment=room0")
    assert not any("trained on" in str(warning.message) for warning in caught)
    with pytest.warns(at.ArrayteccWarning, match="trained on 12 "):
        at.score(model, study.parent / "corpus", where="environment=room1")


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
    ("old", "new", "message"),
    [
        ("metrics", "metircs", r"tables\[1\] has no key 'metircs'. Did you mean 'metrics'"),
        ('title = "Mine"', 'Title = "Mine"', "Did you mean 'title'"),
        ("n_subbands", "subbands", "System 'one'.*Did you mean 'n_subbands'"),
        ("components", "component", "Did you mean 'components'"),
        ("components = 2", 'components = "2"', "whole number"),
        ('"mfcc"', '"mfc"', "Did you mean 'mfcc'"),
        ('"one", "two"', '"one", "tow"', "Did you mean 'two'"),
        ('"hter"', '"HTER"', "metrics must be one of"),
        ('title = "Main"', "", "needs the key 'title'"),
        ("figures = []", 'by = "enviroment"', "Did you mean 'environment'"),
        ("figures = []", "folds = '3'", "folds must be a whole number"),
        ("figures = []", ON_EVAL, "both trained on and tested"),
        ("figures = []", 'folds = 2\ntest_splits = ["dev"]', "folds goes with none"),
        ("figures = []", 'by = "split"', "already use"),
        ("figures = []", "channels = [3]", "that many channels"),
        ('"corpus"', '"C:\\Users"', "single quotes"),
        ('"corpus"', '"C:\\new"', "single quotes"),
        ('"Mine"', "“Mine”", "straight quotes"),
        ('title = "Mine"', 'title = "Mine"\nformat_version = 2', "Upgrade"),
        (
            "figures = []",
            f'{ON_EVAL}\ntest_corpus = "twin"\n[corpora.twin]\npath = "corpus"',
            "both trained on",
        ),
    ],
)
def test_a_wrong_description_is_refused_before_any_work(study, old, new, message):
    study.write_text(STUDY.replace(old, new), encoding="utf-8")
    with pytest.raises(at.InputError, match=message):
        at.experiment(study, study.parent / "out")
    assert not (study.parent / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_description_saved_on_windows(study, encoding):
    wanted = read_study(study)
    study.write_text(STUDY, encoding=encoding, newline="\r\n")
    assert read_study(study) == wanted


def test_the_dry_run_foresees_the_disk_space(study, launch):
    plan = launch(dry_run=True).plan
    assert not (study.parent / "out").exists()
    launch()
    shards = map(xr.load_dataset, study.parent.glob("out/features/*/*.nc"))
    frames = sum(shard.static.nbytes + shard.time.nbytes for shard in shards) / 1e6
    assert plan["megabytes"][plan["step"] == "extract"].sum() == pytest.approx(frames, rel=0.1)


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


def test_someone_elses_experiment_folder_is_left_alone(study, launch):
    theirs = study.parent / "out/experiment.json"
    theirs.parent.mkdir()
    theirs.write_text('{"learning_rate": 0.1}')
    with pytest.raises(FileExistsError, match="other files"):
        launch(overwrite=True)
    theirs.unlink()
    launch()
    (notes := study.parent / "out/tables/2024-notes.csv").write_text("mine")
    launch(overwrite=True, seed=1)
    assert notes.read_text() == "mine"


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


def test_each_group_gets_dev_rows_and_genuine_trials(study, launch):
    def change(table):
        speaker = np.where(table["label"] == "replay", table["environment"], "")
        return table.assign(split=table["split"].replace("dev", "train"), loudspeaker=speaker)

    edit_manifest(study, change)
    tables = "".join(
        f'[[tables]]\ntitle = "{key}"\n{key} = "{column}"\n'
        'metrics = ["hter", "f1_replay"]\nfigures = []\n'
        for key, column in (("per", "environment"), ("hold_out", "loudspeaker"))
    )
    results = launch(tables).results
    assert results["value"].notna().all()
    assert set(results["n_genuine"][results["table"] == "hold_out"]) == {6}

    scores = at.read_scores(next(study.parent.glob("out/scores/both-room0-*")))
    wanted = f1_score(scores["label"] == "replay", scores["score"] < scores["threshold"])
    found = results.query("system == 'both' and case == 'room0 replay F1'")["value"]
    assert np.isclose(found, wanted).any()


def test_seeds_give_the_range_of_separate_runs(launch):
    # Error rates on so few trials would be the same for every seed.
    table = '[[tables]]\ntitle = "Cllr"\nmetrics = ["cllr"]\nfigures = []\n'
    each = [launch(table, seeds=[seed], overwrite=True).results["value"] for seed in (0, 1)]
    assert not each[0].equals(each[1])
    both = launch(table, seeds=2, overwrite=True)
    assert both.results["seeds_low"].tolist() == np.minimum(*each).tolist()
    assert both.results["seeds_high"].tolist() == np.maximum(*each).tolist()
    assert "errs least" in both.report.read_text()


def test_discarding_features_changes_no_figure(study, launch):
    mislabel(study, range(0, 48, 3))
    kept, discarded = launch(out="kept").results, launch(discard_features=True).results
    pd.testing.assert_frame_equal(kept, discarded)
    assert len(list(study.parent.glob("kept/features/**/*.nc"))) >= 2
    assert not list(study.parent.glob("out/features/**/*.nc"))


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


def test_dev_rows_keep_remascs_environments_within_each_device(data):
    study = read_study("selection", models=["gmm"], options={})
    sources = read_sources(study, data / "protocols/remasc")
    ((fold, _),) = plan_table(study.tables[0], sources, 0).runs
    shares = [
        pd.crosstab(rows["device"], rows["environment"], normalize="index")
        for rows in (fold.train, fold.dev)
    ]
    assert np.abs(shares[0] - shares[1]).to_numpy().max() < 0.02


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
    assert ("no decision on 3 test recordings" in done.report.read_text()) == bool(wanted)


def test_too_few_frames_are_refused_before_any_work(study, launch):
    # Each class trains on 12 recordings of 24 frames.
    for components, n_warnings in ((28, 0), (29, 1)):
        with collecting_warnings() as warnings:
            launch(components=components, dry_run=True)
        assert sum("components need" in warning for warning in warnings) == n_warnings
    with pytest.raises(at.InputError, match=r"290 frames .* at most 288. Try --components 16"):
        launch(components=29)
    with pytest.raises(at.InputError, match="512 components need"):
        at.experiment("selection", study.parent / "out", recordings=48, components=512)
    assert not (study.parent / "out").exists()
