"""The cores and the memory that this process may use: the machine's, or less under a container's quotas."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

ROOT = Path("/")


def cores(root: Path = ROOT) -> int:
    """A quota of 2.5 cores counts as 2: a third solver would be throttled, and with it its worker's leases."""
    most = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups(root, "cpu"):
        match _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota, period] if quota > 0:
                most = min(most, max(math.floor(quota / period), 1))
    return most


def memory(root: Path = ROOT) -> int:
    """In bytes."""
    most = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for group in _control_groups(root, "memory"):
        most = min([most, *_numbers(group / "memory.max"), *_numbers(group / "memory.limit_in_bytes")])
    return most


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's groups and of all above them, in either version of Linux's cgroups.

    A container may see its own group at the top, under a name that is the host's. So the top is always among them.
    """
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, path = root / "sys/fs/cgroup" / (controller if controllers else ""), PurePosixPath(name)
                yield from (top / each.relative_to("/") for each in (path, *path.parents))


def _numbers(*files: Path) -> list[int]:
    """None of them, if a file is missing or says "max"."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
