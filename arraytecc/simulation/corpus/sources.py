"""The user's own files for a corpus: speech by speaker, impulse responses and noise."""

import hashlib
import math
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft

from arraytecc.audio.reading import open_recording
from arraytecc.corpora.manifest import read_manifest
from arraytecc.corpora.paths import SEPARATOR
from arraytecc.corpora.stretches import selectors, stretches
from arraytecc.dsp.signal import Floats
from arraytecc.errors import InputError, some, warn
from arraytecc.files import PathLike
from arraytecc.simulation.responses import Response
from arraytecc.simulation.rooms import Room
from arraytecc.simulation.scenes import Scene
from arraytecc.simulation.signals import labelled
from arraytecc.simulation.sofa import is_sofa
from arraytecc.tables.columns import REPLAY, warn_of_case_twins

N_SPLITS = 3

_FRAME = 0.01  # Seconds.
_ACTIVE = 10**-2.5  # Of the loudest frame's power.
_CHOICE, _QUICK_CHOICE = 10.0, 1.5  # Seconds read beyond those needed, among which to find a start.
_RUMBLE = 50.0  # Hz.
_SILENT = 1e-7
_SHORTEST = 0.1  # Seconds.
_BLOCK = 1 << 20
_TRIES = 50
_PROBE_BYTES = 1 << 14


@dataclass(frozen=True)
class File:
    """An audio file, and the name by which the manifest knows it."""

    name: str
    path: Path


@dataclass(frozen=True)
class Position:
    """A place of source and array in the user's `room`, `distance` metres apart.

    It is either `given` as an object, or measured in files. In a `Room` the places are drawn.
    """

    room: str
    name: str
    distance: float = math.nan
    given: Room | Scene | Response | None = None
    paths: tuple[str, ...] = ()  # One for each microphone, or one for all.
    measurement: int | None = None  # In a SOFA file.
    emitter: int | None = None

    def setting(self) -> Room | Scene | Response:
        """What was given, or the response that was measured."""
        return self.given or Response.read(
            self.paths, measurement=self.measurement, emitter=self.emitter
        )

    def marks(self) -> list[str]:
        """Text that changes with it, and survives moving a folder."""
        if self.given is not None:
            return [f"{self.room}/{self.name} {_content(self.given)}"]
        start = f"{self.room}/{self.name} {self.distance}"
        return [f"{start} {path.name} {path.stat().st_size}" for path in map(Path, self.paths)]


def _content(item: object) -> object:
    """Plain values for all that a part of a simulation was made from."""
    if isinstance(item, np.ndarray):
        return hashlib.sha256(item.tobytes()).hexdigest()
    if is_dataclass(item):
        return [_content(getattr(item, each.name)) for each in fields(item) if each.name[0] != "_"]
    return item


@dataclass(frozen=True)
class Sources:
    """What the user supplied; where a part is empty, it is generated."""

    speech: Mapping[str, list[File]]
    loudspeakers: list[File]
    recorders: list[File]
    noise: list[File]
    rooms: Mapping[str, list[Position]] = field(default_factory=dict)

    def sounds(self) -> list[Path]:
        """The files of speech and of noise."""
        files = [*(file for own in self.speech.values() for file in own), *self.noise]
        return sorted({file.path for file in files})

    def stored(self) -> dict[str, str | None]:
        """Fingerprints of the names and sizes, which survive moving a folder."""
        speech = [
            File(f"{speaker}/{file.name}", file.path)
            for speaker, files in self.speech.items()
            for file in files
        ]
        listed = {name: files for name, files in vars(self).items() if name != "rooms"}
        marks = {
            name: [f"{file.name} {file.path.stat().st_size}" for file in files]
            for name, files in (listed | {"speech": speech}).items()
        }
        if self.rooms:  # Else left unmentioned, so that folders from before the option resume.
            marks["rooms"] = [
                m for own in self.rooms.values() for each in own for m in each.marks()
            ]
        return {name: _fingerprint(own) for name, own in marks.items()}

    def contents(self) -> dict[str, str | None]:
        """Fingerprints of what the files hold, since responses are often all of one size."""
        places = (each for own in self.rooms.values() for each in own)
        responses = {
            "rooms": list(dict.fromkeys(Path(path) for each in places for path in each.paths)),
            "loudspeakers": [file.path for file in self.loudspeakers],
            "recorders": [file.path for file in self.recorders],
        }
        marks = {name: list(map(_digest, paths)) for name, paths in responses.items()}
        marks["speech"] = [_probe(file.path) for own in self.speech.values() for file in own]
        marks["noise"] = [_probe(file.path) for file in self.noise]
        return {name: _fingerprint(own) for name, own in marks.items()}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _probe(path: Path) -> str:
    """A corpus of speech is too large to read for this, and its middle tells a file apart."""
    with path.open("rb") as file:
        file.seek(path.stat().st_size // 2)
        return hashlib.sha256(file.read(_PROBE_BYTES)).hexdigest()


def gather(
    speech: PathLike | None,
    loudspeakers: PathLike | None,
    recorders: PathLike | None,
    noise: PathLike | None,
) -> Sources:
    """List the user's files, and refuse too few to keep the splits apart."""
    speakers: dict[str, list[File]] = defaultdict(list)
    for speaker, file in _listed(speech):
        speakers[speaker].append(file)
    if 0 < len(speakers) < N_SPLITS:
        raise InputError(
            f"Train, dev and eval need speakers of their own, and {speech} has only "
            f"{len(speakers)} ({some(speakers)}). A file's speaker is its subfolder, or else its "
            "name up to the first - or _; a CSV with path and speaker columns can say otherwise."
        )
    return Sources(
        dict(speakers),
        _responses(loudspeakers, "loudspeakers"),
        _responses(recorders, "recorders"),
        [file for _, file in _listed(noise)],
    )


def check_sounds(paths: Iterable[Path]) -> dict[Path, int]:
    """Name all the unusable files now, so that none stops a job half way; give each file's rate."""
    faults, rates = [], {}
    for path in paths:
        try:
            rates[path] = _checked_rate(path)
        except (InputError, OSError) as error:
            faults.append(str(error).rstrip("."))
    if faults:
        raise InputError(f"Mend or remove these files, and run again: {some(faults)}.")
    return rates


def excerpt(
    path: Path, seconds: float, rng: np.random.Generator, *, quick: bool = False
) -> tuple[xr.DataArray, float]:
    """Up to `seconds` of speech from a file's first channel, with no silence at either end.

    Also returns where in the file it starts, in seconds.
    """
    recording = open_recording(path, most_in_memory=0)
    rate, available = recording.sample_rate, recording.signal.length
    frame, length = round(_FRAME * rate), int(seconds * rate)
    wanted = min(available, length + round((_QUICK_CHOICE if quick else _CHOICE) * rate))
    for _ in range(_TRIES):
        offset = int(rng.integers(available - wanted + 1))
        stretch = _without_rumble(recording.signal.span(offset, offset + wanted)[0], rate)
        power = np.square(stretch[: wanted // frame * frame]).reshape(-1, frame).mean(axis=1)
        if power.max() > _SILENT**2:
            break
    else:
        raise InputError(f"{path} is mostly silence; cut it into utterances.")
    active = np.flatnonzero(power > _ACTIVE * power.max()) * frame
    onsets = active[np.diff(active, prepend=-np.inf) > frame]
    early_enough = onsets[onsets <= max(onsets[0], active[-1] + frame - length)]
    start = int(rng.choice(early_enough))
    stop = min(start + length, active[active < start + length][-1] + frame)
    return labelled(stretch[start:stop], rate), (offset + start) / rate


def _without_rumble(samples: Floats, rate: int) -> Floats:
    """No talker radiates an offset, and only genuine recordings would keep one."""
    n_points = fft.next_fast_len(len(samples) + rate // 10, real=True)
    ratio = (fft.rfftfreq(n_points, 1 / rate).astype(np.float32) / _RUMBLE) ** 4
    spectrum = fft.rfft(samples - samples.mean(), n_points) * (ratio / (1 + ratio))
    return fft.irfft(spectrum, n_points)[: len(samples)]


def _checked_rate(path: Path) -> int:
    recording = open_recording(path)
    if recording.duration < _SHORTEST:
        raise InputError(f"{path} is shorter than {_SHORTEST} s")
    length = recording.signal.length
    swings = [
        np.ptp(recording.signal.span(start, min(length, start + _BLOCK))[0])
        for start in range(0, length, _BLOCK)
    ]
    if not np.isfinite(swings).all():
        raise InputError(f"{path} holds NaN or infinite samples")
    if max(swings) < 10 * _SILENT:
        raise InputError(f"{path} is silent in its first channel")
    return recording.sample_rate


def _responses(source: PathLike | None, option: str) -> list[File]:
    files = [file for _, file in _listed(source)]
    if 0 < len(files) < N_SPLITS:
        raise InputError(
            f"Train, dev and eval need {option} of their own, and {source} has only {len(files)}."
        )
    for file in files:
        Response.read(file.path)
    return files


def _listed(source: PathLike | None) -> list[tuple[str, File]]:
    """The files of a folder or manifest, each with its speaker."""
    return [] if source is None else grouped_files(source, "speaker")[1]


def grouped_files(
    source: PathLike | pd.DataFrame, column: str
) -> tuple[pd.DataFrame, list[tuple[str, File]]]:
    """A folder's or a manifest's rows, and each one's file with its value of `column`.

    Where that is not stated, it is the file's subfolder, or its name up to the first - or _.
    """
    table = read_manifest(source)
    if "label" in table and (replays := table["label"] == REPLAY).any():
        if replays.all():
            raise InputError(f"{source} lists only replays, which cannot pass for live sound.")
        warn(f"Leaving out the {replays.sum():,} recordings that {source} labels as replays.")
        table = table[~replays]
    if any(stretches(table)) or any(selectors(table)):
        raise InputError(f"{source} names parts of files, and simulate takes whole ones.")
    paths = [Path(cell.split(SEPARATOR)[0]) for cell in table["path"]]
    root = os.path.commonpath([path.parent for path in paths])
    stated = table[column] if column in table else [""] * len(table)
    groups = [
        group or _group_of(path.relative_to(root))
        for group, path in zip(stated, paths, strict=True)
    ]
    if any(stated) and (guessed := {g for g, said in zip(groups, stated, strict=True) if not said}):
        warn(
            f"{source} leaves the {column} empty in some rows, so their files' names give it "
            f"({some(sorted(guessed))}). These count as different. Fill in every row."
        )
    if column != "speaker" or not all(stated):  # Else reading the manifest has looked at them.
        warn_of_case_twins(pd.DataFrame({column: groups}), source, [column])
    return table, list(zip(groups, map(File, table["id"], paths), strict=True))


def _group_of(relative: Path) -> str:
    if len(relative.parts) > 1:
        return relative.parts[0]
    if is_sofa(relative):  # One such file holds a whole room.
        return relative.stem
    return re.split("[-_]", relative.stem.lstrip("-_"))[0].strip() or relative.name


def _fingerprint(marks: list[str]) -> str | None:
    digest = hashlib.sha256("\n".join(marks).encode("utf-8", "replace")).hexdigest()[:12]
    return f"{len(marks)} files, {digest}" if marks else None
