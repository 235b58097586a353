"""The largest inputs that are accepted. Past them, mpo refuses at once."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from mpo.errors import InputError

CONFIG_BYTES = 16 * 2**20
DATA_BYTES = 512 * 2**20
YAML_DEPTH = 32
YAML_VALUES = 2_000_000  # counted with aliases expanded
ASSETS = 20_000
HORIZON = 10_000
PATHS = 100_000_000
MEMORY_SHARE = 0.8


def container_limits(root: Path = Path("/")) -> Iterator[int]:
    """The memory limits, in bytes, of this process's Linux control groups and those above them."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:
            mount, name = "sys/fs/cgroup", "memory.max"  # version 2
        elif "memory" in controllers.split(","):
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        own = Path(group.lstrip("/"))
        for place in (own, *own.parents):
            try:
                yield int((root / mount / place / name).read_text())
            except (OSError, ValueError):  # a group without a limit says "max"
                continue


def memory_bytes() -> float:
    """The memory that one command may plan to use. MPO_MEMORY_GB overrides it."""
    try:
        return float(os.environ["MPO_MEMORY_GB"]) * 1e9
    except (KeyError, ValueError):
        pass
    try:
        machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return 16e9
    return MEMORY_SHARE * min([machine, *container_limits()])


def require_memory(estimate: float, task: str, remedy: str, most: float = float("inf")) -> None:
    """Refuse a task whose estimated memory, in bytes, is more than there is (or than `most`)."""
    allowed = min(memory_bytes(), most)
    if estimate > allowed:
        raise InputError(
            f"{task} needs about {estimate / 1e9:,.1f} GB of memory, "
            f"and the limit is {allowed / 1e9:,.1f} GB",
            remedy=remedy,
        )
