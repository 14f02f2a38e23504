"""The file of a model or a checkpoint: a NumPy .npz with a JSON header, and no pickle."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraytecc.errors import InputError
from arraytecc.files import (
    PathLike,
    as_path,
    check_version,
    clear_partial_files,
    refuse_existing,
    replacing,
)
from arraytecc.locks import LOCK, locked

Arrays = dict[str, NDArray[Any]]

FORMAT_VERSION = 5


def write_archive(path: PathLike, header: dict[str, Any], arrays: Arrays) -> None:
    """Write the file in one step."""
    text = json.dumps({"format_version": FORMAT_VERSION, **header})
    contents: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **contents)


def read_archive(path: PathLike) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays."""
    path = as_path(path)
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}; a model is the file that train writes.")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as contents:
            arrays = dict(contents)
        header = json.loads(arrays.pop("header").tobytes())
        version = header["format_version"]
    except PermissionError:
        raise
    except Exception:  # One flipped bit can make zipfile raise almost anything.
        raise InputError(f"{path} is not an arraytecc model, or is damaged.") from None
    check_version(path, version, FORMAT_VERSION)
    return header, arrays


def prefixed(prefix: object, arrays: Arrays) -> Arrays:
    """Put arrays under a common name."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def under(prefix: object, arrays: Arrays) -> Arrays:
    """Take out the arrays that `prefixed` put in."""
    start = f"{prefix}/"
    return {k.removeprefix(start): v for k, v in arrays.items() if k.startswith(start)}


class Checkpoints:
    """The state of unfinished work, in a folder; with no folder nothing is kept."""

    def __init__(self, folder: Path | None, identity: str) -> None:
        """`identity` names the data and settings, so that no other run's state is taken up."""
        self._folder, self.identity = folder, identity

    def load(self, name: str) -> tuple[dict[str, Any], Arrays] | None:
        """The last state saved under a name, if any."""
        if self._folder is None:
            return None
        try:
            return read_archive(self._folder / f"{self.identity}-{name}.npz")
        except (OSError, InputError):
            return None

    def load_all(self) -> list[tuple[dict[str, Any], Arrays]]:
        """The states under every name."""
        paths = self._folder.glob(f"{self.identity}-*.npz") if self._folder else ()
        return list(filter(None, (self.load(path.stem.partition("-")[2]) for path in paths)))

    def clear(self) -> None:
        """Delete the states under every name."""
        for path in list(self._folder.glob(f"{self.identity}-*.npz")) if self._folder else ():
            path.unlink()

    def save(self, name: str, header: dict[str, Any], arrays: Arrays) -> None:
        """Replace the state saved under a name."""
        if self._folder is not None:
            write_archive(self._folder / f"{self.identity}-{name}.npz", header, arrays)


@contextmanager
def working_on(out: PathLike | None, *, overwrite: bool) -> Iterator[Path | None]:
    """Be the only job that makes the file `out`, and yield the folder for its checkpoints."""
    if out is None:
        yield None
        return
    folder = checkpoint_folder(out)
    with locked(folder / LOCK, out):
        try:
            refuse_existing(out, overwrite=overwrite)  # Another job may have just made it.
            yield folder
            _remove_checkpoints(folder)
        finally:
            with suppress(OSError):  # The folder stays if it holds anything else.
                (folder / LOCK).unlink()
                folder.rmdir()


def checkpoint_folder(out: PathLike) -> Path:
    """Where the work on a file is kept until that file is written."""
    return Path(f"{out}.checkpoint").expanduser()


def _remove_checkpoints(folder: Path) -> None:
    clear_partial_files(folder)
    for path in folder.glob("[0-9a-f]" * 16 + "-*.npz"):
        path.unlink()
