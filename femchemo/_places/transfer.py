"""Interpolation from one mesh of a place to another."""

import numpy as np
from scipy import sparse

from femchemo._base.errors import InputError, log
from femchemo._mesh.locate import Locator
from femchemo._mesh.plain import PlainMesh

# Meshes of one outline differ along the coast, and in the islands that they resolve.
_MAX_UNCOVERED = 0.05
_MAX_MEASURE_RATIO = 1.25


def transfer_matrix(source: PlainMesh, target: PlainMesh) -> sparse.csr_array:
    """P1 interpolation from the nodes of `source` to those of `target`, on the same domain."""
    points, measure = target.points, target.measure
    if (source.dimension, source.points.shape[1]) != (target.dimension, points.shape[1]):
        raise _mismatch(f"one is {source!r} and the other {target!r}, in another space")
    if source.crs and target.crs and source.crs != target.crs:
        from femchemo._formats.maps.crs import reproject

        points = reproject(points, target.crs, source.crs)
        if not np.isfinite(points).all():
            raise _mismatch("they lie in different parts of the world")
        measure *= PlainMesh(points, target.cells).measure / target.straight_measures.sum()
    if not 1 / _MAX_MEASURE_RATIO < measure / source.measure < _MAX_MEASURE_RATIO:
        raise _mismatch(f"their measures are {source.measure:.5g} and {measure:.5g}")
    if source.box and target.box and not np.allclose(source.extent, target.extent, 1e-6, 0):
        raise _mismatch(f"the boxes are {source.box['box']} and {target.box['box']}")

    locator = Locator(source)
    spacing = target.spacing * (measure / target.measure) ** (1 / target.dimension)
    # A finer mesh of a curved shape sticks out, most of all beside the largest cells.
    reach = max(source.spacing, spacing, locator.radii.max() if source.shape else 0) / 2
    found = locator.locate(points, reach)
    far = found.cell < 0
    if far.any():
        share = target.mass[far].sum() / target.measure
        if share > _MAX_UNCOVERED:
            raise _mismatch(f"{share:.0%} of the new mesh lies outside the old one")
        log.warning(f"{far.sum()} nodes lie outside the old mesh and take its nearest values.")
        nearest = locator.locate(points[far], np.inf)
        found.cell[far], found.weights[far] = nearest.cell, nearest.weights
    return found.matrix()


def _mismatch(reason: str) -> InputError:
    return InputError(
        f"The two meshes do not cover the same domain: {reason}. Use the same box or outline."
    )
