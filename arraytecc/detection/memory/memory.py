"""The memory: its takes in an SQLite database, and looking a recording up among them."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from arraytecc.audio.deferred import xr
from arraytecc.audio.microphones import scenes
from arraytecc.audio.recording import Recording
from arraytecc.codes import Code
from arraytecc.detection.memory.comparing import is_copy
from arraytecc.detection.memory.index import SketchIndex
from arraytecc.detection.memory.traces import N_WORDS, Sound, Trace, Words, sound_of
from arraytecc.errors import InputError, warn
from arraytecc.features.recordings import Recordings
from arraytecc.files import PathLike, as_path, check_version

FORMAT_VERSION = 1
_APPLICATION = int.from_bytes(b"tecc")  # SQLite's mark of whose file this is.
# Rejected takes have room of their own, so that a flood of them pushes no command out.
_CAPACITY = {True: 5000, False: 500}
_N_CANDIDATES, _N_AT_ANY_SPEED = 14, 1
_LONGEST_NAME = 500
_BUSY_SECONDS = 60  # To wait for another process.
_TABLE = """
CREATE TABLE takes (
    key INTEGER PRIMARY KEY AUTOINCREMENT,
    accepted INTEGER NOT NULL, name BLOB NOT NULL, sketch BLOB NOT NULL, signs BLOB NOT NULL
)"""


class Memory:
    """Remembers takes, and recognises a copy of one, whatever loudspeaker plays it.

    Give it as `memory` to `score`, `Listener` or a model's ``decide``. They then call a copy a
    replay, and remember what they hear. It cannot catch a recording that it never heard.

    With a `path` it is kept in that file, which only its owner can read. **The words can be
    recovered from the file.** To forget them, stop its users and delete it. It holds the last
    5,000 accepted takes and the last 500 others, and threads and processes may share it.

    >>> memory, x = Memory(), at.read("command.wav")
    >>> memory.add(x, "Monday")
    >>> memory.match(x.sel(time=slice(1, 3)) / 10)
    'Monday'
    """

    def __init__(self, path: PathLike | None = None) -> None:
        self._path = None if path is None else as_path(path).absolute()
        self._lock, self._index = threading.RLock(), SketchIndex()
        self._newest = 0  # The key of the last take that the index has.
        if self._path is not None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            # SQLite gives its journal the permissions of this file.
            os.close(os.open(self._path, os.O_CREAT | os.O_RDWR, 0o600))
        self._database = sqlite3.connect(
            self._path or ":memory:", _BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        self._prepare()

    def add(self, x: xr.DataArray, name: str = "") -> None:
        """Remember a recording as accepted. Its `name` is by default the file's, or the time."""
        recording = _microphones_of(x)
        if (sound := sound_of(recording)) is None or not sound.has_speech:
            warn("There is no speech in it, so it is not remembered.", Code.NO_SPEECH)
        else:
            self._keep(sound, str(name or "") or recording.name, accepted=True)

    def match(self, x: xr.DataArray) -> str | None:
        """The name of the earlier take that a recording is a copy of, or None. It adds nothing."""
        return self._original_of(sound_of(_microphones_of(x)))

    def __len__(self) -> int:
        with self._transaction() as database:
            return database.execute("SELECT count(*) FROM takes").fetchone()[0]

    def __repr__(self) -> str:
        return f"<Memory of {len(self):,} takes{f' in {self._path}' if self._path else ''}>"

    def _hear(self, recording: Recording, name: str, *, accepted: bool) -> str | None:
        """Look a recording up, and remember it if it is speech and no copy."""
        sound = sound_of(recording)
        with self._lock:  # Or two copies that come at once would both be new.
            original = self._original_of(sound)
            if original is None and sound is not None and sound.has_speech:
                self._keep(sound, name, accepted=accepted)
        return original

    def _newest_key(self) -> int:
        with self._transaction() as database:
            return database.execute("SELECT max(key) FROM takes").fetchone()[0] or 0

    def _forget_after(self, key: int, names: Iterable[str]) -> None:
        """Forget the takes of these names that came after the one with this `key`."""
        with self._transaction("IMMEDIATE") as database:
            query = "DELETE FROM takes WHERE key > ? AND name = ?"
            database.executemany(query, ((key, _label(name)) for name in names))

    def _original_of(self, sound: Sound | None) -> str | None:
        if sound is None:
            return None
        with self._transaction() as database:
            self._catch_up()
            for rank, found in enumerate(self._index.nearest(sound, _N_CANDIDATES)):
                query = "SELECT name, signs, sketch FROM takes WHERE key = ?"
                if (row := database.execute(query, [found.key]).fetchone()) is None:
                    continue  # It was forgotten, and the index does not know yet.
                name, signs, sketch = row
                trace = Trace(np.frombuffer(signs, np.uint8), _words(sketch))
                if is_copy(sound, trace, found, any_speed=rank < _N_AT_ANY_SPEED):
                    return name.decode(errors="replace")
        return None

    def _keep(self, sound: Sound, name: str, *, accepted: bool) -> None:
        trace, name = sound.trace(), name or time.strftime("the take of %Y-%m-%d %H:%M:%S")
        with self._transaction("IMMEDIATE") as database:
            database.execute(
                "INSERT INTO takes (accepted, name, sketch, signs) VALUES (?, ?, ?, ?)",
                [accepted, _label(name), trace.sketch.tobytes(), trace.signs.tobytes()],
            )
            database.execute(
                "DELETE FROM takes WHERE key IN"
                " (SELECT key FROM takes WHERE accepted = ? ORDER BY key DESC LIMIT -1 OFFSET ?)",
                [accepted, _CAPACITY[accepted]],
            )

    def _catch_up(self) -> None:
        """Bring the index up to date, since another process may have added takes too."""
        query = "SELECT key, sketch FROM takes WHERE key > ?"
        added = {
            key: _words(sketch) for key, sketch in self._database.execute(query, [self._newest])
        }
        if added:
            kept = {key for (key,) in self._database.execute("SELECT key FROM takes")}
            self._index.update(added, kept)
            self._newest = max(added)

    def _prepare(self) -> None:
        """Begin a new file, or check an old one."""
        # Small pages waste little on each take, and a forgotten take is overwritten.
        with suppress(sqlite3.DatabaseError):  # The transaction says what is wrong.
            self._database.executescript("PRAGMA page_size = 1024; PRAGMA secure_delete = ON")
        with self._transaction("IMMEDIATE") as database:
            if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                database.execute(_TABLE)
                database.execute("CREATE INDEX by_class ON takes (accepted)")
                database.execute(f"PRAGMA application_id = {_APPLICATION}")
                database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
                raise InputError(f"{self._path} is another program's database, and no memory.")
            version = database.execute("PRAGMA user_version").fetchone()[0]
            check_version(self._path or "", version, FORMAT_VERSION)
        if self._path is not None and self._path.stat().st_mode & 0o077:
            self._path.chmod(0o600)

    @contextmanager
    def _transaction(self, kind: str = "DEFERRED") -> Iterator[sqlite3.Connection]:
        """All of it happens or none, even if the process is killed."""
        try:
            with self._lock, self._database:
                self._database.execute(f"BEGIN {kind}")
                yield self._database
        except sqlite3.OperationalError as error:
            raise OSError(f"Cannot use the memory {self._path}: {error}.") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self._path} is not a memory, or is damaged: {error}.") from None


def _microphones_of(x: xr.DataArray) -> Recording:
    """The largest group of channels that hear one sound, and so no loop-back."""
    recording = Recordings(x, "float32").only("A memory")
    return recording.keep_channels(recording.channels[scenes(recording)[0]].tolist())


def _label(name: str) -> bytes:
    return name[-_LONGEST_NAME:].encode(errors="replace")


def _words(sketch: bytes) -> Words:
    return np.frombuffer(sketch, "<u8").reshape(N_WORDS, -1)
