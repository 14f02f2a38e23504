"""Finding the audio files in a folder."""

import os
from pathlib import Path

from natsort import natsorted

from arraytecc.corpora.paths import check_name

AUDIO_EXTENSIONS = (
    ".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".aac", ".aif", ".aiff", ".aifc",
    ".au", ".snd", ".sph", ".nist", ".caf", ".w64", ".rf64", ".wave", ".wma",
)  # fmt: skip


def is_audio(name: str) -> bool:
    """Say whether a file's name ends like that of a recording."""
    return name.lower().endswith(AUDIO_EXTENSIONS)


def is_hidden(name: str) -> bool:
    """Say whether a file or folder is one that the system hides, such as ``._x.wav``."""
    return name.startswith(".") or name == "__MACOSX"


def audio_files(folder: Path) -> list[str]:
    """Return the recordings at any depth below `folder`, in natural order."""
    found: list[str] = []
    seen = {folder.resolve()}
    for parent, folders, names in os.walk(folder, followlinks=True, onerror=_stop):
        unseen = []
        # Real folders go first, so that a link to one of them is the name that is skipped.
        for name in sorted(folders, key=lambda name: (Path(parent, name).is_symlink(), name)):
            target = Path(parent, name).resolve()
            if not is_hidden(name) and name != "lost+found" and target not in seen:
                seen.add(target)
                unseen.append(name)
        folders[:] = unseen
        found += [f"{parent}{os.sep}{n}" for n in names if is_audio(n) and not is_hidden(n)]
    for file in found:
        check_name(file)
    return natsorted(sorted(found))


def _stop(error: OSError) -> None:
    raise error  # Skipping an unreadable folder would lose its recordings without a word.
