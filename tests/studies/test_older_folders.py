"""A study's folder that an earlier release made, with that release's own code."""

import json
import shutil
import subprocess
import sys

import pytest

from arraytecc.studies.description import read_study, with_versions
from arraytecc.studies.folder import versions_in
from tests.studies.small_study import step_files

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")]

RUN = """
import sys, arraytecc as at
# The threads of those releases could fail while they imported these at once.
import sklearn.cluster, sklearn.linear_model, sklearn.model_selection, sklearn.svm
from distributed import Client
local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with Client(processes=False, **local) as client:
    at.experiment(sys.argv[1], sys.argv[2], client=client, progress=False)
"""
SINCE_CORRECTED = """
[systems]
band-ratio = { model = "logistic" }
gong = { feature = "mfcc", model = "cldnn", model_options = { width = 1, epochs = 1 } }
"""


@pytest.mark.parametrize(
    ("release", "extra"),
    [("9103149", ""), ("f1f026c", ""), ("bd49678", SINCE_CORRECTED)],
    ids=["0.1.0", "0.3.0", "0.4.0"],
)
def test_its_steps_are_reused(release, extra, study, launch, request, tmp_path):
    study.write_text(study.read_text() + extra)
    command = ["git", "archive", "--output", tmp_path / "old.tar", release, "arraytecc"]
    if not shutil.which("git") or subprocess.run(command, cwd=request.config.rootpath).returncode:
        pytest.skip("needs the repository's history")
    shutil.unpack_archive(tmp_path / "old.tar", tmp_path / "old", filter="data")
    subprocess.check_call(
        [sys.executable, "-c", RUN, study, tmp_path / "out"], cwd=tmp_path / "old"
    )
    before = step_files(tmp_path / "out")
    for _ in range(2):  # The first run also writes the settings in today's format.
        launch(extra)
        after = step_files(tmp_path / "out")
        assert {path: after[path] for path in before} == before
        assert [
            path.name for path in after.keys() - before if not path.name.startswith("both")
        ] == []


def test_a_default_that_is_spelt_out_reuses_its_steps(study, launch):
    launch()
    before = step_files(study.parent / "out")
    launch(iterations=20, overwrite=True)
    assert step_files(study.parent / "out") == before
    launch(iterations=2, overwrite=True)
    assert len(list(study.parent.glob("out/models/*gmm*"))) == 2


def test_a_folder_of_the_first_detector_keeps_that_detector(study, launch):
    detector = '[systems.first]\nfeature = "tecc-max"\nmodel = "pretrained"\n'
    launch()
    settings = json.loads((path := study.parent / "out/experiment.json").read_text())
    first = settings["systems"]["one"] | {"model": {"name": "pretrained"}}  # As 0.2.0 wrote it.
    path.write_text(json.dumps(settings | {"format_version": 1, "systems": {"first": first}}))
    study.write_text(study.read_text() + detector)
    resumed = with_versions(read_study(study), versions_in(path.parent))
    assert resumed.systems["first"].model_options == {"architecture": 1}
