"""The processors, memory and scratch space that there are."""

import ctypes
import math
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..bids.paths import make_writable_folder

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_MEMORY_INFO = Path("/proc/meminfo")


def available_cpus() -> int:
    """The processors that affinity and control groups allow."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_cgroup_numbers("", "cpu.max"), *_cgroup_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([count, *(math.ceil(quota / period) for quota, period in quotas)])


def available_gigabytes() -> float:
    """The memory that the machine and control groups allow."""
    limits = [
        limit for (limit,) in (*_cgroup_numbers("", "memory.max"), *_cgroup_numbers("memory", "memory.limit_in_bytes"))
    ]
    with suppress(OSError):
        limits += [1024 * int(kb) for kb in re.findall(r"MemAvailable:\s*(\d+)", _MEMORY_INFO.read_text())]
    if "SLURM_MEM_PER_NODE" in os.environ:
        limits.append(2**20 * int(os.environ["SLURM_MEM_PER_NODE"]) or sys.maxsize)
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *limits]) / 1e9


def _cgroup_numbers(controller: str, *names: str) -> Iterator[list[int]]:
    """The limits in these files, for this process's control group and those above it. Version 2 has no `controller`."""
    with suppress(OSError):
        for _, controllers, group in (line.split(":", 2) for line in _OWN_CGROUPS.read_text().splitlines()):
            for folder in (Path(group), *Path(group).parents) if controller in controllers.split(",") else ():
                with suppress(OSError):
                    words = " ".join(
                        (_CGROUPS / controller / folder.relative_to("/") / name).read_text() for name in names
                    ).split()
                    if words and all(word.isdecimal() for word in words):
                        yield [int(word) for word in words]


def limit_threads(count: int) -> None:
    """Allow `count` threads of our own. The libraries that they call get one each: their sums depend on the number."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")

    from threadpoolctl import threadpool_limits

    from ..images.imaging.parallel import set_threads

    threadpool_limits(1, user_api="blas")
    set_threads(count)


@contextmanager
def borrowed_threads(count: int) -> Iterator[None]:
    """`limit_threads` for a while, in a program of the user's, whose libraries then get their threads back."""
    from threadpoolctl import threadpool_limits

    from ..images.imaging.parallel import set_threads

    set_threads(count)
    with threadpool_limits(1, user_api="blas"):
        yield


def reuse_memory() -> None:
    """Have glibc keep freed arrays. By default it maps each anew, and the page faults cost more than the sums."""
    trim_threshold, mmap_max, arena_max = -1, -4, -8
    with suppress(AttributeError, OSError):
        for option, value in ((trim_threshold, 2**30), (mmap_max, 0), (arena_max, 1)):
            ctypes.CDLL("libc.so.6").mallopt(option, value)


@contextmanager
def working_in(folder: Path, bids_dir: Path | None) -> Iterator[None]:
    """Send all temporary files to `folder`. A program that calls bsiapp then gets its own back."""
    make_writable_folder(folder, bids_dir)
    variable, default = os.environ.get("TMPDIR"), tempfile.tempdir
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder.resolve())
    try:
        yield
    finally:
        tempfile.tempdir = default
        if variable is None:
            del os.environ["TMPDIR"]
        else:
            os.environ["TMPDIR"] = variable
