"""What a file's name, or its first bytes, say about it."""

import os
from pathlib import Path

AUDIO_EXTENSIONS = (
    ".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".aac", ".aif", ".aiff", ".aifc",
    ".au", ".snd", ".sph", ".nist", ".caf", ".w64", ".rf64", ".wave", ".wma", ".bwf", ".wv",
    ".webm", ".weba", ".mp4", ".m4b", ".mka", ".mkv", ".mov", ".3gp", ".amr", ".ac3", ".mp2",
    ".spx", ".ape", ".tta", ".voc", ".avi",
)  # fmt: skip


def is_audio(name: str) -> bool:
    """Say whether a file's name ends like that of a recording."""
    return name.lower().endswith(AUDIO_EXTENSIONS)


def is_hidden(name: str) -> bool:
    """Say whether a file or folder is one that the system hides, such as ``._x.wav``."""
    return name.startswith(".") or name == "__MACOSX"


def is_pipe(path: str | os.PathLike[str]) -> bool:
    """Say whether a path can be read only once, as a named pipe or ``/dev/stdin``."""
    return Path(path).is_fifo() or Path(path).is_char_device() or str(path) == "/dev/stdin"


def starts_like_audio(head: bytes) -> bool:
    """Say whether a file's first bytes are those of a common audio container."""
    marks = (b"RIFF", b"RIFX", b"RF64", b"riff.", b"FORM\0", b"fLaC", b"OggS", b"caff\0", b".snd")
    others = (b"NIST_1A", b"ID3\2", b"ID3\3", b"ID3\4", b"\x1aE\xdf\xa3", b"\xff\xfb", b"\xff\xf3")
    return head.startswith(marks + others) or head[4:8] == b"ftyp"
