"""Files as recorders, pipes and encoders really leave them."""

import io
import os
import struct
import threading
import warnings

import av
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.audio.containers import Payload, true_size
from tests.signals import array_noise, talker, write


class Pipe(io.BytesIO):
    def seekable(self):
        return False

    seek = tell = None


def encoded(tracks, container, codec, rate=16000, file=None, **options):
    file = file or io.BytesIO()
    with av.open(file, "w", format=container) as output:
        layouts = [{1: "mono", 2: "stereo", 6: "5.1"}[len(track)] for track in tracks]
        streams = [output.add_stream(codec, rate, options, layout=layout) for layout in layouts]
        for stream, track, layout in zip(streams, tracks, layouts, strict=True):
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(track, "f4"), "fltp", layout)
            frame.sample_rate, frame.pts = rate, 0
            output.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


def strictly(source):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return at.read(source)


@pytest.mark.parametrize("options", [{"global_quality": "472", "flags": "+qscale"}, {"b": "64k"}])
def test_an_mp3_from_a_pipe_is_read_whole(tmp_path, options, capfd):
    samples = np.hstack([array_noise(1, 8000), np.zeros((1, 72000))])
    (tmp_path / "a.mp3").write_bytes(
        encoded([samples], "mp3", "libmp3lame", file=Pipe(), **options)
    )
    assert 80000 <= strictly(tmp_path / "a.mp3").sizes["time"] < 83000
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("stated", [0, 4000])
@pytest.mark.parametrize(
    ("kind", "mark", "skip", "form", "extra"),
    [
        ("WAV", b"data", 4, "<I", 0),
        ("AIFF", b"SSND", 4, ">I", 8),
        ("AU", b".snd", 8, ">I", 0),
        ("W64", b"data", 16, "<Q", 24),
        ("CAF", b"data", 4, ">Q", 4),
    ],
)
def test_a_header_that_states_too_little(tmp_path, kind, mark, skip, form, extra, stated):
    path = write(tmp_path / "a", array_noise(2), subtype="PCM_16", format=kind)
    whole, content = strictly(path), bytearray(path.read_bytes())
    struct.pack_into(form, content, content.index(mark) + skip, stated + extra)
    path.write_bytes(content)
    with pytest.warns(at.ArrayteccWarning, match="All of it is read"):
        assert_array_equal(at.read(path), whole)


def test_a_flac_header_that_states_too_little(tmp_path):
    path = write(tmp_path / "a.flac", array_noise(2, 20000), subtype="PCM_16")
    whole, content = strictly(path), bytearray(path.read_bytes())
    struct.pack_into(">I", content, 22, 5000)
    with pytest.warns(at.ArrayteccWarning, match="All of it is read"):
        assert_array_equal(at.read(bytes(content)), whole)


@pytest.mark.parametrize("tail", [b"LIST\4\0\0\0INFO", b"TAG" + bytes(125), bytes(100)])
def test_what_follows_the_samples_is_not_taken_for_sound(tmp_path, tail):
    path = write(tmp_path / "a.wav", array_noise(1), subtype="PCM_16")
    assert strictly(path.read_bytes() + tail).sizes["time"] == 6000


def test_a_size_that_passed_4_gb(tmp_path):
    with (tmp_path / "sparse").open("w+b") as file:
        file.seek(44 + 2**32 + 1000)
        file.write(b"LIST\4\0\0\0INFO")
        assert true_size(file, Payload(44, 1000)) == 2**32 + 1000


@pytest.mark.parametrize("shift", [0, 8])
def test_24_bits_at_either_end_of_four_bytes(shift):
    values = (array_noise(2).T * 2**23).astype("<i4")
    header = struct.pack(
        "<4sI8sIHHIIHH4sI",
        b"RIFF",
        0,
        b"WAVEfmt ",
        16,
        1,
        2,
        16000,
        128000,
        8,
        24,
        b"data",
        values.nbytes,
    )
    assert_array_equal(strictly(header + (values << shift).tobytes()), values.T / 2**23)


def test_six_channels_of_ogg_keep_their_order(tmp_path):
    levels = 0.05 * np.arange(1, 7)[:, None] * np.sin(np.arange(16000) * 0.03)
    soundfile.write(tmp_path / "a.ogg", levels.T, 16000)
    for source in (tmp_path / "a.ogg", encoded([levels], "ogg", "libopus")):
        assert np.argsort(at.read(source).std("time").values).tolist() == list(range(6))


def test_a_track_for_each_microphone(tmp_path):
    samples = array_noise(3)
    (tmp_path / "a.mka").write_bytes(encoded(samples[:, None], "matroska", "pcm_f32le"))
    assert_allclose(strictly(at.read_manifest(tmp_path)["path"][0]), samples)
    with pytest.warns(at.ArrayteccWarning, match="2 audio tracks"):
        assert len(at.read(encoded([samples[:2], samples[2:]], "matroska", "pcm_f32le"))) == 2


def test_a_misnamed_file_is_read_quietly_and_raw_pcm_is_named(tmp_path, capfd):
    content = encoded([array_noise(1)], "ipod", "aac").replace(b"Lavf", b"L\xe4vf")
    (tmp_path / "a.mp3").write_bytes(content)
    assert strictly(tmp_path / "a.mp3").sizes["time"] >= 6000
    for name in ("b.raw", "b.au", "b.wav", "b.ub"):
        (tmp_path / name).write_bytes((array_noise(1) * 32767).astype("<i2").tobytes())
        with pytest.raises(at.InputError, match=rf"{name}.*raw PCM"):
            at.read(tmp_path / name)
    assert capfd.readouterr().err == ""
    with pytest.raises(at.InputError, match="Bytes do not say"):
        at.from_array(bytearray(1000), sample_rate=16000)


def test_a_stream_that_changes_its_rate():
    parts = [encoded([array_noise(1)], "adts", "aac", rate) for rate in (16000, 44100)]
    with pytest.raises(at.InputError, match="changes from 1 channels at 16000 Hz to 1 at 44100"):
        at.read(b"".join(parts))


@pytest.mark.parametrize("command", [["inspect"], ["score", "pretrained"]])
def test_a_named_pipe(tmp_path, run, command):
    content = write(tmp_path / "a.wav", talker()).read_bytes()
    assert_array_equal(at.read(io.BytesIO(content)), at.read(tmp_path / "a.wav"))
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[content], daemon=True).start()
    assert run(*command, pipe).code == 0


@pytest.mark.parametrize(
    "dead", [-1.0, -1 / 32768, np.resize([0, -1 / 32768, 0], 6000), np.r_[0, 0, np.full(5998, 0.3)]]
)
def test_a_dead_channel_is_silence(dead):
    samples, silent = array_noise(), array_noise()
    samples[2], silent[2] = dead, 0
    with pytest.warns(at.ArrayteccWarning, match="silence in channel 2"):
        found, wanted = (
            at.tecc(at.from_array(s, sample_rate=16000), select="min") for s in (samples, silent)
        )
    assert_array_equal(found, wanted)
    stream = at.FeatureStream("tecc-min", sample_rate=16000, n_channels=4)
    for block in np.array_split(samples, 9, axis=1):
        stream.push(block)
    assert 2 not in stream.selected


def test_unscaled_integers_warn_in_a_file_and_in_a_stream(tmp_path):
    samples = np.round(array_noise(1) * 32767)
    with pytest.warns(at.ArrayteccWarning, match="far exceed"):
        at.read(write(tmp_path / "a.wav", samples))
    with pytest.warns(at.ArrayteccWarning, match="far exceed"):
        at.FeatureStream(sample_rate=16000, n_channels=1).push(samples)


def test_inspect_points_out_a_loop_back_and_refuses_257_channels(tmp_path, run):
    samples = talker(n_channels=4)
    assert "look like" not in run("inspect", write(tmp_path / "a.wav", samples)).out
    extra = np.vstack([4 * samples[:1], samples, talker(seed=5)]) / 2
    assert "--channels 1,2,3,4." in run("inspect", write(tmp_path / "b.wav", extra)).out
    assert "1 to 256" in run("inspect", write(tmp_path / "c.wav", array_noise(257, 400))).err
