import numpy as np
from matplotlib.image import imread

import arraytecc as at
from tests.signals import array_noise, write


def channel_rows(out):
    return [row for line in out.splitlines() if len(row := line.split()) == 6 and row[0].isdigit()]


def test_levels_clipping_silence_and_choices(run, tmp_path):
    tone = 0.1 * np.sin(np.arange(16000) * 0.3)
    square = np.r_[np.zeros(4000), np.sign(tone[4000:])]
    path = write(tmp_path / "[bold]take.wav", [tone, square, 0 * tone], subtype="PCM_16")
    result = run("inspect", path, "--plot", tmp_path / "take.png")
    assert result.code == 0
    assert "[bold]take.wav\nWAV PCM_16, 3 channels, 16000 Hz, 1.000 s" in result.out
    assert channel_rows(result.out) == [
        ["0", "-23.0", "-20.0", "0.00", "0.0", "0"],
        ["1", "-1.2", "0.0", "75.00", "25.0", "40"],
        ["2", "-", "-", "0.00", "100.0", "0"],
    ]
    assert "Warning: Digital silence in channel 2" in result.err
    assert imread(tmp_path / "take.png").std() > 0.1

    again = run("inspect", path, "--plot", tmp_path / "take.png")
    assert (again.code, again.out) == (2, "")
    assert "--overwrite" in again.err


def test_one_file_per_microphone(run, data):
    files = sorted((data / "array/an101").glob("*.wav"))
    result = run("inspect", *files)
    counts = np.bincount(at.select_channels(at.read(files)).selected, minlength=8)
    assert [int(row[-1]) for row in channel_rows(result.out)] == counts.tolist()
    assert run("inspect", *files, "--each").out.count("1 channel,") == 8


def test_a_bad_file_does_not_stop_the_others(run, tmp_path):
    good, short = (write(tmp_path / f"{n}.wav", array_noise(2, n)) for n in (6000, 100))
    result = run("inspect", short, good, "--select", "cross-max")
    assert result.code == 1
    assert " with " in result.out
    assert "100.wav: The recording is too short" in result.err
    assert run("inspect", short).code == 2
    assert "Did you mean 'max'" in run("inspect", good, "--select", "maxx").err


def test_the_direction_of_a_named_array(run, data, tmp_path):
    path = data / "array/respeaker/a180e19_3_1b845200.wav"
    result = run("inspect", path, "--array", "respeaker-usb", "--plot", tmp_path / "a.png")
    assert "Direction: azimuth 180 degrees, elevation 21 degrees; confidence" in result.out
    assert "A flat array" in result.out
    six = write(tmp_path / "six.wav", at.read(path).values[[0, 0, 1, 2, 3, 3]])
    assert "1,2,3,4 of its six" in run("inspect", six, "--array", "respeaker-usb").err
    for source, channels in ((six, "1,2,3,4"), (path, "0,1,2")):
        kept = run("inspect", source, "--array", "respeaker-usb", "--channels", channels)
        assert "azimuth 180 degrees" in kept.out
