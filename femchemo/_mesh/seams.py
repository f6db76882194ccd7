"""Join the sides of a mesh across periodic seams."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._mesh.box import per_axis
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import faces, linked_groups, number_rows


def join_opposite_sides(mesh: PlainMesh, periodic: bool | Sequence[bool]) -> None:
    """Make the mesh periodic along the flagged axes, and along no others."""
    points = mesh.points
    flags = per_axis(periodic, points.shape[1], "mesh.periodic")
    if any(flags) and (mesh.symmetry or mesh.shape):
        raise InputError("A radius or a curved shape cannot be periodic. Remove mesh.periodic.")
    lower, upper = points.min(axis=0), points.max(axis=0)
    tolerance = 1e-4 * mesh.spacing + 2e-7 * np.abs(points).max()
    tolerance = min(tolerance, 1e-2 * mesh.spacing)
    links = []
    for axis in np.flatnonzero(flags):
        low, high = (
            np.flatnonzero(np.abs(points[:, axis] - end[axis]) <= tolerance)
            for end in (lower, upper)
        )
        translated = points[high]
        translated[:, axis] = lower[axis]
        distances, partners = KDTree(points[low]).query(translated)
        if len(low) != len(high) or len(low) < mesh.dimension or distances.max() > tolerance:
            raise InputError(
                f"The mesh cannot be periodic in {'xyz'[axis]}: the {len(low)} node(s) at its "
                f"lower end do not face the {len(high)} at its upper end. Mesh opposite sides "
                "alike (Periodic Curve or Periodic Surface in Gmsh), or use mesh.box with size."
            )
        links.append(np.column_stack([low[partners], high]))
    join_nodes(mesh, links)
    mesh.forget_box()


def join_nodes(mesh: PlainMesh, links: Sequence[Ints]) -> None:
    """Identify periodic nodes. Each link pairs up two sides, with one pair of nodes in each row."""
    pairs = np.concatenate([np.empty((0, 2), np.int64), *links])
    mesh.fold(linked_groups(pairs, len(mesh.points)), _periods(mesh, links))
    if len(pairs):
        _require_three_cells_across(mesh, pairs)


def _periods(mesh: PlainMesh, links: Sequence[Ints]) -> Floats:
    """The shortest linearly independent translations. A link that rotates a side gives none."""
    shifts = [mesh.points[link[:, 1]] - mesh.points[link[:, 0]] for link in links if len(link)]
    tolerance = 1e-2 * mesh.spacing
    if any(np.ptp(shift, axis=0).max() > tolerance for shift in shifts):
        shifts = [s for s in shifts if len(s) > 1 and np.ptp(s, axis=0).max() <= tolerance]
    periods = np.empty((0, mesh.points.shape[1]))
    for shift in sorted((s.mean(axis=0) for s in shifts), key=lambda s: float(s @ s)):
        extended = np.vstack([periods, shift])
        if np.linalg.matrix_rank(extended, tol=tolerance) == len(extended):
            periods = extended
    return periods


def _require_three_cells_across(mesh: PlainMesh, pairs: Ints) -> None:
    on_seam = np.zeros(len(mesh.points), dtype=bool)
    on_seam[pairs] = True
    edges = faces(mesh.cells[on_seam[mesh.cells].any(axis=1)], 2)
    folded = mesh.unknown[edges]
    # Edges that fold onto each other must be copies on two sides of a seam.
    inner = ~on_seam[edges].all(axis=1)
    distinct = len(np.unique(number_rows(edges[inner])))
    has_loop = (folded[:, 0] == folded[:, 1]).any()
    has_double_edge = len(np.unique(number_rows(folded[inner]))) < distinct
    if has_loop or has_double_edge:
        raise InputError("A periodic mesh needs at least 3 cells across. Make it finer.")
