"""Letting the tasks of a job array fill one store at once, each with its own share of the rows.

A whole job holds the store's lock. A share holds a lock of its own instead, and the tasks take
turns for the short steps that change what they have in common: the header and the manifest.
"""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

from arraytecc.errors import InputError
from arraytecc.files import clear_partial_files
from arraytecc.locks import LOCK, is_locked, locked, owning

_TURN_SECONDS = 3600  # Many tasks may start together, and each reads the store in its turn.


class Share(NamedTuple):
    """Share `number`, counted from 1, of `total`."""

    number: int
    total: int

    @property
    def rows(self) -> slice:
        """Its rows of a manifest: every `total`-th, so that all shares get like work."""
        return slice(self.number - 1, None, self.total)


def as_share(part: str | tuple[int, int] | None) -> Share | None:
    """Accept ``"2/8"`` or ``(2, 8)``."""
    if part is None:
        return None
    text = "/".join(map(str, part)) if isinstance(part, tuple | list) else str(part)
    found = re.fullmatch(r"\s*(\d+)\s*/\s*(\d+)\s*", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(
            f"part must be I/N with I from 1 to N, such as 2/8 for --array=1-8; got {part!r}."
        )
    return Share(int(found[1]), int(found[2]))


def taking_turn(folder: Path) -> AbstractContextManager[None]:
    """Wait until no other task is beginning or ending its work on a store."""
    return locked(folder / ".turn", folder, wait=_TURN_SECONDS)


@contextmanager
def claiming(folder: Path, share: Share | None) -> Iterator[None]:
    """Be the only job that writes this share of a store, or all of it. Enter it in your turn."""
    known = {path.with_suffix("") for path in folder.glob(".part-*-of-*")}
    running = [path for path in sorted(known) if is_locked(path)]
    for path in running:
        if share is None or not path.name.endswith(f"-of-{share.total}"):
            raise InputError(
                f"Another job is writing {path.name[1:].replace('-', ' ')} to {folder}. Wait for "
                f"it to end. If you are sure that none is running, delete {path}*."
            )
    if share is None:
        with owning(folder):
            yield
        return
    with locked(folder / LOCK, folder):  # This fails if a whole job is running.
        if not running:
            clear_partial_files(folder)
    with locked(folder / f".part-{share.number}-of-{share.total}", folder):
        yield
