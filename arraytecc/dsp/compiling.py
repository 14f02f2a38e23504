"""Compiling inner loops with numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):
    """A cache whose faults cost a compilation, not the job: disks fill up and are shared."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            compiled = super().load_overload(signature, context)
        except Exception:
            return None
        # Two processes that save at once can file one's code under the other's signature.
        return compiled if compiled and compiled.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            self.disable()


def compiled(function: Function) -> Function:
    """Compile on first use, free of the GIL, keeping the machine code on disk if possible."""
    # Reordering lets sums use SIMD; NaN and infinity keep their meaning.
    jit = numba.njit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
    dispatcher: Any = jit(function)
    with suppress(RuntimeError):  # A read-only install, and no writable home.
        dispatcher._cache = _OptionalCache(function)
    return dispatcher
