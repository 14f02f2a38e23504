"""Keeping NumPy's matrix products on one thread.

Those of one recording are small. BLAS's threads only slow them down, many times over when the
machine is busy.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit holds for the whole process, so the first caller sets it and the last one lifts it.
_lock = threading.Lock()
_limit = ExitStack()
_callers: list[int] = []


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within a block or a decorated function, from any number of threads at once."""
    with _lock:
        if not _callers:
            _limit.enter_context(_blas().limit(limits=1))
        _callers.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _callers.remove(threading.get_ident())
            if not _callers:
                _limit.close()


if hasattr(os, "register_at_fork"):  # Or a child could inherit the lock from another thread.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )
