"""Directions against closed-form plane waves, measured rooms and real recordings."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import arraytecc as at
from arraytecc.simulation import MicArray, Noise, Response, add_noise

TETRAHEDRON = 0.04 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])


def plane_wave(positions, azimuth, elevation=0, rate=16000, seconds=0.5):
    a, e = np.radians([azimuth, elevation])
    towards = [np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)]
    sound = np.fft.rfft(np.random.default_rng(0).normal(0, 0.1, round(rate * seconds)))
    early = np.outer(np.asarray(positions) @ towards / 343, np.arange(len(sound)) / seconds)
    return at.from_array(np.fft.irfft(sound * np.exp(2j * np.pi * early)), sample_rate=rate)


def off_by(found, azimuth):
    return np.abs((found.azimuth.values - azimuth + 180) % 360 - 180)


@settings(max_examples=12)
@given(st.floats(0, 360), st.floats(-70, 70), st.sampled_from([16000, 44100]))
def test_a_plane_wave_from_anywhere(azimuth, elevation, rate):
    found = at.direction(plane_wave(TETRAHEDRON, azimuth, elevation, rate), TETRAHEDRON)
    assert off_by(found, azimuth) < 1
    assert found.elevation == pytest.approx(elevation, abs=1)
    assert (found.confidence > 0.9, found.attrs["ambiguity"]) == (True, "")
    assert found.power.max() == pytest.approx(1, abs=0.1)


def test_flat_arrays_and_lines_answer_on_one_side_and_say_so():
    flat = at.direction(plane_wave(at.get_device("D4").positions, 250, -40), "d4")
    assert_allclose([flat.azimuth, flat.elevation], [250, 40], atol=1)
    assert "two sides apart. The answer is on the side of +z" in flat.attrs["ambiguity"]
    along_x = at.get_device("D2").positions
    line = at.direction(plane_wave(along_x, 300), MicArray.device("D2"))
    assert_allclose([line.azimuth, line.elevation], [60, np.nan], atol=1)
    assert_allclose(line.power.sel(angle=[60, 300]), 1, atol=0.1)
    assert "angle to its own axis. The answer is on the side of +y" in line.attrs["ambiguity"]
    upright = at.direction(plane_wave(along_x[:, ::-1], 123, -25), along_x[:, ::-1])
    assert_allclose([upright.azimuth, upright.elevation], [np.nan, -25], atol=1)


def test_over_time_it_follows_a_move_and_flags_noise_and_silence(tmp_path):
    noise = Noise("pink").diffuse(MicArray(TETRAHEDRON, sample_rate=16000), duration=0.5) / 10
    parts = [plane_wave(TETRAHEDRON, 30), plane_wave(TETRAHEDRON, 200), noise, 0 * noise]
    x = at.from_array(np.hstack(parts), sample_rate=16000)
    found = at.direction(x, TETRAHEDRON, window=0.5, hop=0.5)
    assert_allclose(found.time, [0.25, 0.75, 1.25, 1.75])
    assert_allclose(found.azimuth[[0, 1, 3]], [30, 200, np.nan], atol=1)
    assert (found.confidence >= 0.5).values.tolist() == [True, True, False, False]
    found.to_netcdf(tmp_path / "found.nc")
    ax = at.plots.direction(found, ax=Figure().add_subplot(projection="polar"))
    assert_allclose(np.degrees(ax.lines[-1].get_xdata()), [30, 200], atol=1)


def test_channels_are_found_by_their_labels():
    x = plane_wave(at.get_device("D4").positions, 75)
    for kept in ([0, 2, 4], [6, 5, 4, 3, 2, 1, 0]):
        assert off_by(at.direction(x.sel(channel=kept), "D4"), 75) < 1
    with pytest.warns(at.ArrayteccWarning, match="silence in channel 3"):
        assert off_by(at.direction(x * (x.channel != 3), "D4"), 75) < 1
    both = at.direction(xr.concat([x, x[::-1].assign_coords(channel=x.channel)], "recording"), "D4")
    assert both.power.dims == ("recording", "angle")


@pytest.mark.parametrize("first", [0, 1])
def test_a_respeakers_channels_are_found_in_any_order(first):
    labels = np.arange(4) + first
    x = plane_wave(at.get_device("respeaker-usb").positions, 75).assign_coords(channel=labels)
    assert off_by(at.direction(x.sel(channel=np.roll(labels, 1)), "respeaker-usb"), 75) < 1


@pytest.mark.parametrize("kept", [[3, 2, 0], [3, 2, 1], [2, 1, 0], [2, 3, 0, 1]])
def test_coordinates_for_each_channel_are_taken_in_their_order(kept):
    positions = at.get_device("respeaker-usb").positions
    x = plane_wave(positions, 75).sel(channel=kept)
    assert off_by(at.direction(x, positions[kept]), 75) < 2


@pytest.mark.parametrize("labels", [list("dcba"), [0.0, 1.0, 2.0, 3.0]])
def test_channels_without_numbers_are_taken_in_their_order(labels):
    x = plane_wave(at.get_device("respeaker-usb").positions, 75).assign_coords(channel=labels)
    assert off_by(at.direction(x, "respeaker-usb"), 75) < 1


def test_part_of_a_respeaker_is_refused_or_its_ambiguity_stated():
    x = plane_wave(at.get_device("respeaker-usb").positions, 75)
    device = at.get_device("respeaker-usb")
    for array in ("respeaker-usb", device, device.positions.round(3)):
        with pytest.raises(at.InputError, match="1,2,3,4 of its six"):
            at.direction(x.sel(channel=[1, 2, 3]), array)
    with pytest.warns(at.ArrayteccWarning, match="channel 2, 3. A line of microphones"):
        at.direction(x * (x.channel < 2), "respeaker-usb")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ("D4", "has 7 microphones, and the recording has 4"),
        ("respeeker", "Did you mean 'respeaker-usb'"),
        (1000 * TETRAHEDRON, "in metres"),
        (TETRAHEDRON.T, "a row of x, y and z"),
        (None, "a row of x, y and z"),
        (np.zeros((4, 3)), "in different places"),
    ],
)
def test_a_wrong_array_is_refused(array, message):
    with pytest.raises(at.InputError, match=message):
        at.direction(plane_wave(TETRAHEDRON, 0), array)


def test_measured_rooms_in_noise(data):
    rooms, errors = at.read_manifest(data / "rooms/sphere7")[::7], []
    for room, path in zip(rooms.itertuples(), sorted(data.glob("speech/*.flac")), strict=False):
        heard = Response.read(room.path).apply(at.read(path)[:, 8000:40000])
        hiss = heard.copy(data=np.random.default_rng(0).normal(size=heard.shape))
        found = at.direction(add_noise(heard, hiss, snr_db=10), data / "rooms/sphere7.csv")
        errors.append(off_by(found, float(room.azimuth)))
    assert (np.median(errors) < 3, max(errors) < 10) == (True, True)


def test_real_recordings_of_one_source(data):
    for path in data.glob("array/respeaker/a180e19_3_*.wav"):
        found = at.direction(at.read(path), "ReSpeaker USB")
        assert (off_by(found, 180) < 3, found.confidence > 0.5) == (True, True)
