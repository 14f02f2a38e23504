"""Faults, with a real scheduler and worker processes on loopback."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import WorkerPlugin

import arraytecc as at
from arraytecc.batch.cluster import dask_client
from arraytecc.batch.store import FeatureStore
from tests.batch.corpus import assert_holds, make_corpus
from tests.signals import array_noise, write

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="signals")]


@pytest.fixture(scope="module")
def cluster():
    with dask_client(workers=2) as client:
        yield client


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    make_corpus(folder, 24)
    return folder


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def resume(run, cluster, source, out):
    """Run the command again, and check that it adds only what was missing."""
    table, before = at.read_manifest(source), FeatureStore(out).index["shard"]
    result = run("extract", source, "--out", out, "--scheduler", cluster.scheduler.address)
    assert result.code == 0
    store = at.open_features(out)
    assert f"Computed {len(table) - len(before)} " in result.out
    assert store.index["shard"][before.index].tolist() == before.tolist()
    assert not list(out.glob("*.partial"))
    assert_holds(store, table)
    return len(before)


def test_bad_recordings_are_recorded_and_the_job_goes_on(run, cluster, tmp_path):
    write(tmp_path / "good.wav", array_noise())
    write(tmp_path / "short.wav", array_noise(length=100))
    (tmp_path / "empty.wav").touch()
    (tmp_path / "text.wav").write_text("no audio here")
    manifest = tmp_path / "list.csv"
    manifest.write_text("path\ngood.wav\nshort.wav\nempty.wav\ntext.wav\nabsent.wav\n")
    command = ("extract", manifest, "--out", tmp_path / "out")
    result = run(*command, "--scheduler", cluster.scheduler.address)
    assert result.code == 1
    assert "failed 4" in result.out
    store = at.open_features(tmp_path / "out")
    assert list(store) == ["good"]
    reasons = ["too short", "is empty", "cannot be read", "does not exist"]
    for reason, error in zip(reasons, store.failures["error"], strict=True):
        assert reason in error
        assert error in result.err

    write(tmp_path / "absent.wav", array_noise())
    result = run(*command, "--scheduler", cluster.scheduler.address)
    assert "already done 1, failed 3" in result.out


def test_a_worker_that_cannot_see_the_corpus_is_named(cluster, corpus, tmp_path, monkeypatch):
    """Through /proc/self/cwd, one path leads each process to a folder of its own."""
    if not Path("/proc/self/cwd").exists():
        pytest.skip("needs /proc")
    store = at.extract(corpus, "mfcc", tmp_path / "store", client=cluster, progress=False)
    model = at.train(store, components=2, progress=False)
    (tmp_path / "audio").symlink_to(corpus)
    (tmp_path / "view").symlink_to("/proc/self/cwd")
    table = store.manifest.assign(path=f"{tmp_path}/view/audio/" + store.manifest["id"] + ".wav")
    table = pd.concat(table.assign(id=table["id"] + f"-{n}") for n in range(3))
    sound, blind = cluster.nthreads()
    cluster.run(os.chdir, tmp_path, workers=[sound])
    monkeypatch.chdir(tmp_path)
    job, named = {"client": cluster, "progress": False}, rf"\({blind}\) cannot read .*\.wav"
    with pytest.raises(OSError, match=named):
        at.extract(table, "mfcc", tmp_path / "out", **job)
    assert FeatureStore(tmp_path / "out").failures.empty
    with pytest.raises(OSError, match=named):
        at.score(model, table, **job)
    wait_for(lambda: not any(cluster.run(lambda dask_worker: dask_worker.active_keys).values()))
    cluster.run(os.chdir, "/")  # Both, since one worker could do all of so small a training.
    with pytest.raises(FileNotFoundError, match=r"Worker \d on .* failed.*store/shard"):
        at.train(tmp_path / "view/store", components=2, **job)
    cluster.run(os.chdir, tmp_path)
    assert len(at.extract(table, "mfcc", tmp_path / "out", **job)) == len(table)
    cluster.run(os.chdir, "/")


def test_a_local_cluster_listens_on_loopback_with_one_thread_each(cluster):
    pids = [os.getpid(), *cluster.run(os.getpid).values()]
    listening = [
        connection.laddr.ip
        for pid in pids
        for connection in psutil.Process(pid).net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert set(listening) == {"127.0.0.1"}
    assert list(cluster.nthreads().values()) == [1, 1]

    def threads():
        import numba
        import threadpoolctl

        pools = threadpoolctl.threadpool_info()
        return {numba.config.NUMBA_NUM_THREADS, *(pool["num_threads"] for pool in pools)}

    assert list(cluster.run(threads).values()) == [{1}, {1}]


def test_a_full_disk(run, cluster, corpus, tmp_path):
    def fill_up_after_one_shard():
        real, calls = Path.write_bytes, []

        def write_bytes(path, content):
            calls.append(path)
            if len(calls) == 1:
                return real(path, content)
            real(path, content[:1000])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        Path.write_bytes, Path.real_write_bytes = write_bytes, real

    def make_room():
        Path.write_bytes = Path.real_write_bytes

    cluster.run(fill_up_after_one_shard)
    result = run("extract", corpus, "--out", tmp_path, "--scheduler", cluster.scheduler.address)
    wait_for(lambda: not any(cluster.run(lambda dask_worker: dask_worker.active_keys).values()))
    cluster.run(make_room)
    assert result.code == 2
    assert "No space left on device" in result.err
    assert 0 < resume(run, cluster, corpus, tmp_path) < 24


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_client(run, cluster, corpus, tmp_path, stop):
    rows = at.read_manifest(corpus)
    manifest, out = tmp_path / "many.csv", tmp_path / "out"
    copies = [rows.assign(id=rows["id"] + f"-{copy}") for copy in range(25)]
    pd.concat(copies).to_csv(manifest, index=False)
    command = [
        sys.executable,
        "-m",
        "arraytecc",
        "extract",
        manifest,
        "--out",
        out,
        "--workers",
        "1",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as job:
        wait_for(lambda: any(out.glob("*.nc")))
        workers = psutil.Process(job.pid).children(recursive=True)
        with pytest.raises(at.InputError, match="Another job is writing"):
            at.extract(rows, "tecc-max", out, client=cluster)
        # A terminal sends Ctrl-C to the whole group; SIGKILL strikes the client alone.
        (os.killpg if stop == signal.SIGINT else os.kill)(job.pid, stop)
        messages = job.communicate(timeout=60)[1]
    assert job.returncode == (130 if stop == signal.SIGINT else -stop)
    assert "Traceback" not in messages

    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(ended, workers)))
    (out / ".torn.partial").write_bytes(next(out.glob("*.nc")).read_bytes()[:999])
    assert 0 < resume(run, cluster, manifest, out) < 600


def test_a_script_without_a_main_guard(corpus, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, arraytecc as at\n"
        "print('started')\n"
        "before = dict(os.environ)\n"
        f"corpus, out = {str(corpus)!r}, {str(tmp_path / 'out')!r}\n"
        "store = at.extract(corpus, 'tecc-random', out, workers=1)\n"
        "print(len(store), {k for k in os.environ if os.environ[k] != before.get(k)})\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True) == "started\n24 set()\n"
    assert_holds(at.open_features(tmp_path / "out"), at.read_manifest(corpus))


def test_killed_workers(cluster, corpus, tmp_path):
    """One recording kills a worker once, and another kills every worker that tries it."""

    class Saboteur(WorkerPlugin):
        def setup(self, worker):
            from arraytecc.batch import worker as module

            real = module.analyse

            def analyse(row, *arguments, **options):
                first_time = row.id == "005" and not (tmp_path / "struck").exists()
                if first_time:
                    (tmp_path / "struck").touch()
                if first_time or (row.id == "010" and not (tmp_path / "mended").exists()):
                    os.kill(os.getpid(), signal.SIGKILL)
                return real(row, *arguments, **options)

            module.analyse = analyse

    table = at.read_manifest(corpus)
    cluster.register_plugin(Saboteur(), name="saboteur")
    cluster.cluster.scheduler.allowed_failures = 1  # Fewer restarts to wait for.
    with pytest.warns(at.ArrayteccWarning, match="010: Every worker that tried"):
        store = at.extract(table, "tecc-random", tmp_path / "out", client=cluster, progress=False)
    assert (tmp_path / "struck").exists()
    assert_holds(store, table[table["id"] != "010"])
    (tmp_path / "mended").touch()
    assert_holds(at.extract(table, "tecc-random", store.path, client=cluster), table)
