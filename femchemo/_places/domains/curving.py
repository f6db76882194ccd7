"""Make Netgen's curved tetrahedra into a map that folds nowhere."""

import numpy as np

from femchemo._base.arrays import Bools, Floats, Ints
from femchemo._mesh.isoparametric import LAGRANGE_NODES, Isoparametric, lagrange_basis
from femchemo._mesh.plain import PlainMesh

_MIN_JACOBIAN = 0.1  # of the map from a straight cell to its curved image
_FD_STEP = 1e-4  # in barycentric coordinates


def curved_mesh(points: Floats, cells: Ints, curved: Bools, displacements: Floats) -> PlainMesh:
    """The cells that `curved` marks have `displacements` at their Lagrange nodes.

    A cell that these would fold stays straight: the displacement is multiplied by a P1 function
    that is 0 on that cell, and so remains continuous.
    """
    flat, cells = cells[~curved], cells[curved]
    weight, damped = np.ones(len(points)), displacements
    while (folded := _folded(points, cells, damped)).any():
        weight[cells[folded]] = 0
        damped = displacements * (weight[cells] @ LAGRANGE_NODES.T)[:, :, None]
    mesh = PlainMesh(points, np.vstack([cells, flat]))
    if len(cells):
        mesh.shape = Isoparametric(mesh.points, mesh.cells, damped.astype(np.float32), mesh.points)
    if len(straight := np.flatnonzero(weight == 0)):
        mesh.note(
            f"Around {len(straight)} node(s), the first at {mesh.describe_node(straight[0])}, the "
            "cells are too thin to bend, and refining keeps their flat faces. A smaller mesh.size "
            "follows the surface more closely.",
            warn=True,
        )
    return mesh


def _folded(points: Floats, cells: Ints, displacements: Floats) -> Bools:
    """Whether the determinant of each cell's Jacobian is too small at any Lagrange node."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    straight, folded = np.linalg.det(edges), np.zeros(len(cells), dtype=bool)
    steps = _FD_STEP * (np.eye(4)[1:] - np.eye(4)[0])
    for node in LAGRANGE_NODES:
        slopes = (lagrange_basis(node + steps) - lagrange_basis(node - steps)) / (2 * _FD_STEP)
        folded |= np.linalg.det(edges + slopes @ displacements) / straight < _MIN_JACOBIAN
    return folded
