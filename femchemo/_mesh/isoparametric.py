"""A curved body as the image of a coarse mesh under a piecewise polynomial map.

These are the isoparametric elements of Ciarlet and Raviart (Comput. Methods Appl. Mech. Eng. 1,
1972, 217-249). Refinement bisects the straight cells and maps the new nodes. The map bends faces
and rims alike, so sharp edges stay sharp, and it moves the interior nodes with them.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._mesh.curved import Shape, bisected
from femchemo._mesh.plain import PlainMesh

if TYPE_CHECKING:
    from femchemo._mesh.locate import Locator

DEGREE = 6
_POWERS = np.array([row for row in product(range(DEGREE + 1), repeat=4) if sum(row) == DEGREE])
LAGRANGE_NODES = _POWERS / DEGREE  # in barycentric coordinates
_CHUNK = 20_000


@dataclass(frozen=True, eq=False)
class Isoparametric(Shape):
    """`points` and `cells` are the straight mesh. Its first cells are curved, and have
    `displacements` at their Lagrange nodes. `preimages` are those of the present mesh's nodes."""

    points: Floats
    cells: Ints
    displacements: Floats
    preimages: Floats

    def locator(self) -> "Locator":
        from femchemo._mesh.locate import Locator

        return Locator(PlainMesh(self.points, self.cells))

    def refined(self, points: Floats, parents: Ints) -> tuple[Floats, Shape]:
        preimages = bisected(self.preimages, parents)
        new = preimages[len(points) :].copy()
        found = self.locator().locate(new, np.inf)
        rows = np.flatnonzero(found.cell < len(self.displacements))
        for part in np.array_split(rows, 1 + len(rows) // _CHUNK):
            nodal = self.displacements[found.cell[part]]
            new[part] += np.einsum("ij,ijk->ik", lagrange_basis(found.weights[part]), nodal)
        return np.concatenate([points, new]), replace(self, preimages=preimages)


def lagrange_basis(barycentric: Floats) -> Floats:
    """A row of all basis functions for each point. That of the node a / p is the product over i
    of the binomial coefficients (p lambda_i choose a_i)."""
    k = np.arange(DEGREE)
    factors = (DEGREE * barycentric[:, :, None] - k) / (k + 1)
    binomials = np.cumprod(np.pad(factors, ((0, 0), (0, 0), (1, 0)), constant_values=1), axis=2)
    return binomials[:, np.arange(4), _POWERS].prod(axis=2)
