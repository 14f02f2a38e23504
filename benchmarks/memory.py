"""The memory's errors, size and speed, and what it adds to the detector."""

import io
import tempfile
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import soundfile
import xarray as xr
from scipy import signal

import arraytecc as at
from arraytecc.dsp.resampling import resample
from arraytecc.dsp.signal import SAMPLE_RATE, Floats
from benchmarks import detection_sets as sets
from benchmarks.measuring import Report, data_folder, seconds

N_COMMANDS = 5000
DEVICES = ("commands", "arabic", "wake-words", "learners")
rng = np.random.default_rng(0)


def labelled(samples: Floats) -> xr.DataArray:
    return at.from_array(samples, sample_rate=SAMPLE_RATE)


def mono(name: str, *, live: bool = True) -> list[Floats]:
    takes = [take for take in sets.real(name) if take.live == live or name == "speech"]
    return [resample(take.samples[0], take.rate, SAMPLE_RATE) for take in takes]


def in_a_room(sound: Floats) -> Floats:
    return sets.heard(sound, sets.ring()[rng.integers(12)][1], 30, rng)[rng.integers(8)]


def at_speed(sound: Floats, speed: float) -> Floats:
    padded = np.pad(sound, (0, 100_000 - len(sound)))
    return signal.resample(padded, round(100_000 / speed))[: len(sound)]


def as_opus(sound: Floats) -> Floats:
    soundfile.write(file := io.BytesIO(), sound, SAMPLE_RATE, "OPUS", format="OGG")
    return at.read(file.getvalue()).values[0]


def fill(memory: at.Memory, count: int) -> None:
    """With real commands, and then with the same at another speed, as if others had said them."""
    words = [sound for name in DEVICES for sound in mono(f"devices/{name}")]
    for speed in (1, 1.2):
        for sound in words:
            if len(memory) < count:
                memory.add(labelled(at_speed(sound, speed)), "other")


def caught(report: Report, memory: at.Memory) -> None:
    digits = at.read_manifest(data_folder() / "real/digits").set_index(["label", "pair"])["path"]
    sentences = [sound[: 3 * SAMPLE_RATE] for sound in mono("speech")]
    for pair, path in digits["genuine"].items():
        memory.add(at.read(path), pair)
    for number, sound in enumerate(sentences):
        memory.add(labelled(in_a_room(sound)), str(number))
    found = [memory.match(at.read(path)) == pair for pair, path in digits["replay"].items()]
    report.at_least("real replays of digits that were heard", 100 * float(np.mean(found)), 92, "%")

    unheard = mono("real/home-pcs")[0]
    copies = [in_a_room(in_a_room(sound)) for sound in sentences]
    changes: dict[str, Callable[[Floats], Floats]] = {
        "as it is": lambda sound: sound,
        "with 200 ppm of drift": lambda sound: at_speed(sound, 1.0002),
        "as Opus": as_opus,
        "cut to its second half": lambda sound: sound[len(sound) // 2 :],
        "after another sentence": lambda sound: np.append(in_a_room(unheard[-32000:]), sound),
        "1% faster": lambda sound: at_speed(sound, 1.01),
        "5% faster": lambda sound: at_speed(sound, 1.05),
    }
    for name, change in changes.items():
        found = [memory.match(labelled(change(x))) == str(n) for n, x in enumerate(copies)]
        report.figure(
            f"a sentence through three measured responses, {name}", f"{np.mean(found):.0%}"
        )


def mistaken(report: Report, name: str, sounds: Iterable[Floats]) -> None:
    """Each take is looked up among all that came before it."""
    memory, found = at.Memory(), []
    for sound in sounds:
        found.append(memory.match(labelled(sound)) is not None)
        memory.add(labelled(sound))
    report.at_most(f"mistaken: {name}", 100 * float(np.mean(found)), 1, "%", f"of {len(found)}")


def with_a_background(report: Report) -> None:
    t = np.arange(3 * SAMPLE_RATE) / SAMPLE_RATE
    chime = np.sin(2 * np.pi * np.c_[[880, 1320, 1760]] * t[:2400]) * np.exp(-12 * t[:2400])
    tones = np.sin(2 * np.pi * np.c_[[1310, 2170, 2900, 3730, 4810]] * t).sum(axis=0)
    baby = at.read(min((data_folder() / "sounds").glob("baby*")))
    backgrounds = {
        "a beeping alarm": signal.square(2 * np.pi * 2048 * t) * (t * 8 % 1 < 0.6),
        "a ringing bell": tones * np.exp(-60 * (t % 0.05)),
        "one recording of a baby": np.resize(
            resample(baby.values[0], baby.sample_rate, 16000), len(t)
        ),
    }
    words = [x[:32000] / x[:32000].std() for x in mono("speech")[:100]]
    for name, background in backgrounds.items():
        for below in (10, 0):
            shared = background / background.std() * 10 ** (-below / 20)
            sounds = (np.append(2 * chime, x) + shared[: chime.size + len(x)] for x in words)
            noisy = (sound / 50 + rng.normal(0, 3e-4, len(sound)) for sound in sounds)
            mistaken(report, f"commands with a chime and {name}, {below} dB below them", noisy)


def cost(report: Report, memory: at.Memory, path: Path) -> None:
    model = at.load_model("pretrained")
    report.at_most(
        f"each of {len(memory):,} takes", path.stat().st_size / len(memory) / 1e3, 20, " kB"
    )
    for name, sound in (
        ("a word", mono("real/narrow")[0]),
        ("3 s", mono("real/home-pcs")[0][-48000:]),
    ):
        x = labelled(sound)
        look_up, plain = seconds(lambda: memory.match(x), lambda: model.decide(x))  # noqa: B023
        note = f"{1000 * look_up:.0f} ms"
        report.at_most(f"looking up {name}, against a decision", look_up / plain, 10, "×", note)


def main() -> None:
    warnings.simplefilter("ignore", at.ArrayteccWarning)
    report = Report()
    with tempfile.TemporaryDirectory() as folder:
        memory = at.Memory(path := Path(folder) / "memory")
        fill(memory, N_COMMANDS - 300)
        caught(report, memory)
        cost(report, memory, path)
    for name in ("replay", "real/digits", "real/narrow", "devices/arabic"):
        mistaken(report, f"the live takes of {name}", mono(name))
    with_a_background(report)


if __name__ == "__main__":
    main()
