"""The only module that calls Netgen."""

from importlib.util import find_spec

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import ComputationError, InputError

MIN_DISTANCE = 3e-4  # of the largest size; Netgen merges boundary points within a third of this


def is_installed() -> bool:
    return find_spec("netgen") is not None


def require_netgen() -> None:
    if not is_installed():
        raise InputError(
            "Meshing an outline needs Netgen: pip install netgen-mesher. It has no wheel for Linux "
            "on ARM; there, run `femchemo mesh` on another machine and use mesh.file."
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
