"""The memory's SQLite file: its tables, their upgrade, and transactions that are safe to share."""

import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from arraytecc.errors import InputError, JobError, warn
from arraytecc.files import check_version

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

FORMAT_VERSION = 2
_APPLICATION = int.from_bytes(b"tecc")  # SQLite's mark of whose file this is.
_BUSY_SECONDS = 60  # To wait for another process.
# What each version adds to the one before it. A new file goes through them all.
_STEPS = {
    1: [
        """CREATE TABLE takes (
            key INTEGER PRIMARY KEY AUTOINCREMENT,
            accepted INTEGER NOT NULL, name BLOB NOT NULL, sketch BLOB NOT NULL, signs BLOB NOT NULL
        )""",
        "CREATE INDEX by_class ON takes (accepted)",
        f"PRAGMA application_id = {_APPLICATION}",
    ],
    2: [
        *(f"ALTER TABLE takes ADD COLUMN {name} BLOB DEFAULT x''" for name in ("event", "source")),
        *(f"ALTER TABLE takes ADD COLUMN {name} REAL" for name in ("time", "start", "end")),
        "UPDATE takes SET key = key + :now, time = :changed",
        "CREATE TABLE ignored (name BLOB NOT NULL, samples BLOB NOT NULL UNIQUE)",
    ],
}

# A file is open only while this lock is held, and a fork waits for it. So a child inherits no
# half-done transaction, and a file that is replaced meanwhile is simply the next one opened.
_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )


class UnusableMemory(JobError, OSError):
    """No decision that needs this memory can be trusted, so the whole job stops."""


class _Replaced(UnusableMemory):
    """Another file has taken the place of the one that a transaction was about to write."""


def again_if_replaced(write: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let a backup be renamed into place at any moment. The first try has then written nothing."""

    @wraps(write)
    def twice_at_most(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with suppress(_Replaced):
            return write(*args, **kwargs)
        return write(*args, **kwargs)

    return twice_at_most


def new_key(database: sqlite3.Connection) -> int:
    """Keys rise, and follow the clock. So no key of a restored backup ever means another take."""
    (highest,) = database.execute("SELECT max(key) FROM takes").fetchone()
    return max((highest or 0) + 1, time.time_ns())


class Database:
    """The file at `path`, or without one a database that lasts as long as the program."""

    def __init__(self, path: Path | None) -> None:
        self.path, self.closed, self._is_in_use = path, False, False
        self._own = None if path else self._connect()
        with self.transaction() as database:
            (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise self.damaged("some of its pages make no sense")
        self._is_in_use = True

    @contextmanager
    def transaction(self, *, writing: bool = False) -> Iterator[sqlite3.Connection]:
        """All of it happens or none, even if the process is killed. Writers take turns."""
        with self._opened() as database, database:
            database.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
            yield database

    def scrub(self) -> None:
        """Write the file anew, since its pages may hold stale pieces of what was deleted."""
        with self._opened() as database:
            database.executescript("PRAGMA temp_store = MEMORY; VACUUM")

    def close(self) -> None:
        """Refuse any further use."""
        with _LOCK:
            self.closed = True
            if self._own is not None:
                self._own.close()

    def damaged(self, cause: object) -> UnusableMemory:
        """The error for a file that makes no sense."""
        return UnusableMemory(
            f"{self.path} is not a memory, or is damaged: {cause}. Move it away, with any "
            f"{self.path}-journal. Then put a backup in its place, or begin an empty memory."
        )

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        with _LOCK:
            if self.closed:
                raise UnusableMemory("The memory is closed.")
            try:
                if self._own is not None:
                    yield self._own
                else:
                    with closing(self._connect()) as database:
                        yield database
            except sqlite3.OperationalError as error:
                moved = getattr(error, "sqlite_errorname", "") == "SQLITE_READONLY_DBMOVED"
                kind = _Replaced if moved else UnusableMemory
                raise kind(f"Cannot use the memory {self.path}: {error}.") from None
            except sqlite3.DatabaseError as error:
                raise self.damaged(error) from None

    def _connect(self) -> sqlite3.Connection:
        self._create()
        database = sqlite3.connect(
            self.path or ":memory:", _BUSY_SECONDS, isolation_level=None, check_same_thread=False
        )
        try:
            # Small pages waste little on each take, and a forgotten take is overwritten.
            database.executescript("PRAGMA page_size = 1024; PRAGMA secure_delete = ON")
            version = self._version(database)
            if not version and self._is_in_use:
                warn(f"The memory {self.path} was emptied or removed, so it begins anew.")
            self._keep_private()
            if version < FORMAT_VERSION:
                self._upgrade(database)
        except BaseException:
            database.close()
            raise
        return database

    def _create(self) -> None:
        """Only a new file is opened here: closing any other would drop SQLite's locks on it."""
        if self.path is None or self.path.exists():
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):  # SQLite gives its journal these permissions too.
                os.close(os.open(self.path, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
        except OSError as error:
            raise UnusableMemory(f"Cannot use the memory {self.path}: {error.strerror}.") from None

    def _keep_private(self) -> None:
        """A backup may come with other permissions."""
        with suppress(FileNotFoundError):
            if self.path is not None and self.path.stat().st_mode & 0o077:
                self.path.chmod(0o600)

    def _version(self, database: sqlite3.Connection) -> int:
        """That of the file's format, or 0 if it is still empty."""
        n_tables, application, version = database.execute(
            "SELECT (SELECT count(*) FROM sqlite_master), * "
            "FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if not n_tables:
            return 0
        if application != _APPLICATION:
            raise UnusableMemory(f"{self.path} is another program's database, and no memory.")
        try:
            check_version(self.path or "", version, FORMAT_VERSION)
        except InputError as error:
            raise UnusableMemory(str(error)) from None
        return int(version)

    def _upgrade(self, database: sqlite3.Connection) -> None:
        # Version 1 noted no times, and none of its takes is later than the file's last change.
        values = {"now": time.time_ns(), "changed": self.path.stat().st_mtime if self.path else 0}
        with database:
            database.execute("BEGIN IMMEDIATE")
            for version in range(self._version(database) + 1, FORMAT_VERSION + 1):
                for step in _STEPS[version]:
                    database.execute(step, values)
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
