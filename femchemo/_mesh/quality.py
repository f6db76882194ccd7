"""Statistics of a mesh's size and quality, and warnings about poor cells."""

from itertools import combinations
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._mesh.assembly import edge_weights, lumped_mass
from femchemo._mesh.plain import PlainMesh

_TINY_MASS = 0.01  # relative to the median lumped mass
_MAX_NEGATIVE_RATIO = 0.15  # the sum of a node's negative weights over that of its positive ones


def mesh_info(mesh: PlainMesh) -> dict[str, Any]:
    edges = [
        np.linalg.norm(mesh.points[first] - mesh.points[second], axis=1)
        for first, second in combinations(mesh.cells.T, 2)
    ]
    if mesh.lengths is not None:
        edges = [mesh.lengths]
    angles = corner_angles(mesh.points, mesh.cells) if mesh.dimension > 1 else None
    return {
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "dimension": mesh.dimension,
        "measure": mesh.measure,
        "components": int(mesh.component.max()) + 1,
        "links": len(mesh.links),
        "min_angle": None if angles is None else float(angles.min()),
        "max_angle": None if angles is None else float(angles.max()),
        "negative_weights": int((edge_weights(mesh).data < 0).sum()) // 2,
        "min_mass_ratio": float(mesh.folded_mass.min() / np.median(mesh.folded_mass)),
        "min_edge": float(np.min(edges)),
        "median_edge": mesh.spacing,
        "max_edge": float(np.max(edges)),
        "bounds": [mesh.points.min(axis=0).tolist(), mesh.points.max(axis=0).tolist()],
        "periodic": mesh.periodic,
        "symmetry": mesh.symmetry,
        "unknowns": len(mesh.masters),
        "crs": mesh.crs,
        "regions": list(mesh.regions),
        "boundaries": list(mesh.boundaries),
        "layers": [*mesh.layers, *mesh.series, *mesh.flows],
        "notes": list(mesh.notes),
        "warnings": mesh_warnings(mesh),
    }


def corner_angles(points: Floats, cells: Ints) -> Floats:
    """The angles of triangles or the dihedral angles of tetrahedra, in degrees; a row per cell."""
    corners = range(cells.shape[1])
    angles = []
    for hinge in combinations(corners, len(corners) - 2):
        origin = points[cells[:, hinge[0]]]
        vectors = [points[cells[:, corner]] - origin for corner in corners if corner not in hinge]
        if len(hinge) == 2:
            vectors = [np.cross(points[cells[:, hinge[1]]] - origin, vector) for vector in vectors]
        first, second = (
            vector / np.linalg.norm(vector, axis=1, keepdims=True) for vector in vectors
        )
        angles.append(np.arccos(np.clip(np.einsum("ij,ij->i", first, second), -1, 1)))
    return np.degrees(np.column_stack(angles))


def mesh_warnings(mesh: PlainMesh) -> list[str]:
    """Warn of tiny cells and negative edge weights, which force small steps or cost accuracy."""
    if mesh.box is not None:
        return []
    warnings = []
    measures = mesh.unweighted_measures
    mass = lumped_mass(mesh.cells, measures, mesh.unknown)
    ratio = mass / np.median(mass)
    # A corner of a good tetrahedral mesh can have a single cell, where others have two dozen.
    tiny = ratio < _TINY_MASS / (4 if mesh.dimension == 3 else 1)
    if tiny.any():
        warnings.append(
            f"The mesh has tiny cells: {tiny.sum()} node(s) have a lumped mass down to "
            f"{ratio.min():.1g} of the median, the least at "
            f"{mesh.describe_node(mesh.masters[ratio.argmin()])}. They may force small time "
            "steps. Unless they are meant, mesh again with a more even size."
        )
    weights = edge_weights(mesh)
    if (weights.data < 0).any():
        share = -weights.minimum(0).sum(axis=1) / weights.maximum(0).sum(axis=1)
        # Every mesh of tetrahedra has some bad nodes; there, only many of them matter.
        if (np.median(share) if mesh.dimension == 3 else share.max()) > _MAX_NEGATIVE_RATIO:
            warnings.append(
                f"The mesh has {(weights.data < 0).sum() // 2} negative edge weight(s) from obtuse "
                f"cells, the worst at {mesh.describe_node(mesh.masters[share.argmax()])}. They "
                "can force small time steps and make the projection act. A Delaunay mesh of "
                "well-shaped cells avoids this."
            )
    return warnings
