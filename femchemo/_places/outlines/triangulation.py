"""From a shape in the plane and a size to triangles: simplify, triangulate and mend."""

from typing import Any

import numpy as np
import shapely

from femchemo._base.errors import ComputationError, InputError
from femchemo._mesh.plain import PlainMesh
from femchemo._places.outlines import netgen_mesher
from femchemo._places.outlines.polish import polish
from femchemo._places.outlines.rings import even_rings, resolve
from femchemo._places.outlines.sizing import Size, sample_size


def mesh_shape(shape: shapely.Geometry, size: float | Size) -> tuple[PlainMesh, Any, float]:
    """The mesh, the polygons that it fills, and the least size along the boundary."""
    if callable(size):
        samples = sample_size(size, shape.simplify(np.sqrt(shape.area) / 1000))
        border = shapely.segmentize(shape.boundary, samples[:, 2].min())
        finest, coarsest = float(size(shapely.get_coordinates(border)).min()), samples[:, 2].max()
        finest = max(finest, samples[:, 2].min() / 2)
    else:
        samples, finest, coarsest = np.empty((0, 3)), size, size
    resolved = resolve(shape, finest)
    rings = (
        [] if resolved.is_empty else even_rings(resolved, finest, size if callable(size) else None)
    )
    if not rings:
        raise InputError(
            f"At mesh.size = {finest:.3g} nothing is left of the outline, whose area is "
            f"{shape.area:.3g}. On a map the size is in kilometres; try "
            f"{np.sqrt(shape.area) / 100:.2g}."
        )
    outlines = shapely.linearrings(
        np.concatenate(rings), indices=np.repeat(np.arange(len(rings)), list(map(len, rings)))
    )
    meshed = shapely.build_area(shapely.multilinestrings(outlines))
    mesh = PlainMesh(*netgen_mesher.triangulate(rings, float(coarsest), samples))
    if abs(mesh.measure - meshed.area) > 1e-6 * meshed.area:
        raise ComputationError("Netgen left a part of the outline open. Try another mesh.size.")
    return polish(mesh, even=not callable(size)), meshed, finest
