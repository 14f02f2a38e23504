"""A Kaldi data folder: ``wav.scp``, and the lists of segments, channels, speakers and labels."""

import math
import re
from pathlib import Path

import pandas as pd

from arraytecc.corpora.stretches import SELECTOR
from arraytecc.errors import InputError, some, warn
from arraytecc.tables.text import read_text

RECORDINGS = "wav.scp"
_COLUMNS = {"utt2spk": "speaker", "utt2label": "label"}
_SIDES = {"A": "A", "B": "B", "1": "A", "2": "B"}


def read(root: Path, encoding: str | None = None) -> pd.DataFrame:
    """A row for each utterance. A command in place of a file is refused, and never run."""
    files = {}
    for name, (number, entry) in _entries(root / RECORDINGS, encoding).items():
        if (
            entry.endswith("|")
            or entry.startswith("|")
            or entry == "-"
            or re.search(r"\.ark:\d+$", entry)
        ):
            raise InputError(
                f"{root / RECORDINGS}, line {number}, is a piped command or an archive: "
                f"{entry[:80]!r}. Commands are never run; list the audio files themselves."
            )
        files[name] = _located(entry, root)
    table = pd.DataFrame({"id": list(files), "path": list(files), SELECTOR: ""})
    if (root / "segments").is_file():
        segments = _entries(root / "segments", encoding).items()
        rows = [(name, *_segment(root, number, rest, files)) for name, (number, rest) in segments]
        table = pd.DataFrame(rows, columns=["id", "path", "offset", "duration", SELECTOR])
    sides = _sides(root / "reco2file_and_channel", encoding)
    own = zip(table[SELECTOR], table["path"], strict=True)
    table[SELECTOR] = [channel or sides.get(recording, "") for channel, recording in own]
    table["path"] = table["path"].map(files)
    if (table[SELECTOR] == "").all():
        del table[SELECTOR]
    for name, column in _COLUMNS.items():
        if (root / name).is_file():
            values = {key: rest for key, (_, rest) in _entries(root / name, encoding).items()}
            if absent := [key for key in table["id"] if key not in values]:
                raise InputError(f"{root / name} has no {column} for {some(absent)}.")
            table[column] = table["id"].map(values)
    return table


def _entries(path: Path, encoding: str | None) -> dict[str, tuple[int, str]]:
    """Each line's number and the rest of it, by its first word."""
    entries: dict[str, tuple[int, str]] = {}
    for number, line in enumerate(read_text(path, encoding=encoding).split("\n"), start=1):
        if not (words := line.split(None, 1)):
            continue
        if len(words) < 2 or words[0] in entries:
            fault = "has nothing after" if len(words) < 2 else "repeats"
            raise InputError(f"{path}, line {number}, {fault} the id {words[0]!r}.")
        entries[words[0]] = number, words[1].strip()
    return entries


def _sides(path: Path, encoding: str | None) -> dict[str, str]:
    """The side of a call that each recording is, by its id."""
    entries = _entries(path, encoding) if path.is_file() else {}
    sides = {name: rest.split()[-1].upper() for name, (_, rest) in entries.items()}
    if strange := sorted(set(sides.values()) - _SIDES.keys()):
        warn(f"{path} is ignored: a channel is A, B, 1 or 2, and it has {some(strange)}.")
        return {}
    return {name: _SIDES[side] for name, side in sides.items()}


def _located(file: str, root: Path) -> str:
    """Kaldi's relative paths start at the recipe's folder, which is above the data folder."""
    places = (folder / file for folder in (root, Path.cwd(), *root.parents[:2]))
    return str(next((place for place in places if place.exists()), file))


def _segment(root: Path, number: int, rest: str, files: dict[str, str]) -> tuple[str, ...]:
    """A line's recording, offset, duration and channel."""
    where, words = f"{root / 'segments'}, line {number},", rest.split()
    try:
        recording, start, end = words[0], float(words[1]), float(words[2])
    except (IndexError, ValueError):
        start = end = math.nan
    if len(words) > 4 or not (0 <= start < end < math.inf or (start >= 0 and end == -1)):
        raise InputError(
            f"{where} should have a recording, a start, a later end and perhaps a channel; "
            f"found {rest!r}."
        )
    if recording not in files:
        raise InputError(f"{where} names {recording!r}, which {RECORDINGS} lacks.")
    return recording, words[1], "" if end == -1 else f"{end - start:.9g}", "".join(words[3:])
