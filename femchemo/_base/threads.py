"""How many threads a run may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_alone: ContextVar[bool] = ContextVar("single_threaded", default=False)


def usable_threads() -> int:
    """The cores open to this process, unless the usual variables or `single_threaded` say less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [os.environ.get(f"{library}_NUM_THREADS", "") for library in ("OMP", "NUMBA")]
    allowed = [cores or 1, *(int(limit) for limit in limits if limit.isdecimal())]
    return 1 if _alone.get() else max(min(allowed), 1)


@contextmanager
def single_threaded() -> Iterator[None]:
    from threadpoolctl import threadpool_limits

    token = _alone.set(True)
    try:
        with threadpool_limits(1):
            yield
    finally:
        _alone.reset(token)
