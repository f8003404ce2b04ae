"""Requests that cannot fit in memory are refused before they start."""

import os
from contextlib import suppress
from pathlib import Path

_ALWAYS_FITS = 2**28
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
_UNKNOWN = 2**40  # where the system does not tell


def memory_size() -> int:
    """The bytes that the machine has, or that its container or a limit on the process allows."""
    sizes = [_UNKNOWN]
    with suppress(AttributeError, OSError, ValueError):
        sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        sizes.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(size for size in sizes if size > 0)


def check_memory(n_entries: float, what: str, cure: str) -> None:
    """For a job that holds so many float64 numbers at once."""
    if (n_bytes := 8.0 * n_entries) > _ALWAYS_FITS and n_bytes > (size := memory_size()):
        raise ValueError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, and there are "
            f"{size / 1e9:,.1f} GB. {cure}"
        )
