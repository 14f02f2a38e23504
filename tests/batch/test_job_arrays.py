"""Shares of one store, and the cores that a scheduler or a container allows."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import arraytecc as at
from arraytecc.batch import allocation, tasks
from arraytecc.batch.sharing import Share, claiming
from tests.batch.corpus import assert_holds, make_corpus


@pytest.fixture
def table(tmp_path):
    return make_corpus(tmp_path / "corpus")


def test_shares_that_run_at_once_equal_a_single_run(table, client, tmp_path):
    def extract(out, part=None):
        return at.extract(table, "tecc-random", out, part=part, client=client, progress=False)

    with ThreadPoolExecutor(5) as pool:
        list(pool.map(lambda n: extract(tmp_path / "shared", (n, 5)), (4, 2, 5, 1, 3)))
    shared, single = at.open_features(tmp_path / "shared"), extract(tmp_path / "single")
    assert_holds(shared, table)
    assert_frame_equal(shared.manifest, single.manifest)
    xr.testing.assert_identical(shared.selection, single.selection)


def test_a_share_does_its_own_rows_and_keeps_other_jobs_out(table, client, tmp_path, run):
    out = tmp_path / "out"
    command = (
        "extract",
        tmp_path / "corpus",
        "--out",
        out,
        "--scheduler",
        client.scheduler.address,
    )
    with claiming(out, Share(1, 3)):
        (out / ".being-written.partial").touch()
        assert "Computed 4 " in run(*command, "--part", "2/3").out
        assert "already done 4, failed 0" in run(*command, "--part", "2/3").out
        assert "Another job is writing to" in run(*command, "--part", "1/3").err
        for other in ((), ("--part", "2/4")):
            assert "Another job is writing part 1 of 3" in run(*command, *other).err
        assert (out / ".being-written.partial").exists()
    with claiming(out, None):
        assert "Another job is writing to" in run(*command, "--part", "3/3").err
    with pytest.warns(at.ArrayteccWarning, match="8 recordings .* not extracted yet"):
        assert list(at.open_features(out)) == ["001", "004", "007", "010"]
    assert "Computed 0 " in run(*command, "--part", "20/20").out
    assert "Computed 8 " in run(*command).out
    for wrong in ("0/3", "4/3", "3", "/3"):
        assert "I from 1 to N" in run(*command, "--part", wrong).err


def test_a_file_that_goes_during_the_job_fails_alone(table, client, tmp_path, monkeypatch):
    real = tasks.run_packed

    def remove_first(work, audio):
        (tmp_path / "corpus/003.wav").unlink(missing_ok=True)
        return real(work, audio)

    monkeypatch.setattr(tasks, "run_packed", remove_first)
    with pytest.warns(at.ArrayteccWarning, match="003: .*does not exist"):
        store = at.extract(table[3::4], "mfcc", tmp_path / "out", client=client, progress=False)
    assert list(store) == ["007", "011"]


@pytest.mark.parametrize(
    ("variables", "files", "workers"),
    [
        ({}, {"cpu.max": "max 100000", "cpu/cpu.cfs_quota_us": "-1"}, 16),
        ({"SLURM_CPUS_PER_TASK": "1", "SLURM_CPUS_ON_NODE": "8"}, {}, 1),
        ({"SLURM_CPUS_ON_NODE": "8", "SLURM_MEM_PER_NODE": "1300"}, {}, 2),
        ({"SLURM_CPUS_ON_NODE": "8", "SLURM_MEM_PER_CPU": "300"}, {}, 4),
        ({"NSLOTS": "3", "NCPUS": "many", "SLURM_MEM_PER_NODE": "0"}, {}, 3),
        ({}, {"cpu.max": "150000 100000"}, 2),
        ({}, {"pod/cpu.max": "300000 100000", "pod/job/cpu.max": "max 100000"}, 3),
        ({}, {"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({}, {"memory": 1300 << 20}, 2),
        ({}, {"pod/memory.max": 1300 << 20, "pod/job/memory.max": "max\n"}, 2),
        ({}, {"own": "4:memory:/pbs/7\n", "memory/pbs/7/memory.limit_in_bytes": 1900 << 20}, 3),
    ],
)
def test_the_default_worker_count(tmp_path, monkeypatch, variables, files, workers):
    for name, text in ({"own": "0::/pod/job\n"} | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))
    monkeypatch.setattr(allocation, "_CGROUPS", tmp_path)
    monkeypatch.setattr(allocation, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr("os.environ", variables)
    monkeypatch.setattr("distributed.system.memory_limit", lambda: files.get("memory", 1 << 40))
    monkeypatch.setattr(
        "psutil.virtual_memory", lambda: SimpleNamespace(available=1 << 40, total=1 << 40)
    )
    assert allocation.default_workers() == workers
