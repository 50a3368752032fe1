"""Refusing a request that cannot fit in memory, before any of it is allocated."""

import os
import sys
from contextlib import suppress
from pathlib import Path

# Windows does not tell its memory through the standard library.
_IF_UNKNOWN = 64e9
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_limit() -> float:
    """Return the most bytes that this process could gain: the machine's, or what a cap leaves."""
    if sys.platform == "win32":
        return _IF_UNKNOWN
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits, in_use = [page * os.sysconf("SC_PHYS_PAGES")], 0
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(OSError):
        in_use = page * int(Path("/proc/self/statm").read_text().split()[0])
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(max(cap - in_use, 0))
    return min(limits)


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Raise if a count of floating-point numbers is more than the memory can hold."""
    # Small requests are frequent, and need not ask the system.
    if (needed := 8 * numbers) > 5e7 and needed > (limit := memory_limit()):
        raise ValueError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )
