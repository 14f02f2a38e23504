"""The detector and its memory on one simulated stream of a household, with real speech in it.

    python -m benchmarks.household

A tablet plays a prompt before half of the commands, and a reply after each, through a measured
response. Its loop-back is channel 1. People repeat their words, a television talks, the listener is
restarted half way, and real replays follow their originals. The sounds never overlap.
"""

import tempfile
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import arraytecc as at
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from arraytecc.simulation import MicArray, Scene, Transducer
from arraytecc.simulation.signals import labelled, rms
from benchmarks.measuring import data_folder

N_COMMANDS, N_REPLIES = 120, 5
LEVEL, NOISE, LATENCY = 0.03, 1e-4, 1200  # Two amplitudes, and samples.


class Event(NamedTuple):
    kind: str
    start: float
    end: float


def sound(path: str | Path, seconds: float = 9) -> Floats:
    x = at.read(path)
    samples = resample(x.values[0], x.sample_rate, SAMPLE_RATE)[: round(seconds * SAMPLE_RATE)]
    return (samples - samples.mean()) * LEVEL / rms(samples - samples.mean())


class Home:
    """Lays sounds end to end, as a microphone and a loop-back."""

    def __init__(self, seed: int) -> None:
        paths = at.read_manifest(data_folder() / "phones")["path"]
        self.tablet = Transducer.read(next(p for p in paths if "pad" in p.lower()))
        self.set = Transducer.loudspeaker("B", seed=seed)
        microphone = MicArray([(0, 0, 0)], sample_rate=SAMPLE_RATE)
        self.near = Scene.draw("B", microphone, distance=(0.1, 0.15), seed=seed).response
        self.far = Scene.draw("B", microphone, distance=(2, 3), seed=seed).response
        self.parts: list[Floats] = []
        self.events: list[Event] = []

    def add(self, kind: str, samples: Floats, pause: float) -> None:
        played: Floats = np.zeros(0)
        if kind in ("prompt", "reply", "television"):
            player, room = (
                (self.set, self.far) if kind == "television" else (self.tablet, self.near)
            )
            heard = room.convolve(player.apply(labelled(samples, SAMPLE_RATE)).values[0])[0]
            played = samples if kind != "television" else played
            length, samples = (
                len(samples) + LATENCY,
                np.pad(heard * LEVEL / rms(heard), (LATENCY, 0)),
            )
        else:
            length = len(samples)
        start, size = sum(part.shape[1] for part in self.parts), length + round(pause * SAMPLE_RATE)
        self.parts.append(np.stack([np.pad(row, (0, size))[:size] for row in (samples, played)]))
        self.events.append(Event(kind, start / SAMPLE_RATE, (start + length) / SAMPLE_RATE))


def a_day(seed: int) -> tuple[Floats, list[Event], Floats]:
    """The stream, what happens in it, and the prompt."""
    rng, home = np.random.default_rng(seed), Home(seed)
    speech = rng.permutation(sorted(map(str, (data_folder() / "speech").glob("*.flac"))))
    prompt, replies = (
        sound(speech[0], 1.3),
        [sound(path, 2.5) for path in speech[1 : 1 + N_REPLIES]],
    )
    digits = at.read_manifest(data_folder() / "real/digits").set_index(["label", "pair"])["path"]
    pairs = rng.permutation(digits["genuine"].index)
    for n, pair in enumerate(pairs[:N_COMMANDS]):
        if n % 2:
            home.add("prompt", prompt, 0.25)
        home.add("command", sound(digits["genuine", pair]), 1.0)
        home.add("reply", replies[rng.integers(N_REPLIES)], 1.5)
        if n % 4 == 3:
            home.add("television", sound(speech[10 + n // 4], 5), 1.5)
        if n % 3 == 2:
            home.add("replay", sound(digits["replay", rng.choice(pairs[:n])]), 1.5)
    stream = np.hstack(home.parts)
    stream[0] += rng.normal(0, NOISE, stream.shape[1])
    return stream.astype(np.float32), home.events, prompt


def obeyed(stream: Floats, restart: int, path: Path, **options: Any) -> list[tuple[float, float]]:
    """The seconds that were accepted as live."""
    accepted = []
    for first, part in zip((0, restart), np.split(stream, [restart], axis=1), strict=True):
        with at.Memory(path) as memory:
            listener = at.Listener(
                "pretrained", sample_rate=SAMPLE_RATE, n_channels=2, memory=memory, **options
            )
            for heard in [*listener.push(part), *listener.finish()]:
                spans = heard.judged if heard.decision == "genuine" else ()
                accepted += [(a + first / SAMPLE_RATE, b + first / SAMPLE_RATE) for a, b in spans]
    return accepted


def main() -> None:
    warnings.simplefilter("ignore", at.ArrayteccWarning)
    shares: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for seed in range(3):
        stream, events, prompt = a_day(seed)
        restart = round(
            next(e for e in events[len(events) // 2 :] if e.kind == "reply").start * SAMPLE_RATE
        )
        for name in ("the microphone alone", "memory.ignore(prompt)", "playback=1"):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "memory"
                if "ignore" in name:
                    at.Memory(path).ignore(labelled(prompt, SAMPLE_RATE))
                options = {"playback": 1} if "playback" in name else {"channels": [0]}
                spans = np.reshape(obeyed(stream, restart, path, **options), (-1, 2))
            passed = defaultdict(list)
            for kind, start, end in events:
                overlap = (spans[:, 1].clip(start, end) - spans[:, 0].clip(start, end)).sum()
                passed[kind].append(overlap > min(0.3, (end - start) / 3))
            for kind, marks in passed.items():
                shares[name][kind].append(100 * abs(np.mean(marks) - (kind == "command")))
    print("Simulated household: commands rejected and other sounds accepted, in %, for three seeds")
    for name, kinds in shares.items():
        print(f"{name}:", {kind: np.round(each, 1).tolist() for kind, each in kinds.items()})


if __name__ == "__main__":
    main()
