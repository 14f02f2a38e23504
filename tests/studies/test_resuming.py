"""A study's folder: reusing its steps, and losing nothing."""

import shutil

import pandas as pd
import pytest

from tests.studies.small_study import mislabel, step_files

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")]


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


def test_discarding_features_changes_no_figure(study, launch):
    mislabel(study, range(0, 48, 3))
    kept, discarded = launch(out="kept").results, launch(discard_features=True).results
    pd.testing.assert_frame_equal(kept, discarded)
    assert len(list(study.parent.glob("kept/features/**/*.nc"))) >= 2
    assert not list(study.parent.glob("out/features/**/*.nc"))
