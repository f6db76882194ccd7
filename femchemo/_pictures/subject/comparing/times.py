"""Which frames of several runs are shown together."""

from collections.abc import Sequence

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, log
from femchemo._formats.tables.dates import days_since
from femchemo._pictures.subject.words import captions
from femchemo._store.stored_run import StoredRun

BETWEEN_TIMES = " | "
_ROUND_OFF = 1e-9  # relative to a time


def matched_times(runs: Sequence[StoredRun], asked: Sequence[float], same: bool) -> Floats:
    """The times of frames, with a row for each run and a column for each picture.

    Each run shows its frame nearest to the first run's times `asked`. By default these are the
    times of the run that has the fewest frames in the period that all cover. With `same`, only
    times at which every run has a frame are taken. Nothing is interpolated in time.
    """
    clocks = [run.times + delay for run, delay in zip(runs, delays(runs), strict=True)]
    start, end = max(clock[0] for clock in clocks), min(clock[-1] for clock in clocks)
    slack = _ROUND_OFF * abs(end)
    if start > end + slack:
        periods = (f"{run.path.name} goes from {_period(run)}" for run in runs)
        raise InputError(f"The runs share no time: {'; '.join(periods)}. Check time.start.")
    covered = [clock[(start - slack <= clock) & (clock <= end + slack)] for clock in clocks]
    sparsest = min(filter(len, covered), key=lambda clock: (len(clock) == 1, len(clock)))
    wanted = np.array(asked) if len(asked) else sparsest
    frames = [_nearest(clock, wanted) for clock in clocks]
    times = np.array([run.times[row] for run, row in zip(runs, frames, strict=True)])
    shared = _coincide(np.array([clock[row] for clock, row in zip(clocks, frames, strict=True)]))
    # The initial values alone are no comparison, unless they were asked for.
    if same and not (shared.all() or (shared[1:].any() and not len(asked))):
        raise InputError(
            f"The runs share no frame at {captions(runs[0], times[0, ~shared])[-1]}, and a "
            "difference needs one. Choose another time, or run them with the same output.every."
        )
    times = times[:, shared] if same else times
    if not len(asked) and any(
        row[-1] < run.times[-1] for run, row in zip(runs, times, strict=True)
    ):
        last = joint_captions(runs, times)[-1]
        log.warning(f"The runs are compared up to {last}. Their later frames have no match.")
    return times


def joint_captions(runs: Sequence[StoredRun], times: Floats) -> tuple[str, ...]:
    """For each picture its time or, where the runs' frames differ, the time of each run."""
    texts = zip(*(captions(run, row) for run, row in zip(runs, times, strict=True)), strict=True)
    shared = _coincide(times + delays(runs)[:, None])
    return tuple(
        own[0] if same else BETWEEN_TIMES.join(own) for own, same in zip(texts, shared, strict=True)
    )


def delays(runs: Sequence[StoredRun]) -> Floats:
    """By how many days each run starts after the first. Runs without dates start together."""
    if not (runs[1:] and all(run.start for run in runs)):
        return np.zeros(len(runs))
    return days_since(runs[0].start, np.array([np.datetime64(run.start, "s") for run in runs]))


def _nearest(clock: Floats, wanted: Floats) -> np.ndarray:
    return np.searchsorted((clock[:-1] + clock[1:]) / 2, wanted, side="right")


def _coincide(times: Floats) -> np.ndarray:
    return np.ptp(times, axis=0) <= _ROUND_OFF * np.abs(times).max(axis=0)


def _period(run: StoredRun) -> str:
    return " to ".join(captions(run, run.times[[0, -1]]))
