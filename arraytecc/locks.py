"""Locks that let one job at a time write to a folder."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from arraytecc.errors import InputError
from arraytecc.files import PathLike, clear_partial_files

LOCK = ".lock"
_LONGEST_STALE_WAIT = 120  # Seconds, for a lock that may have outlived its job.


@contextmanager
def owning(folder: PathLike) -> Iterator[None]:
    """Be the only job that writes to `folder`, and clear what a killed job left in it."""
    with locked(Path(folder) / LOCK, folder):
        clear_partial_files(folder)
        yield


@contextmanager
def locked(path: Path, folder: PathLike, *, wait: float = 0) -> Iterator[None]:
    """Hold a lock for writing to `folder`, after waiting up to `wait` seconds for it.

    The operating system holds the lock, so it ends with its process. Where the file system has
    no locks, the file itself is the lock, and a killed job can leave it behind.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = _acquired(path, wait)
    except Timeout as held:
        raise InputError(
            f"Another job is writing to {folder}. Wait for it to end, or choose another folder. "
            f"If you are sure that none is running, delete its lock, {held.lock_file}."
        ) from None
    try:
        yield
    finally:
        lock.release()


def is_locked(path: Path) -> bool:
    """Whether some job holds this lock now."""
    try:
        _acquired(path, 0).release()
    except Timeout:
        return True
    return False


def _acquired(path: Path, wait: float) -> BaseFileLock:
    lock: BaseFileLock = FileLock(path, timeout=wait)
    try:
        lock.acquire()
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):
            raise
        lock = SoftFileLock(path.with_suffix(".held"), timeout=min(wait, _LONGEST_STALE_WAIT))
        lock.acquire()
    return lock
