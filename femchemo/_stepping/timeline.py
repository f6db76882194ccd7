"""The times at which steps must land, and near which they must be short."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._formulas import switches
from femchemo._formulas.trees import Node
from femchemo._operators.nodal_formulas import BoundFormulas

# A switch whose time differs from place to place is followed at this many nodes.
_SAMPLE_NODES = 24
_SAMPLE_TIMES = 40


class Timeline:
    """`stops` are the `events` and the times at which the `trees` switch, each within `margin`."""

    def __init__(
        self,
        trees: Sequence[Node],
        formulas: BoundFormulas,
        end: float,
        events: Iterable[float] = (),
    ) -> None:
        self.margin = 4 * switches.TIME_TOLERANCE * end
        self._formulas, self._steady = formulas, dict[Node, Any]()
        self._trees, self._end = trees, end
        terms = switches.time_dependent_terms(trees)
        self._nodes = _sample_nodes(terms, formulas)
        found = switches.switching_times(terms, self._at_samples, end)
        rounded = np.array([float(f"{t:.12g}") for t in found])
        found = np.where(np.abs(rounded - found) < self.margin / 2, rounded, found)
        found = found[np.diff(found, prepend=0.0) > 2 * self.margin]
        if len(found):
            found = switches.effective_switches(found, trees, self._at_samples, end)
        self._switches = found
        self.stops: Floats = np.union1d(found, [t for t in events if t > 0])
        self._resolving_times = switches.resolving_times(terms, self._at_samples, end)

    def next_stop(self, t: float) -> float:
        place = self._stops_passed(t)
        return float(self.stops[place]) if place < len(self.stops) else math.inf

    def goal(self, t: float, target: float) -> float:
        """The `target`, or a stop that comes clearly before it."""
        stop = self.next_stop(t)
        return stop if stop < target - 2 * self.margin else target

    def window(self, t: float) -> tuple[float, float]:
        """The times, from t on, at which every formula is surely on the same branch."""
        place = self._stops_passed(t)
        last = self.stops[place - 1] if place else 0.0
        return float(last) + self.margin, self.next_stop(t) - self.margin

    def max_step(self, t: float) -> float:
        """The longest step from t that cannot leap over a smooth pulse."""
        times = self._resolving_times
        place = np.searchsorted(times, t, side="right") + 1
        return float(times[place]) - t if place < len(times) else math.inf

    def pulse_within(self, step: float) -> float | None:
        """The first time about which a formula switches twice, or rises and falls, in this step."""
        if len(twice := np.flatnonzero(np.diff(self._switches) < step * (1 - 1e-6))):
            return float(self._switches[twice[0]])
        middles = (self.stops[1:] + self.stops[:-1]) / 2
        times = np.unique(np.concatenate([self.stops, middles, self._resolving_times]))
        return switches.first_pulse(self._trees, self._at_samples, times, step, self._end)

    def sample_times(self) -> Floats:
        """A few times of the run, which lie densest where the formulas change most."""
        if not any("t" in tree.names for tree in self._trees):
            return np.zeros(1)
        known = np.concatenate([[0, self._end], self.stops, self._resolving_times])
        return np.quantile(known, np.linspace(0, 1, _SAMPLE_TIMES))

    def _stops_passed(self, t: float) -> int:
        return int(np.searchsorted(self.stops, t + 2 * self.margin, side="right"))

    def _at_samples(self, tree: Node) -> Any:
        if tree not in self._steady:
            value = self._formulas.value(tree)
            self._steady[tree] = value[self._nodes, None] if np.ndim(value) else value
        return self._steady[tree]


def _sample_nodes(terms: Iterable[Node], formulas: BoundFormulas) -> Any:
    """Nodes that span the values which the terms take from the mesh."""
    parts = {part for term in terms for part in term.args if not (part.is_uniform or part.varying)}
    chosen = [np.zeros(1, np.int64)]
    for part in parts:
        firsts = np.unique(formulas.nodal(part), return_index=True)[1]
        ranks = np.linspace(0, len(firsts) - 1, _SAMPLE_NODES).round().astype(np.int64)
        chosen.append(firsts[ranks])
    return np.unique(np.concatenate(chosen))
