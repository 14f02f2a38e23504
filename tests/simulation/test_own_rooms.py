"""Rooms, responses and levels that users bring."""

from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pyroomacoustics as pra
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import arraytecc as at
from arraytecc.simulation import (
    Chain,
    MicArray,
    Replay,
    Response,
    Room,
    Scene,
    Transducer,
    Voice,
    simulate,
)
from tests.signals import write

SPEECH = Voice().speak(0.5, sample_rate=16000)
ROOMS = [Room((4 + n, 3.5, 2.6), t60=0.2 + n / 20) for n in range(6)]


@pytest.fixture
def make(tmp_path, client):
    def call(out="out", **options):
        options = {"recordings": 12, "duration": 0.4, "client": client, "progress": False} | options
        return simulate(tmp_path / out, **options)

    return call


def l_shaped(source=(1, 1, 1.5), **options):
    corners = np.array([[0, 0], [5, 0], [5, 2], [2, 2], [2, 4], [0, 4]]).T
    room = pra.Room.from_corners(
        corners, fs=16000, max_order=4, materials=pra.Material(0.3), **options
    )
    room.extrude(2.6, materials=pra.Material(0.3))
    room.add_source(source)
    room.add_microphone_array(np.array([[3.5, 1.2, 1], [3.55, 1.2, 1]]).T)
    return room


def test_positions_are_drawn_in_rooms_that_the_splits_do_not_share(make):
    table = make(rooms=ROOMS, device="D4", recordings=24)
    for prefix in ("", "attacker_"):
        rows = table[table[f"{prefix}room"] != ""]
        number = rows[f"{prefix}room"].str.removeprefix("room-").astype(int) - 1
        assert_allclose(rows[f"{prefix}t60"].astype(float), [ROOMS[n].t60 for n in number])
    rooms = table.melt("split", ["room", "attacker_room", "assistant_room"]).query("value != ''")
    assert rooms.groupby("value")["split"].nunique().max() == 1
    shared = table.groupby("pair")[["source_position", "room", "level_db"]].nunique()
    assert (shared.to_numpy().max(), table["source_position"].nunique()) == (1, 12)
    first = at.read(table["path"][0])
    make(rooms=ROOMS, device="D4", recordings=24)  # It resumes.
    assert_array_equal(at.read(table["path"][0]), first)
    with pytest.raises(at.InputError, match="other settings: rooms"):
        make(rooms=[*ROOMS[1:], Room((4, 3.5, 2.6), t60=0.21)], device="D4", recordings=24)


def test_the_positions_of_one_room_stay_in_one_split(make):
    with pytest.warns(at.ArrayteccWarning, match="there is only room-1"):
        make("pyrooms", rooms=[l_shaped((1, 0.5 + n, 1.5)) for n in range(3)])
    responses = [Response(decay(0.2, 0.3, seed=n), sample_rate=16000) for n in range(12)]
    table = make(rooms={f"hall {n}": responses[2 * n : 2 * n + 2] for n in range(6)})
    assert table["room"].str.startswith("hall").all()
    assert table.groupby("room")["split"].nunique().max() == 1


def test_the_noise_of_given_scenes_does_not_mark_the_replays(make):
    cars = [Scene.draw("D", MicArray.device("D4"), room=room) for room in ROOMS]
    quiet = [replace(scene, noise=None, seed=7) for scene in cars]
    tables = make("cars", rooms=cars), make("quiet", rooms=quiet)
    for one, other in zip(*(table["path"] for table in tables), strict=True):
        assert_array_equal(at.read(one), at.read(other))


def test_t60_sets_the_range_of_the_generated_rooms(make, run, tmp_path):
    table = make(t60=(0.7, 0.9), device="D4")
    times = pd.to_numeric(table[["t60", "attacker_t60"]].stack(), errors="coerce").dropna()
    assert (times.between(0.7, 0.9).all(), "A" in set(table["environment"])) == (True, False)
    assert_allclose(table["measured_t60"].astype(float), table["t60"].astype(float), rtol=0.15)
    result = run("simulate", "--out", tmp_path / "dry", "--t60", "0.01")
    assert ("can have a t60 from" in result.err, (tmp_path / "dry").exists()) == (True, False)


@pytest.mark.parametrize("kind", ["room", "scene", "response", "pyroom", "mixed"])
def test_too_few_rooms_bring_a_warning_and_a_corpus(make, kind):
    scene = Scene(
        ROOMS[0], (1, 1, 1.5), MicArray.line(2, pitch=0.05, sample_rate=16000).at((3, 2, 1))
    )
    rooms = {
        "room": [ROOMS[0]],
        "scene": [scene],
        "response": [scene.response],
        "pyroom": [l_shaped()],
        "mixed": [ROOMS[1], scene],
    }[kind]
    with pytest.warns(at.ArrayteccWarning, match="need three rooms"):
        table = make(rooms=rooms, **{"device": "D1"} if kind == "room" else {})
    assert (len(at.read(table["path"][0])), set(table["split"])) == (2, {"train", "dev", "eval"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rooms": [3]}, "Each of rooms"),
        ({"rooms": []}, "empty"),
        (
            {"rooms": [Scene.draw("B", MicArray.device("D2"))], "device": "respeaker-usb"},
            "geometry",
        ),
        ({"rooms": ROOMS, "t60": 0.3}, "generated rooms"),
        ({"rooms": [Room((0.6, 0.6, 0.6), t60=0.1)]}, "no place"),
        ({"rooms": [*ROOMS, Response(np.eye(3, 9), sample_rate=16000)]}, "one array of that size"),
    ],
)
@pytest.mark.filterwarnings("ignore:Train, dev and eval")
def test_rooms_that_cannot_serve_are_refused_before_any_work(make, options, message, tmp_path):
    with pytest.raises(at.InputError, match=message):
        make(**options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("ray_tracing", [False, True])
def test_a_pyroomacoustics_room_is_its_own_response_without_the_lag(ray_tracing):
    room = l_shaped(ray_tracing=ray_tracing)
    pra.random.seed(3)
    state, seeded = dict(room.simulator_state), pra.random.get_rng().bit_generator.state
    response = Chain(room).scene
    assert (room.rir, room.simulator_state, room.sources[0].images.shape[1]) == (None, state, 1)
    assert pra.random.get_rng().bit_generator.state == seeded
    assert_array_equal(Replay(room, loudspeaker=Transducer()).scene.samples, response.samples)
    assert abs(np.abs(response.samples[0, : response.onset + 9]).argmax() - response.onset) <= 2
    if not ray_tracing:
        room.compute_rir()
        assert_allclose(response.samples[0, : len(room.rir[0][0])], room.rir[0][0], atol=1e-6)
    room.add_source((1, 3, 1))
    with pytest.raises(at.InputError, match="one source"):
        Chain(room)


def test_a_sofa_file_gives_its_measurements_and_a_corpus(data, make):
    (path,) = (data / "formats/sofa").glob("*.sofa")
    response = Response.read(path, measurement=18)
    with h5py.File(path) as file:
        assert_allclose(response.samples, file["Data.IR"][18], atol=1e-6)
    assert response.sample_rate == 16000
    assert response.t60 == pytest.approx(0.32, abs=0.05)  # As its authors give it.
    with pytest.raises(at.InputError, match="from 0 to 36"):
        Response.read(path, measurement=37)
    for number, rooms in enumerate([path, path.parent]):
        with pytest.warns(at.ArrayteccWarning, match="need three rooms"):
            table = make(str(number), rooms=rooms)
        assert (set(table["distance"]), table["response"].nunique() > 3) == ({"1.5"}, True)


def test_every_order_comes_at_one_level_and_a_high_peak_brings_a_warning():
    scene = Scene.draw("B", MicArray([(0, 0, 0)], sample_rate=16000), distance=(0.1, 0.15))
    chains = [Chain(scene, replays=[Replay(scene, loudspeaker=Transducer())] * n) for n in range(3)]
    for chain in chains:
        assert float(np.sqrt(np.square(chain.apply(SPEECH, level_db=-30)).mean())) == pytest.approx(
            10**-1.5, rel=1e-4
        )
    with pytest.warns(at.ArrayteccWarning, match="times full scale.*level_db"):
        chains[2].apply(SPEECH)


def decay(t60=0.74, seconds=2.0, floor_db=-200, seed=0):
    """With the direct sound at 1, and a DRR near 0 dB."""
    t, rng = np.arange(round(16000 * seconds)) / 16000, np.random.default_rng(seed)
    samples = rng.normal(size=len(t)) * 0.03 * 10 ** (-3 * t / t60)
    samples[0] = 1
    return samples + rng.normal(size=len(t)) * 10 ** (floor_db / 20)


ENDINGS = {
    "noise": lambda x: x,
    "zeros": lambda x: np.pad(x, (0, 16000)),
    "fade": lambda x: x * np.minimum(1, np.linspace(3, 0, len(x))) ** 2,
}


def test_t60_is_absent_under_a_long_fade_and_right_without_any_noise():
    for seconds in (0.3, 0.4, 0.5, 0.6, 0.8):
        faded = (samples := decay(seconds=seconds)) * np.linspace(1, 0, len(samples))
        assert np.isnan(Response(faded, sample_rate=16000).t60), seconds
    for seed in range(10):
        clean = Response(decay(0.2, floor_db=-np.inf, seed=seed), sample_rate=16000)
        assert clean.t60 == pytest.approx(0.2, rel=0.12)


@pytest.mark.parametrize("ending", ENDINGS.values(), ids=ENDINGS)
@pytest.mark.parametrize("seed", range(3))
def test_t60_is_right_or_absent_however_the_decay_ends(ending, seed):
    assert Response(ending(decay(floor_db=-70, seed=seed)), sample_rate=16000).t60 == pytest.approx(
        0.74, rel=0.07
    )
    for seconds in (0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1, 1.5):
        for floor_db in (-200, -70, -55, -45):
            found = Response(ending(decay(0.74, seconds, floor_db, seed)), sample_rate=16000).t60
            assert np.isnan(found) or found == pytest.approx(0.74, rel=0.15), (seconds, floor_db)


def test_the_default_onset_does_not_spoil_the_measures():
    late, prompt = (
        Response(np.pad(decay(floor_db=-70), (n, 0)), sample_rate=16000) for n in (400, 0)
    )
    assert (late.drr_db, late.t60) == pytest.approx((prompt.drr_db, prompt.t60))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["office", "Office", "hall", "hall", "den", "den"], "office, Office, which count as"),
        (["office", "", "hall", "", "den", ""], "leaves the room empty"),
    ],
)
@pytest.mark.filterwarnings("ignore:The attacker records")
def test_doubtful_room_names_bring_a_warning(names, message, make, tmp_path):
    paths = [write(tmp_path / f"in/{n}.wav", decay(0.2, 0.3, seed=n)) for n in range(6)]
    pd.DataFrame({"path": paths, "room": names}).to_csv(tmp_path / "rooms.csv")
    with pytest.warns(at.ArrayteccWarning, match=message):
        make(rooms=tmp_path / "rooms.csv")


def test_one_array_in_two_places_is_one_geometry(make):
    line = MicArray.line(4, pitch=0.03175, sample_rate=16000)
    scenes = [Scene(room, (1, 1, 1.5), line.at((2 + n % 2, 2, 1))) for n, room in enumerate(ROOMS)]
    assert make(rooms=scenes)["device"].nunique() == 1
