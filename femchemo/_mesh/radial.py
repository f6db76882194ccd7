"""A line that stands for a disc or a ball, with x as the radius r.

There div(F) = (r^k F)' / r^k, with k = 1 or 2. This is discretised by finite volumes: node i has
the mass of the shell between the midpoints of its cells, and an edge has the area of the sphere
through its midpoint, over its length. For k = 0 that is the lumped P1 method. The Laplacian of r²
is exact at each node, r = 0 included, where lumping the weight r^k would miss it by a quarter or
more.
"""

import copy
import math
from typing import TYPE_CHECKING

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, choose

if TYPE_CHECKING:
    from femchemo._mesh.plain import PlainMesh

# The dimension k + 1 of the space that the line stands for.
DIMENSIONS = {"cylindrical": 2, "spherical": 3}


def with_symmetry(mesh: "PlainMesh", symmetry: str) -> "PlainMesh":
    """A copy of a mesh of a line, on which x is the radius."""
    symmetry = choose(symmetry, DIMENSIONS, "mesh.symmetry")
    if mesh.points.shape[1] != 1:
        raise InputError(
            "mesh.symmetry needs a straight line, whose x is the radius. Give one, as in "
            "mesh.box = [0, 1]."
        )
    if mesh.periodic:
        raise InputError("A radius cannot be periodic. Remove mesh.periodic or mesh.symmetry.")
    if (least := mesh.points.min()) < 0:
        raise InputError(
            f"With mesh.symmetry x is the radius, but the line starts at x = {least:g}. Start it "
            "at 0 or above."
        )
    radial = copy.copy(mesh)
    for name in ("layers", "layer_makers", "regions", "boundaries", "notes"):
        setattr(radial, name, type(part := getattr(mesh, name))(part))  # either mesh may get more
    radial.symmetry = symmetry
    return radial


def sphere_area(radius: Floats, symmetry: str) -> Floats:
    """2 pi r, or 4 pi r²."""
    k = DIMENSIONS[symmetry] - 1
    return 2 * math.pi * k * radius**k


def half_shells(ends: Floats, symmetry: str) -> Floats:
    """For the two radii of each cell, the measure of the shell from each to the cell's midpoint.

    Simpson's rule is exact for it, and unlike a difference of powers it does not cancel.
    """
    middle = ends.mean(axis=1, keepdims=True)
    areas = [sphere_area(r, symmetry) for r in (ends, (ends + middle) / 2, middle)]
    return np.abs(ends - middle) * (areas[0] + 4 * areas[1] + areas[2]) / 6


def radial_wavenumbers(inner: float, outer: float, symmetry: str, count: int) -> Floats:
    """The least k > 0 for which -laplace(u) = k² u has a radial solution between closed walls.

    They are those of this discretisation with 100 cells for each, and are right to 5e-5.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    r, h = np.linspace(inner, outer, 100 * count + 1, retstep=True)
    halves = half_shells(np.column_stack([r[:-1], r[1:]]), symmetry)
    m = np.append(halves[:, 0], 0) + np.append(0, halves[:, 1])
    w = sphere_area(r[:-1] + h / 2, symmetry) / h
    diagonals = (np.append(w, 0) + np.append(0, w)) / m, -w / np.sqrt(m[:-1] * m[1:])
    return np.sqrt(eigvalsh_tridiagonal(*diagonals, select="i", select_range=(1, count)))
