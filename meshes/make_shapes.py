"""Make the bundled unit sphere and unit ball: python meshes/make_shapes.py"""

from pathlib import Path

import numpy as np
from netgen.csg import CSGeometry, Pnt, Sphere
from scipy.spatial import ConvexHull

import femchemo as fc

HERE = Path(__file__).parent


def sphere(levels: int) -> fc.Mesh:
    """An icosahedron, refined and pushed out onto the sphere `levels` times."""
    golden = (1 + 5**0.5) / 2
    corners = [np.roll([0, a, b * golden], k) for a in (-1, 1) for b in (-1, 1) for k in range(3)]
    mesh = fc.Mesh(np.array(corners) / np.hypot(1, golden), ConvexHull(corners).simplices)
    for _ in range(levels):
        mesh = mesh.refined()
        mesh = fc.Mesh(mesh.points / np.linalg.norm(mesh.points, axis=1, keepdims=True), mesh.cells)
    return mesh


def ball(size: float) -> fc.Mesh:
    geometry = CSGeometry()
    geometry.Add(Sphere(Pnt(0, 0, 0), 1))
    mesh = geometry.GenerateMesh(maxh=size)
    return fc.Mesh(mesh.Coordinates(), mesh.Elements3D().NumPy()["nodes"][:, :4] - 1)


if __name__ == "__main__":
    sphere(4).write(HERE / "sphere.vtu", overwrite=True)
    ball(0.09).write(HERE / "ball.vtu", overwrite=True)
