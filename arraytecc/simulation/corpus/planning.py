"""Who is recorded where, on what, and in which split.

Recordings are planned in pairs. The genuine one and the replay share their speaker, device,
final scene, level, duration and silences, so none of those can tell the classes apart.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import numpy as np

from arraytecc.simulation.corpus.settings import Settings
from arraytecc.simulation.corpus.sources import File, Position, Sources
from arraytecc.simulation.signals import generator

Item = TypeVar("Item")

SPLITS = ("train", "dev", "eval")
GENUINE_ORDER = "0PR"

_FIRST_ID = 1_000_001  # Seven digits, as in ReMASC.
_N_VOICES = 100
_N_LOUDSPEAKERS = 12  # In each split.
_N_RECORDERS = 6


@dataclass(frozen=True)
class Equipment:
    """A loudspeaker or recorder: measured in `file`, or drawn from its name in class `quality`."""

    name: str
    quality: str
    file: File | None = None


@dataclass(frozen=True)
class Take:
    """One recording to make."""

    id: str
    pair: int
    split: str
    device: int
    environment: str
    replay_order: str
    speaker: str
    speech: File | None
    noise: File | None
    recorder: Equipment | None
    loudspeakers: tuple[Equipment, ...]  # In the order in which they play.
    positions: tuple[Position, ...] = ()  # In the user's rooms: that of each scene, the final last.
    says_as: str = ""  # The id of the take whose very words it repeats, if any.

    def path(self, settings: Settings) -> str:
        """Where the audio goes, relative to the corpus."""
        if settings.layout == "remasc":
            return f"{'eval' if self.split == 'eval' else 'core'}/data/{self.id}.wav"
        return f"{self.split}/{self.id}.wav"


def plan(settings: Settings, sources: Sources) -> list[Take]:
    """Every recording of the corpus, in the order of their ids."""
    return list(islice(_takes(settings, sources), settings.recordings))


def _takes(settings: Settings, sources: Sources) -> Iterator[Take]:
    rng = generator(settings.seed, "plan")
    voices = [f"voice-{n:03}" for n in range(1, _N_VOICES + 1)]
    split_seed = settings.seed if settings.split_seed is None else settings.split_seed
    speakers = _divide(list(sources.speech) or voices, generator(split_seed, "speakers"))
    loudspeakers = _equipment("loudspeaker", sources.loudspeakers, settings, split_seed)
    recorders = _equipment("recorder", sources.recorders, settings, split_seed)
    rooms = _divide_rooms(sources, split_seed)
    number = _FIRST_ID
    for pair, (split, device, environment, orders) in enumerate(_pairs(settings)):
        speaker = _pick(speakers[split], rng)
        noise = _pick(sources.noise, rng) if sources.noise else None
        final = _pick(sources.rooms[_pick(rooms[split], rng)], rng) if sources.rooms else None
        for order in orders:
            n_replays, positions = int(order[0]), []
            if final:
                # A split with a single room has to borrow the attacker's from the others.
                others = [room for room in rooms[split] if room != final.room]
                others = others or [room for room in sources.rooms if room != final.room]
                others = others or [final.room]
                earlier = (sources.rooms[_pick(others, rng)] for _ in range(n_replays))
                positions = [*(_pick(room, rng) for room in earlier), final]
            yield Take(
                id=str(number),
                pair=pair,
                split=split,
                device=device,
                environment=environment,
                replay_order=order,
                speaker=speaker,
                speech=_pick(sources.speech[speaker], rng) if sources.speech else None,
                noise=noise,
                recorder=_pick(recorders[split], rng) if n_replays else None,
                loudspeakers=tuple(_pick(loudspeakers[split], rng) for _ in range(n_replays)),
                positions=tuple(positions),
            )
            number += 1


def _pairs(settings: Settings) -> Iterator[tuple[str, int, str, list[str]]]:
    """Each pair's split, device, environment and replay orders; one class gives single takes."""
    genuine = [order for order in settings.replay_order if order == GENUINE_ORDER]
    replays = [order for order in settings.replay_order if order != GENUINE_ORDER]
    n_pairs, odd = divmod(settings.recordings, 2 if genuine and replays else 1)
    splits = [split for split, count in _shares(n_pairs).items() for _ in range(count)]
    n_devices, n_environments = len(settings.device), len(settings.environment)
    used: Counter[tuple[object, ...]] = Counter()
    for pair, split in enumerate([*splits, "train"] if odd else splits):
        # Both advance at every step, so even a few pairs spread over each of them.
        step = pair % (n_devices * n_environments)
        device = step % n_devices
        shifted = step + step // math.lcm(n_devices, n_environments)
        environment = settings.environment[shifted % n_environments]
        # The replay order used least so far: in this cell, or on a tie in ever wider groups.
        groups = [(split, device, environment), (split, device), (split, environment), (split,), ()]
        rarest = sorted(replays, key=lambda order: [used[*group, order] for group in groups])[:1]
        used.update((*group, order) for group in groups for order in rarest)
        yield split, device, environment, genuine + rarest


def _shares(count: int) -> dict[str, int]:
    """Half for train, a fifth for dev and the rest for eval, leaving none empty if possible."""
    dev = max(1, round(0.2 * count)) if count >= 3 else 0
    held_out = max(1, round(0.3 * count)) if count >= 2 else 0
    return dict(zip(SPLITS, (count - dev - held_out, dev, held_out), strict=True))


def _divide(items: Sequence[Item], rng: np.random.Generator) -> dict[str, list[Item]]:
    shuffled = (items[n] for n in rng.permutation(len(items)))
    return {split: list(islice(shuffled, count)) for split, count in _shares(len(items)).items()}


def _divide_rooms(sources: Sources, seed: int) -> dict[str, list[str]]:
    """Each split's own rooms: two or more if there are enough, and train's if there are too few."""
    rooms = _divide(list(sources.rooms), generator(seed, "rooms"))
    rooms = {split: own or rooms["train"] for split, own in rooms.items()}
    for split in ("dev", "eval"):
        if len(rooms[split]) == 1 and len(sources.rooms) >= 2 * len(SPLITS):
            rooms[split].append(rooms["train"].pop())
    return rooms


def _equipment(
    kind: str, files: list[File], settings: Settings, split_seed: int
) -> dict[str, list[Equipment]]:
    if files:
        measured = [Equipment(file.name, "M", file) for file in files]
        return _divide(measured, generator(split_seed, kind))
    count = _N_LOUDSPEAKERS if kind == "loudspeaker" else _N_RECORDERS
    each = count // len(settings.quality)
    return {
        split: [
            Equipment(f"{kind}-{quality}{n * each + k + 1:02}", quality)
            for quality in settings.quality
            for k in range(each)
        ]
        for n, split in enumerate(SPLITS)
    }


def _pick(items: Sequence[Item], rng: np.random.Generator) -> Item:
    return items[int(rng.integers(len(items)))]
