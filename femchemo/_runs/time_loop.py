"""The time loop of runs, refinement studies and fits, and what a run does after each step."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from femchemo._base.errors import ComputationError, log
from femchemo._runs.recorder import Recorder
from femchemo._runs.simulation import Simulation

# Seconds between checkpoints, at a frame and between frames, unless they are slow to write.
_AT_FRAMES, _BETWEEN_FRAMES = 1.0, 20.0
_MOST_TIME_SHARE = 0.03


def next_frame_time(t: float, every: float, step: float | None, end: float) -> float:
    """A fixed step is never shortened for a frame: the frame goes to the nearest step."""
    when = (math.floor((t + (step / 2 if step else 1e-9 * every)) / every) + 1) * every
    if step:
        when = max(math.floor(when / step + 0.500001), math.floor(t / step + 1e-6) + 1) * step
    return end if when >= end * (1 - 1e-11) else float(f"{when:.14g}")


def time_steps(simulation: Simulation, targets: Iterable[float]) -> Iterator[bool]:
    """Step to each of the `targets` in turn. After each step, yields whether it has reached one."""
    for target in targets:
        while simulation.t < target:
            simulation.advance(target)
            yield simulation.t >= target


def run_to_end(recorder: Recorder, progress: Callable[[float], None]) -> None:
    """Leaves the status "running" on success, for the caller to complete."""
    simulation = recorder.simulation
    with _deferred_signals() as received:
        try:
            _advance(recorder, progress, received)
        except ComputationError as error:
            # The state may be spoilt, so the earlier checkpoint stays.
            recorder.add_frame()
            recorder.commit("failed", checkpoint=False, error=str(error))
            raise
        if simulation.t < recorder.end:
            recorder.commit("interrupted")
            log.warning(
                f"Interrupted at t = {simulation.t:g}. Continue with: "
                f"femchemo run {recorder.path} --resume"
            )
            raise (
                KeyboardInterrupt if received[0] == signal.SIGINT else SystemExit(128 + received[0])
            )
        recorder.commit("running")


def _frame_times(recorder: Recorder) -> Iterator[float]:
    simulation, step = recorder.simulation, recorder.scenario.time.fixed_step
    while simulation.t < recorder.end:
        target = next_frame_time(recorder.frame_times[-1], recorder.every, step, recorder.end)
        if target <= simulation.t:  # output.every was lowered on resuming
            target = next_frame_time(simulation.t, recorder.every, step, recorder.end)
        yield target


def _advance(recorder: Recorder, progress: Callable[[float], None], received: list[int]) -> None:
    simulation, timings, clock = recorder.simulation, recorder.timings, time.perf_counter
    committed = before = clock()
    patience, shown = 0.0, 0

    def interval(t: float) -> int:
        return int(t / recorder.series_every + 1e-9)

    for at_frame in time_steps(simulation, _frame_times(recorder)):
        after = clock()
        timings["stepping"] += after - before
        recorder.add_incidents()
        if at_frame:
            recorder.add_frame()
        elif simulation.row_due or interval(simulation.t) > interval(recorder.row_time):
            recorder.add_row()
        if after - committed > max(patience, _AT_FRAMES if at_frame else _BETWEEN_FRAMES):
            started = clock()
            recorder.save_progress()
            committed = clock()
            patience = (committed - started) / _MOST_TIME_SHARE
        if len(simulation.warnings) > shown:
            for warning in islice(simulation.warnings.values(), shown, None):
                log.warning(warning)
            shown = len(simulation.warnings)
        progress(simulation.t)
        before = clock()
        timings["output"] += before - after
        if received:
            return


@contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Ctrl-C and SIGTERM wait for the end of the step; a second one does not."""
    received: list[int] = []
    before: dict[int, Any] = {}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def note(number: int, frame: object) -> None:
        received.append(number)
        restore()

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not None:
                before[number] = signal.signal(number, note)
    try:
        yield received
    finally:
        restore()
