"""Local worker processes.

Unlike those of `multiprocessing`, they never import the caller's script, so it needs no
`__main__` guard, and one that dies takes only its own job with it.
"""

import pickle
import queue
import subprocess
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self

from femchemo._base.machine.child_processes import start_child

# It travels pickled. If its worker dies, its result is a text that says so.
Job = Callable[[], Any]
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_LOOP_THREADS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
_SECONDS_TO_SAVE = 60


class LocalWorkers:
    def __init__(self, count: int, threaded: bool = False) -> None:
        self._limits = dict.fromkeys(_BLAS_THREADS + (() if threaded else _LOOP_THREADS), "1")
        self._threads = ThreadPoolExecutor(count)
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        self._closing = False
        for _ in range(count):
            self._idle.put(self._start())

    def submit(self, job: Job) -> "Future[Any]":
        return self._threads.submit(self._run, job)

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
        # Ctrl-C reaches it once, through the closing of its pipe.
        worker = start_child(
            "femchemo._studies.workers.worker", "serve", self._limits, silent=False
        )
        self._all.append(worker)
        return worker

    def _run(self, job: Job) -> Any:
        worker = self._idle.get()
        try:
            if worker.poll() is not None and not self._closing:
                worker = self._start()
            assert worker.stdin and worker.stdout
            pickle.dump(job, worker.stdin)
            worker.stdin.flush()
            return pickle.load(worker.stdout)
        except (EOFError, OSError):
            return (
                f"Its worker process ended with status {worker.wait()}; it was killed, or ran out "
                "of memory. Call the study again, perhaps with fewer workers, to continue it."
            )
        finally:
            self._idle.put(worker)
