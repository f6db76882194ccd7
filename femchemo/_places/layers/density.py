"""Events per unit area, smoothed by diffusion inside the domain."""

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.linalg import splu

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError
from femchemo._formats.maps.features import features_on
from femchemo._formats.maps.parts import LINES, POINTS, single_parts
from femchemo._formats.source import Source
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.plain import PlainMesh
from femchemo._places.layers.settings import LayerTable, Note
from femchemo._places.probes import ground, place_points

# Backward Euler keeps the density positive; this many steps come within 4% of a Gaussian's peak.
_STEPS = 32
_BANDWIDTHS_ACROSS = 40  # by default, in the square root of the domain's area


def density(mesh: PlainMesh, source: Source, keys: LayerTable, note: Note) -> Floats:
    features = features_on(mesh, source, POINTS, [keys.column] if keys.column else [])
    parts, rows = single_parts(features.shapes)
    if shapely.get_dimensions(parts).max() >= LINES:
        raise InputError(
            f"a density needs points, and {features.label} has lines or polygons. For counts by "
            'district use kind = "attribute" with per_area = true.'
        )
    weights = (
        np.ones(len(rows)) if keys.column is None else features.table.numbers(keys.column)[rows]
    )
    if (weights < 0).any():
        raise InputError(f"the column '{keys.column}' has negative counts. Correct them.")
    points = shapely.get_coordinates(parts)
    found = place_points(mesh, points)
    inside = found.cell >= 0
    if not inside.any():
        raise InputError(
            f"none of the {len(points)} points of {features.label} lies on the mesh. Check that "
            "it covers this place, that crs is right, and that x and y are not swapped."
        )
    if np.isnan(weights[inside]).all():
        raise InputError(f"'{keys.column}' is empty for every point inside. Name another column.")
    bandwidth = keys.bandwidth
    if bandwidth and bandwidth > (width := mesh.diagonal):
        note(
            f"the bandwidth {bandwidth:g} exceeds the domain's width of {width:.3g}, so "
            "the layer is flat. Give it in the mesh's unit.",
            True,
        )
    if bandwidth is None:
        area = mesh.measure if mesh.dimension == 2 else ground(mesh).area
        bandwidth = float(f"{np.sqrt(area) / _BANDWIDTHS_ACROSS:.2g}")
    left_out = {
        "row(s) have no coordinates": int(shapely.is_missing(features.shapes).sum()),
        "point(s) lie outside the domain": int((~inside).sum()),
        f"have no value in '{keys.column}'": int(np.isnan(weights[inside]).sum()),
    }
    note(
        f"{inside.sum()} points of {features.label} lie inside, smoothed over {bandwidth:g}"
        + "".join(f"; {count} {what}" for what, count in left_out.items() if count)
        + ".",
        any(left_out.values()),
    )
    return smooth(mesh, np.nan_to_num(weights) @ found.matrix(), bandwidth)


def smooth(mesh: PlainMesh, counts: Floats, bandwidth: float) -> Floats:
    """The density of the `counts` at the nodes, spread with this standard deviation."""
    mass, island = mesh.folded_mass, mesh.component
    counts = np.bincount(mesh.unknown, counts).astype(np.float64)
    density = counts / mass
    if bandwidth > 0:
        # Far beyond the domain's size the density is already even.
        width = min(bandwidth, 100 * float(np.ptp(mesh.points, axis=0).max()))
        weights = edge_weights(mesh) * (width**2 / 2 / _STEPS)
        system = (sparse.diags_array(mass + weights.sum(axis=1)) - weights).tocsc()
        factors = splu(system, diag_pivot_thresh=0)
        for _ in range(_STEPS):
            density = factors.solve(mass * density)
        # Negative edge weights can undershoot. Each island keeps its own count.
        density = np.maximum(density, 0)
        held = np.bincount(island, mass * density)
        density *= (np.bincount(island, counts) / np.where(held > 0, held, 1))[island]
    return density[mesh.unknown]
