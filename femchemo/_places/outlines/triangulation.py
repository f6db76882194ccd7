"""From a shape in the plane and a size to triangles: simplify, triangulate and mend."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from femchemo._base.errors import ComputationError, InputError
from femchemo._mesh.plain import PlainMesh
from femchemo._places.outlines import netgen_mesher
from femchemo._places.outlines.conflicts import enclosed_by
from femchemo._places.outlines.land import close_gaps, cut_along, extended, resolve
from femchemo._places.outlines.necks import neck_links, onto_shore
from femchemo._places.outlines.polish import polish
from femchemo._places.outlines.rings import Shore, even_shores
from femchemo._places.outlines.sizing import Size, sample_size

_MIN_WATER = 0.002  # of the finest size


def mesh_land(
    land: shapely.Geometry, size: float | Size, barriers: np.ndarray, gap: float
) -> tuple[PlainMesh, shapely.Geometry, shapely.Geometry, float]:
    """Cut the barriers into the land, and mesh it.

    Returns the mesh with its links, the cut land, the body of land that the mesh resolves, and the
    least size along the shore.
    """
    if callable(size):
        samples = sample_size(size, land.simplify(np.sqrt(land.area) / 1000))
        border = shapely.segmentize(land.boundary, samples[:, 2].min())
        finest, coarsest = float(size(shapely.get_coordinates(border)).min()), samples[:, 2].max()
        finest = max(finest, samples[:, 2].min() / 2)
    else:
        samples, finest, coarsest = np.empty((0, 3)), size, size
    clearance = max(_MIN_WATER * finest, netgen_mesher.MIN_DISTANCE * coarsest)
    land = cut_along(land, extended(barriers, land, gap), 3 * clearance)
    body, shores = even_shores(
        resolve(land, finest, 3 * clearance), finest, size if callable(size) else None, clearance
    )
    if not shores:
        raise InputError(
            f"At mesh.size = {finest:.3g} nothing is left of the outline, whose area is "
            f"{land.area:.3g}. On a map the size is in kilometres; try "
            f"{np.sqrt(land.area) / 100:.2g}."
        )
    rings = [shore.vertices for shore in shores]
    meshed = enclosed_by(rings)
    mesh = PlainMesh(*netgen_mesher.triangulate(rings, float(coarsest), samples))
    if abs(mesh.measure - meshed.area) > 1e-6 * meshed.area:
        raise ComputationError("Netgen left a part of the outline open. Try another mesh.size.")
    links, anchors = neck_links(land, body, shores, finest)
    narrow_water = close_gaps(meshed, finest / 2).difference(meshed)
    nodes = KDTree(mesh.points).query(anchors)[1]
    mesh, nodes = polish(_on_own_banks(mesh, land, shores), not callable(size), narrow_water, nodes)
    mesh.links = onto_shore(links, mesh, nodes)
    return mesh, land, body, finest


def _on_own_banks(mesh: PlainMesh, land: shapely.Geometry, shores: list[Shore]) -> PlainMesh:
    """Netgen halves some edges. At a river's bend, move such a node back from the other bank."""
    rings, points = [shore.vertices for shore in shores], mesh.points.copy()
    edges = np.concatenate([np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings])
    owners = [(shore, edge) for shore in shores for edge in range(len(shore.vertices))]
    tree, nodes = shapely.STRtree(shapely.linestrings(edges)), np.unique(mesh.outer_facets)
    added = nodes[KDTree(edges[:, 0]).query(points[nodes])[0] > 1e-6 * mesh.spacing]
    shapely.prepare(land)
    for node in added[shapely.contains_xy(land, *points[added].T)]:
        shore, edge = owners[tree.nearest(shapely.Point(here := mesh.points[node]))]
        stretch = shore.beside(edge)
        foot = stretch[np.linalg.norm(stretch - here, axis=1).argmin()]
        if not land.covers(shapely.LineString([here, foot + 1e-4 * (here - foot)])):
            star = mesh.cells[(mesh.cells == node).any(axis=1)]
            points[node] = foot
            if not shapely.is_ccw(shapely.linearrings(points[star])).all():
                points[node] = here
    return PlainMesh(points, mesh.cells)
