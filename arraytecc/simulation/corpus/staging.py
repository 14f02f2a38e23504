"""Drawing everything about one planned recording, from the corpus's seed and its place in it."""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import cast

import numpy as np

from arraytecc.errors import InputError
from arraytecc.simulation.arrays import MicArray
from arraytecc.simulation.chains import Chain, Replay
from arraytecc.simulation.corpus.planning import SPLITS, Equipment, Take
from arraytecc.simulation.corpus.settings import Settings
from arraytecc.simulation.corpus.sources import Position
from arraytecc.simulation.directivity import Directivity
from arraytecc.simulation.environments import ENVIRONMENTS, NEAREST
from arraytecc.simulation.measured import AnyScene, MeasuredScene
from arraytecc.simulation.noises import Noise, ReusedNoise
from arraytecc.simulation.responses import Response
from arraytecc.simulation.rooms import Room
from arraytecc.simulation.scenes import Scene
from arraytecc.simulation.signals import Span, generator, new_seed, uniform
from arraytecc.simulation.transducers import Quality, Transducer
from arraytecc.simulation.variety import small_loudspeaker
from arraytecc.simulation.voices import Voice

_N_ROOMS = 12  # Of each environment, in each split.
_SILENCE = (0.1, 0.4)  # Seconds at each end, less in a recording under 2 s.
_GAIN_TOLERANCE_DB = 1.0
_SELF_NOISE_DB = (-60, -45)
_QUIET_ROOM = "B"  # Where the attacker records, and where the first assistant stands.
# Metres from the talker to the attacker, in ASVspoof 2019's classes.
_ATTACKER_DISTANCES = {"A": (0.1, 0.5), "B": (0.5, 1.0), "C": (1.0, 1.5)}
_DIGITAL = "D"  # In place of that class, for a clean copy.
_HEAD_RADIUS = (0.075, 0.1)
_CONE_RADIUS = {"A": (0.03, 0.08), "B": (0.015, 0.05), "C": (0.005, 0.02), "M": (0.015, 0.08)}
_MOVEMENT = (0.002, 0.02)
_DAMPING = (0.05, 0.22)
_VARIED_RATE = 48000
_PLACES_TRIED = 10  # A distance that fits so often by chance will not fail later.


@dataclass(frozen=True)
class Staging:
    """A recording's chain, the names of its rooms in order, and its timing and level."""

    chain: Chain
    rooms: list[str]
    voice: Voice
    attack: str
    duration: float
    leading_silence: float
    trailing_silence: float
    level_db: float


def stage(take: Take, settings: Settings) -> Staging:
    """Draw a take. What a pair shares comes from a stream that never sees the label."""
    shared = generator(settings.seed, "pair", take.pair)
    duration = uniform(shared, settings.duration)
    silence = (_SILENCE[0] * min(1, duration / 2), _SILENCE[1] * min(1, duration / 2))
    leading, trailing = uniform(shared, silence), uniform(shared, silence)
    level_db = uniform(shared, settings.level_db, 1)
    array = settings.device[take.device]
    final = take.positions[-1] if take.positions else None
    if array.gains_db is None and _is_drawn(final):
        array = array.mismatched(_GAIN_TOLERANCE_DB, seed=new_seed(shared))
    room, scene = _scene(final, take.environment, array, settings.distance, take, settings, shared)
    if take.noise:
        scene = replace(scene, noise=Noise(take.noise.path))
    if settings.snr_db is not None:
        level = uniform(generator(settings.seed, "snr", take.pair), settings.snr_db, 1)
        scene = replace(scene, snr_db=level)
    if settings.mismatch_db is not None:
        given = final.given.array if final and isinstance(final.given, Scene) else None
        scene = _mismatched(scene, given or settings.device[take.device], take, settings)

    own = generator(settings.seed, "take", take.id)
    rooms, replays, attack = _replays(take, settings, own)
    voice = Voice.draw(seed=new_seed(generator(settings.seed, "voice", take.speaker)))
    # Its own seed gives each take its own noise and reverberant tail.
    scenes = [*(replay.scene for replay in replays), replace(scene, seed=new_seed(own))]
    if isinstance(scenes[0], Scene):
        scenes[0] = replace(scenes[0], directivity=voice.directivity)
    if settings.true_sources:
        scenes = _with_true_sources(cast(list[Scene], scenes), take, settings.seed)
    if settings.quick:
        scenes = [_with_cheaper_noise(each) for each in scenes]
    replays = [replace(r, scene=its_own) for r, its_own in zip(replays, scenes, strict=False)]
    if replays and _is_clean_copy(take, settings):
        copy = Response(np.ones(1), sample_rate=array.sample_rate)
        replays[0] = Replay(copy, loudspeaker=replays[0].loudspeaker)
        rooms[0], attack = "", _DIGITAL + attack[1:]
    chain = Chain(scenes[-1], replays=replays)
    return Staging(chain, [*rooms, room], voice, attack, duration, leading, trailing, level_db)


def _is_clean_copy(take: Take, settings: Settings) -> bool:
    share = settings.clean_copies
    return share is not None and generator(settings.seed, "copy", take.id).uniform() < share


def _mismatched(
    scene: Scene | MeasuredScene, device: MicArray, take: Take, settings: Settings
) -> Scene | MeasuredScene:
    """Microphones only ever lose sensitivity, on top of any gains of the user's `device`."""
    rng = generator(settings.seed, "mismatch", take.pair)
    losses = rng.uniform(0, settings.mismatch_db or 0, device.n_channels)
    array = scene.array if isinstance(scene, Scene) else device
    noise = array.self_noise_db or uniform(rng, _SELF_NOISE_DB, 1)
    gains = np.subtract(device.gains_db or 0, losses - losses.min()).round(2)
    array = replace(array, gains_db=tuple(gains), self_noise_db=noise)
    if isinstance(scene, Scene):
        return replace(scene, array=array)
    return replace(scene, microphones=array)


def _with_cheaper_noise(scene: AnyScene) -> AnyScene:
    if not isinstance(scene, Scene) or not scene.noise or isinstance(scene.noise.kind, Path):
        return scene
    return replace(scene, noise=ReusedNoise(scene.noise.kind))


def _with_true_sources(scenes: list[Scene], take: Take, seed: int) -> list[AnyScene]:
    """The talker is in the first scene. Half the loudspeakers sway too, held in a hand."""
    head = uniform(generator(seed, "head", take.speaker), _HEAD_RADIUS)
    rng = generator(seed, "movement", take.id)
    moved: list[Scene] = []
    for scene in scenes:
        movement = uniform(rng, _MOVEMENT)
        held_or_talker = not moved or rng.uniform() < 0.5
        moved.append(replace(scene, movement=movement if held_or_talker else 0.0))
    return [replace(moved[0], directivity=Directivity.talker(head)), *moved[1:]]


def _replays(
    take: Take, settings: Settings, rng: np.random.Generator
) -> tuple[list[str], list[Replay], str]:
    """The rooms and replays ahead of the final scene, and the attack's code."""
    if take.recorder is None:
        return [], [], ""
    nearness = str(rng.choice(list(_ATTACKER_DISTANCES)))
    microphone = MicArray([(0, 0, 0)], sample_rate=settings.device[take.device].sample_rate)
    # The attacker records the talker; in a 2PR, an assistant then hears the first replay.
    distances = [_ATTACKER_DISTANCES[nearness], None]
    recorders = [_transducer(take.recorder, "recorder", settings), Transducer()]
    rooms, replays = [], []
    if take.positions and not _is_drawn(take.positions[0]):
        metres = take.positions[0].distance
        classes = (name for name, (_, far) in _ATTACKER_DISTANCES.items() if metres <= far)
        nearness = "M" if np.isnan(metres) else next(classes, "C")
    for n, player in enumerate(take.loudspeakers):
        position = take.positions[n] if take.positions else None
        room, scene = _scene(position, _QUIET_ROOM, microphone, distances[n], take, settings, rng)
        loudspeaker = _transducer(player, "loudspeaker", settings)
        rooms.append(room)
        replays.append(Replay(scene, recorder=recorders[n], loudspeaker=loudspeaker))
    return rooms, replays, nearness + take.loudspeakers[-1].quality


def _is_drawn(position: Position | None) -> bool:
    return position is None or isinstance(position.given, Room)


def _scene(
    position: Position | None,
    environment: str,
    array: MicArray,
    distance: Span | None,
    take: Take,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[str, Scene | MeasuredScene]:
    """A scene at the user's `position`, or else in one of the split's rooms, and its name."""
    setting: Room | Scene | Response
    if position is None:
        number = SPLITS.index(take.split) * _N_ROOMS + rng.integers(_N_ROOMS) + 1
        name, setting = _generated_room(environment, int(number), settings)
    else:
        name, setting = position.room, position.setting()
    if isinstance(setting, Room):
        if array.self_noise_db is None:
            level = uniform(rng, _SELF_NOISE_DB, 1)
            # A varied device adds noise of its own, which drowns this.
            if not (settings.quick and settings.variety):
                array = replace(array, self_noise_db=level)
        return name, Scene.draw(
            environment, array, room=setting, distance=distance, seed=new_seed(rng)
        )
    # The environment gives the noise. A scene's own would mark every replay that came through it.
    kind = ENVIRONMENTS[environment]
    noise, snr_db, seed = Noise(kind.noise), uniform(rng, kind.snr_db, 1), new_seed(rng)
    scene: Scene | MeasuredScene
    if isinstance(setting, Scene):
        scene = replace(setting, noise=noise, snr_db=snr_db, seed=seed)
    else:
        response = replace(setting, samples=setting.samples[: array.n_channels])
        scene = MeasuredScene(response, noise=noise, snr_db=snr_db, seed=seed)
    return name, scene.at_rate(array.sample_rate)


def _generated_room(environment: str, number: int, settings: Settings) -> tuple[str, Room]:
    name, kind = f"room-{environment}{number:02}", ENVIRONMENTS[environment]
    if settings.t60 is not None and any(kind.t60):
        kind = replace(kind, t60=settings.t60)
    room = kind.draw_room(generator(settings.seed, name))
    if settings.true_sources:
        room = replace(room, damping=uniform(generator(settings.seed, "damping", name), _DAMPING))
    return name, replace(room, sealed=not (settings.true_sources or settings.variety))


def check_rooms(takes: list[Take], settings: Settings) -> None:
    """Refuse now a `t60`, a `distance` or a room that would stop the job half way."""
    if settings.distance is not None and not takes[0].positions:
        _check_distance(settings, settings.distance)
    if settings.t60 is not None:
        for environment in {_QUIET_ROOM, *settings.environment}:
            for number in range(1, len(SPLITS) * _N_ROOMS + 1):
                _generated_room(environment, number, settings)
    tried = set()
    for take in takes:
        drawn = [each.room for each in take.positions if _is_drawn(each)]
        if drawn and (case := (take.environment, take.device, *drawn)) not in tried:
            tried.add(case)
            stage(take, settings)


def _check_distance(settings: Settings, distance: Span) -> None:
    widest = max(array.radius for array in settings.device)
    if distance[1] < widest + NEAREST:
        raise InputError(
            f"distance counts from the array's centre, whose radius is {widest:.3g} m. "
            f"Give a distance of over {widest + NEAREST:.3g} m."
        )
    for environment, number in product(settings.environment, range(len(SPLITS) * _N_ROOMS)):
        name, room = _generated_room(environment, number + 1, settings)
        rng = generator(settings.seed, "distance", name)
        try:
            for _ in range(_PLACES_TRIED):
                ENVIRONMENTS[environment].place(room, widest, distance, rng)
        except InputError as error:
            raise InputError(
                f"{error} Choose another distance, or leave {environment} out of environment."
            ) from None


def _transducer(equipment: Equipment, kind: str, settings: Settings) -> Transducer:
    draw = Transducer.loudspeaker if kind == "loudspeaker" else Transducer.recorder
    seed = new_seed(generator(settings.seed, kind, equipment.name))
    if equipment.file:
        # One response says nothing of directivity, so that is still drawn.
        made = Transducer.read(equipment.file.path, directivity=draw("A", seed=seed).directivity)
    else:
        made = draw(cast(Quality, equipment.quality), seed=seed)
    if kind == "loudspeaker" and settings.variety and not equipment.file:
        made = replace(small_loudspeaker(_VARIED_RATE, seed=seed), directivity=made.directivity)
    if kind == "loudspeaker" and settings.true_sources:
        radius = uniform(generator(seed, "cone"), _CONE_RADIUS[equipment.quality], 4)
        made = replace(made, directivity=Directivity.piston(radius))
    return replace(made, name=equipment.name)
