"""The codes by which programs know a reason or a warning. Files hold them, so none may change."""

from enum import StrEnum, auto
from typing import Self


class Code(StrEnum):
    """Each value is its name in lower case. The manual's page on models explains them."""

    NONE = ""  # That of an empty reason.

    # Why a recording gets no decision.
    OWN_PLAYBACK = auto()
    NO_SPEECH = auto()
    MUTED = auto()
    TWO_SCENES = auto()
    UNCLEAR_SPEECH = auto()
    STRANGE = auto()
    NARROW_BAND = auto()
    CLIPPED = auto()
    LIMITED = auto()
    MIXED = auto()
    UNCHECKED = auto()
    NO_THRESHOLD = auto()
    FAILED = auto()
    COPY = auto()  # This one explains the decision "replay".

    # Warnings about one recording.
    DAMAGED_FILE = auto()
    ODD_LENGTH = auto()
    ODD_CHANNELS = auto()
    UNSCALED = auto()
    LOW_RATE = auto()
    SILENT_CHANNEL = auto()
    ONE_CHANNEL = auto()
    CHANNEL_LEFT_OUT = auto()
    UNSEEN_CHANNELS = auto()
    UNSEEN_RATE = auto()
    UNSEEN_LEVEL = auto()
    UNSEEN_GAINS = auto()
    MISFIT_FRAMES = auto()

    # Warnings about a corpus.
    SEEN_RECORDING = auto()
    SEEN_SPEAKER = auto()
    SHORTCUT = auto()
    OTHER = auto()


class Message(str):
    """A sentence for people, with its `code` for programs."""

    code: Code

    def __new__(cls, text: str, code: Code = Code.OTHER) -> Self:
        message = super().__new__(cls, text)
        message.code = code
        return message


def code_of(text: str) -> str:
    """The code of a message, or nothing for an empty one."""
    return str(getattr(text, "code", Code.OTHER)) if text else ""
