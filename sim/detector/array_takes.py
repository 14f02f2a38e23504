"""Pairs of takes on a drawn array: a live one, and a replay of what another room recorded."""

from functools import cache

import numpy as np
from scipy.spatial.distance import pdist

from arraytecc.audio.recording import Recording
from arraytecc.detection.array_cues import ArrayCues, array_cues
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.simulation import Directivity, MicArray, Noise, Response, Room, Scene, variety
from arraytecc.simulation.signals import amplitude, generator, labelled, new_seed, rms
from sim.detector.material import MICROPHONE, Material, Rng, excerpt, narrowed
from sim.detector.takes import FEATURE

_N_SCENES = 900
_PAUSE = SAMPLE_RATE // 3  # Before and after the speech.


def make_array_pair(material: Material, seed: int, number: int) -> list[tuple[ArrayCues, bool]]:
    """The cues of each take that has any, and whether it is the live one."""
    rng = generator(seed, "array pair", number)
    # The talker must be dry, which most recordings from people's own devices are not.
    corpus = "speech" if rng.uniform() < 0.7 else "devices/learners"
    words = excerpt(material.any_sound(corpus, rng), variety.log_uniform(rng, (1, 6)), rng)
    words = np.pad(variety.shifted(words, seed=new_seed(rng), speeds=(0.88, 1.2)), _PAUSE)
    array, response, elsewhere = _draw_setting(material, rng)
    noise = _draw_noise(material, array, elsewhere, len(words), rng)
    gains = 10 ** (rng.normal(0, rng.choice([0.5, 4]), (array.n_channels, 1)) / 20)
    narrow, found = rng.uniform() < 0.05, []
    for sound, live in ((words, True), (_replayed(material, words, rng), False)):
        sound = variety.coloured(sound, SAMPLE_RATE, seed=new_seed(rng))
        heard = response.convolve(sound)[:, : len(words)]
        heard = (gains * (heard / rms(heard) + noise) / 100).astype(np.float32)
        heard = np.stack([narrowed(row) for row in heard]) if narrow else heard
        recording = Recording.of(heard, SAMPLE_RATE)
        if cues := array_cues(FEATURE.find_speech(recording)):
            found.append((cues, live))
    return found


def _replayed(material: Material, words: Floats, rng: Rng) -> Floats:
    """The attacker records from 0.3 m or more, and half the loudspeakers are perfect."""
    if rng.uniform() < 0.15:
        measured = material.measured_room(rng)
        room = Response(rng.choice(measured.samples), sample_rate=SAMPLE_RATE, onset=measured.onset)
    else:
        room = _attackers_room(int(rng.integers(_N_SCENES)))
    sound = room.convolve(words)[0, : len(words)]
    if rng.uniform() < 0.5:
        hiss = variety.coloured(rng.standard_normal(len(sound)), SAMPLE_RATE, seed=new_seed(rng))
        sound = sound + hiss * (rms(sound) / rms(hiss) * amplitude(-rng.uniform(25, 55)))
    if rng.uniform() < 0.5:
        sound = material.loudspeaker(rng).apply(labelled(sound, SAMPLE_RATE)).values[0]
    return sound


def _draw_setting(material: Material, rng: Rng) -> tuple[MicArray, Response, Response | None]:
    """An array, its response to the source, and perhaps that to another place in the room."""
    if rng.uniform() < 0.8:
        return _simulated_setting(int(rng.integers(_N_SCENES)))
    sphere = MicArray.read(material.folder / "rooms/sphere7.csv")
    rows = rng.permutation(sphere.n_channels)[: rng.integers(2, 8)]
    source, elsewhere = (
        Response(room.samples[rows], sample_rate=SAMPLE_RATE, onset=room.onset)
        for room in (material.measured_room(rng), material.measured_room(rng))
    )
    return MicArray(sphere.positions[rows], sample_rate=SAMPLE_RATE), source, elsewhere


@cache
def _simulated_setting(number: int) -> tuple[MicArray, Response, Response | None]:
    rng = generator(number, "array scene")
    scene = _draw_scene(_draw_array(rng), (0.35, 3), rng)
    elsewhere = None
    if number % 3 == 0:
        point = tuple(np.multiply(scene.room.size, rng.uniform(0.1, 0.9, 3)))
        elsewhere = scene.room.response(point, scene.array, seed=number)
    return scene.array, _response(scene, rng), elsewhere


@cache
def _attackers_room(number: int) -> Response:
    rng = generator(number, "attacker's scene")
    return _response(_draw_scene(MICROPHONE, (0.3, 2.5), rng), rng)


def _draw_array(rng: Rng) -> MicArray:
    """A line, a ring or a scatter of 2 to 8 microphones, 4 to 40 cm across."""
    count, size = int(rng.choice([2, 2, 3, 4, 4, 4, 5, 6, 7, 8, 8])), rng.uniform(0.04, 0.25)
    if (kind := rng.uniform()) < 0.4:
        return MicArray.line(count, pitch=1.6 * size / count, sample_rate=SAMPLE_RATE)
    if kind < 0.8:
        return MicArray.ring(count, radius=size / 2, sample_rate=SAMPLE_RATE)
    points = rng.normal(size=(count, 3)) * (1, 1, rng.uniform())
    return MicArray(points * size / pdist(points).max(), sample_rate=SAMPLE_RATE)


def _draw_scene(array: MicArray, distances: tuple[float, float], rng: Rng) -> Scene:
    size = rng.uniform(3.5, 9), rng.uniform(3, 7), rng.uniform(2.4, 3.5)
    room = Room(size, t60=variety.log_uniform(rng, (0.16, 0.85)), damping=rng.uniform(0, 0.22))
    nearest = variety.log_uniform(rng, distances)
    return Scene.draw("B", array, room=room, distance=(nearest, nearest + 0.1), seed=new_seed(rng))


def _response(scene: Scene, rng: Rng) -> Response:
    """Talkers and loudspeakers radiate alike in both classes, so their aim is no cue."""
    aims = [Directivity.talker(), Directivity.piston(rng.uniform(0.02, 0.07))]
    return scene.room.response(
        scene.source,
        scene.array,
        directivity=aims[rng.integers(2)],
        facing=np.clip(rng.normal(0, 35), -180, 180),
        seed=new_seed(rng),
    )


def _draw_noise(
    material: Material, array: MicArray, elsewhere: Response | None, length: int, rng: Rng
) -> Floats:
    """Each microphone's own hiss, a diffuse noise, and often a noise from one place."""
    hiss = rng.standard_normal((array.n_channels, length), np.float32)
    noise = hiss * amplitude(-rng.uniform(15, 60))
    if rng.uniform() < 0.7:
        kind = Noise(rng.choice(["white", "pink", "pink", "rumble"]))
        field = kind.diffuse(array, duration=length / SAMPLE_RATE, seed=new_seed(rng)).values
        noise += field * amplitude(-rng.uniform(8, 45))
    if elsewhere is not None and rng.uniform() < 0.7:
        source = material.everyday_sound(length, rng) if rng.uniform() < 0.6 else hiss[0]
        heard = elsewhere.convolve(source)[:, :length]
        noise += heard * (amplitude(-rng.uniform(10, 35)) / (rms(heard) + 1e-9))
    return noise
