"""Compiling inner loops with numba."""

import os
import stat
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from arraytecc.errors import ArrayteccWarning

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums use SIMD; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}


def compiled(function: Function) -> Function:
    """Compile on first use, free of the GIL, keeping the machine code on disk if possible.

    With numba's own ``cache=True``, a torn cache file or a read-only install stops the program.
    Compiling each signature here, where that can be caught, costs about 3 µs a call.
    """
    versions: dict[tuple[object, ...], Callable[..., Any]] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        kinds = tuple(
            (a.dtype, a.ndim, a.flags.num) if isinstance(a, np.ndarray) else type(a)
            for a in arguments
        )
        if kinds not in versions:
            versions[kinds] = _compile(function, tuple(map(numba.typeof, arguments)))
        return versions[kinds](*arguments)

    return cast(Function, call)


def inner(function: Function) -> Function:
    """Mark a function that only compiled ones call; its code is kept with theirs."""
    return numba.njit(**_OPTIONS)(function)


@cache
def _compile(function: Callable[..., Any], types: tuple[Any, ...]) -> Callable[..., Any]:
    """A fault of the cache costs a compilation, not the job: disks fill up and are shared."""
    try:
        cached: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        _warn_once("no folder for it can be written")
        return inner(function)
    if _others_can_write(Path(cached.stats.cache_path)):
        _warn_once("other users could change it in its folder")
        return inner(function)
    with suppress(Exception):
        cached.compile(types)
        # Two processes that save at once can file one's code under the other's types.
        if cached.signatures == [types]:
            return cached
    with suppress(Exception):
        cached.recompile()  # This empties the faulty cache, for the next process to fill.
    return inner(function)


def _others_can_write(own: Path) -> bool:
    """Loading a cache runs its code. One beside the source may be as open as the source is."""
    if os.name != "posix":
        return False
    if own.name == "__pycache__":
        return _is_open(own) and not _is_open(own.parent)
    is_like_tmp = own.parent.stat().st_mode & stat.S_ISVTX and own.parent.stat().st_uid == 0
    return _is_open(own) or (_is_open(own.parent) and not is_like_tmp)


def _is_open(folder: Path) -> bool:
    status = folder.stat()
    # Many systems give each user a group of their own, with the user's number.
    others = stat.S_IWOTH | (0 if status.st_gid == os.geteuid() else stat.S_IWGRP)
    return status.st_uid not in (0, os.geteuid()) or bool(status.st_mode & others)


@cache
def _warn_once(cause: str) -> None:
    # Not through `warn`, which would put it down to whichever recording came first.
    text = (
        f"Every start has to compile for some seconds, because the compiled code is not kept: "
        f"{cause}. Set NUMBA_CACHE_DIR to a folder that only this user can write."
    )
    warnings.warn(text, ArrayteccWarning, stacklevel=1)
