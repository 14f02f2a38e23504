"""Errors and warnings that a user can cause, and the checks of options that raise them."""

import contextlib
import difflib
import math
import numbers
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType

from arraytecc.codes import Code, Message, code_of

# A decorator such as `one_blas_thread` puts a frame of contextlib between two of ours.
_OURS = str(Path(__file__).parent), contextlib.__file__
_PARTICULARS = re.compile(r"(?<!\S)(\w:)?[/\\].*?\.\w{2,4}\b|-?\d[\d,.]*(, -?\d[\d,.]*)*")
_collected: ContextVar[list[Message] | None] = ContextVar("collected", default=None)


class InputError(ValueError):
    """A recording, table, stored file or option cannot be used; the message says why."""

    code = Code.FAILED


class JobError(InputError):
    """A fault that is not one recording's, and so stops a whole job."""


class OwnCodeError(JobError):
    """A user's own feature or rule is at fault, so other recordings would fare no better."""


class TooShort(InputError):
    """A recording has too few samples for one frame."""


class ArrayteccWarning(UserWarning):
    """The work went on, but the result may not be what was meant. Programs can read its `code`."""

    @property
    def code(self) -> str:
        """A word such as ``"silent_channel"``, which stays the same in later releases."""
        return code_of(self.args[0] if self.args else "")


def warn(text: str, code: Code = Code.OTHER) -> None:
    """Issue a warning that points at the caller's own line, not at one of ours."""
    message = text if isinstance(text, Message) else Message(text, code)
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ArrayteccWarning, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[Message]]:
    """Gather this thread's warnings in a list, which ``warnings`` cannot do thread-safely."""
    messages: list[Message] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@dataclass
class Faults:
    """The error that stopped the work on one recording, if any, and its warnings."""

    error: str = ""
    warnings: list[Message] = field(default_factory=list)

    @property
    def warning_codes(self) -> str:
        """The warnings' codes as a table's cell, with spaces between them."""
        return " ".join(dict.fromkeys(message.code for message in self.warnings))


@contextmanager
def noting_faults() -> Iterator[Faults]:
    """Note one recording's error and warnings instead of raising them, so that others go on.

    Only what a recording can cause is noted. A mistake in the code stops the job.
    """
    faults = Faults()
    with collecting_warnings() as messages:
        try:
            yield faults
        except JobError:
            raise
        except (InputError, OSError, MemoryError) as error:
            code = error.code if isinstance(error, InputError) else Code.FAILED
            faults.error = Message(str(error) or repr(error), code)
    faults.warnings = list(dict.fromkeys(messages))


def kind_of(message: str) -> str:
    """A message without its files and numbers."""
    return _PARTICULARS.sub("", message)


def by_kind(messages: Mapping[str, str | Iterable[str]]) -> list[tuple[list[str], str]]:
    """For printing, group recordings' messages that differ only in their files and numbers.

    Each kind comes as its recordings' ids and the first one's message, the commonest first.
    """
    kinds: dict[str, tuple[list[str], str]] = {}
    for name, own in sorted(messages.items()):
        for message in filter(None, [own] if isinstance(own, str) else own):
            ids = kinds.setdefault(kind_of(message), ([], message))[0]
            if name not in ids[-1:]:
                ids.append(name)
    return sorted(kinds.values(), key=lambda kind: -len(kind[0]))


def counted(ids: list[str], message: str) -> Message:
    """One line for one kind of message."""
    who = ids[0] if len(ids) == 1 else f"{len(ids):,} recordings, such as {ids[0]}"
    return Message(f"{who}: {message}", Code(code_of(message)))


def suggest(word: object, allowed: Iterable[object]) -> str:
    """Return `` Did you mean 'x'?`` if one of `allowed` is near `word`, else nothing."""
    nearest = difflib.get_close_matches(str(word), [str(item) for item in allowed], n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def some(items: Iterable[object], limit: int = 5) -> str:
    """List the first few items for a message, and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def check_choice(option: str, value: object, allowed: Iterable[object]) -> None:
    """Refuse a value that is not one of `allowed`."""
    choices = list(allowed)
    if getattr(value, "ndim", 0) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(
            f"{option} must be one of {listed}; got {value!r:.80}.{suggest(value, choices)}"
        )


def check_type(option: str, value: object, kind: type) -> None:
    """Refuse an object of another class."""
    if not isinstance(value, kind):
        raise InputError(f"{option} must be a {kind.__name__}; got {type(value).__name__}.")


def check_options(owner: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the name of an option that `owner` does not have, with the nearest that it has."""
    names = sorted(known)
    for option in sorted(set(given) - set(names)):
        raise InputError(
            f"{owner} has no option {option!r}.{suggest(option, names)} "
            f"Its options are {', '.join(names)}."
        )


def check_integer(option: str, value: object, low: int, high: float = math.inf) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and low <= float(value) <= high):  # type: ignore[arg-type]
        raise InputError(f"{option} must be a whole number {_span(low, high)}; got {value!r}.")


def check_number(
    option: str, value: object, low: float, high: float = math.inf, unit: str = ""
) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(value) if real else math.nan  # type: ignore[arg-type]
    if not (math.isfinite(number) and low <= number <= high):
        span = f"{_span(low, high)} {unit}".rstrip()
        raise InputError(f"{option} must be a number {span}; got {value!r}.")


def _span(low: float, high: float) -> str:
    if math.isinf(low) and math.isinf(high):
        return "that is finite"
    return f"of at least {low:,.10g}" if math.isinf(high) else f"from {low:,.10g} to {high:,.10g}"
