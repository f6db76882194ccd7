"""How many threads a run may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from femchemo._base.cores import usable_cores

_alone: ContextVar[bool] = ContextVar("single_threaded", default=False)


def usable_threads() -> int:
    """The cores open to this process, unless the usual variables or `single_threaded` say less."""
    limits = [os.environ.get(f"{library}_NUM_THREADS", "") for library in ("OMP", "NUMBA")]
    allowed = [usable_cores(), *(int(limit) for limit in limits if limit.isdecimal())]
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
