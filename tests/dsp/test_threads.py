from threadpoolctl import threadpool_info, threadpool_limits

import arraytecc as at
from arraytecc.detection import detector
from arraytecc.dsp.threads import one_blas_thread
from tests.signals import talker


def numpys_threads():
    (found,) = {
        each["num_threads"]
        for each in threadpool_info()
        if each["user_api"] == "blas" and "numpy" in each["filepath"]
    }
    return found


def test_overlapping_callers_give_the_threads_back():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert numpys_threads() == 1
        second.__exit__(None, None, None)
        assert numpys_threads() == 2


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
