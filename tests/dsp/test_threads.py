import os
import subprocess
import sys

from threadpoolctl import threadpool_info, threadpool_limits

import arraytecc as at
from arraytecc.detection import detector
from tests.signals import talker


def numpys_threads():
    (found,) = {
        each["num_threads"]
        for each in threadpool_info()
        if each["user_api"] == "blas" and "numpy" in each["filepath"]
    }
    return found


OVERLAPPING = """
from concurrent.futures import ThreadPoolExecutor
from arraytecc.dsp.threads import one_blas_thread
from tests.dsp.test_threads import numpys_threads

before = numpys_threads()
for order in [(0, 1), (1, 0)]:
    callers = [(ThreadPoolExecutor(1), one_blas_thread()) for _ in order]
    for thread, block in callers:
        thread.submit(block.__enter__).result()
    assert numpys_threads() == 1
    for thread, block in (callers[n] for n in order):
        thread.submit(block.__exit__, None, None, None).result()
    assert numpys_threads() == before
"""


def test_overlapping_threads_give_the_limit_back(request):
    """In a process of its own, since this one's BLAS may have only one thread to begin with."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", OVERLAPPING]
    subprocess.check_call(command, env=environment, cwd=request.config.rootpath)


def test_deciding_and_listening_use_one_thread(monkeypatch):
    seen, odds = [], detector.spectrum_odds
    monkeypatch.setattr(
        detector, "spectrum_odds", lambda *given: seen.append(numpys_threads()) or odds(*given)
    )
    with threadpool_limits(2):
        at.load_model("pretrained").decide(at.from_array(talker(), sample_rate=16000))
        listener = at.Listener("pretrained", sample_rate=16000, n_channels=1)
        listener.push(talker())
        listener.finish()
        assert (seen, numpys_threads()) == ([1, 1], 2)
