"""Clusters that are empty, paused, closed, of another version, or adaptive."""

import threading
import time

import pytest
from distributed import Client, LocalCluster

import arraytecc as at
from arraytecc.batch import cluster as jobs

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


def test_paused_workers_stop_the_job(monkeypatch):
    monkeypatch.setattr(jobs, "_QUIET_SECONDS", 0.1)
    monkeypatch.setattr("arraytecc.batch.watching._PAUSED_SECONDS", 0.5)
    with Client(n_workers=1, memory_limit="10MB", set_as_default=False, **LOOPBACK) as client:
        while all(w["status"] != "paused" for w in client.scheduler_info()["workers"].values()):
            time.sleep(0.05)
        with pytest.raises(ChildProcessError, match="for want of memory"):
            list(jobs.run_tasks(client, abs, [1]))


def test_the_default_worker_count_respects_memory(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 16)
    monkeypatch.setattr("distributed.system.memory_limit", lambda: 1300 << 20)
    assert jobs.default_workers() == 2


def test_another_version_and_a_closed_client_are_named(empty, tmp_path):
    with pytest.raises(
        ConnectionError, match=f"arraytecc 0.0, and a worker .* has {at.__version__}"
    ):
        jobs._bind(abs, 1, {"arraytecc": "0.0"})()
    empty.close()
    with pytest.raises(at.InputError, match="this one is closed"):
        at.extract(tmp_path, "mfcc", tmp_path / "out", client=empty)
