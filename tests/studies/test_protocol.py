"""Which rows train, tune and test."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

import arraytecc as at
from arraytecc.studies.description import read_study
from arraytecc.studies.protocol import plan_table
from arraytecc.studies.sources import read_sources
from tests.signals import write
from tests.studies.small_study import edit_manifest, mislabel, step_files

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")]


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


def test_a_studys_dev_rows_keep_each_devices_environments(data):
    study = read_study("selection", models=["gmm"])
    sources = read_sources(study, data / "protocols/remasc")
    fold = plan_table(study.tables[0], sources, 0).runs[0][0]
    train, dev = (
        pd.crosstab(r["device"], r["environment"], normalize="index")
        for r in (fold.train, fold.dev)
    )
    assert (train - dev).abs().max(axis=None) < 0.01
    for half, _ in plan_table(read_study("environments").tables[1], sources, 0).runs:
        assert not set(half.train["speaker"]) & set(half.test["speaker"])
        assert 0.3 < len(half.test) / (len(half.train) + len(half.dev) + len(half.test)) < 0.7
