"""The memory as its owner sees it."""

from __future__ import annotations

import time
from datetime import datetime, timedelta
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from arraytecc.audio.cutting import only
from arraytecc.audio.deferred import xr
from arraytecc.audio.microphones import scenes
from arraytecc.audio.recording import Recording
from arraytecc.codes import Code
from arraytecc.detection.memory.database import Database, again_if_replaced
from arraytecc.detection.memory.keeper import SAMPLE_TYPE, Keeper, label
from arraytecc.detection.memory.traces import Sound, sound_of
from arraytecc.errors import InputError, some, warn
from arraytecc.features.recordings import Recordings
from arraytecc.files import PathLike, as_path
from arraytecc.models.remembering import Occasion
from arraytecc.speech.finding import strongest

# Rejected takes have room of their own, so that a flood of them pushes no command out.
_CAPACITY = {True: 5000, False: 500}
_MOST_IGNORED = 100  # Each is looked for in every take.
_IGNORED_SECONDS = (0.1, 30.0)
_UNIX_TIMES = (1e9, 1e11)  # A smaller number was meant as an age, and a larger as milliseconds.


class Memory:
    """Remembers takes, and recognises a copy of one, whatever loudspeaker plays it.

    Give it as `memory` to `score`, `Listener` or a model's ``decide``. They then call a copy a
    replay, and remember what they hear. It cannot catch a recording that it never heard.

    With a `path` it is kept in that file, which only its owner can read. **The words can be
    recovered from the file**, so `forget` what you need not keep. It holds the last 5,000 accepted
    takes and the last 500 others, and threads and processes may share it.

    >>> memory, x = Memory(), at.read("command.wav")
    >>> memory.add(x, "Monday")
    >>> memory.match(x.sel(time=slice(1, 3)) / 10)
    'Monday'
    """

    def __init__(self, path: PathLike | None = None) -> None:
        self._database = Database(None if path is None else as_path(path).resolve())
        self.keeper = Keeper(self._database, _CAPACITY)

    @again_if_replaced
    def add(self, x: xr.DataArray, name: str = "") -> None:
        """Remember a take `x` as accepted. Its `name` is by default the file's, or the time."""
        recording = _microphones_of(x)
        if (sound := self._sound_of(recording)) is None or not sound.has_speech:
            warn("There is no speech in it, so it is not remembered.", Code.NO_SPEECH)
            return
        with self._database.transaction(writing=True) as database:
            occasion = Occasion(str(name or "") or recording.name)
            self.keeper.keep(database, sound, occasion, accepted=True)

    def match(self, x: xr.DataArray) -> str | None:
        """The name of the earlier take that `x` is a copy of, or None. It adds nothing."""
        sound = self._sound_of(_microphones_of(x))
        with self._database.transaction() as database:
            copy = sound and self.keeper.look_up(database, sound, Occasion())
        return copy.original if copy else None

    @again_if_replaced
    def ignore(self, prompt: xr.DataArray, name: str = "") -> None:
        """From now on, leave this sound of the device's own out of every take.

        Give the `prompt` as it is played, not a recording of it. Where it is audible, nothing is
        judged or remembered. `forget` takes its `name`, which is by default the file's.
        """
        recording = Recordings(prompt, "float32").only("ignore")
        samples = strongest(recording.for_analysis().load())
        shortest, longest = _IGNORED_SECONDS
        if not shortest <= recording.duration <= longest or not np.ptp(samples):
            raise InputError(
                f"A sound to ignore lasts {shortest:g} to {longest:g} s, and is not silent; "
                f"got {recording.duration:.3g} s."
            )
        stored = (samples / np.abs(samples).max()).astype(SAMPLE_TYPE).tobytes()
        with self._database.transaction(writing=True) as database:
            named = label(str(name or "") or recording.name or "a prompt")
            database.execute("INSERT OR REPLACE INTO ignored VALUES (?, ?)", [named, stored])
            if len(database.execute("SELECT name FROM ignored").fetchall()) > _MOST_IGNORED:
                raise InputError(
                    f"A memory ignores up to {_MOST_IGNORED} sounds. Forget some, or give "
                    "playback= instead."
                )

    def takes(self) -> pd.DataFrame:
        """A row for each take, oldest first: ``name``, ``time`` in UTC, ``accepted``, ``event``."""
        with self._database.transaction() as database:
            rows = database.execute("SELECT name, time, accepted, event FROM takes ORDER BY key")
            listed = [(_text(name), at, bool(kind), _text(event)) for name, at, kind, event in rows]
        table = pd.DataFrame(listed, columns=["name", "time", "accepted", "event"])
        return table.assign(time=pd.to_datetime(table["time"], unit="s", utc=True).dt.round("us"))

    @again_if_replaced
    def forget(
        self, name: str | None = None, *, before: datetime | timedelta | str | float | None = None
    ) -> int:
        """Erase the takes of this `name`, or those heard `before` a time; return how many.

        A time is a date, which is local unless it has a zone, a Unix time, or an age as a
        `timedelta`. With both, a take must meet both. Nothing of it stays in the file.
        """
        if name is None and before is None:
            raise InputError("Say what to forget: a name, or before= a time.")
        wanted = {
            "name": None if name is None else label(str(name)),
            "before": np.inf if before is None else _unix_time(before),
        }
        with self._database.transaction(writing=True) as database:
            query = "DELETE FROM takes WHERE name = coalesce(:name, name) AND time < :before"
            count = database.execute(query, wanted).rowcount
            if before is None:
                count += database.execute("DELETE FROM ignored WHERE name = :name", wanted).rowcount
        if count:
            self._database.scrub()
        return count

    def close(self) -> None:
        """End its use. A memory with a file has saved every take already."""
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __len__(self) -> int:
        with self._database.transaction() as database:
            return database.execute("SELECT count(*) FROM takes").fetchone()[0]

    def __repr__(self) -> str:
        if self._database.closed:
            return "<Memory, closed>"
        with self._database.transaction() as database:
            ignored = [_text(name) for (name,) in database.execute("SELECT name FROM ignored")]
        place = f" in {self._database.path}" if self._database.path else ""
        ignoring = f", ignoring {some(ignored, _MOST_IGNORED)}" if ignored else ""
        return f"<Memory of {len(self):,} takes{place}{ignoring}>"

    def _sound_of(self, recording: Recording) -> Sound | None:
        rest = only(recording, self.keeper.free_stretches(recording))
        return sound_of(rest) if rest.signal.length else None


def _microphones_of(x: xr.DataArray) -> Recording:
    """The largest group of channels that hear one sound, and so no loop-back."""
    recording = Recordings(x, "float32").only("A memory")
    return recording.keep_channels(recording.channels[scenes(recording)[0]].tolist())


def _text(stored: bytes) -> str:
    return stored.decode(errors="replace")


def _unix_time(given: datetime | timedelta | str | float) -> float:
    if isinstance(given, timedelta | np.timedelta64):
        if not (age := pd.Timedelta(given).total_seconds()) >= 0:
            raise InputError(f"An age cannot be negative, or all would be forgotten; got {given}.")
        return time.time() - age
    if isinstance(given, Real):
        if not _UNIX_TIMES[0] <= float(given) <= _UNIX_TIMES[1]:
            raise InputError(
                f"before={given} is no Unix time in seconds. For an age, give timedelta(days=...)."
            )
        return float(given)
    try:
        return float(pd.Timestamp(given).round("us").to_pydatetime().timestamp())
    except (ValueError, TypeError):
        raise InputError(f"before must be a time, such as '2026-01-31'; got {given!r}.") from None
