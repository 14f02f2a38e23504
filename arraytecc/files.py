"""Writing files so that no reader sees half of one and no result is overwritten unasked."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from arraytecc.errors import InputError, some
from arraytecc.filenames import is_hidden

PathLike = str | os.PathLike[str]
_PARTIAL = ".partial"


def as_path(path: object) -> Path:
    """A user's name for a file or a folder, in which ``~`` stands for the home folder."""
    if not isinstance(path, str | os.PathLike):
        hint = " For samples, use from_array." if hasattr(path, "shape") else ""
        raise InputError(f"Expected a path; got {type(path).__name__}.{hint}")
    return Path(path).expanduser()


def refuse_existing(path: PathLike, *, overwrite: bool) -> None:
    """Stop before any work if `path` holds something that the user did not offer to lose."""
    if as_path(path).is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file.")
    if files := [parent for parent in as_path(path).parents if parent.is_file()]:
        raise NotADirectoryError(f"{path} cannot be written, since {files[0]} is a file.")
    if as_path(path).exists() and not overwrite:
        raise FileExistsError(
            f"{path} already exists. Choose another name, or pass --overwrite (overwrite=True)."
        )


def refuse_foreign_folder(folder: Path, kind: str, *, marker: str | None) -> None:
    """Stop before any work if a job's folder is a file, or holds others but not its `marker`."""
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file, and {kind} is a folder.")
    others = sorted(item.name for item in folder.glob("*") if not is_hidden(item.name))
    if others and marker not in others:
        raise FileExistsError(
            f"{folder} holds other files ({some(others)}) and is not {kind}. "
            "Give a new or empty folder."
        )


def check_space(folder: Path, n_bytes: float, advice: str = "") -> None:
    """Refuse a job that would fill the disk."""
    free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
    if n_bytes > free:
        raise InputError(
            f"This needs about {n_bytes / 1e9:,.1f} GB, and the disk of {folder} has "
            f"{free / 1e9:,.1f} GB free. {advice}".strip()
        )


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a hidden path to write to, and rename it to `path` once it is whole and on disk."""
    final = as_path(path)
    final.parent.mkdir(parents=True, exist_ok=True)
    partial = final.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text in one step."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def clear_partial_files(folder: PathLike) -> None:
    """Delete the files that `replacing` had begun when its process was killed."""
    for leftover in Path(folder).rglob(f".*{_PARTIAL}"):
        leftover.unlink(missing_ok=True)


def check_version(path: PathLike, found: object, supported: int) -> None:
    """Refuse a stored file whose format version this release does not know."""
    if str(found) not in {str(version) for version in range(1, supported + 1)}:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to version "
            f"{supported}. Upgrade arraytecc to open it."
        )
