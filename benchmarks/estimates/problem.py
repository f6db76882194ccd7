"""A problem with a known answer, and the meshes and observables that problems share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import femchemo as fc

Corners = Sequence[Sequence[float]]
Domain = Callable[[int], fc.Mesh]
Observable = Callable[[fc.Run], float]


@dataclass(frozen=True)
class Problem:
    """A system, and the one figure of its solution by which a run is judged.

    `domain` makes the mesh for each of `resolutions`, the numbers of cells along an axis.
    `truth` is the observable's exact value, or an independent solver that takes the factor by
    which to refine its own grid; `source` says which. `signed` names the fields of either sign.
    """

    name: str
    kind: str
    equations: Sequence[str]
    domain: Domain
    initial: dict[str, Any]
    end: float
    observable: Observable
    truth: float | Callable[[int], float]
    source: str
    resolutions: Sequence[int]
    signed: Sequence[str] = ()

    @cached_property
    def true_value(self) -> float:
        return self.truth(1) if callable(self.truth) else self.truth

    def solve(self, cells: int) -> fc.Run:
        """A run with the default settings, in a temporary folder."""
        fields = {name: {"projection": "none"} for name in self.signed}
        model = fc.Model.from_equations(self.equations, fields=fields)
        return fc.solve(model, self.domain(cells), self.initial, end=self.end, progress=False)


def interval(left: float, right: float, periodic: bool = False) -> Domain:
    return regular([[left], [right]], periodic)


def regular(corners: Corners, periodic: bool = False) -> Domain:
    return lambda cells: fc.Mesh.box(corners, cells, periodic=periodic)


def irregular(corners: Corners) -> Domain:
    """Delaunay meshes of a perturbed lattice."""
    return lambda cells: fc.Mesh.box(corners, size=(corners[1][0] - corners[0][0]) / cells)


def distorted(corners: Corners) -> Domain:
    """Regular meshes with their inner nodes shaken, so that some edge weights are negative."""
    lower, upper = np.array(corners, dtype=float)

    def mesh(cells: int) -> fc.Mesh:
        box = fc.Mesh.box(corners, cells)
        points = box.points.copy()
        inner = ~(np.isclose(points, lower) | np.isclose(points, upper)).any(axis=1)
        shifts = np.random.default_rng(0).uniform(-0.2, 0.2, points[inner].shape)
        points[inner] += shifts * (upper - lower) / cells
        return fc.Mesh(points, box.cells)

    return mesh


def peak(field: str) -> Observable:
    return lambda run: run[field].max()


def amplitude(field: str) -> Observable:
    """The range of a field, from its lowest to its highest value."""
    return lambda run: np.ptp(run[field])


def integral(formula: str) -> Observable:
    return lambda run: run.mesh.integrate(run[formula])


def distance_travelled(field: str, level: float, start: float) -> Observable:
    """How far a front on an interval has moved to the right of `start`."""
    return lambda run: front_position(run.mesh.points[:, 0], run[field], level) - start


def front_position(x: np.ndarray, u: np.ndarray, level: float) -> float:
    """The last point at which the linear interpolant of u, falling with x, reaches `level`."""
    above = np.flatnonzero(u >= level)
    if above.size == 0:
        return x[0]
    i = above[-1]
    if i == len(x) - 1:
        return x[-1]
    return x[i] + (x[i + 1] - x[i]) * (u[i] - level) / (u[i] - u[i + 1])
