"""Refuse work that cannot fit in memory, before it starts."""

from pathlib import Path

import psutil

from femchemo._base.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Peak use of a two-field run, by the mesh's dimension.
_BYTES_PER_NODE = {1: 800, 2: 1300, 3: 3500}
_BYTES_PER_NODE_AND_FIELD = 120


def total_memory() -> int:
    """Bytes of memory on this machine, or in this container if that is less."""
    limits = [psutil.virtual_memory().total]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return int(min(limits))


def require_memory(nodes: float, dimension: int, remedy: str, fields: int = 2) -> None:
    needed = nodes * (_BYTES_PER_NODE[dimension] + _BYTES_PER_NODE_AND_FIELD * (fields - 2))
    if needed > total_memory():
        raise InputError(
            f"A mesh of {nodes:.3g} nodes needs about {needed / 1e9:.3g} GB of memory, and this "
            f"machine has {total_memory() / 1e9:.3g} GB. {remedy}"
        )
