"""Reading and checking a study before any work."""

import re

import pytest
import xarray as xr

import arraytecc as at
from arraytecc.errors import collecting_warnings
from arraytecc.studies.cases import warn_of_unmatched
from arraytecc.studies.description import read_study
from arraytecc.studies.protocol import plan_table
from arraytecc.studies.sources import read_sources
from tests.corpora.trees import make
from tests.studies.small_study import STUDY

pytestmark = pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")

ON_EVAL = 'train_splits = ["train", "eval"]'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("metrics", "metircs", r"tables\[1\] has no key 'metircs'. Did you mean 'metrics'"),
        ('title = "Mine"', 'Title = "Mine"', "Did you mean 'title'"),
        ("figures = []", 'path = "x"', r"no key 'path'. It belongs under \[corpora.NAME\]"),
        ("figures = []", 'summary = "x"', "belongs at the top"),
        ('model = "svm"', 'by = "x"', r"belongs under \[\[tables\]\]"),
        ('path = "corpus"', "simulate = { duration = [] }", "duration in simulate cannot be empty"),
        ("n_subbands = 8", 'name = "x"', "System 'one'.*no option 'name'"),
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


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Mine"', '"Mine"\nsummary = "{tow} errs."', "no table has a system 'tow'.*'two'"),
        ("figures = []", "published.one = { ERR = 1 }", "names 'ERR'.*Did you mean 'EER'"),
        ("figures = []", "published.one = { EER = 1 }", "shown only on the corpus"),
        ("figures = []", 'by = "environment"\ngroups.a = "Room0"', "'Room0'.*mean 'room0'"),
        ("figures = []", 'by = "environment"\naverages.a = ["room0", "rom1"]', "'rom1'"),
        ("figures = []", 'per = "environment"\nchannels = 1\nchannel_order.rom = 1', "'rom'"),
        ("figures = []", 'by = "environment"\nchannels = 1\nchannel_order.room0 = 1', "'room0'"),
    ],
)
def test_a_name_that_matches_nothing_brings_a_warning(study, old, new, message):
    study.write_text(STUDY.replace(old, new), encoding="utf-8")
    with collecting_warnings() as warnings:
        at.experiment(study, study.parent / "out", dry_run=True)
    assert re.search(message, " ".join(warnings))


@pytest.mark.parametrize(
    ("name", "corpus"), [("channels", "remasc"), ("configurations", "asvspoof2017")]
)
@pytest.mark.slow
def test_a_shipped_studys_names_match_the_real_lists(data, name, corpus):
    study = read_study(name)
    sources = read_sources(study, data / "protocols" / corpus)
    plans = [plan_table(table, sources, 0) for table in study.tables]
    with collecting_warnings() as warnings:
        warn_of_unmatched(plans)
    assert warnings == []
    if name == "channels":
        three = {fold.group: each.channels for fold, each in plans[0].runs if each.n_channels == 3}
        assert three == {"D2": (0, 1, 2), "D3": (0, 1, 3), "D4": (0, 1, 3)}


def test_ones_own_study_for_a_papers_corpus_is_checked_too(study):
    text = STUDY.replace('path = "corpus"', 'path = "corpus"\npaper = "remasc"')
    study.write_text(text + 'by = "environment"\ngroups.a = "rom0"', encoding="utf-8")
    with pytest.warns(at.ArrayteccWarning, match="names 'rom0'"):
        at.experiment(study, study.parent / "out", dry_run=True)


def test_a_dry_run_checks_the_simulators_factors(study):
    text = STUDY.replace('path = "corpus"', "simulate = { snr_db = [10, 0] }")
    study.write_text(text, encoding="utf-8")
    with pytest.raises(at.InputError, match="snr_db must have its lower end first"):
        at.experiment(study, study.parent / "out", dry_run=True)


def test_the_published_figures_are_not_for_other_splits_of_remasc(tmp_path):
    for n, split in enumerate(("train", "dev", "eval")):
        lines = [f"{n}{kind},{kind},{n + 2},1,1,1,1,2,1.5\n" for kind in (2, 3)]
        make(tmp_path, {f"splits/meta.{split}.csv": "".join(lines), f"core/data/{n}2.wav": ""})
    study = read_study("channels")
    plan = plan_table(study.tables[0], read_sources(study, tmp_path / "splits"), 0)
    assert not plan.source.is_the_papers
    assert "their figures do not apply" in " ".join(plan.notes)
    with collecting_warnings() as warnings:
        warn_of_unmatched([plan], shipped=True)
    assert not any("published" in each for each in warnings)
