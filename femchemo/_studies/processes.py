"""Local worker processes.

Unlike those of `multiprocessing`, they never import the caller's script, so it needs no
`__main__` guard, and one that dies takes only its own case with it.
"""

import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self

from femchemo._studies.case import Case

_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_START = "from femchemo._studies.worker import serve; serve()"
_CONTAINER_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_SECONDS_TO_SAVE = 60


def usable_cores() -> int:
    affinity: Callable[[int], set[int]] | None = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, _CONTAINER_QUOTA.read_text().split())
        cores = min(cores, max(round(quota / period), 1))
    return cores


class LocalWorkers:
    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        self._closing = False
        for _ in range(count):
            self._idle.put(self._start())

    def submit(self, case: Case) -> "Future[str | None]":
        return self._threads.submit(self._run, case)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._closing = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._all:
            with suppress(OSError):
                worker.stdin.close()  # type: ignore[union-attr]
        try:
            for worker in self._all:
                with suppress(subprocess.TimeoutExpired):
                    worker.wait(_SECONDS_TO_SAVE)
        finally:
            for worker in self._all:
                worker.kill()
                worker.wait()
            self._threads.shutdown()
            for worker in self._all:
                worker.stdout.close()  # type: ignore[union-attr]

    def _start(self) -> "subprocess.Popen[bytes]":
        environment = os.environ | {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD}
        environment["VECLIB_MAXIMUM_THREADS"] = "1"
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, map(str, sys.path)))
        worker = subprocess.Popen(
            [sys.executable, *["-P"] * ("" not in sys.path), "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            start_new_session=True,  # Ctrl-C reaches it once, through the closing of its pipe
        )
        self._all.append(worker)
        return worker

    def _run(self, case: Case) -> str | None:
        worker = self._idle.get()
        try:
            if worker.poll() is not None and not self._closing:
                worker = self._start()
            assert worker.stdin and worker.stdout
            pickle.dump(case, worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (EOFError, OSError):
            return (
                f"Its worker process ended with status {worker.wait()}; it was killed, or ran out "
                "of memory. Call the sweep again, perhaps with fewer workers, to continue it."
            )
        finally:
            self._idle.put(worker)
