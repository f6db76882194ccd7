"""Meshes and short cuts that several tests share."""

import numpy as np
from scipy.spatial import Delaunay

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._runs.start import new_simulation


def delaunay_square(cells, seed=0):
    """An irregular mesh of the unit square whose edge weights are all non-negative."""
    points = fc.Mesh.box([[0, 0], [1, 1]], cells).points.copy()
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += np.random.default_rng(seed).uniform(-0.2, 0.2, (inner.sum(), 2)) / cells
    return fc.Mesh(points, Delaunay(points).simplices)


def distorted_box(dimension, cells, seed=0):
    """A unit box with its inner nodes shaken. In 2D and 3D some edge weights are negative."""
    box = fc.Mesh.box([[0] * dimension, [1] * dimension], cells)
    points = box.points.copy()
    inner = ((points > 0) & (points < 1)).all(axis=1)
    shake = np.random.default_rng(seed).uniform(-0.22, 0.22, (inner.sum(), dimension))
    points[inner] += shake / cells
    return fc.Mesh(points, box.cells)


def two_islands(cells):
    """Two irregular unit squares; the second lies beyond x = 2."""
    first, second = delaunay_square(cells, 1), delaunay_square(cells, 2)
    return fc.Mesh(
        np.vstack([first.points, second.points + np.array([2, 0])]),
        np.vstack([first.cells, second.cells + len(first.points)]),
    )


def with_trips(mesh, shapes, trips):
    """Adds the layer "trips", from a matrix with a row and a column for each shape."""
    names = [f"d{k}" for k in range(len(shapes))]
    table = {"from": names} | dict(zip(names, np.transpose(trips), strict=True))
    districts = {"file": {"name": names, "wkt": [shape.wkt for shape in shapes]}}
    mesh.add_layer("trips", table, kind="flows", districts=districts, on="name")
    return mesh


def simulate(model, mesh, initial, end, **settings):
    """The simulation at its end, without a run folder."""
    return finish(fc.Scenario(model, mesh, initial, end=end, **settings))


def finish(scenario):
    simulation, end = new_simulation(behind(scenario)), behind(scenario).time.end
    while simulation.t < end:
        simulation.advance(end)
    return simulation


def one_field(**field):
    return fc.Model({"u": fc.Field(**field)})


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


SMALL_SCENARIO = """\
title = "Café"
[mesh]
box = [[0, 0], [1, 1]]
cells = 8
periodic = true
[model]
name = "crime"
D = 0.01
eta = 0.5
[initial]
rho = "0.1 + 0.01 * sin(2 * pi * x)"
A = "0.16 + noise(0.01)"
[time]
end = 2
step = 0.05
[output]
every = 0.5
"""


def results(folder):
    """The bytes of all that a run has computed."""
    files = [folder / "series.csv", folder / "run.pvd", *sorted(folder.glob("frames/*"))]
    return {file.name: file.read_bytes() for file in files}
