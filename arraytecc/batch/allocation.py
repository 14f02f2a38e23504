"""How many cores and how much memory this process may use."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

WORKER_BYTES = 600_000_000  # What one worker needs, with room to spare.
_LEAST_ADDRESS_BYTES, _ADDRESS_MARGIN = 1_000_000_000, 130_000_000

# Where Slurm, PBS, Grid Engine and LSF state a job's cores; they need not bind it to them.
_CORE_VARIABLES = (
    "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC",
)  # fmt: skip
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """The least of the CPU affinity, the scheduler's allocation and the container's quota."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allocated = filter(None, map(_number_in, _CORE_VARIABLES))
    quotas = _limits("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return min([bound or 1, *allocated, *(math.ceil(quota / period) for quota, period in quotas)])


def default_workers() -> int:
    """One for each usable core, or as many as the memory has room for."""
    import psutil
    from distributed.system import memory_limit

    cores, limits = usable_cores(), [memory_limit(), psutil.virtual_memory().available]
    for name in ("memory.max", "memory.high"):
        limits += [limit for (limit,) in _limits("memory", [name], ["memory.limit_in_bytes"])]
    if megabytes := _number_in("SLURM_MEM_PER_NODE") or cores * _number_in("SLURM_MEM_PER_CPU"):
        limits.append(megabytes << 20)
    return max(1, min(cores, min(limits) // WORKER_BYTES))


def _number_in(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _limits(controller: str, version_2: list[str], version_1: list[str]) -> list[list[int]]:
    """The numbers in these files, of this process's control group and of each one above it.

    Dask reads one group only, and misses the nested ones of Kubernetes, PBS and systemd.
    """
    found, names = [], ["/"]
    with suppress(OSError):
        names += re.findall(rf"(?m)^\d+:(?:|.*\b{controller}\b.*):(/.*)$", _OWN_CGROUPS.read_text())
    for group in {group for name in names for group in (Path(name[1:]), *Path(name[1:]).parents)}:
        for folder, files in ((group, version_2), (controller / group, version_1)):
            with suppress(OSError, ValueError):  # Without a limit it reads "max", or -1.
                text = " ".join((_CGROUPS / folder / file).read_text() for file in files)
                found.append(list(map(int, text.split())))
    return [numbers for numbers in found if numbers and numbers[0] > 0]


def address_limit() -> float:
    """The bytes that ``ulimit -v`` allows each process."""
    import psutil

    limit = psutil.Process().rlimit(psutil.RLIMIT_AS)[0] if hasattr(psutil, "RLIMIT_AS") else -1
    return limit if limit > 0 else math.inf


def is_near_address_limit() -> bool:
    """Whether this process or a worker is so near it that its libraries may hang, and not fail."""
    import psutil

    sizes, own = [_LEAST_ADDRESS_BYTES], psutil.Process()
    for process in [own, *own.children(recursive=True)] if address_limit() < math.inf else ():
        with suppress(psutil.Error):
            sizes.append(process.memory_info().vms)
    return max(sizes) + _ADDRESS_MARGIN > address_limit()


def memory_advice() -> str:
    """What to say when workers die."""
    if address_limit() < math.inf:
        return f"ulimit -v is {address_limit() // 1024}; raise it, or lift it."
    return f"Each worker needs about {WORKER_BYTES / 1e6:,.0f} MB; is memory short?"
