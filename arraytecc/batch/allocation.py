"""How many cores and how much memory this process may use."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

WORKER_BYTES = 600_000_000  # What one worker needs, with room to spare.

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
    return min([bound or 1, *allocated, *map(math.ceil, _cpu_quotas())])


def default_workers() -> int:
    """One for each usable core, or as many as the memory has room for."""
    import psutil
    from distributed.system import memory_limit

    cores, limits = usable_cores(), [memory_limit(), psutil.virtual_memory().available]
    if megabytes := _number_in("SLURM_MEM_PER_NODE") or cores * _number_in("SLURM_MEM_PER_CPU"):
        limits.append(megabytes << 20)
    return max(1, min(cores, min(limits) // WORKER_BYTES))


def _number_in(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


def _cpu_quotas() -> list[float]:
    """In cores, of this process's control group and of those above it, in versions 2 and 1.

    Dask reads one group only, and misses a quota on a parent, as a Kubernetes pod has.
    """
    quotas, names = [], ["/"]
    with suppress(OSError):
        names += re.findall(r"(?m)^\d+:(?:|.*\bcpu\b.*):(/.*)$", _OWN_CGROUPS.read_text())
    groups = {group for name in names for group in (Path(name[1:]), *Path(name[1:]).parents)}
    for group in groups:
        for files in (
            [_CGROUPS / group / "cpu.max"],
            [_CGROUPS / "cpu" / group / f"cpu.cfs_{name}_us" for name in ("quota", "period")],
        ):
            with suppress(OSError, ValueError):  # Without a quota it reads "max", or -1.
                quota, period = map(int, " ".join(map(Path.read_text, files)).split())
                quotas.append(quota / period)
    return [quota for quota in quotas if quota > 0]
