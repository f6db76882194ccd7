"""All the shapes of one panel, each under the name of the part that it plays."""

import numpy as np
import pyvista as pv

from femchemo._base.arrays import Floats
from femchemo._pictures.subject.shapes import VALUES, Shapes, segments
from femchemo._pictures.subject.subject import Quantity, Subject, lifted

_VEIL = 0.45  # the opacity of an isosurface that has another inside it
_CREASES = {"surface": 50, "clip": 30, "isosurface": 70}  # degrees; sharper edges stay sharp


def parts_of(
    shapes: Shapes, quantity: Quantity, frame: int, pixel: float, font: float
) -> list[tuple[str, pv.DataSet]]:
    """In the order of drawing. `pixel` is a length, and `font` is in pixels."""
    subject, shapes = shapes.subject, shapes.at(frame)
    parts: list[tuple[str, pv.DataSet]]
    if subject.style == "volume":
        parts = [("volume", shapes.volume(quantity, frame))]
    elif subject.style == "relief":
        top, walls = shapes.relief(quantity, frame)
        parts = [("values", _smooth(top, subject)), ("walls", walls)]
    elif subject.style == "clip":
        (shape,) = shapes.coloured(quantity, frame)
        parts = [("values", _smooth(shape, subject)), ("rim", _rim(shape))]
    else:
        veiled = [False]
        if subject.style == "isosurface" and quantity.scale:
            veiled = [np.isfinite(inner) for _, inner in shapes.bands(quantity.scale)]
        surfaces = zip(veiled, shapes.coloured(quantity, frame), strict=True)
        parts = [("veil" if veil else "values", _smooth(s, subject)) for veil, s in surfaces]
        parts.reverse()
    if subject.time_ticks:
        parts.append(("floor", shapes.floor.translate((0, 0, -pixel))))
    landmarks = subject.landmarks_at(quantity, frame)
    for name, ends in ("borders", landmarks.borders), ("links", landmarks.links):
        if len(ends):
            rise = -pixel if subject.is_network else 2 * pixel
            parts.append((name, segments(lifted(ends, rise))))
    if subject.marks:
        points, at_boundary = subject.marks_at(quantity, frame)
        hollow = at_boundary & subject.is_map
        radius = min(0.2 * font * pixel, 0.005 * subject.size)
        points = lifted(points, 1.2 * radius * subject.is_map)
        parts += [
            ("marks", _balls(points[~hollow], radius)),
            ("rings", _balls(points[hollow], 1.2 * radius)),
            ("cores", _balls(points[hollow], 0.65 * radius)),
        ]
    return parts


def opacity_of(part: str, subject: Subject) -> float:
    if part not in ("values", "veil"):
        return 1
    return subject.opacity or (_VEIL if part == "veil" else 1)


def _smooth(shape: pv.PolyData, subject: Subject) -> pv.PolyData:
    flat = subject.edges or not subject.is_3d or subject.style in ("slices", "cutaway")
    if flat or not shape.GetNumberOfPolys():
        return shape
    angle = _CREASES.get(subject.style, 0)
    shape = shape.compute_normals(cell_normals=False, split_vertices=angle > 0, feature_angle=angle)
    shape.set_active_scalars(VALUES)
    return shape


def _rim(shape: pv.PolyData) -> pv.PolyData:
    """Around the section, which would not stand out from a curved wall of the same colour."""
    return shape.extract_feature_edges(
        feature_edges=False, manifold_edges=False, non_manifold_edges=False
    )


def _balls(points: Floats, radius: float) -> pv.PolyData:
    if not len(points):
        return pv.PolyData()
    ball = pv.Sphere(radius=radius, theta_resolution=14, phi_resolution=9)
    return pv.PolyData(points).glyph(geom=ball, scale=False, orient=False)
