"""Compiling inner loops with numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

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


def _compile(function: Callable[..., Any], types: tuple[Any, ...]) -> Callable[..., Any]:
    """A fault of the cache costs a compilation, not the job: disks fill up and are shared."""
    with suppress(Exception):  # Also a read-only install with no writable home.
        cached: Any = numba.njit(cache=True, **_OPTIONS)(function)
        with suppress(Exception):
            cached.compile(types)
            # Two processes that save at once can file one's code under the other's types.
            if cached.signatures == [types]:
                return cached
        cached.recompile()  # This empties the faulty cache, for the next process to fill.
    return inner(function)
