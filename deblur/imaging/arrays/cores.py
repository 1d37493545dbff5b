"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_GROUPS, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _quota_files() -> Iterator[list[Path]]:
    """Yield the files that hold a quota and its period, for our control group and those above."""
    with suppress(OSError, ValueError):
        for line in _GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = PurePosixPath(name.lstrip("/"))
            for folder in group, *group.parents:  # A container sees its own group at the root.
                if not controllers:
                    yield [_MOUNT / folder / "cpu.max"]
                elif "cpu" in controllers.split(","):
                    for mount in controllers, "cpu":
                        base = _MOUNT / mount / folder
                        yield [base / "cpu.cfs_quota_us", base / "cpu.cfs_period_us"]


def available_cores(asked: int | None = None) -> int:
    """Return the cores `asked` for, or those that the process and its container may use."""
    if asked:
        return asked
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for files in _quota_files():
        with suppress(OSError, ValueError):  # No quota is written as "max", or as -1.
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            if quota > 0 and period > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores
