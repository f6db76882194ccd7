"""Meshes of the disc, annulus, cylinder, ball, sphere and torus.

Cells are well shaped, and small beside the radius of curvature whatever `size` is asked for. So
the projection of a new node onto the shape moves it by a small part of a cell, and inverts none.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError
from femchemo._base.machine.memory import require_memory
from femchemo._mesh.curved import Round, Torus
from femchemo._mesh.lattice import lattice_cells, lattice_points
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import facets_among, weld
from femchemo._places.domains.extrusion import extrude

SHAPES = ("disc", "annulus", "cylinder", "ball", "sphere", "torus")
_TWO_RADII = {"annulus": "[inner, outer]", "torus": "[tube, ring]"}
_DEFAULT_SIZE = {"cylinder": 0.1, "ball": 0.1}  # of the largest radius; 0.05 for the others
_MAX_ARC = 2 * math.pi / 12  # the largest angle that an edge subtends on a circle
_ROW_HEIGHT = math.sqrt(3) / 2  # of equilateral triangles, in edges
_GEODESIC_EDGE = 1.2  # the mean edge of a geodesic sphere, times its frequency over its radius
_MIN_RATIO = 1e-6  # of a hole or a wall to the whole


@dataclass(frozen=True)
class Dimensions:
    """The keys of a shape, checked and with their defaults."""

    shape: str
    radii: tuple[float, ...]
    size: float
    height: float


def shape_dimensions(shape: Any, radius: Any, size: Any, height: Any) -> Dimensions:
    name = str(shape).strip().lower().replace("disk", "disc")
    if name not in SHAPES:
        raise InputError(f"mesh.shape = {shape!r}: choose one of {', '.join(SHAPES)}.")
    if name in _TWO_RADII:
        radii = _two_radii(radius, name)
    else:
        radii = (positive_length(1 if radius is None else radius, "radius"),)
    if (name == "cylinder") != (height is not None):
        raise InputError(
            "A cylinder needs mesh.height."
            if height is None
            else f"mesh.height goes with a cylinder, not with the shape {name}. Remove it; "
            "mesh.extrude raises a flat mesh."
        )
    size = _DEFAULT_SIZE.get(name, 0.05) * radii[-1] if size is None else size
    height = 0.0 if height is None else positive_length(height, "height")
    return Dimensions(name, radii, positive_length(size, "size"), height)


def positive_length(value: Any, key: str) -> float:
    # Beyond these bounds, products of a few lengths leave the range of floating point.
    if isinstance(value, bool) or not isinstance(value, Real) or not 1e-30 < float(value) < 1e30:
        raise InputError(f"mesh.{key} = {value!r}: give a positive length, as one number.")
    return float(value)


def _two_radii(radius: Any, name: str) -> tuple[float, ...]:
    if not isinstance(radius, list | tuple | np.ndarray) or len(radius) != 2:
        raise InputError(f"The shape {name} needs mesh.radius = {_TWO_RADII[name]}.")
    small, large = (positive_length(value, "radius") for value in radius)
    if not min(small, large - small) >= _MIN_RATIO * large:
        raise InputError(
            f"mesh.radius = [{small:.10g}, {large:.10g}]: give {_TWO_RADII[name]}, with the first "
            "below the second. The first, and their difference, must be at least a millionth of "
            "the second."
        )
    return small, large


def mesh_shape(given: Dimensions) -> PlainMesh:
    radii, size = given.radii, given.size
    if given.shape == "cylinder":
        _require_room(math.pi * radii[0] ** 2 * given.height, size, 3)
        return extrude(_disc(radii[0], size), given.height)
    if given.shape in ("ball", "sphere"):
        return _geodesic(radii[0], size, 3 if given.shape == "ball" else 2)
    makers: dict[str, Callable[..., PlainMesh]] = {
        "disc": _disc,
        "annulus": _annulus,
        "torus": _torus,
    }
    return makers[given.shape](*radii, size)


def _require_room(measure: float, size: float, dimension: int) -> None:
    require_memory(measure / (_ROW_HEIGHT * size**dimension), dimension, "Raise mesh.size.")


def _disc(radius: float, size: float) -> PlainMesh:
    """Equidistant circles of 1, 6, 12, ... nodes, between which no triangle is obtuse."""
    _require_room(math.pi * radius**2, size, 2)
    circles = np.arange(max(2, round(math.pi / 3 * radius / size)) + 1)
    mesh = PlainMesh(*_joined_circles(radius * circles / circles[-1], np.maximum(6 * circles, 1)))
    mesh.shape, mesh.extent = Round((radius,), 2), radius * np.outer([-1, 1], [1, 1])
    return mesh


def _annulus(inner: float, outer: float, size: float) -> PlainMesh:
    size = min(size, (outer - inner) / _ROW_HEIGHT)
    _require_room(math.pi * (outer**2 - inner**2), size, 2)
    radii = inner + _rows(outer - inner, lambda s: min(size, _MAX_ARC * (inner + s)))
    counts = _node_counts(radii, np.gradient(radii))
    mesh = PlainMesh(*_joined_circles(radii, counts))
    circle = np.repeat(np.arange(len(counts)), counts)
    mesh.boundaries["inner"] = facets_among(mesh.cells, circle == 0)
    mesh.boundaries["outer"] = facets_among(mesh.cells, circle == circle[-1])
    mesh.shape, mesh.extent = Round((inner, outer), 2), outer * np.outer([-1, 1], [1, 1])
    return mesh


def _torus(tube: float, ring: float, size: float) -> PlainMesh:
    size = min(size, _MAX_ARC * tube)
    _require_room(4 * math.pi**2 * tube * ring, size, 2)
    # The angle around the tube starts at the inner equator, where the cells may be smallest.
    arcs = _rows(math.pi * tube, lambda s: min(size, _MAX_ARC * (ring - tube * math.cos(s / tube))))
    angles = np.concatenate([arcs, -arcs[-2:0:-1]]) / tube
    radii = ring - tube * np.cos(angles)
    counts = _node_counts(radii, np.pad(np.gradient(arcs), (0, len(arcs) - 2), "reflect"))
    points, cells = _joined_circles(radii, counts, closed=True)
    mesh = PlainMesh(np.column_stack([points, np.repeat(tube * np.sin(angles), counts)]), cells)
    mesh.shape = Torus((tube, ring))
    mesh.extent = np.outer([-1, 1], [ring + tube, ring + tube, tube])
    return mesh


def _rows(length: float, size_at: Callable[[float], float]) -> Floats:
    """The places from 0 to `length` of rows of triangles whose edges are `size_at` their place."""
    places = [0.0]
    while places[-1] < (1 - 1e-9) * length:
        places.append(places[-1] + _ROW_HEIGHT * size_at(places[-1]))
    return length * (np.array(places) / places[-1])


def _node_counts(radii: Floats, row_heights: Floats) -> Ints:
    """On each circle, for nearly equilateral triangles."""
    arcs = np.minimum(row_heights / _ROW_HEIGHT / radii, _MAX_ARC)
    return np.rint(2 * math.pi / arcs).astype(int)


def _joined_circles(radii: Floats, counts: Ints, closed: bool = False) -> tuple[Floats, Ints]:
    """Triangulate between successive circles of evenly spaced nodes.

    Each edge of a circle takes as its apex the node of the next circle that is nearest in angle.
    """
    circles = np.split(np.arange(counts.sum()), np.cumsum(counts)[:-1])
    # Angles in half edges. Every other circle is turned by one, except around a central node.
    turns = [2 * np.arange(count) + (k % 2) * (counts[0] > 1) for k, count in enumerate(counts)]
    cells, order = [], list(range(len(counts)))
    for k, m in pairwise([*order, 0] if closed else order):
        a, b = circles[k], circles[m]
        # The angles of the edges' midpoints, as whole numbers so that a tie is exact.
        at_a, at_b = (turns[k] + 1) * len(b), (turns[m] + 1) * len(a)
        apex_in_a = a[np.searchsorted(at_a, at_b, "right") % len(a)]
        apex_in_b = b[np.searchsorted(at_b, at_a, "left") % len(b)]
        cells.append(np.column_stack([b, np.roll(b, -1), apex_in_a]))
        if len(a) > 1:
            cells.append(np.column_stack([np.roll(a, -1), a, apex_in_b]))
    angles = math.pi * np.concatenate(turns) / np.repeat(counts, counts)
    points = np.repeat(radii, counts)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return points, np.concatenate(cells)


def _geodesic(radius: float, size: float, dimension: int) -> PlainMesh:
    """The geodesic sphere, or the ball of concentric ones.

    Each face of an icosahedron, or its cone from the centre, gets Freudenthal's subdivision into
    n ** dimension simplices. The nodes then move radially onto their spheres.
    """
    from scipy.spatial import ConvexHull

    _require_room(4 * math.pi * radius**dimension / (3 if dimension == 3 else 1), size, dimension)
    n = max(2, round(_GEODESIC_EDGE * radius / size))
    golden = (1 + math.sqrt(5)) / 2
    corners = np.array(
        [np.roll([0, a, b * golden], k) for a in (-1, 1) for b in (-1, 1) for k in range(3)]
    )
    # Sorted vertices make neighbours subdivide their common face alike.
    faces = corners[np.sort(ConvexHull(corners).simplices, axis=1)]

    # The part x >= y >= z of Kuhn's triangulation of the unit cube is the subdivided simplex.
    cube = {"box": [[0] * dimension, [1] * dimension], "cells": [n] * dimension}
    lattice, cells = lattice_points(cube), lattice_cells(cube)
    inside = np.diff(lattice, axis=1).max(axis=1) < 0.5 / n
    cells = (np.cumsum(inside) - 1)[cells[inside[cells].all(axis=1)]]
    levels = np.pad(lattice[inside], ((0, 0), (3 - dimension, 0)), constant_values=1)
    points = (-np.diff(levels, axis=1, append=0) @ faces).reshape(-1, 3)
    cells = np.concatenate([cells + face * len(levels) for face in range(len(faces))])

    lengths = np.linalg.norm(points, axis=1)
    points *= (np.tile(levels[:, 0], len(faces)) / np.where(lengths > 0, lengths, 1))[:, None]
    node, firsts = weld(points, 0.01 / n)
    cells = node[cells]
    if dimension == 2:  # so that all normals point outwards
        inward = np.linalg.det(points[firsts][cells]) < 0
        cells[inward] = cells[inward, ::-1]
    mesh = PlainMesh(radius * points[firsts], cells)
    mesh.shape, mesh.extent = Round((radius,), 3), radius * np.outer([-1, 1], [1, 1, 1])
    return mesh
