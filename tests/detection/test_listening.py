import fcntl
import json
import signal
import subprocess
import sys
import termios
import time

import numpy as np
import pytest

import arraytecc as at
from arraytecc.audio.pcm import FORMATS, Layout
from tests.signals import talker, write

RAW = ("--format", "S16_LE", "--rate", "16000", "--n-channels", "2")


@pytest.fixture(scope="module")
def stream():
    """Two live commands and a replay, 3 s apart."""
    takes = [talker(seed, 1.5, 2, small_loudspeaker=seed == 2) for seed in range(3)]
    joined = np.hstack([np.pad(take, [(0, 0), (0, 16000)]) for take in takes])
    return np.round(
        (joined + np.random.default_rng(0).normal(0, 3e-4, joined.shape)) * 32767
    ).astype("<i2")


def hear(samples, size, model="pretrained"):
    listener, heard = at.Listener(model, sample_rate=16000, n_channels=len(samples)), []
    for start in range(0, samples.shape[1], size):
        heard += [
            (each, (start + size) / 16000)
            for each in listener.push(samples[:, start : start + size])
        ]
    return heard + [(each, np.inf) for each in listener.finish()]


def test_each_utterance_is_decided_soon_and_as_score_would(stream):
    heard, model = hear(stream, 160), at.load_model("pretrained")
    assert [each.decision for each, _ in heard] == ["genuine", "genuine", "replay"]
    for number, (each, when) in enumerate(heard):
        assert each.start == pytest.approx(3 * number + 0.1, abs=0.2)
        assert when - each.end < 0.4
        assert when < 3 * number + 1.75 + 0.6  # The room rings on for a tenth of a second.
        stretch = stream[:, round(each.start * 16000) : round(each.end * 16000)]
        assert model.score(at.from_array(stretch, sample_rate=16000)) == pytest.approx(each.score)
    for size in (777, 10**6):
        assert [each for each, _ in hear(stream, size)] == [each for each, _ in heard]


def test_unbroken_speech_is_cut_and_none_is_lost():
    heard = [each for each, _ in hear(talker(1, 34), 16000)]
    assert [round(each.end - each.start, 2) for each in heard[:2]] == [15, 15]
    assert [each.start for each in heard[1:]] == [each.end for each in heard[:2]]


@pytest.mark.parametrize("fault", ["none", "rate", "lost byte"])
@pytest.mark.slow
def test_loud_input_without_speech_gets_a_warning(stream, tmp_path, run, fault):
    content = np.tile(stream, 3).T.tobytes()
    lost = content[:190_000] + content[190_001:]
    (tmp_path / "raw").write_bytes(lost if fault == "lost byte" else content)
    raw = [{"16000": "2000"}.get(word, word) for word in RAW] if fault == "rate" else RAW
    messages = run("listen", "pretrained", tmp_path / "raw", *raw).err
    assert messages.count("with no speech in it") == (fault != "none")


def test_too_fast_a_stream_is_refused():
    with pytest.raises(at.InputError, match="limit for listening is 8,000,000"):
        at.Listener("pretrained", sample_rate=768000, n_channels=256)
    at.Listener("pretrained", sample_rate=768000, n_channels=256, channels=[1, 2])


@pytest.mark.filterwarnings("ignore:The input has been loud")
def test_silence_and_a_changing_noise_floor_give_nothing():
    levels = np.repeat([0, 1e-3, 0.05, 1e-4, 0.01, 0], 5 * 16000)
    assert hear(np.random.default_rng(0).normal(size=(1, len(levels))) * levels, 4000) == []


def test_any_kind_of_model_listens(stream, request):
    heard = hear(stream, 8000, request.config.rootpath / "tests/formats/v1/svm.model")
    assert [bool(each.decision) for each, _ in heard] == [True] * 3


def listening(*options):
    command = [sys.executable, "-m", "arraytecc", "listen", "pretrained", "-", *options]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )  # fmt: skip


@pytest.mark.parametrize("ending", ["input", "SIGINT", "SIGTERM", "output"])
@pytest.mark.slow
def test_a_real_pipe_answers_at_once_and_ends_cleanly(stream, tmp_path, ending):
    content = stream.T.tobytes()
    with listening(*RAW, "--json", "--save", tmp_path) as job:
        job.stdin.write(content[: len(content) // 3])
        job.stdin.flush()
        assert json.loads(job.stdout.readline())["decision"] == "genuine"
        if ending.startswith("SIG"):  # Just as the second command ends.
            job.stdin.write(content[len(content) // 3 : round(4.8 * 16000) * 4])
            job.stdin.flush()
            while int.from_bytes(fcntl.ioctl(job.stdin, termios.FIONREAD, bytes(4))):
                time.sleep(0.01)
            job.send_signal(getattr(signal, ending))
            job.wait()
            assert json.loads(job.stdout.readline())["start"] == pytest.approx(3.1, abs=0.2)
        if ending == "output":
            job.stdout.close()
            job.stdout = None
        rest = None if ending.startswith("SIG") else content[len(content) // 3 :] + b"\1"
        out, err = job.communicate(rest)
    assert (job.returncode, b"Traceback" in err) == (0, False)
    if ending == "input":
        assert b"last 1 bytes" in err
        printed = [json.loads(line)["score"] for line in out.splitlines()]
        assert at.score("pretrained", tmp_path)["score"][1:].tolist() == pytest.approx(printed)


def test_a_streamed_wav_and_files_agree(stream, tmp_path, run):
    path = write(tmp_path / "a.wav", stream, subtype="PCM_16")
    wanted = run("listen", "pretrained", path).out
    assert len(wanted.splitlines()) == 3
    assert (
        run("listen", "pretrained", write(tmp_path / "a.flac", stream, subtype="PCM_16")).out
        == wanted
    )
    content = path.read_bytes()
    with listening() as job:
        assert job.communicate(content[:40] + bytes(4) + content[44:])[0].decode() == wanted


@pytest.mark.parametrize("stated", ["S16_BE", "S24_3LE", "S24_LE", "FLOAT_LE", "U8"])
def test_samples_that_do_not_fit_their_format(stream, tmp_path, run, stated):
    (tmp_path / "raw").write_bytes(stream.T.tobytes())
    assert run("listen", "pretrained", tmp_path / "raw", *RAW).err == ""
    assert (
        "do not fit"
        in run("listen", "pretrained", tmp_path / "raw", "--format", stated, *RAW[2:]).err
    )


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_decodes_minus_a_half(name):
    width, order = FORMATS[name], "big" if name.endswith("BE") else "little"
    bits = 24 if name.startswith("S24") else 8 * width
    if name.startswith("FLOAT"):
        content = np.array(-0.5, f"{'>' if order == 'big' else '<'}f{width}").tobytes()
    else:
        value = 2 ** (bits - 2) * (1 if name[0] == "U" else -1)
        content = value.to_bytes(width, order, signed=name[0] == "S")
    assert Layout(name, 1, 16000).decode(content).tolist() == [[-0.5]]
