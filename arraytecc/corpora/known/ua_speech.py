"""UA-Speech: dysarthric and control speakers, with one file per microphone."""

import re
from collections import defaultdict
from pathlib import Path

import pandas as pd

from arraytecc.corpora.folder import audio_files
from arraytecc.corpora.paths import SEPARATOR
from arraytecc.errors import some, warn

_SEVERITY = {
    **dict.fromkeys(["M04", "F03", "M12", "M01"], "high"),
    **dict.fromkeys(["M07", "F02", "M16"], "medium"),
    **dict.fromkeys(["M05", "F04", "M11"], "low"),
    **dict.fromkeys(["M09", "M14", "M08", "M10", "F05"], "very-low"),
}
# M1 holds synchronisation tones.
_FILE = re.compile(r"(C?[MF]\d\d)_(B[123])_(.+)_(M[2-8])\.wav", re.IGNORECASE)
_VERSIONS = ("original", "normalized", "noisereduce")
_HEADER_BYTES = 128  # No larger than this, a WAV file is a header without speech.


def read(root: Path) -> pd.DataFrame | None:
    """Read one version of the audio, the least processed, with the microphones that are there."""
    folders = [base / name for base in (root / "audio", root) for name in (*_VERSIONS, "")]
    folder = next((folder for folder in folders if _has_speakers(folder)), None)
    if folder is None:
        return None
    takes: dict[tuple[str, str, str], dict[str, str]] = defaultdict(dict)
    misnamed = []
    for file in audio_files(folder):
        if named := _FILE.fullmatch(Path(file).name):
            speaker, block, word, microphone = (part.upper() for part in named.groups())
            takes[speaker, block, word].setdefault(microphone, file)
        elif not file.lower().endswith("_m1.wav"):
            misnamed.append(file)
    if takes and misnamed:
        warn(f"These are not named like F02_B1_D1_M5.wav, and are left out: {some(misnamed, 3)}.")
    return pd.DataFrame([_row(*take, files) for take, files in takes.items()]) if takes else None


def _has_speakers(folder: Path) -> bool:
    patterns = ("[MF][0-9][0-9]", "C[MF][0-9][0-9]", "control/C[MF][0-9][0-9]")
    return any(any(folder.glob(f"{pattern}/*_B[123]_*_M[2-8].*")) for pattern in patterns)


def _row(speaker: str, block: str, word: str, files: dict[str, str]) -> dict[str, str]:
    # A take with nothing but empty files stays, so that extraction reports it.
    present = [name for name, file in files.items() if _has_audio(file)] or files
    # Every speaker has M5 to M7. With those first, a channel is the same microphone for all.
    microphones = sorted(present, key=lambda name: (name not in ("M5", "M6", "M7"), name))
    control = speaker.startswith("C")
    return {
        "id": f"{speaker}_{block}_{word}",
        "path": SEPARATOR.join(files[name] for name in microphones),
        "label": "control" if control else "dysarthric",
        "split": "eval" if block == "B2" else "train",
        "speaker": speaker,
        "severity": "control" if control else _SEVERITY.get(speaker, ""),
        "block": block,
        "word": word,
        "microphones": " ".join(microphones),
    }


def _has_audio(file: str) -> bool:
    return Path(file).is_file() and Path(file).stat().st_size > _HEADER_BYTES
