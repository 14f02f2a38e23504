import av
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

import arraytecc as at
from arraytecc.audio.reading import open_recording
from tests.signals import array_noise, write

pytestmark = pytest.mark.filterwarnings("error::arraytecc.ArrayteccWarning")


@pytest.mark.parametrize("name", ["a b.wav", "café.WAV", "录音.wav", "take[1].wav"])
def test_an_interleaved_file(tmp_path, name):
    samples = array_noise()
    x = at.read(write(tmp_path / name, samples, 44100))
    assert (x.dims, x.sample_rate) == (("channel", "time"), 44100)
    assert_array_equal(x, samples)
    assert_allclose(x.time[441], 0.01)


@pytest.mark.parametrize(
    ("name", "length"),
    [
        ("asvspoof2019/PA_T_0040500.flac", 63631),
        ("asvspoof2019/PA_T_0033750.flac", 67893),
        ("flac/45 *", 336410),
        ("flac/22 *", 218666),
    ],
)
def test_valid_files_that_libsndfile_fails_on(data, name, length):
    x = at.read(next((data / "formats").glob(name)))
    assert x.sizes["time"] == length
    assert 0.01 < abs(x).max() <= 1


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_every_sample_format_is_read_whole(data):
    files = [p for p in (data / "formats").glob("*/*") if not p.name.startswith("LICENSE")]
    files = [p for p in files if p.parent.name != "sofa"]  # Room responses, which are no audio.
    assert len(files) > 40
    for path in files:
        if path.stem.endswith(("36bit", "45bit", "53bit")):  # Neither decoder has these depths.
            with pytest.raises(at.InputError, match="encoding"):
                at.read(path)
            continue
        x = at.read(path, dtype="float64")
        assert x.size
        assert np.isfinite(x).all()
        if path.parent.name == "scipy" and "ulaw" not in path.name:
            rate, samples = wavfile.read(path)
            scale = 2.0 ** (8 * samples.itemsize - 1) if samples.dtype.kind in "iu" else 1
            wanted = samples.reshape(len(samples), -1).T / scale - (samples.dtype.kind == "u")
            assert x.sample_rate == rate
            assert_allclose(x, wanted, atol=1e-9, err_msg=path.name)


@pytest.mark.parametrize("layout", ["stereo", "7.1"])
def test_ffmpeg_keeps_channels_apart(tmp_path, layout):
    n_channels = av.AudioLayout(layout).nb_channels
    pcm = (array_noise(n_channels) * 32768).astype(np.int16)
    with av.open(tmp_path / "take.mka", "w") as container:
        stream = container.add_stream("pcm_s16le", rate=16000, layout=layout)
        frame = av.AudioFrame.from_ndarray(pcm.T.reshape(1, -1), format="s16", layout=layout)
        frame.sample_rate = 16000
        container.mux([*stream.encode(frame), *stream.encode()])
    assert_array_equal(at.read(tmp_path / "take.mka"), pcm / 32768)


@pytest.mark.parametrize(
    "kind", ["WAV", "WAVEX", "RF64", "W64", "AIFF", "AU", "CAF", "NIST", "FLAC", "MP3", "OGG"]
)
def test_an_interrupted_copy_is_never_read_silently(tmp_path, kind):
    subtype = None if kind in ("MP3", "OGG") else "PCM_16"
    path = write(tmp_path / "take", array_noise(2, 60000), subtype=subtype, format=kind)
    assert at.read(path).sizes["time"] == 60000
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.warns(at.ArrayteccWarning, match="cut short"):
        assert at.read(path).sizes["time"] < 60000


def test_a_wav_written_to_a_pipe_is_whole(tmp_path):
    path = write(tmp_path / "take.wav", array_noise(2), subtype="PCM_16")
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = b"\xff" * 4
    path.write_bytes(content)
    assert at.read(path).shape == (2, 6000)


def test_unreadable_files_name_the_cause(tmp_path):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "notes.wav").write_text("not audio\n" * 50)
    (tmp_path / "notes.raw").write_text("not audio\n" * 50)
    for name, error, message in [
        ("empty.wav", at.InputError, "empty.wav is empty"),
        ("notes.wav", at.InputError, "notes.wav"),
        ("notes.raw", at.InputError, "notes.raw"),
        ("absent.wav", FileNotFoundError, "absent.wav does not exist"),
        ("*.flac", FileNotFoundError, "No file matches"),
        ("", IsADirectoryError, "is a folder"),
    ]:
        with pytest.raises(error, match=message):
            at.read(tmp_path / name)


def test_microphone_files_are_globbed_in_natural_order(tmp_path):
    samples = array_noise(10)
    paths = [write(tmp_path / f"{n + 1}.wav", row) for n, row in enumerate(samples)]
    (tmp_path / "._1.wav").write_bytes(b"resource fork")
    assert_array_equal(at.read(tmp_path / "*.wav"), samples)
    assert_array_equal(at.read(tmp_path.glob("*.wav")), samples)
    assert_array_equal(at.read(paths[::-1]), samples[::-1])
    with pytest.warns(at.ArrayteccWarning, match="alphabetical"):
        at.read(sorted(paths))


def test_microphone_files_that_disagree(tmp_path):
    samples = array_noise(2, 16000)
    first, second = write(tmp_path / "1.wav", samples[0]), tmp_path / "2.wav"
    with pytest.warns(at.ArrayteccWarning, match="trimmed"):
        assert_array_equal(at.read([first, write(second, samples[1, :-3])]), samples[:, :-3])
    with pytest.raises(at.InputError, match=r"2\.wav has 100 samples"):
        at.read([first, write(second, samples[1, :100])])
    with pytest.raises(at.InputError, match=r"2\.wav is at 8000 Hz"):
        at.read([first, write(second, samples[1], 8000)])
    with pytest.raises(at.InputError, match="twice"):
        at.read([first, first])
    with pytest.warns(at.ArrayteccWarning, match="channel 0 is left out"):
        assert_array_equal(at.read([write(second, samples[1, :0]), first]).channel, [1])


@pytest.mark.parametrize("split", [False, True])
def test_a_long_file_read_twice_gives_the_offline_result(tmp_path, monkeypatch, split):
    monkeypatch.setattr("arraytecc.dsp.subband_energy._KEPT_SAMPLES", 0)
    samples = array_noise(3, 12 * 48000)
    parts = samples[:, None] if split else [samples]
    paths = [write(tmp_path / f"{n}.flac", part, 48000, "PCM_24") for n, part in enumerate(parts)]
    feature = at.get_feature("ctecc-mies", preemphasis=True, normalize="cmvn")
    wanted = feature(at.read(paths))
    monkeypatch.setattr("arraytecc.audio.recording.MOST_IN_MEMORY", 0)

    longest, read = [0], soundfile.SoundFile.read

    def watched(self, frames, **options):
        longest[0] = max(longest[0], frames)
        return read(self, frames, **options)

    monkeypatch.setattr(soundfile.SoundFile, "read", watched)
    found = feature.compute(open_recording(paths, most_in_memory=0)).values
    # From SciPy 1.18, an FFT's last bits depend on what else is in its batch.
    assert_allclose(found, wanted, rtol=0, atol=1e-4)
    assert longest[0] < 7 * 48000
