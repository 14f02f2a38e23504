"""What a file's name says about it."""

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
