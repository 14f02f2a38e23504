"""Keeping NumPy's matrix products on one thread.

Those of one recording are small. BLAS's threads only slow them down, many times over when the
machine is busy.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit holds for the whole process, and threadpoolctl lets only the thread that set it lift it.
# So one caller at a time owns it. No other waits, and a fork cannot leave a child waiting.
_owner = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within a block or a decorated function, unless another caller already does."""
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _owner.release()
