"""A mesh's series that were given by date, and so depend on the date of t = 0."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femchemo._base.errors import InputError
from femchemo._formulas.series import Series


@dataclass(frozen=True, eq=False, kw_only=True)
class DatedSeries(Series):
    start: np.datetime64  # `times` are days since then


def counted_from(start: Any, series: dict[str, Series]) -> dict[str, Series]:
    """The series with t = 0 at the date `start`; the same dict if that changes nothing."""
    moved = {}
    for name, dated in series.items():
        if not isinstance(dated, DatedSeries):
            continue
        if start is None:
            raise InputError(f"layers.{name} is given by date. Give time.start, the date of t = 0.")
        if (origin := np.datetime64(start, "s")) != dated.start:
            # In whole seconds, so that moving back and forth leaves no round-off.
            seconds = np.round(dated.times * 86_400) + (dated.start - origin).astype(np.int64)
            moved[name] = replace(dated, times=seconds / 86_400, start=origin)
    return series | moved if moved else series


def coverage_warnings(series: Mapping[str, Series], end: float) -> dict[str, str]:
    """Warn of each series that leaves more of the run uncovered than its own longest interval."""
    warnings = {}
    for name, one in series.items():
        first, last = one.times[[0, -1]]
        gap = np.diff(one.times).max(initial=0)
        # A step function is meant to keep its last value.
        if first > gap or (last + gap < (0 if one.stepped else end)):
            dates = " Check time.start." if isinstance(one, DatedSeries) else ""
            warnings[f"series {name}"] = (
                f"layers.{name} has values from t = {first:g} to {last:g}, and the run goes from 0 "
                f"to {end:g}. Before and after them, the nearest value holds.{dates}"
            )
    return warnings


def series_record(series: Mapping[str, Series]) -> dict[str, Any]:
    """The series as plain lists and dicts, for JSON."""
    return {
        name: {"times": one.times.tolist(), "values": one.values.tolist(), "stepped": one.stepped}
        | ({"start": str(one.start)} if isinstance(one, DatedSeries) else {})
        for name, one in series.items()
    }


def series_from(record: Mapping[str, Any]) -> dict[str, Series]:
    def restored(times: Any, values: Any, stepped: bool, start: str | None = None) -> Series:
        parts = np.array(times, dtype=np.float64), np.array(values, dtype=np.float64), stepped
        return DatedSeries(*parts, start=np.datetime64(start, "s")) if start else Series(*parts)

    return {name: restored(**entry) for name, entry in record.items()}
