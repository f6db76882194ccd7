"""Norms of errors, observed orders and Richardson's estimates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from femchemo._base.arrays import Floats
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.plain import PlainMesh
from femchemo._places.transfer import transfer_matrix

# Relative to a field or an observable: a difference below this is round-off, and has no order.
ROUND_OFF = 1e-13
_SAME = 1e-11
_SLOWEST_ORDER = 0.5


def norms(mesh: PlainMesh, nodal: Floats) -> tuple[float, float]:
    """The lumped L2 norm, and the H1 norm of the matrix M + K."""
    values, weights = nodal[mesh.masters], edge_weights(mesh).tocoo()
    squares = float(mesh.folded_mass @ values**2)
    slopes = float(weights.data @ (values[weights.row] - values[weights.col]) ** 2) / 2
    return math.sqrt(squares), math.sqrt(squares + max(slopes, 0))


def sampled(
    source: PlainMesh, fields: Mapping[str, Floats], target: PlainMesh
) -> dict[str, Floats]:
    """The fields at the nodes of `target`: taken where the meshes share them, else interpolated."""
    if source is target:
        return dict(fields)
    if source.points.shape[1] == target.points.shape[1] and np.allclose(
        source.extent, target.extent
    ):
        gaps, nodes = KDTree(source.points, balanced_tree=False).query(target.points)
        if gaps.max() <= 1e-9 * source.spacing:
            return {name: values[nodes] for name, values in fields.items()}
    transfer = transfer_matrix(source, target)
    return {name: transfer @ values for name, values in fields.items()}


def richardson(values: Sequence[float | None], formal: int, scale: float) -> dict[str, Any]:
    """From values on levels that halve. `scale` is the size against which round-off is judged.

    The order that the last three show is used, but never one above the scheme's `formal` order.
    """
    estimate: dict[str, Any] = {"values": list(values), "order": None, "error": None, "limit": None}
    recent = [value for value in values[-3:] if value is not None]
    if len(recent) < len(values[-3:]):
        return estimate
    changes = np.diff(recent).tolist()
    largest = max(map(abs, changes))
    if largest <= _SAME * scale:
        return estimate | {"error": largest, "limit": recent[-1]}
    order = float(formal)
    if len(changes) == 2:
        if not changes[0] * changes[1] > 0:
            return estimate | {"error": largest}
        order = estimate["order"] = math.log2(changes[0] / changes[1])
    if order < _SLOWEST_ORDER or isinstance(recent[-1], int):
        return estimate | {"order": None, "error": largest}
    correction = changes[-1] / (2 ** min(order, formal) - 1)
    return estimate | {"error": abs(correction), "limit": recent[-1] + correction}
