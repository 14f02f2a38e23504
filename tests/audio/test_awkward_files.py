"""Files as recorders, pipes and encoders really leave them."""

import io
import os
import re
import struct
import threading
import warnings
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.audio.containers import Payload, true_size
from arraytecc.audio.streams import open_stream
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
    piped, plain = (run(*command, source) for source in (pipe, tmp_path / "a.wav"))
    figures = [re.findall(r"-?\d+\.\d+", result.out) for result in (piped, plain)]
    assert (piped.code, bool(figures[0]), figures[0]) == (0, True, figures[1])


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


def listened_to(source):
    """The rate and the samples that listen gets from a file, or from bytes in a trickling pipe."""
    with pytest.MonkeyPatch.context() as patch:
        if isinstance(source, bytes):
            stdin = io.TextIOWrapper(io.BufferedReader(io.BytesIO(source)))
            patch.setattr("sys.stdin", stdin)
            patch.setattr("arraytecc.audio.streams._BLOCK", 1009)
        with open_stream(Path("-" if isinstance(source, bytes) else source), None) as stream:
            return stream.sample_rate, np.hstack(list(stream.blocks))


def arecord_header(n_channels, width=2, bits=16, rate=16000, size=2**31):
    frame = n_channels * width
    fields = 1, n_channels, rate, rate * frame, frame, bits
    return struct.pack("<4sI8sIHHIIHH4sI", b"RIFF", 36, b"WAVEfmt ", 16, *fields, b"data", size)


@pytest.mark.parametrize(("cut", "spare"), [(0, 0), (80, 0), (164, 0), (164, 2), (3001, 8)])
@pytest.mark.parametrize("sized", [False, True])
def test_further_wav_headers_are_skipped(tmp_path, cut, spare, sized):
    values = (array_noise(6).T * 2**15).astype("<i2")
    # arecord ends a part on its size in bytes, which need not be a whole number of frames.
    parts = [values[:cut].tobytes() + bytes(spare), values[cut:5000], values[5000:]]
    parts = [part if isinstance(part, bytes) else part.tobytes() for part in parts]
    content = b"".join(arecord_header(6, size=len(p) if sized else 2**31) + p for p in parts)
    (path := tmp_path / "a.wav").write_bytes(content)
    for found in (strictly(content), strictly(path), listened_to(content)[1], listened_to(path)[1]):
        assert_array_equal(found, values.T / 2**15)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n_channels", "n_samples"), [(1, 1001), (6, 56), (6, 1000)])
@pytest.mark.parametrize(
    "tail",
    [b"", b"LIST\4\0\0\0INFO", b"iXML\0\x10\0\0" + b"<" * 4096, b"TAG" + b"x" * 125],
    ids=["none", "list", "long", "id3"],
)
def test_tags_on_a_pipe_are_not_taken_for_sound(n_channels, n_samples, tail):
    values = (array_noise(n_channels, n_samples).T * 2**23).astype("<i4", order="C")
    sound = values.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    header = arecord_header(n_channels, width=3, bits=24, size=len(sound))
    content = header + sound + bytes(len(sound) % 2) + tail
    for count in (1, 2):
        assert_array_equal(listened_to(content * count)[1], np.tile(values.T, count) / 2**23)


@pytest.mark.parametrize("stated", [0, 1200])
def test_sound_on_a_pipe_goes_on_past_its_stated_size(stated):
    values = (array_noise(6).T * 2**15).astype("<i2")
    content = arecord_header(6, size=stated) + values.tobytes()
    assert_array_equal(listened_to(content)[1], values.T / 2**15)


@pytest.mark.parametrize("read", [at.read, listened_to])
def test_a_further_header_of_another_format_is_refused(read):
    with pytest.raises(at.InputError, match="from 6 channels of S16_LE at 16000 Hz to 2 chan"):
        read(arecord_header(6) + bytes(1200) + arecord_header(2) + bytes(1200))


@pytest.mark.parametrize("shift", [0, 8])
def test_padded_24_bits_that_start_silent(shift):
    values = np.pad((array_noise(2).T * 2**23).astype("<i4"), [(40_000, 120_000), (0, 0)])
    content = arecord_header(2, width=4, bits=24) + (values << shift).tobytes()
    assert_array_equal(strictly(content), values.T / 2**23)
    assert_array_equal(listened_to(content)[1], values.T / 2**23)


@pytest.mark.parametrize("n_channels", [3, 6, 8])
@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_ogg_from_soundfile_keeps_its_order_in_read_and_in_listen(tmp_path, subtype, n_channels):
    levels = np.arange(1, n_channels + 1)
    tones = 0.05 * levels[:, None] * np.sin(np.arange(70_000) * 0.03)
    soundfile.write(path := tmp_path / "a.ogg", tones.T, 16000, subtype)
    x, (rate, heard) = strictly(path), listened_to(path)
    assert_allclose(x.std("time") / tones[0].std(), levels, atol=0.4)
    assert rate == x.sample_rate == 16000
    assert_array_equal(heard, x)


@pytest.mark.parametrize("read", [at.read, listened_to])
@pytest.mark.parametrize(("kind", "codec"), [("matroska", "flac"), ("webm", "libopus")])
def test_half_a_matroska_file_warns(tmp_path, kind, codec, read):
    content = encoded([array_noise(1, 48000)], kind, codec)
    (path := tmp_path / "a.mka").write_bytes(content)
    assert_array_equal(strictly(path), listened_to(path)[1])
    path.write_bytes(content[: len(content) * 2 // 3])
    with pytest.warns(at.ArrayteccWarning, match="cut short"):
        read(path)


def test_a_500_hz_file_is_refused_by_its_rate(tmp_path, run):
    path, limit = write(tmp_path / "a.wav", array_noise(2), 500), "from 1,000 to 768,000; got 500"
    for command in (["score", "pretrained"], ["listen", "pretrained"], ["inspect"]):
        assert limit in run(*command, path).err
    for analyse in (at.tecc, at.load_model("pretrained").score):
        with pytest.raises(at.InputError, match=limit):
            analyse(at.read(path))


def test_half_a_flac_file_is_heard_as_it_reads(tmp_path):
    path = write(tmp_path / "a.flac", array_noise(6, 300_000), subtype="PCM_24")
    assert_array_equal(listened_to(path)[1], strictly(path))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.warns(at.ArrayteccWarning, match="cut short") as caught:
        assert_array_equal(listened_to(path)[1], at.read(path))
    assert len(caught) == 2


def test_joined_ogg_files_of_an_array_warn_of_their_order(tmp_path):
    parts = [write(tmp_path / f"{n}.ogg", array_noise(6), subtype="VORBIS") for n in range(2)]
    with pytest.warns(at.ArrayteccWarning, match="written order"):
        at.read(b"".join(part.read_bytes() for part in parts))
