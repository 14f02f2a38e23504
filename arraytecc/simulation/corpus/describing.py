"""A simulated recording's row in the manifest: its labels, then every drawn parameter."""

import math
from collections.abc import Callable, Iterable

from arraytecc.simulation.corpus.planning import Take
from arraytecc.simulation.corpus.settings import Settings
from arraytecc.simulation.corpus.staging import Staging
from arraytecc.simulation.measured import AnyScene, MeasuredScene
from arraytecc.simulation.scenes import Scene
from arraytecc.tables.columns import GENUINE, REPLAY, SIMULATED

Row = dict[str, str]

_VOICE = ("pitch", "tract", "tilt", "breath", "tempo")
_TRANSDUCER = ("low", "high", "resonances", "harmonics")
_TRANSDUCERS = ("recorder", "loudspeaker", "first_loudspeaker")
_EARLIER_SCENES = ("attacker_", "assistant_")
_SCENE: dict[str, Callable[[Scene], object]] = {
    "room_size": lambda scene: scene.room.size,
    "t60": lambda scene: scene.room.t60,
    "source_position": lambda scene: scene.source,
    "facing": lambda scene: scene.facing,
    "directivity_depth": lambda scene: scene.directivity.depth,
    "directivity_corner": lambda scene: scene.directivity.corner,
    "microphone_positions": lambda scene: scene.array.positions.round(6).tolist(),
    "distance": lambda scene: round(scene.distance, 3),
    "self_noise_db": lambda scene: scene.array.self_noise_db,
    "snr_db": lambda scene: scene.snr_db,
    "scene_seed": lambda scene: scene.seed,
}

_TRUE_SOURCES = ("source_radius", "movement", "damping")

# Every corpus has them all, whatever happened to be drawn.
COLUMNS = (
    "id", "path", "label", "replay_order", "split", "speaker", "device", "environment",
    "loudspeaker", "recorder", "attack", "corpus", "pair",
    "duration", "level_db", "turned_down_db", "leading_silence", "trailing_silence",
    "speech", "speech_start", "speech_seed", *(f"voice_{name}" for name in _VOICE),
    "room", *_SCENE, "measured_t60", "drr_db", "ground", "gains_db", "noise", "noise_position",
    *(prefix + name for prefix in _EARLIER_SCENES for name in ("room", *_SCENE)),
    "first_loudspeaker", *(f"{part}_{name}" for part in _TRANSDUCERS for name in _TRANSDUCER),
)  # fmt: skip


def columns_of(settings: Settings, measured: bool) -> list[str]:
    """The manifest's columns; each option adds what it draws."""
    columns = list(COLUMNS)
    if settings.true_sources:
        columns += _TRUE_SOURCES
    if settings.variety:
        columns.append("device_seed")
    if settings.mismatch_db is not None:
        columns.append("mismatch_db")
    if measured:
        columns += [f"{prefix}response" for prefix in ("", *_EARLIER_SCENES)]
    return columns


def describe(take: Take, staging: Staging, settings: Settings, found: dict[str, float]) -> Row:
    """The cells that apply, as text. `found` holds what only making the recording could tell."""
    scene, replays = staging.chain.scene, staging.chain.replays
    assert isinstance(scene, Scene | MeasuredScene)
    row: dict[str, object] = {
        "id": take.id,
        "path": take.path(settings),
        "label": REPLAY if replays else GENUINE,
        "replay_order": staging.chain.order,
        "split": take.split,
        "speaker": take.speaker,
        "device": settings.device[take.device].name,
        "environment": take.environment,
        "attack": staging.attack,
        "corpus": SIMULATED,
        "pair": take.pair,
        "duration": staging.duration,
        "level_db": staging.level_db,
        "leading_silence": staging.leading_silence,
        "drr_db": round(scene.response.drr_db, 1),
        "noise": take.noise.name if take.noise else scene.noise and scene.noise.kind,
        **found,
    }
    if isinstance(scene, MeasuredScene) or scene.room.t60:
        row["measured_t60"] = round(scene.response.t60, 3)
    if isinstance(scene, Scene):
        row["ground"], row["gains_db"] = scene.room.ground or None, scene.array.gains_db
        row["noise_position"] = scene.noise_source
        if settings.true_sources:
            drawn = scene.directivity.radius, scene.movement, scene.room.damping
            row |= dict(zip(_TRUE_SOURCES, drawn, strict=True))
    array = scene.array if isinstance(scene, Scene) else scene.microphones
    if settings.mismatch_db is not None and array and array.gains_db:
        row["mismatch_db"] = round(max(array.gains_db) - min(array.gains_db), 2)
        row["gains_db"], row["self_noise_db"] = array.gains_db, array.self_noise_db
    if take.speech:
        row["speech"] = take.speech.name
    else:
        row |= {f"voice_{name}": getattr(staging.voice, name) for name in _VOICE}
    prefixes = [*_EARLIER_SCENES[: len(replays)], ""]
    for n, each in enumerate([*(replay.scene for replay in replays), scene]):
        cells = {"room": staging.rooms[n], **_scene(each, take, n)}
        row |= {prefixes[n] + name: value for name, value in cells.items()}
    equipment = [replay.recorder for replay in replays[:1]]
    equipment += [replay.loudspeaker for replay in reversed(replays)]
    for part, transducer in zip(_TRANSDUCERS, equipment, strict=False):
        row[part] = transducer.name or None
        row |= {f"{part}_{name}": getattr(transducer, name) or None for name in _TRANSDUCER}
    return {name: text for name, value in row.items() if (text := _text(value))}


def _scene(scene: AnyScene, take: Take, number: int) -> dict[str, object]:
    if isinstance(scene, Scene):
        return {name: get(scene) for name, get in _SCENE.items()}
    if not isinstance(scene, MeasuredScene):
        return {}  # A clean copy has passed through no room.
    position = take.positions[number]
    drawn = {"snr_db": scene.snr_db, "scene_seed": scene.seed}
    return {"response": position.name, "distance": position.distance, **drawn}


def _text(value: object) -> str:
    """Numbers in brackets are JSON, and no spreadsheet takes them for a formula or a date."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
