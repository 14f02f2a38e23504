"""Getting a dask client, and feeding it tasks a few at a time."""

import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib.machinery import ModuleSpec
from itertools import islice
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar
from weakref import WeakSet

from threadpoolctl import ThreadpoolController

from arraytecc.batch.allocation import (
    default_workers,
    is_near_address_limit,
    memory_advice,
    usable_cores,
)
from arraytecc.batch.watching import Watch
from arraytecc.errors import InputError, check_integer

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_WORKERS = 256
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 3  # Without a result for so long, look at the cluster.
_local_clients: "WeakSet[Client]" = WeakSet()
_WORKER_ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": 1 for library in ("OMP", "MKL", "OPENBLAS", "NUMBA")},
    # Dask's own value hands every freed block back to the system, and page faults then dominate.
    "MALLOC_TRIM_THRESHOLD_": 128 << 20,
    "MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


def check_cluster(client: "Client | None", workers: int | None, scheduler: str | None) -> None:
    """Refuse more than one way to reach a cluster."""
    if sum(option is not None for option in (client, workers, scheduler)) > 1:
        raise InputError("Give only one of client, workers and scheduler.")
    if workers is not None:
        check_integer("workers", workers, 1, _MOST_WORKERS)
    if client is not None and (status := getattr(client, "status", None)) != "running":
        found = f"is {status}" if hasattr(client, "submit") else f"is a {type(client).__name__}"
        raise InputError(f"client must be a running dask Client; this one {found}.")


@contextmanager
def dask_client(
    client: "Client | None" = None, *, workers: int | None = None, scheduler: str | None = None
) -> Iterator["Client"]:
    """Yield the user's client, a connection to `scheduler`, or a local cluster of `workers`."""
    check_cluster(client, workers, scheduler)
    if client is not None:
        yield client
        return
    with _connect(scheduler) if scheduler is not None else _local_client(workers) as own:
        yield own


def _connect(scheduler: str) -> "Client":
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # `Watch` names what differs.
            return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"No dask scheduler answers at {scheduler}: {error}") from None


@contextmanager
def _local_client(workers: int | None) -> Iterator["Client"]:
    if is_near_address_limit():
        raise ChildProcessError(f"There is too little memory to start workers. {memory_advice()}")

    import dask
    from distributed import Client, LocalCluster

    settings = {
        "distributed.nanny.pre-spawn-environ": _WORKER_ENVIRONMENT,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
    }
    with (
        _spawning_safely(),
        dask.config.set(settings),
        LocalCluster(
            n_workers=workers or default_workers(),
            # Our tasks leave dask nothing to spill, so a worker that it paused would stay so.
            memory_limit=0,
            threads_per_worker=1,
            host="127.0.0.1",
            # Without an address, dask's HTTP server listens on every interface.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(_leave_interrupts_to_the_client)
        _local_clients.add(client)
        yield client


def _leave_interrupts_to_the_client() -> None:
    """A terminal sends Ctrl-C to the workers too, and each would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _spawning_safely() -> Iterator[None]:
    """Keep new workers from running the user's script again, and their settings from staying."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    names = (*_WORKER_ENVIRONMENT, "PYTHONHASHSEED", "DASK_PARENT", "__DASK_PARENT_PID")
    before = {name: os.environ.get(name) for name in names}
    # multiprocessing imports the main module in each child, unless it goes by this name.
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _stop_on_crash(item: object) -> NoReturn:
    raise ChildProcessError(f"A task killed every worker that tried it. {memory_advice()}")


def run_tasks(
    client: "Client",
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    on_crash: Callable[[Item], Result] = _stop_on_crash,
) -> Iterator[tuple[Item, Result]]:
    """Yield each item with its result as it finishes; a task's exception is raised here.

    Only a few tasks per thread are submitted at a time, however many items there are. Dask
    moves the tasks of a worker that dies; `on_crash` stands in for one that keeps killing them.
    """
    from distributed import KilledWorker

    from arraytecc.batch.tasks import UnseenAudio, is_readable, pack

    watch, waiting = Watch(client, may_grow=client not in _local_clients), iter(items)
    running: dict[Any, Item] = {}
    finished: SimpleQueue[Any] = SimpleQueue()

    def submit(item: Item) -> None:
        future = client.submit(pack(function, item, watch.versions), pure=False)
        running[future] = item
        future.add_done_callback(finished.put)

    def top_up() -> None:
        for item in islice(waiting, max(0, watch.room() - len(running))):
            submit(item)

    try:
        top_up()
        while running:
            try:
                future = finished.get(timeout=_QUIET_SECONDS)
            except Empty:
                watch.look()
                top_up()
                continue
            item = running.pop(future)
            try:
                result = _fetched(future, watch)
            except UnseenAudio as error:
                if is_readable(error.path):
                    raise
                submit(item)  # The file has just been removed, and the worker is sound.
                continue
            except KilledWorker:
                watch.check_memory(after_death=True)
                result = on_crash(item)
            watch.n_done += 1
            top_up()
            yield item, result
    finally:
        if running and client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))


def _fetched(future: Any, watch: Watch) -> Any:
    """A finished task's result. If its worker has just gone, that means waiting for another."""
    from distributed.client import FutureCancelledError

    seconds = _QUIET_SECONDS
    while True:
        try:
            return future.result(timeout=seconds)
        except FutureCancelledError as error:
            raise ConnectionError(f"The dask cluster dropped the job: {error}") from None
        except TimeoutError:
            if future.status == "error":
                raise
            watch.look()
            seconds *= 2  # The network may merely be slow.


def run_in_order(
    client: "Client | None", function: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[Result]:
    """Yield results in the items' order, from the cluster if there is one, else from here."""
    if client is None:
        # A thread for each item instead of BLAS's own, which crawl when the machine is busy.
        blas = ThreadpoolController().select(user_api="blas")
        n_threads = max((library["num_threads"] for library in blas.info()), default=1)
        pool = ThreadPoolExecutor(min(n_threads, usable_cores()))
        with blas.limit(limits=1):
            try:
                yield from pool.map(function, items)
            finally:
                pool.shutdown(cancel_futures=True)
        return
    early: dict[int, Result] = {}
    due = 0
    for (index, _), result in run_tasks(client, lambda pair: function(pair[1]), enumerate(items)):
        early[index] = result
        while due in early:
            yield early.pop(due)
            due += 1


def optional_client(
    client: "Client | None", workers: int | None, scheduler: str | None
) -> AbstractContextManager["Client | None"]:
    """`dask_client` if any cluster is asked for; work that is often small starts none unasked."""
    if client is None and workers is None and scheduler is None:
        return nullcontext()
    return dask_client(client, workers=workers, scheduler=scheduler)
