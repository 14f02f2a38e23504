"""The pretrained detector on real recordings that did not train it.

    python -m benchmarks.detection [--model FILE] [errors steadiness arrays adapting listening ...]

Targets: at most 5% of live speech rejected and 8% of replays accepted, as means over the sets;
at most 20% of telephone speech called a replay; an HTER of at most 22% against perfect loudspeakers
on an array, and of 4% after adapting; one file scored in 1.5 s and 200 MB; and
listening in 10% of a core.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy import signal

import arraytecc as at
from arraytecc.codes import Code, code_of
from arraytecc.dsp.signal import Floats
from arraytecc.models.model import Model
from benchmarks import detection_sets as sets
from benchmarks.detection_sets import Take
from benchmarks.measuring import data_folder, peak_megabytes

_GUARDS = (Code.MIXED, Code.CLIPPED, Code.LIMITED)


def decisions(model: Model, takes: list[Take]) -> list[str]:
    return [model.decide(at.from_array(t.samples, sample_rate=t.rate)).decision for t in takes]


def rates(takes: list[Take], said: list[str]) -> Floats:
    """Live speech rejected and replays accepted, in per cent; undecided counts as rejected."""
    live, passed = np.array([take.live for take in takes]), np.array(said) == "genuine"
    return np.array(
        [100 * wrong.mean() if len(wrong) else np.nan for wrong in (~passed[live], passed[~live])]
    )


def errors(model: Model) -> None:
    for name, takes in sets.for_errors().items():
        decisions(model, takes[:1])
        began = time.process_time()
        said = decisions(model, takes)
        share = (time.process_time() - began) / sum(t.samples.shape[1] / t.rate for t in takes)
        print(
            "{}: rejected {:.1f}%, accepted {:.1f}%;".format(name, *rates(takes, said)),
            f"of {len(said)}, {said.count('replay')} are called replays and {said.count('')} "
            f"undecided, in {share:.2%} of their length",
        )


def _tone(take: Take, seconds: float, pitches: tuple[float, ...], decay: float = 0) -> Floats:
    t = np.arange(int(seconds * take.rate)) / take.rate
    notes = [np.sin(2 * np.pi * pitch * t) * np.exp(-decay * t) for pitch in pitches]
    return np.tile(np.concatenate(notes) * np.abs(take.samples).max() / 2, (len(take.samples), 1))


CHANGES: dict[str, Callable[[Take], Floats]] = {
    "-40 dB": lambda take: take.samples / 100,
    "-40 dB, in 16 bits": lambda take: np.round(take.samples * 327.68) / 32768,
    "an offset of 0.1": lambda take: take.samples + 0.1,
    "1 s of zeros at each end": lambda take: np.pad(take.samples, [(0, 0), (take.rate,) * 2]),
    "a beep of 0.5 s before": lambda take: np.hstack([_tone(take, 0.5, (1000,)), take.samples]),
    "a beep of 2 s after": lambda take: np.hstack([take.samples, _tone(take, 2, (440,))]),
    "a chime before": lambda take: np.hstack(
        [_tone(take, 0.25, (660, 880, 1320), 6), take.samples]
    ),
}


def steadiness(model: Model) -> None:
    def accepted(takes: list[Take]) -> Floats:
        return np.array(decisions(model, takes)) == "genuine"

    real = [sets.real(name) for name in sets.REAL]
    before = list(map(accepted, real))
    for change, apply in CHANGES.items():
        after = (accepted([take._replace(samples=apply(take)) for take in takes]) for takes in real)
        shares = (f"{100 * np.mean(a != b):.1f}" for a, b in zip(after, before, strict=True))
        print(f"Decisions changed by {change}: {', '.join(shares)}%")


def arrays(model: Model) -> None:
    takes = sets.on_the_ring()
    for rows in ([0], [0, 2], [0, 2, 4, 6], list(range(8))):
        some = [take._replace(samples=take.samples[rows]) for take in takes]
        wrong = rates(some, decisions(model, some))
        print("{} microphones: rejected {:.1f}%, accepted {:.1f}%".format(len(rows), *wrong))
    louder = [take._replace(samples=take.samples * np.c_[[2.5, *[1] * 7]]) for take in takes]
    wrong = rates(louder, decisions(model, louder))
    print("8, one of them 8 dB louder: rejected {:.1f}%, accepted {:.1f}%".format(*wrong))
    for name in ("an101/*.wav", "kinect.wav"):
        print(name, model.decide(at.read(data_folder() / "array" / name)))


def adapting(model: Model) -> None:
    """Three draws of twenty live takes, without and with seven replays; tested on the others."""
    for name, takes in sets.devices().items():
        results: dict[int, list[str]] = {0: [], 7: []}
        live, played = (
            [n for n, take in enumerate(takes) if take.live == k] for k in (True, False)
        )
        for seed in range(3):
            person = sorted({takes[n].speaker for n in live})[seed] if "one person" in name else ""
            pool = [n for n in live if not person or takes[n].speaker == person]
            rng = np.random.default_rng(seed)
            chosen = [*rng.choice(pool, 20, replace=False), *rng.choice(played, 7, replace=False)]
            xs = [at.from_array(takes[n].samples, sample_rate=takes[n].rate) for n in chosen]
            rest = [take for n, take in enumerate(takes) if n not in chosen]
            for count, found in results.items():
                replays = xs[20:] if count else None
                mine = at.adapt(model, xs[:20], replays=replays, seed=seed, progress=False)
                found.append("{:.1f}/{:.1f}".format(*rates(rest, decisions(mine, rest))))
        before = "{:.1f}/{:.1f}".format(*rates(takes, decisions(model, takes)))
        print(f"{name}: rejected/accepted {before}%; adapted, by count of replays: {results}")


def remembering(model: Model) -> None:
    """The device hears every live take first, and then the replays of those takes."""
    for name, takes in sets.for_errors().items():
        if name == "real/digits" or "in rooms" in name:
            memory, ordered = at.Memory(), sorted(takes, key=lambda take: not take.live)
            xs = (at.from_array(take.samples, sample_rate=take.rate) for take in ordered)
            said = [model.decide(x, memory=memory).decision for x in xs]
            print(
                "{}, with a memory: rejected {:.1f}%, accepted {:.1f}%".format(
                    name, *rates(ordered, said)
                )
            )


def thresholds(model: Model) -> None:
    for threshold in (-2, model.thresholds[""], 1, 2, 3):
        found = []
        for name in (*sets.REAL, "real/narrow"):
            takes = sets.real(name)
            xs = (at.from_array(take.samples, sample_rate=take.rate) for take in takes)
            said = [model.decide(x, threshold=threshold).decision for x in xs]
            found.append("{} {:.1f}/{:.1f}".format(name, *rates(takes, said)))
        print(f"At {threshold}, rejected/accepted:", ", ".join(found))


LIMITERS: dict[str, Callable[[Floats], Floats]] = {
    "hard": lambda x: x.clip(-1, 1),
    "on one side": lambda x: x.clip(None, 1),
    "tanh": np.tanh,
    "arctan": lambda x: np.arctan(x) / (np.pi / 2),
    "and a high-pass": lambda x: signal.lfilter(*signal.butter(2, 0.0125, "high"), x.clip(-1, 1)),
    "and a click": lambda x: x.clip(-1, 1) * (1 + np.isin(x, [x.min(), x.max()])),
}


def clipping(model: Model) -> None:
    """The most replays that pass when their peaks are raised 3 to 30 dB past a limiter."""
    for name in sets.REAL:
        takes = [take for take in sets.real(name) if not take.live]
        found = {"unclipped": decisions(model, takes).count("genuine")}
        for kind, limit in LIMITERS.items():
            louder = (
                [
                    t._replace(samples=limit(gain * t.samples / np.abs(t.samples).max()))
                    for t in takes
                ]
                for gain in 10 ** (np.array([3, 6, 9, 12, 15, 20, 30]) / 20)
            )
            found[kind] = max(decisions(model, each).count("genuine") for each in louder)
        print(f"{name}, accepted of {len(takes)}: {found}")


def splicing(model: Model) -> None:
    """Replays with a live word beside them, and what the guard against those costs."""
    for name in sets.REAL:
        alone = [take for take in sets.real(name) if not take.live]
        spliced = (sets.with_a_live_word(name, gap=gap) for gap in (0.15, 0))
        found = (rates(takes, decisions(model, takes))[1] for takes in (alone, *spliced))
        print(
            "{}: accepted {:.0f}% alone, {:.0f}% with a word, {:.0f}% with no pause".format(
                name, *found
            )
        )
    others = ("commands", "arabic", "wake-words", "learners")
    for name in (*sets.REAL, "real/narrow", *(f"devices/{each}" for each in others)):
        live = [t for t in sets.real(name) if t.live or name.startswith("devices")]
        codes = Counter(
            code_of(model.decide(at.from_array(t.samples, sample_rate=t.rate)).reason) for t in live
        )
        shares = (f"{code} {codes[code] / len(live):.1%}" for code in _GUARDS if live)
        print(f"{name}, {len(live)} live takes:", ", ".join(shares))


def listening(model: Model) -> None:
    for name in (*sets.REAL, "real/narrow"):
        takes, rng = sets.real(name), np.random.default_rng(0)
        rate = takes[0].rate
        listener = at.Listener(model, sample_rate=rate, n_channels=len(takes[0].samples))
        parts = [np.hstack([t.samples, rng.normal(0, 1e-4, (len(t.samples), rate))]) for t in takes]
        heard = [each for part in parts for each in listener.push(part)] + listener.finish()
        ends = np.cumsum([part.shape[1] / rate for part in parts])
        owners = np.searchsorted(ends, [(each.start + each.end) / 2 for each in heard])
        once = np.bincount(owners, minlength=len(takes))[[take.live for take in takes]] == 1
        # A take that was cut in several counts as what most of its length was called.
        votes = [(u.end - u.start) * (1 if u.decision == "genuine" else -1) for u in heard]
        said = np.where(np.bincount(owners, votes, len(takes)) > 0, "genuine", "").tolist()
        print(
            f"{name} as a stream: {once.sum()} of {len(once)} live takes found once;",
            "rejected {:.1f}%, accepted {:.1f}%".format(*rates(takes, said)),
        )


def listening_cost(model: Model) -> None:
    speech = at.read(data_folder() / "speech/103-1240-0000.flac").values[0, :48000]
    scene = np.random.default_rng(0).normal(0, 1e-3, (7, 6 * 48000)).astype(np.float32)
    scene[:, : 3 * 48000] += signal.resample_poly(speech, 3, 1)
    listener, peaks = at.Listener(model, sample_rate=48000, n_channels=7), []
    began = time.process_time()
    for _ in range(100):
        for block in np.split(scene, 300, axis=1):
            listener.push(block)
        peaks.append(peak_megabytes())
    share = (time.process_time() - began) / 600
    print(
        f"Ten minutes of 7 channels at 48 kHz, half speech: {share:.1%} of a core; "
        f"peak {peaks[10]:.0f} MB after one, and {peaks[-1]:.0f} MB at the end"
    )


def starting(model: Model) -> None:
    path = data_folder() / "array/kinect.wav"
    command = [sys.executable, "-m", "arraytecc", "score", "pretrained", "--quiet", str(path)]
    for _ in range(4):  # The first run may have to compile.
        began = time.perf_counter()
        usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2]
        print(f"One file: {time.perf_counter() - began:.2f} s, {usage.ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    parts: tuple[Callable[[Model], None], ...] = (
        starting,
        listening_cost,
        errors,
        thresholds,
        clipping,
        splicing,
        steadiness,
        arrays,
    )
    parts += adapting, remembering, listening
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--model", default="pretrained")
    options = parser.parse_args()
    warnings.simplefilter("ignore", at.ArrayteccWarning)
    for part in parts:
        if part.__name__ in (options.parts or [part.__name__]):
            part(at.load_model(options.model))
