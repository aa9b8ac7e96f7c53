"""How much more memory this process may take, as far as the system says."""

import contextlib
import math
import mmap
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")


def free_memory() -> float:
    """Bytes that the process may still fill: the machine's or its container's, less its own.

    What other processes hold is not counted, so that the same call has the same fate each time.
    """
    swap = _sizes(_PROC / "meminfo").get("SwapTotal", 0)
    allowed = min([_physical_memory() + swap, *_container_limits()])
    return max(allowed - _sizes(_PROC / "self/status").get("VmRSS", 0), 0)


def free_address_space() -> float:
    """Bytes that the process may still reserve under `ulimit -v` and `-d`, filled or not."""
    if sys.platform == "win32":
        return math.inf
    import resource

    used, free = _sizes(_PROC / "self/status"), math.inf
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free = min(free, max(limit - used.get(name, 0), 0))
    return free


def _physical_memory() -> float:
    return os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE if hasattr(os, "sysconf") else math.inf


def _container_limits() -> Iterator[int]:
    """The memory limits of the process's control group and of those above it, in either version."""
    for line in _lines(_PROC / "self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        place = Path(group.lstrip("/"))
        for folder in (place, *place.parents):
            limits = _lines(_CGROUPS / controllers / folder / name)
            yield from (int(limit) for limit in limits if limit.isdecimal())


def _sizes(path: Path) -> dict[str, int]:
    """Bytes by name, from lines such as "VmRSS: 1024 kB"."""
    fields = (line.split() for line in _lines(path) if line.endswith(" kB"))
    return {words[0].rstrip(":"): 1024 * int(words[1]) for words in fields if words[1].isdecimal()}


def _lines(path: Path) -> list[str]:
    """No lines, on a system that lacks the file."""
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace").splitlines()
    return []
