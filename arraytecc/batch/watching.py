"""Keeping an eye on a cluster, so that no job waits on it in silence."""

import sys
import time
from typing import TYPE_CHECKING, Any

import arraytecc

if TYPE_CHECKING:
    from distributed import Client

_PAUSED_SECONDS = 15
_QUEUED_SECONDS = 15  # Of work for each thread; an adaptive cluster grows if there are over 5.
_MOST_QUEUED = 32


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
        self._began = self._last_able = time.monotonic()
        self._told = False
        self.n_done = 0
        self.versions = {m.__name__: m.__version__ for m in (dask, distributed, arraytecc)}
        if may_grow:
            self._check_versions()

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
        """Say that there are no workers, or stop if dask has paused them all."""
        _check_running(self._client)
        about = self._client.scheduler_info(n_workers=-1)
        workers = about.get("workers", {}).values()
        if not workers and not self._told:
            self._told = True
            print(
                f"Waiting for workers: the dask scheduler at {about.get('address')} has none yet.",
                file=sys.stderr,
                flush=True,
            )
        if not workers or any(worker.get("status") != "paused" for worker in workers):
            self._last_able = time.monotonic()
        elif time.monotonic() - self._last_able > _PAUSED_SECONDS:
            limit = min(worker["memory_limit"] for worker in workers) / 1e6
            raise ChildProcessError(
                f"Dask has paused every worker for want of memory: one may use {limit:,.0f} MB, "
                "and needs about 600. Start fewer workers, or raise their memory_limit."
            )
