"""Keeping an eye on a cluster, so that no job waits on it in silence."""

import math
import sys
import time
from typing import TYPE_CHECKING, Any

import arraytecc
from arraytecc.batch.allocation import WORKER_BYTES, is_near_address_limit, memory_advice
from arraytecc.progress import how_far

if TYPE_CHECKING:
    from distributed import Client

_PAUSED_SECONDS = 15
_RESTART_SECONDS = 30
_QUEUED_SECONDS = 15  # Of work for each thread; an adaptive cluster grows if there are over 5.
_MOST_QUEUED = 32
_REMINDER_SECONDS = 300
_LEAST_BYTES = 400_000_000  # Under this memory limit, dask pauses or kills even an idle worker.


def count_threads(client: "Client") -> int:
    """How many tasks the cluster can run now; one that is still starting counts as 1."""
    _check_running(client)
    return max(1, sum(client.nthreads().values()))


def _check_running(client: "Client") -> None:
    if client.status in ("closing", "closed"):
        raise ConnectionError("The dask client was closed, or lost its scheduler, during the job.")


class Watch:
    """What one job knows of its cluster, which `may_grow` unless it is our own."""

    def __init__(self, client: "Client", *, may_grow: bool) -> None:
        import dask
        import distributed

        self._client, self._may_grow = client, may_grow
        self._began = self._last_able = self._last_seen = time.monotonic()
        self._told_at = -math.inf
        self._had_workers = False
        self._limits: dict[str, int] = {}  # The memory limit of every worker so far, by name.
        self.n_done = self._n_seen = 0
        self.versions = {m.__name__: m.__version__ for m in (dask, distributed, arraytecc)}
        if may_grow:
            self._check_versions()
            self._survey()

    def _check_versions(self) -> None:
        """Tasks check their own workers, but another dask may not even pass them on."""
        found: Any = self._client.get_versions()
        workers = [("a worker", worker) for worker in found["workers"].values()]
        for place, about in [("its scheduler", found["scheduler"]), *workers]:
            for name in ("dask", "distributed"):
                if (theirs := about["packages"].get(name)) != self.versions[name]:
                    raise ConnectionError(
                        f"This program has {name} {self.versions[name]}, and the cluster has "
                        f"{theirs} on {place}. Install the same version on both."
                    )

    def room(self) -> int:
        """How many tasks to keep submitted: enough for an adaptive cluster to see the need."""
        threads, elapsed = count_threads(self._client), time.monotonic() - self._began
        if not self._may_grow or elapsed < 1:
            return 2 * threads + 1
        seconds_each = elapsed * threads / max(self.n_done, 1)
        wanted = round(_QUEUED_SECONDS / seconds_each) if self.n_done else 8
        return threads * min(max(2, wanted), _MOST_QUEUED) + 1

    def look(self) -> None:
        """Say that there are no workers, or stop if they have too little memory."""
        workers, now = self._survey(), time.monotonic()
        if self.n_done > self._n_seen or (workers and not is_near_address_limit()):
            self._n_seen, self._last_seen = self.n_done, now
        # Dask restarts our own workers at once, if it can at all.
        if not self._may_grow and now - self._last_seen > _RESTART_SECONDS:
            raise ChildProcessError(f"Every local worker has died or stalled. {memory_advice()}")
        if workers or not self._may_grow:
            self._told_at = -math.inf
        elif now - self._told_at > _REMINDER_SECONDS:
            self._told_at = now
            print(self._without_workers(), file=sys.stderr, flush=True)
        if not workers or any(worker.get("status") != "paused" for worker in workers):
            self._last_able = now
        elif now - self._last_able > _PAUSED_SECONDS:
            raise _short_of_memory(
                "Dask has paused every worker", min(self._limits.values(), default=0)
            )

    def check_memory(self, *, after_death: bool = False) -> None:
        """Refuse a worker whose limit cannot do; once workers die, also one that is merely low."""
        for name, limit in self._limits.items():
            if limit < _LEAST_BYTES:
                raise _short_of_memory(f"Worker {name} cannot run the job", limit)
            if after_death and limit < WORKER_BYTES:
                raise _short_of_memory("Workers keep dying", limit)

    def _survey(self) -> list[dict[str, Any]]:
        _check_running(self._client)
        workers = list(self._client.scheduler_info(n_workers=-1).get("workers", {}).values())
        self._had_workers |= bool(workers)
        self._limits |= {w["name"]: w["memory_limit"] for w in workers if w["memory_limit"]}
        self.check_memory()
        return workers

    def _without_workers(self) -> str:
        scheduler = f"the dask scheduler at {getattr(self._client.scheduler, 'address', '')}"
        if not (self._had_workers or self.n_done):
            return f"Waiting for workers: {scheduler} has none yet."
        return (
            f"The workers of {scheduler} are gone, as at the end of their walltime. So far: "
            f"{how_far() or f'{self.n_done:,} tasks'}. Waiting for new workers; or press Ctrl-C, "
            "and run the same command later."
        )


def _short_of_memory(what: str, limit: int) -> ChildProcessError:
    return ChildProcessError(
        f"{what} for want of memory: the limit is {limit / 1e6:,.0f} MB, and a worker needs about "
        f"{WORKER_BYTES / 1e6:,.0f} MB. Give each 1 GB, with memory= or --memory-limit, or start "
        "fewer workers in a job."
    )
