"""The curved geometry that a mesh approximates, onto which refinement puts its new nodes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import ComputationError

_ON_SURFACE = 1e-13  # a distance below this share of the shape's size is round-off


class Shape(ABC):
    @property
    def level_sets(self) -> list[str]:
        """For each curved piece whose equation is known, a formula for the distance to it."""
        return []

    @abstractmethod
    def refined(self, points: Floats, parents: Ints) -> tuple[Floats, "Shape"]:
        """`points` followed by a node on the true geometry for each row of `parents`, the two
        earlier nodes whose edge it bisects; and the shape of the mesh that has all these nodes."""


def bisected(
    points: Floats,
    parents: Ints,
    midpoints: Callable[[Floats, Floats], Floats] = lambda first, second: (first + second) / 2,
) -> Floats:
    """Append the midpoint of each row of `parents`, generation by generation."""
    count = len(points)
    points = np.concatenate([points, np.empty((len(parents), points.shape[1]))])
    placed, waiting = np.arange(len(points)) < count, np.arange(len(parents))
    while len(waiting):
        ready = placed[parents[waiting]].all(axis=1)
        rows, waiting = waiting[ready], waiting[~ready]
        points[count + rows] = midpoints(points[parents[rows, 0]], points[parents[rows, 1]])
        placed[count + rows] = True
    return points


def require_same_orientation(straight: Floats, curved: Floats, cells: Ints) -> None:
    """Refuse nodes whose move onto the geometry has inverted a cell."""
    if cells.shape[1] > straight.shape[1]:
        cells = cells[(straight != curved).any(axis=1)[cells].any(axis=1)]
        before, after = (
            np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]) for x in (straight, curved)
        )
        for cell in cells[np.sign(before) != np.sign(after)]:
            place = ", ".join(f"{value:.5g}" for value in curved[cell].mean(axis=0))
            raise ComputationError(
                f"The cells at ({place}) are too coarse to follow the curved boundary when they "
                "are refined. Start from a smaller mesh.size."
            )


class ImplicitShape(Shape):
    """A domain whose curved boundary, or which itself, is the zero set of a signed distance d.

    d is negative inside. The flat ends of a cylinder are no part of that set.
    """

    radii: tuple[float, ...]

    @abstractmethod
    def distance(self, points: Floats) -> Floats:
        """The signed distance d."""

    @abstractmethod
    def normals(self, points: Floats) -> Floats:
        """The outward unit normal, grad d."""

    def touches(self, points: Floats) -> np.ndarray:
        """Whether each point lies on the zero set."""
        return np.abs(self.distance(points)) <= _ON_SURFACE * max(self.radii)

    def project(self, points: Floats) -> Floats:
        """The closest point of the zero set, x - d grad d (Dziuk and Elliott, Acta Numerica 22,
        2013, 289-396)."""
        return points - self.distance(points)[:, None] * self.normals(points)

    def refined(self, points: Floats, parents: Ints) -> tuple[Floats, Shape]:
        return bisected(points, parents, self._midpoints), self

    def _midpoints(self, first: Floats, second: Floats) -> Floats:
        """The midpoint of a chord is projected. No mesh of a shape has a chord in its interior."""
        middle = (first + second) / 2
        rows = np.flatnonzero(self.touches(first) & self.touches(second))
        # An edge across a thin annulus is no chord: the normals at its ends are opposed.
        rows = rows[(self.normals(first[rows]) * self.normals(second[rows])).sum(axis=1) > 0]
        middle[rows] = self.project(middle[rows])
        return middle


@dataclass(frozen=True)
class Round(ImplicitShape):
    """Bounded by one radius, or an inner and an outer one, in the first `axes` coordinates."""

    radii: tuple[float, ...]
    axes: int

    @property
    def level_sets(self) -> list[str]:
        squares = " + ".join(f"{axis}**2" for axis in "xyz"[: self.axes])
        return [f"sqrt({squares}) - {radius!r}" for radius in self.radii]

    def distance(self, points: Floats) -> Floats:
        r, sign = self._polar(points)
        return np.where(sign > 0, r - self.radii[-1], self.radii[0] - r)

    def normals(self, points: Floats) -> Floats:
        r, sign = self._polar(points)
        return points * (np.arange(points.shape[1]) < self.axes) * (sign / r)[:, None]

    def _polar(self, points: Floats) -> tuple[Floats, Floats]:
        """The radius, and -1 where an inner boundary is the nearest and otherwise 1."""
        r = np.linalg.norm(points[:, : self.axes], axis=1)
        return r, np.where((len(self.radii) == 2) & (r < np.mean(self.radii)), -1.0, 1.0)


@dataclass(frozen=True)
class Torus(ImplicitShape):
    """`radii` are those of the tube and of the ring, which lies around the z axis."""

    radii: tuple[float, ...]

    @property
    def level_sets(self) -> list[str]:
        tube, ring = self.radii
        return [f"sqrt((sqrt(x**2 + y**2) - {ring!r})**2 + z**2) - {tube!r}"]

    def distance(self, points: Floats) -> Floats:
        return np.linalg.norm(self._from_ring(points), axis=1) - self.radii[0]

    def normals(self, points: Floats) -> Floats:
        offsets = self._from_ring(points)
        return offsets / np.linalg.norm(offsets, axis=1, keepdims=True)

    def _from_ring(self, points: Floats) -> Floats:
        return points - points * [1, 1, 0] * (self.radii[1] / np.hypot(*points.T[:2]))[:, None]
