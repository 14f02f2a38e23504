"""Packing a task so that its worker first checks its versions, and that it can see the audio."""

import io
import os
import pickle
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import cloudpickle

from arraytecc.corpora.rows import Row, files_of

Item = TypeVar("Item")
Result = TypeVar("Result")


class UnseenAudio(OSError):
    """A worker cannot read the file at `path`, which the client could when it sent the task."""

    path = ""


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Notes the audio files of every `Row` in a task, wherever in it they are."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.audio: list[str] = []

    def reducer_override(self, item: object) -> Any:
        if isinstance(item, Row):
            self.audio += filter(is_readable, files_of(item.path))
        return super().reducer_override(item)


def is_readable(path: str) -> bool:
    """Whether this process may read a file."""
    return "\0" not in path and os.access(path, os.R_OK)


def pack(
    function: Callable[[Item], Result], item: Item, versions: dict[str, str]
) -> Callable[[], Result]:
    """A task that needs nothing of ours until it has found the worker's versions right."""
    file = io.BytesIO()
    packer = _Packer(file)
    packer.dump((function, item))
    work, audio = file.getvalue(), packer.audio

    def arraytecc() -> Result:  # Dask shows a task under its function's name.
        import importlib

        for name, ours in versions.items():
            try:
                theirs = importlib.import_module(name).__version__
            except ImportError:
                theirs = "none"
            if theirs != ours:
                raise ConnectionError(
                    f"This program has {name} {ours}, and a worker of the cluster has {theirs}. "
                    "Install the same version on both."
                )
        return importlib.import_module("arraytecc.batch.tasks").run_packed(work, audio)

    return arraytecc


def run_packed(work: bytes, audio: list[str]) -> Any:
    """Run a task on a worker, which names itself in any error of the file system.

    A recording that cannot be read is normally noted as failed, and the job goes on. A worker
    without the corpus would fail all that it is given, and so quickly that it is given most.
    """
    for path in audio:
        if not is_readable(path):
            error = UnseenAudio(
                f"{_this_worker()} cannot read {path}, which this program can. Every worker needs "
                "the audio under the same paths. Mount it there or leave that machine out, and "
                "run again; finished features are kept."
            )
            error.path = path
            raise error
    function, item = pickle.loads(work)
    try:
        return function(item)
    except OSError as error:
        kind = type(error) if type(error).__module__ == "builtins" else OSError
        raise kind(f"{_this_worker()} failed. {error}") from error


def _this_worker() -> str:
    from distributed import get_worker

    with suppress(ValueError):
        worker = get_worker()
        return f"Worker {worker.name} on {socket.gethostname()} ({worker.address})"
    return f"A worker on {socket.gethostname()}"
