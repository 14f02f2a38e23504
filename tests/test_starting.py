"""The first call: the cache of compiled code, and `warm_up`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from arraytecc.dsp.compiling import _others_can_write
from tests.signals import talker, write

pytestmark = pytest.mark.slow
DELTAS = """
import numpy
from arraytecc.dsp.cepstrum import append_deltas
for dtype in ("float32", "float64"):
    append_deltas(numpy.ones((1, 2), dtype), 1, 1)
"""
WARM = """
import os, sys, threading, warnings
import arraytecc as at
from arraytecc.dsp import compiling

warnings.simplefilter("ignore")
takes, model = [at.read(path) for path in sys.argv[2:]], at.load_model(sys.argv[1])
model.warm_up()
before, n_compiled = set(sys.modules), compiling._compile.cache_info().misses
thread = threading.Thread(target=lambda: [model.decide(x) for x in takes])
thread.start()
for x in takes * 2:
    if not (child := os.fork()):
        model.decide(x)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
thread.join()
[model.decide(x) for x in takes]
assert set(sys.modules) == before, set(sys.modules) - before
assert compiling._compile.cache_info().misses == n_compiled
"""


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_without_a_folder_for_the_cache_it_warns_once():
    nowhere = "from numba.core import caching; caching.CacheImpl._locator_classes.clear()"
    assert python(nowhere + DELTAS).count("Set NUMBA_CACHE_DIR") == 1


@pytest.mark.skipif(os.name != "posix", reason="needs permissions")
@pytest.mark.parametrize(("mode", "trusted"), [(0o700, True), (0o1777, True), (0o777, False)])
def test_a_cache_that_others_can_write_is_not_used(tmp_path, mode, trusted):
    tmp_path.chmod(mode)
    messages = python(DELTAS, NUMBA_CACHE_DIR=str(tmp_path))
    assert any(tmp_path.rglob("*.nbc")) == trusted != ("other users could" in messages)


@pytest.mark.skipif(os.name != "posix", reason="needs permissions")
def test_a_cache_beside_the_source_may_not_be_more_open_than_the_source(tmp_path):
    (cache := tmp_path / "__pycache__").mkdir(0o755)
    assert not _others_can_write(cache)
    cache.chmod(0o777)
    assert _others_can_write(cache)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.parametrize("name", ["pretrained", Path(__file__).parent / "formats/v3/robust.model"])
def test_after_warm_up_nothing_is_left_to_load_and_a_fork_is_safe(name, tmp_path):
    takes = [
        write(tmp_path / "array.wav", talker(0, 2.5, 4)),
        write(tmp_path / "mono.wav", talker(1, 1, 1, 44100, small_loudspeaker=True), 44100),
    ]
    python(WARM, name, *takes)
