"""The pretrained detector on the real sets: its errors, its steadiness, adapting, and listening."""

import sys
import time
import warnings
from collections.abc import Callable
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import soundfile
from scipy import signal

import arraytecc as at
from arraytecc.audio.recording import Recording
from arraytecc.dsp.signal import Floats, Marks, Signal
from arraytecc.models.model import Model
from benchmarks.measuring import data_folder, peak_megabytes

SETS = ("replay", "real/digits", "real/playback", "real/asvspoof2017")
Take = tuple[Floats, int]


def load(name: str) -> tuple[pd.DataFrame, list[Take]]:
    table = at.read_manifest(data_folder() / name)
    return table, [(x.values, x.attrs["sample_rate"]) for x in map(at.read, table["path"])]


def accepted(model: Model, takes: list[Take]) -> Marks:
    recordings = (
        Recording(Signal.of(x.astype(np.float32)), rate, np.arange(len(x))) for x, rate in takes
    )
    return np.array([model.judge.recording(each, "").decision == "genuine" for each in recordings])


def rates(table: pd.DataFrame, passed: Marks) -> tuple[float, float]:
    live = (table["label"] == "genuine").to_numpy()
    return 100 * np.mean(~passed[live]) if live.any() else np.nan, 100 * np.mean(passed[~live])


def _tone(take: Take, seconds: float, pitches: tuple[float, ...], decay: float = 0) -> Floats:
    t = np.arange(int(seconds * take[1])) / take[1]
    notes = [np.sin(2 * np.pi * pitch * t) * np.exp(-decay * t) for pitch in pitches]
    return np.tile(np.concatenate(notes) * np.abs(take[0]).max() / 2, (len(take[0]), 1))


CHANGES: dict[str, Callable[[Take], Floats]] = {
    "-40 dB": lambda take: take[0] / 100,
    "-40 dB, in 16 bits": lambda take: np.round(take[0] * 327.68) / 32768,
    "+10 dB": lambda take: take[0] * 10**0.5,
    "an offset of 0.1": lambda take: take[0] + 0.1,
    "1 s of zeros at each end": lambda take: np.pad(take[0], [(0, 0), (take[1], take[1])]),
    "a beep of 0.5 s before": lambda take: np.hstack([_tone(take, 0.5, (1000,)), take[0]]),
    "a beep of 2 s after": lambda take: np.hstack([take[0], _tone(take, 2, (440,))]),
    "a chime before": lambda take: np.hstack([_tone(take, 0.25, (660, 880, 1320), 6), take[0]]),
}


def errors(model: Model) -> None:
    changed: dict[str, list[str]] = {name: [] for name in CHANGES}
    for name in SETS:
        table, takes = load(name)
        accepted(model, takes[:1])
        began = time.process_time()
        passed = accepted(model, takes)
        share = (time.process_time() - began) / sum(x.shape[1] / rate for x, rate in takes)
        print(
            "{}: live rejected {:.1f}%, replays accepted {:.1f}%".format(
                name, *rates(table, passed)
            ),
            f"in {share:.1%} of its length",
        )
        for change, apply in CHANGES.items():
            after = accepted(model, [(apply(take), take[1]) for take in takes])
            changed[change].append(f"{100 * np.mean(after != passed):.1f}")
    for change, shares in changed.items():
        print(f"Decisions changed by {change}: {', '.join(shares)}%")


def adapting(model: Model) -> None:
    """Also through a microphone without bass, for which the detector as shipped is not made."""
    with_live = [name for name in SETS if "playback" not in name]
    for name, thin in [*((name, False) for name in with_live), ("replay", True)]:
        table, takes = load(name)
        if thin:
            takes = [
                (signal.sosfilt(signal.butter(2, 250, "high", fs=rate, output="sos"), x), rate)
                for x, rate in takes
            ]
        results = []
        for seed in range(3):
            chosen = np.random.default_rng(seed).choice(
                np.flatnonzero(table["label"] == "genuine"), 20, False
            )
            with TemporaryDirectory() as folder:
                for n in chosen:
                    soundfile.write(f"{folder}/{n}.wav", takes[n][0].T, takes[n][1], "FLOAT")
                began = time.process_time()
                mine = at.adapt(model, folder, seed=seed, progress=False)
                seconds = time.process_time() - began
            rest = table.drop(index=chosen)
            results.append(
                "{:.1f}/{:.1f}".format(*rates(rest, accepted(mine, [takes[n] for n in rest.index])))
            )
        before = "{:.1f}/{:.1f}".format(*rates(table, accepted(model, takes)))
        print(
            f"{name}{', no bass' * thin}: rejected/accepted {before}%, "
            f"adapted {', '.join(results)}% in {seconds:.0f} s"
        )


def listening(model: Model) -> None:
    for name in SETS:
        table, takes = load(name)
        rate, rng = takes[0][1], np.random.default_rng(0)
        listener = at.Listener(model, sample_rate=rate, n_channels=len(takes[0][0]))
        parts = [np.hstack([x, rng.normal(0, 1e-4, (len(x), rate))]) for x, _ in takes]
        heard = [each for part in parts for each in listener.push(part)] + listener.finish()
        ends = np.cumsum([part.shape[1] / rate for part in parts])
        owners = np.searchsorted(ends, [(each.start + each.end) / 2 for each in heard])
        once = np.bincount(owners, minlength=len(takes))[table["label"] == "genuine"] == 1
        votes = np.bincount(
            owners,
            [(u.end - u.start) * (2 * (u.decision == "genuine") - 1) for u in heard],
            len(takes),
        )
        print(
            f"{name} as a stream: {once.sum()} of {len(once)} live takes found once;",
            "live rejected {:.1f}%, replays accepted {:.1f}%".format(*rates(table, votes > 0)),
        )
    speech = at.read(data_folder() / "speech/103-1240-0000.flac").values[0, :48000]
    scene = np.random.default_rng(0).normal(0, 1e-3, (7, 6 * 48000)).astype(np.float32)
    scene[:, : 3 * 48000] += signal.resample_poly(speech, 3, 1)
    listener, peaks = at.Listener(model, sample_rate=48000, n_channels=7), []
    began = time.process_time()
    for _ in range(600):
        for block in np.split(scene, 300, axis=1):
            listener.push(block)
        peaks.append(peak_megabytes())
    share = (time.process_time() - began) / 3600
    print(
        f"An hour of 7 channels at 48 kHz, half speech: {share:.1%} of a core; "
        f"peak {peaks[50]:.0f} MB after 5 min, {peaks[-1]:.0f} MB at the end"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", at.ArrayteccWarning)
    for part in (errors, adapting, listening):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part(at.load_model("pretrained"))
