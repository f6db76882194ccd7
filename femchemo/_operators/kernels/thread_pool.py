"""Runs compiled loops, with the nodes shared among threads by work stealing.

The calling thread posts one phase at a time: the loops up to the next barrier. Each thread takes
chunks from its own part of the mesh, which stays in its cache, and then from the others' parts. So
nobody waits for a thread that is still asleep. A node's arithmetic is the same in any thread.
"""

import threading
import time
from queue import SimpleQueue
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.machine.compiled import kernel
from femchemo._base.machine.threads import usable_threads
from femchemo._operators.kernels import atomics
from femchemo._operators.kernels.padding import LANES

_CHUNK = 512
# With fewer nodes than this, a thread saves less than the barriers cost.
_NODES_PER_THREAD = 2000
_MAX_THREADS = 256
# A helper polls for about a millisecond before it sleeps, which bridges the time between two calls.
_IDLE_POLLS, _SECONDS_PER_POLL = 2_000_000, 5e-10
# On a busy machine, a helper keeps the others waiting, or takes their core and finds no work. Once
# that has cost these seconds beyond a third of the time, work is not shared for a multiple of them.
_LONG_WAIT, _BACKOFF = 5e-3, 20

# The threads' shared record. Its counters lie in cache lines of their own: the chunks that are
# done, and for each part those that remain.
_CALLS, _CALL_COUNT, _SIZE, _PARTS, _MAXIMA, _MAXIMA_STRIDE = range(6)
_LINE = 16
_DONE, _REMAINING = _LINE, 2 * _LINE


def threads_for(size: int) -> int:
    return max(min(usable_threads(), size // _NODES_PER_THREAD, _MAX_THREADS), 1)


class ThreadPool:
    """The helpers of a process. While one thread of Python uses them, any other works alone."""

    def __init__(self) -> None:
        self._record = np.zeros(_REMAINING + _LINE * _MAX_THREADS, np.int64)
        self._in_use = threading.Lock()
        self._alarms: list[SimpleQueue[None]] = []
        self._asleep: set[int] = set()
        self._time_lost = self._alone_until = 0.0

    def run(self, threads: int, *job: Any) -> None:
        """`job` holds the last arguments of `_lead`."""
        started = time.perf_counter()
        if threads == 1 or started < self._alone_until or not self._in_use.acquire(blocking=False):
            _lead(self._record, 1, 1, *job)
            return
        try:
            self._wake(threads)
            waited = _SECONDS_PER_POLL * _lead(self._record, threads, len(self._alarms) + 1, *job)
        finally:
            self._in_use.release()
        taken = time.perf_counter() - started
        self._time_lost = max(self._time_lost + min(waited, taken) - taken / 3, 0.0)
        if self._time_lost > _LONG_WAIT:
            self._time_lost, self._alone_until = 0.0, started + _BACKOFF * self._time_lost

    def _wake(self, threads: int) -> None:
        for thread in range(1, threads):
            if thread > len(self._alarms):
                self._alarms.append(SimpleQueue())
                threading.Thread(target=self._serve, args=(thread,), daemon=True).start()
            elif thread in self._asleep:
                self._asleep.remove(thread)
                self._alarms[thread - 1].put(None)

    def _serve(self, thread: int) -> None:
        while True:
            if not _help(self._record, thread):
                self._time_lost += _IDLE_POLLS * _SECONDS_PER_POLL
            self._asleep.add(thread)
            self._alarms[thread - 1].get()


@kernel
def _lead(
    record: Any, parts: int, threads: int,
    size: int, loops: Any, barriers: Any, tables: Any, numbers: Floats, maxima: Floats,
) -> int:  # fmt: skip
    """Run the `loops` once for each row of `numbers`. Returns how long it waited, in polls.

    Each repetition takes the next of the `tables`, whose last two then alternate.
    """
    calls = np.empty((len(numbers) * len(loops), 3), np.int64)
    for call in range(len(calls)):
        repetition, loop = divmod(call, len(loops))
        beyond = repetition - len(tables)
        own = tables[repetition if beyond < 0 else len(tables) - 2 + beyond % 2]
        calls[call, 0], calls[call, 1] = loops[loop], own.ctypes.data
        calls[call, 2] = numbers[repetition].ctypes.data
    by_thread = np.full((threads, len(maxima) + 1, LANES), -np.inf)
    chunks, first, polls = (size + _CHUNK - 1) // _CHUNK, 0, 0
    for stop in range(1, len(calls) + 1):
        if stop < len(calls) and not barriers[stop % len(loops)]:
            continue
        if parts == 1:
            for chunk in range(chunks):
                _run_chunk(
                    calls[first].ctypes.data, stop - first, by_thread.ctypes.data, chunk, size
                )
        else:
            record[_CALLS], record[_CALL_COUNT] = calls[first].ctypes.data, stop - first
            record[_MAXIMA], record[_MAXIMA_STRIDE] = by_thread.ctypes.data, by_thread.strides[0]
            record[_SIZE], record[_PARTS], record[_DONE] = size, parts, 0
            for part in range(parts):
                count = (part + 1) * chunks // parts - part * chunks // parts
                atomics.add(_address(record, _REMAINING + _LINE * part), count)
            _take_chunks(record, 0)
            while atomics.load(_address(record, _DONE)) < chunks:
                polls += 1
        first = stop
    for place in range(len(maxima)):
        maxima[place] = -np.inf
        for thread in range(threads):
            for value in by_thread[thread, place]:
                if value > maxima[place] or value != value:
                    maxima[place] = value
    return polls


@kernel
def _help(record: Any, thread: int) -> bool:
    """Returns whether there was any work."""
    polls, worked = 0, False
    while polls < _IDLE_POLLS:
        remaining = atomics.load(_address(record, _REMAINING + _LINE * thread))
        polls += 1
        if remaining and _take_chunks(record, thread):
            polls, worked = 0, True
    return worked


@kernel
def _take_chunks(record: Any, thread: int) -> int:
    """Work until no chunk is left, and return how many that were.

    The record is read only once a chunk is claimed. The phase cannot end before that is reported
    as done, so what is read belongs to the chunk.
    """
    done, part, empty_parts = 0, thread, 0
    while empty_parts < (record[_PARTS] if done or not thread else 1):
        counter = _address(record, _REMAINING + _LINE * part)
        remaining = atomics.load(counter)
        if not remaining:
            part, empty_parts = (part + 1) % record[_PARTS], empty_parts + 1
        elif atomics.compare_and_swap(counter, remaining, remaining - 1):
            size = record[_SIZE]
            end = (part + 1) * ((size + _CHUNK - 1) // _CHUNK) // record[_PARTS]
            maxima = record[_MAXIMA] + thread * record[_MAXIMA_STRIDE]
            _run_chunk(record[_CALLS], record[_CALL_COUNT], maxima, end - remaining, size)
            done += 1
    atomics.add(_address(record, _DONE), done)
    return done


@kernel
def _run_chunk(calls: Any, count: int, maxima: Any, chunk: int, size: int) -> None:
    start, stop = chunk * _CHUNK, min((chunk + 1) * _CHUNK, size)
    for call in range(count):
        at = np.int64(calls) + 24 * call
        loop, tables, numbers = atomics.load(at), atomics.load(at + 8), atomics.load(at + 16)
        atomics.call_loop(loop, tables, numbers, np.int64(maxima), start, stop)


@kernel
def _address(record: Any, place: int) -> Any:
    return np.int64(record.ctypes.data) + 8 * place


POOL = ThreadPool()
