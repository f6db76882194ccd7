"""The trait-by-age grid, and how its arrays lie on the mesh of a frame."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import skfem

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._mesh.plain import PlainMesh


class StoredFrames(Protocol):
    """What is read of a run."""

    @property
    def model(self) -> object: ...
    @property
    def mesh(self) -> PlainMesh: ...
    @property
    def frame_mesh(self) -> PlainMesh: ...
    def field(self, name: str, t: float | None = None) -> Floats: ...


@dataclass(frozen=True)
class Grid:
    """Arrays on it have a row for each trait, in rising order, and a column for each age."""

    traits: Floats
    weights: Floats  # the lumped P1 mass of the trait mesh
    ages: Floats
    nodes: Ints  # each trait's node in that mesh

    @classmethod
    def over(cls, mesh: PlainMesh, ages: Floats) -> "Grid":
        nodes = np.argsort(mesh.points[:, 0], kind="stable")
        traits = mesh.points[nodes, 0]
        remedy = "Give one, as in mesh.box = [[0], [5]]."
        if mesh.dimension != 1:
            raise InputError(
                f"mesh: the age-trait model needs an interval of traits, not a {mesh.dimension}D "
                f"mesh; the age grid is part of [model]. {remedy}"
            )
        if mesh.periodic:
            raise InputError("mesh.periodic: the traits cannot be periodic. Set it to false.")
        if mesh.symmetry:
            raise InputError("mesh.symmetry: a trait is no radius. Remove it.")
        ranks = np.sort(np.argsort(nodes)[mesh.cells], axis=1)
        chain = np.array_equal(np.sort(ranks[:, 0]), np.arange(len(nodes) - 1))
        straight = not np.ptp(mesh.points[:, 1:], axis=0).any()
        if not (chain and straight and (np.diff(ranks) == 1).all() and np.diff(traits).all()):
            raise InputError(f"mesh: the traits must form one unbroken interval along x. {remedy}")
        return cls(traits, mesh.mass[nodes], ages, nodes)

    def marginal(self, values: Floats) -> Floats:
        """The integral over age. Age 0 holds the inflow and has no weight."""
        return self.ages[1] * values[:, 1:].sum(axis=1)

    def integral(self, values: Floats) -> float:
        return float(np.sum(self.weights * self.marginal(values)))

    def frame_mesh(self) -> PlainMesh:
        """Triangles over (trait, age), whose nodes are in the order of `values.ravel()`."""
        product = skfem.MeshTri1.init_tensor(self.traits, self.ages)
        return PlainMesh(product.p.T, product.t.T)


def read_frame(run: StoredFrames, field: str, t: float | None) -> tuple[Grid, Floats]:
    """A stored field as an array on its grid."""
    grid = Grid.over(run.mesh, np.unique(run.frame_mesh.points[:, 1]))
    return grid, run.field(field, t).reshape(len(grid.traits), len(grid.ages))


def moments(traits: Floats, masses: Floats) -> tuple[float, float]:
    """The mean and standard deviation of point masses."""
    shares = masses / masses.sum()
    mean = float(np.sum(shares * traits))
    return mean, float(np.sqrt(np.sum(shares * (traits - mean) ** 2)))
