"""Clusters that are empty, paused, closed, of another version, or adaptive."""

import re
import threading
import time

import pytest
from distributed import Client, LocalCluster

import arraytecc as at
from arraytecc.batch import cluster as jobs
from arraytecc.batch.tasks import pack
from arraytecc.progress import progress_bars
from tests.batch.corpus import make_corpus

pytestmark = pytest.mark.slow
LOOPBACK = {
    "processes": False,
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
}


@pytest.fixture
def empty(monkeypatch):
    monkeypatch.setattr(jobs, "_QUIET_SECONDS", 0.1)
    with (
        LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_it_says_that_it_waits_for_workers(empty, capsys):
    threading.Timer(1, empty.cluster.scale, [1]).start()
    assert list(jobs.run_tasks(empty, abs, [-1])) == [(-1, 1)]
    assert "Waiting for workers" in capsys.readouterr().err


def test_an_adaptive_cluster_grows(empty):
    empty.cluster.adapt(minimum=0, maximum=4, interval="200ms")
    for _ in jobs.run_tasks(empty, time.sleep, [1.0] * 20):
        if len(empty.nthreads()) > 1:
            return
    pytest.fail("It stayed at one worker.")


def test_it_says_that_the_workers_are_gone_and_how_much_is_done(empty, capsys):
    empty.cluster.scale(1)
    with progress_bars(False) as bars:
        bar, done = bars.add_task("counting", total=5), []
        for _, result in jobs.run_tasks(empty, abs, range(5)):
            bars.advance(bar)
            done.append(result)
            if len(done) == 1:
                empty.cluster.scale(0)
                while empty.nthreads():
                    time.sleep(0.02)
                threading.Timer(1, empty.cluster.scale, [1]).start()
    assert sorted(done) == list(range(5))
    assert re.search(r"are gone.* So far: counting: \d of 5\.", capsys.readouterr().err)


def test_too_small_a_memory_limit_stops_the_job_before_any_work(tmp_path):
    table = make_corpus(tmp_path / "corpus", 4)
    with (
        Client(n_workers=1, memory_limit="250MB", set_as_default=False, **LOOPBACK) as client,
        pytest.raises(ChildProcessError, match="limit is 250 MB, and a worker needs about 600"),
    ):
        at.extract(table, "mfcc", tmp_path / "out", client=client, progress=False)
    assert not list(tmp_path.glob("out/*.nc"))


def test_paused_workers_stop_the_job(monkeypatch):
    monkeypatch.setattr(jobs, "_QUIET_SECONDS", 0.1)
    monkeypatch.setattr("arraytecc.batch.watching._PAUSED_SECONDS", 0.5)
    monkeypatch.setattr("arraytecc.batch.watching._LEAST_BYTES", 0)
    with Client(n_workers=1, memory_limit="10MB", set_as_default=False, **LOOPBACK) as client:
        while all(w["status"] != "paused" for w in client.scheduler_info()["workers"].values()):
            time.sleep(0.05)
        with pytest.raises(ChildProcessError, match="paused every worker for want of memory"):
            list(jobs.run_tasks(client, abs, [1]))


def test_a_log_gets_plain_lines_with_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr("arraytecc.progress._FIRST_LINE", 0.02)
    for shown in (True, False):
        with progress_bars(shown) as bars:
            bar = bars.add_task("[counting]", total=2000)
            for _ in range(2):
                bars.advance(bar, 500)
                time.sleep(0.2)
            log = capsys.readouterr().err
        assert bool(re.search(r"(?m)^\[counting]: 1,000 of 2,000, 0:00:\d\d left$", log)) == shown


def test_another_version_and_a_closed_client_are_named(empty, tmp_path):
    with pytest.raises(
        ConnectionError, match=f"arraytecc 0.0, and a worker .* has {at.__version__}"
    ):
        pack(abs, 1, {"arraytecc": "0.0"})()
    empty.close()
    with pytest.raises(at.InputError, match="this one is closed"):
        at.extract(tmp_path, "mfcc", tmp_path / "out", client=empty)
