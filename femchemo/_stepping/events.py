"""The [[events]] of a scenario: at given times, fields are replaced by formulas."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any

import numpy as np

from femchemo._base.errors import InputError, suggest
from femchemo._base.settings import Table
from femchemo._formats.tables.dates import days_since, parse_date
from femchemo._formulas.algebra import constant
from femchemo._formulas.trees import RANDOM, Node
from femchemo._models.coefficients import checked
from femchemo._operators.nodal_formulas import BoundFormulas

_MAX_EVENTS, _MAX_INSPECTED = 100_000, 200
_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d([T ][\d:.]+)?\s*")

# An event's key in the scenario, and the new value of each field.
Change = tuple[str, dict[str, Node]]


class Event(Table):
    at: Any
    set: dict[str, float | str]

    @property
    def times(self) -> list[Any]:
        given = np.asarray(self.at).tolist() if isinstance(self.at, np.ndarray | range) else self.at
        given = given if isinstance(given, list) else [given]
        return [at.isoformat() if isinstance(at, date) else at for at in given]

    def filled(self) -> dict[str, Any]:
        return {"at": self.times, "set": self.set}


def parse_events(data: object) -> list[Event]:
    tables = [data] if isinstance(data, Mapping) else data
    if not isinstance(tables, list) or len(tables) > _MAX_EVENTS:
        raise InputError(f"events: give up to {_MAX_EVENTS} tables [[events]], with at and set.")
    return [Event.parse(table, f"events[{place}]") for place, table in enumerate(tables, 1)]


class Events:
    """Those at one time happen in the order given. Each reads the fields as they were before it."""

    def __init__(
        self, events: Sequence[Event], formulas: BoundFormulas, start: date | datetime | None
    ) -> None:
        self._formulas, self._start = formulas, start
        self.by_time: dict[float, list[Change]] = {}
        evolving = [equation.name for equation in formulas.equations if equation.evolves]
        for place, event in enumerate(events, 1):
            key = f"events[{place}]"
            for name in sorted(event.set.keys() - set(evolving)):
                raise InputError(
                    f"{key}.set.{name}: no field of this name evolves. {suggest(name, evolving)}"
                )
            trees = self._trees(event, key)
            random = any(tree.ops & RANDOM.keys() for tree in trees.values())
            for count, at in enumerate(event.times):
                if count and random:
                    trees = self._trees(event, f"{key}, time {count + 1}")
                self.by_time.setdefault(self._time(at, f"{key}.at"), []).append((key, trees))
        self._times = np.sort(list(self.by_time))
        # The first events are checked against the mesh, each when it first happens.
        firsts = {key: at for at in self._times[::-1].tolist() for key, _ in self.by_time[at]}
        self.inspected = set(sorted((at, key) for key, at in firsts.items())[:_MAX_INSPECTED])

    def due(self, t: float, margin: float) -> list[tuple[float, Change]]:
        """The events that happen at t, each with its own time."""
        first, last = np.searchsorted(self._times, [t - margin, t + margin])
        return [(at, each) for at in self._times[first:last].tolist() for each in self.by_time[at]]

    def _trees(self, event: Event, key: str) -> dict[str, Node]:
        # The last part of a key names a formula's random numbers, so each gets its own.
        return {n: self._formulas.tree(f, f"{key}, set {n}") for n, f in event.set.items()}

    def _time(self, at: Any, key: str) -> float:
        if isinstance(at, str) and _DATE.fullmatch(at):
            if self._start is None:
                raise InputError(f"{key} = {at} is a date. Give time.start, the date of t = 0.")
            value: float | None = float(days_since(self._start, parse_date(at, key)))
        else:
            value = constant(self._formulas.tree(checked(at, key), key))
        if value is None or not 0 <= value < np.inf:
            raise InputError(f"{key} = {at}: give a time from the start on, or a list of them.")
        return value
