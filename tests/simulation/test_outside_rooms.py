"""Rooms of pyroomacoustics and SOFA files, as people really hand them over."""

import json

import h5py
import numpy as np
import pyroomacoustics as pra
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.simulation import Chain, MicArray, Response, Room, simulate
from arraytecc.simulation.corpus.own_rooms import positions_by_room
from arraytecc.simulation.sofa import sofa_distances
from tests.signals import write

PAIR = np.array([[2.0, 2, 1], [2.1, 2, 1]]).T


def box(source=(4, 2, 1), microphones=PAIR, **options):
    options = {"fs": 16000, "max_order": 6, "materials": pra.Material(0.3)} | options
    room = pra.ShoeBox([6, 5, 3], **options)
    room.add_source(source)
    room.add_microphone_array(microphones.copy())
    return room


@pytest.mark.filterwarnings("ignore:.*ray-traced")
@pytest.mark.parametrize("ray_tracing", [False, True])
def test_a_room_is_taken_as_it_is_now(ray_tracing):
    room = box(ray_tracing=ray_tracing)
    room.compute_rir()
    room.sources[0].position[:] = 2, 4, 1
    room.mic_array.R[2] += 1
    fresh = box((2, 4, 1), np.add(PAIR, [[0], [0], [1]]), ray_tracing=ray_tracing)
    assert_allclose(Chain(room).scene.samples, Chain(fresh).scene.samples, atol=1e-6)


@pytest.mark.filterwarnings("ignore::arraytecc.ArrayteccWarning")
@pytest.mark.parametrize(
    "change",
    [
        lambda room: np.copyto(room.sources[0].position, (4.02, 2, 1)),
        lambda room: room.set_air_absorption(),
        lambda room: room.set_sound_speed(300),
    ],
)
def test_a_random_room_keeps_its_draw_until_it_is_changed(change):
    pra.random.seed(5)
    room, fresh = (box((4.0, 2, 1), use_rand_ism=True) for _ in range(2))
    room.compute_rir()
    theirs = room.rir[0][0]
    assert_allclose(Chain(room).scene.samples[0, : len(theirs)], theirs, atol=1e-7)
    change(room)
    change(fresh)
    assert_allclose(Chain(room).scene.samples, Chain(fresh).scene.samples, atol=1e-5)


def test_other_changes_to_a_room_are_noticed():
    (room := box()).compute_rir()
    room.rir[0][0] *= 2
    with pytest.warns(at.ArrayteccWarning, match="rir is not what the room gives"):
        Chain(room)
    room.max_order = 1
    assert_allclose(Chain(room).scene.samples, Chain(box(max_order=1)).scene.samples, atol=1e-6)
    room.sources[0].position[0] = 8
    with pytest.raises(at.InputError, match=r"source .* is outside"):
        Chain(room)


@pytest.mark.parametrize("source", [(3, 2.5, 1.3), (3.9, 2.5, 1.3)])
def test_microphones_around_the_source_each_have_their_direct_sound(source):
    ring = MicArray.ring(6, radius=1.5, sample_rate=16000).at((3, 2.5, 1.2))
    arrivals = np.linalg.norm(ring.positions - source, axis=1) / 343 * 16000
    theirs = Chain(box(source, ring.positions.T)).scene
    for response in (theirs, Room((6, 5, 3), t60=0.4).response(source, ring)):
        first = np.abs(response.samples[arrivals.argmin()]).argmax()
        if source[0] == 3:
            assert abs(response.onset - first) <= 1
        direct = (
            np.arange(response.samples.shape[1])
            <= (first + arrivals - arrivals.min() + 40)[:, None]
        )
        energy = response.samples**2
        expected = 10 * np.log10(energy[direct].sum() / energy[~direct].sum())
        assert response.drr_db == pytest.approx(expected, abs=0.3)


def test_a_rooms_surprises_bring_warnings():
    other_rate = box()
    other_rate.mic_array.fs = 48000
    rooms = {"fs=8000": box(fs=8000), "ray-traced": box(ray_tracing=True), "fs=48000": other_rate}
    for words, room in rooms.items():
        with pytest.warns(at.ArrayteccWarning, match=words):
            Chain(room)


@pytest.mark.parametrize("option", ["rooms", "loudspeakers", "recorders", "speech", "noise"])
def test_replaced_files_of_the_same_size_do_not_resume(option, tmp_path, client):
    def fill(seed):
        for n in range(6):
            noise = np.random.default_rng([seed, n]).normal(0, 0.1, 4000)
            write(tmp_path / f"files/{n}-a.wav", noise * np.exp(-np.arange(4000) / 900))

    def run():
        device = {} if option == "rooms" else {"device": "D4"}
        files = {option: tmp_path / "files"} | device
        return simulate(tmp_path / "out", recordings=6, duration=0.3, client=client, **files)

    fill(0)
    table = run()
    fill(1)
    with pytest.raises(at.InputError, match=f"{option} have changed"):
        run()
    settings = tmp_path / "out/simulation.json"  # As earlier releases wrote it.
    older = {k: v for k, v in json.loads(settings.read_text()).items() if k != "contents"}
    settings.write_text(json.dumps(older))
    assert run().equals(table)


IMPULSES = np.eye(12, 50, 3).reshape(2, 2, 3, 50)  # (measurement, receiver, emitter, time)


def sofa(path, data_type="FIR", types=(), **variables):
    given = {"Data.IR": IMPULSES[:, :, 0], "Data.SamplingRate": [16000.0]}
    with h5py.File(path / "a.sofa", "w") as file:
        file.attrs["DataType"] = np.bytes_(data_type)
        file.update(given | {name.replace("_", "."): value for name, value in variables.items()})
        for name, kind in dict(types).items():
            file[name].attrs["Type"] = np.bytes_(kind)
    return path / "a.sofa"


@pytest.mark.parametrize("n_emitters", [1, 3])
@pytest.mark.parametrize(("data_type", "order"), [("FIRE", (0, 1, 2, 3)), ("FIR-E", (0, 1, 3, 2))])
def test_an_emitter_is_picked(tmp_path, data_type, order, n_emitters):
    path = sofa(tmp_path, data_type, Data_IR=IMPULSES[:, :, :n_emitters].transpose(order))
    last = n_emitters - 1
    read = Response.read(path, measurement=1, emitter=last or None)
    assert_array_equal(read.samples, IMPULSES[1, :, last])
    assert sofa_distances(path).shape == (2, n_emitters)
    with pytest.raises(at.InputError, match="emitter"):
        Response.read(path, measurement=0, emitter=n_emitters)


ORIGIN = [[0.0, 0, 0]]


@pytest.mark.parametrize(
    ("places", "types", "metres"),
    [
        ({"SourcePosition": [[90.0, 0, 2]]}, {"SourcePosition": "Spherical"}, 2),
        ({"SourcePosition": ORIGIN, "EmitterPosition": [[[3.0], [4], [0]]]}, {}, 5),
        ({"EmitterPosition": [[90.0, 0, 2]]}, {"EmitterPosition": "spherical"}, 2),
        # The source looks along y, so what is ahead of it is too.
        (
            {
                "SourcePosition": [[0, 1, 0]],
                "SourceView": [[0, 1, 0]],
                "EmitterPosition": [[1, 0, 0]],
            },
            {},
            2,
        ),
        ({"SourcePosition": [[1.0, 0, 0]], "ReceiverPosition": [[4.0, 1, 0], [4, -1, 0]]}, {}, 3),
        ({"SourcePosition": ORIGIN, "ReceiverPosition": [[0.1, 0, 0], [0, 0.1, 0]]}, {}, np.nan),
        ({"SourcePosition": [[9.97e36] * 3]}, {}, np.nan),
        ({"SourcePosition": [[1.0, 2]]}, {}, np.nan),
    ],
)
def test_the_distance_is_true_or_absent(tmp_path, places, types, metres):
    path = sofa(tmp_path, types=types, ListenerPosition=ORIGIN, **places)
    assert_allclose(sofa_distances(path), [[metres]] * 2)


def test_a_distance_is_not_made_up_from_half_the_places(tmp_path):
    listener = {"ListenerPosition": [[3.0, 2, 1]]}
    by_measurement = {"SourcePosition": ORIGIN, "EmitterPosition": [[3, 2.3, 1], [3, 2.4, 1]]}
    for places in (listener, listener | by_measurement):
        assert np.isnan(sofa_distances(sofa(tmp_path, **places))).all()
    (tmp_path / "rooms.csv").write_text("path,distance\na.sofa,0.3\n")
    (positions,) = positions_by_room(tmp_path / "rooms.csv").values()
    assert [each.distance for each in positions] == [0.3, 0.3]


def test_another_unit_of_length_is_converted(tmp_path):
    path = sofa(tmp_path, SourcePosition=[[90.0, 0, 400]])
    with h5py.File(path, "r+") as file:
        file["SourcePosition"].attrs["Units"] = "degree, degree, millimetre"
    assert_allclose(sofa_distances(path), 0.4)


def test_ambisonic_receivers_bring_a_warning(tmp_path):
    path = sofa(
        tmp_path, types={"ReceiverPosition": "Spherical Harmonics"}, ReceiverPosition=ORIGIN
    )
    with pytest.warns(at.ArrayteccWarning, match="Ambisonic"):
        Response.read(path, measurement=0)


@pytest.mark.parametrize("delay", [2, 0.25, 3.5])
def test_delays_are_kept(tmp_path, delay):
    path = sofa(tmp_path, Data_IR=IMPULSES[:1, [0, 0], 0], Data_Delay=[[5, 5 + delay]])
    first, second = np.fft.rfft(Response.read(path).samples)[:, 1:9]
    turns = np.fft.rfftfreq(Response.read(path).samples.shape[1])[1:9]
    assert_allclose(np.angle(first / second) / (2 * np.pi * turns), delay, atol=0.02)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_with_a_scalar_rate_that_is_open_in_h5py(tmp_path, mode):
    path = sofa(tmp_path, Data_SamplingRate=48000.0)
    with h5py.File(path, mode):
        assert Response.read(path, measurement=0).sample_rate == 48000


@pytest.mark.parametrize(
    "fault",
    [
        {"Data_IR": np.ones(5)},
        {"Data_IR": np.ones((0, 2, 5))},
        {"Data_IR": "text"},
        {"Data_SamplingRate": [1.0, 2, 3]},
        {"Data_SamplingRate": "fast"},
        {"Data_SamplingRate": 48.0},
        {"Data_Delay": [[0, 1e9]]},
        {"Data_Delay": [[0, np.nan]]},
        {"Data_Delay": [[0, 1, 2]]},
    ],
)
def test_a_malformed_variable_is_named(tmp_path, fault):
    with pytest.raises(at.InputError, match=next(iter(fault)).replace("_", ".")):
        Response.read(sofa(tmp_path, **fault), measurement=0)
