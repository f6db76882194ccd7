"""The only module that calls Netgen."""

import math
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import ComputationError, InputError
from femchemo._base.machine.child_processes import start_child
from femchemo._base.machine.memory import require_memory
from femchemo._places.outlines.cache import Arrays

MIN_DISTANCE = 3e-4  # of the largest size; Netgen merges boundary points within a third of this
_WIDTH = 100.0  # of a solid, as Netgen sees it
# A solid's volume over the cube of the size: by default, and the most that Netgen is asked for.
_DEFAULT_CUBES, _MAX_CUBES = 2000, 5000


def is_installed() -> bool:
    return find_spec("netgen") is not None


def require_netgen() -> None:
    if not is_installed():
        raise InputError(
            "Meshing an outline or a solid needs Netgen: pip install netgen-mesher. It has no "
            "wheel for Linux on ARM; there, run `femchemo mesh` elsewhere and use mesh.file."
        )


def triangulate(rings: list[Floats], size: float, samples: Floats) -> tuple[Floats, Ints]:
    """Fill rings that have the domain on their left; `samples` are x, y and a smaller size."""
    from netgen.geom2d import SplineGeometry
    from netgen.meshing import MeshingParameters, NgException

    # Netgen's tolerances are absolute. A power of two scales without round-off.
    scale = 2.0 ** np.round(np.log2(size))
    origin = np.round(np.concatenate(rings).mean(axis=0) / scale) * scale
    geometry = SplineGeometry()
    for ring in rings:
        corners = [geometry.AppendPoint(x, y) for x, y in ((ring - origin) / scale).tolist()]
        for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
            geometry.Append(["line", start, end], leftdomain=1, rightdomain=0)
    parameters = MeshingParameters(maxh=size / scale)
    for x, y, local in ((samples - [*origin, 0]) / scale).tolist():
        # Netgen ignores a restriction until it is exceeded by a fifth.
        parameters.RestrictH(x=x, y=y, z=0, h=local / 1.15)
    try:
        mesh = geometry.GenerateMesh(mp=parameters)
    except NgException as error:
        raise ComputationError(f"Netgen failed ({error}). Try another mesh.size.") from None
    cells = np.array(mesh.Elements2D().NumPy()["nodes"][:, :3]) - 1
    return mesh.Coordinates()[:, :2] * scale + origin, cells


def fill(body: Arrays) -> Arrays:
    """Call `_fill` in a process of its own, since Netgen may crash on a bad body or never end."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savez(folder / "body.npz", **body)  # type: ignore[arg-type]
        with start_child(__name__, "serve") as child:
            try:
                child.communicate(os.fsencode(folder))
            finally:
                child.kill()
        if child.returncode:
            raise ComputationError(
                "Netgen could not fill the solid. Try another mesh.size, or repair its surface."
            )
        with np.load(folder / "made.npz") as made:
            if "refusal" in made:
                raise InputError(str(made["refusal"]))
            return dict(made)


def serve() -> None:
    os.chdir(os.fsdecode(sys.stdin.buffer.read()))  # Netgen leaves files where it fails
    with np.load("body.npz") as body:
        try:
            made = _fill(dict(body))
        except InputError as error:
            made = {"refusal": np.array(str(error))}
    np.savez("made.npz", **made)  # type: ignore[arg-type]


def _fill(body: Arrays) -> Arrays:
    """Mesh the bytes of a `step` file, or the inside of `triangles`.

    The cells must be halved `halvings` times to reach the `size`, which is 0 for the default. The
    `curved` ones have `displacements` onto the true body at the barycentric `nodes`.
    """
    geometry, extent, volume = _step_body(body["step"]) if "step" in body else _stl_body(body)
    size = float(body["size"]) or (volume / _DEFAULT_CUBES) ** (1 / 3)
    require_memory(volume / size**3, 3, "Raise mesh.size.")
    halvings = max(0, math.ceil(math.log(volume / size**3 / _MAX_CUBES, 8)))
    origin, scale = _frame(extent)
    mesh = geometry.GenerateMesh(maxh=min(size * 2**halvings / scale, 2 * _WIDTH))
    points, cells = mesh.Coordinates().copy(), mesh.Elements3D().NumPy()["nodes"][:, :4] - 1
    mesh.Curve(round(1 / body["nodes"][body["nodes"] > 0].min()))
    displacements = np.zeros((len(cells), len(body["nodes"]), 3))
    mesh.CalcElementMapping(body["nodes"][:, :3].copy(), displacements)
    displacements -= body["nodes"] @ points[cells]
    curved = np.abs(displacements).max(axis=(1, 2)) > 1e-9 * _WIDTH
    used, cells = np.unique(cells, return_inverse=True)
    return {
        "points": points[used] * scale + origin,
        "cells": cells.reshape(-1, 4),
        "curved": curved,
        "displacements": (displacements[curved] * scale).astype(np.float32),
        "halvings": np.array(halvings),
        "extent": extent,
        "volume": np.array(volume),
    }


def _frame(extent: Floats) -> tuple[Floats, float]:
    """The origin and the unit in which Netgen sees a body, since its tolerances are absolute."""
    return extent.mean(axis=0), float(np.ptp(extent, axis=0).max()) / _WIDTH


def _step_body(content: np.ndarray) -> tuple[Any, Floats, float]:
    from netgen import occ

    Path("body.step").write_bytes(content.tobytes())
    try:
        solids = list(occ.OCCGeometry("body.step").solids)
    except Exception:  # OpenCASCADE's exceptions have no common class
        solids = []
    if not solids:
        raise InputError("it holds no solid body in the STEP format. Export a closed one again.")
    shape = occ.Glue(solids) if len(solids) > 1 else solids[0]  # parts that touch share nodes
    extent = np.array([tuple(corner) for corner in shape.bounding_box])
    origin, scale = _frame(extent)
    moved = shape.Move(occ.Vec(*-origin)).Scale(occ.Pnt(0, 0, 0), 1 / scale)
    return occ.OCCGeometry(moved), extent, sum(abs(solid.mass) for solid in shape.solids)


def _stl_body(body: Arrays) -> tuple[Any, Floats, float]:
    from netgen.stl import STLGeometry

    triangles = body["triangles"]
    extent = np.array([triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))])
    origin, scale = _frame(extent)
    corners = (triangles - origin) / scale
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    vector = " %.17g %.17g %.17g\n"
    facet = f"facet normal{vector}outer loop\n{3 * ('vertex' + vector)}endloop\nendfacet"
    rows = np.hstack([normals, corners.reshape(-1, 9)])
    np.savetxt("body.stl", rows, facet, header="solid", footer="endsolid", comments="")
    return STLGeometry("body.stl"), extent, np.linalg.det(corners).sum() / 6 * scale**3
