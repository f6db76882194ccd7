"""Coarser solids fill the same domain."""

import numpy as np
import pytest

import femchemo as fc
from femchemo._pictures.subject.coarsening import coarse_lattice, coarse_mesh


def volume(points, cells):
    return np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])).sum() / 6


def area(points, cells):
    a, b, c = points[cells.T]
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def test_a_coarser_lattice_is_the_same_box():
    points = fc.Mesh.box([[0, 0, 0], [3, 2, 1]], [30, 20, 2]).points
    nodes, cells, boundary = coarse_lattice(points, 400, np.array([777]))
    assert 777 in nodes and 300 < len(nodes) < 700
    assert (volume(points[nodes], cells), area(points[nodes], boundary)) == pytest.approx((6, 22))


def test_clustering_keeps_the_grading_and_a_narrow_slit():
    cube = fc.Mesh.box([[0, 0, 0], [1, 1, 1]], 21)
    x, _, z = cube.points[cube.cells].mean(axis=1).T
    mesh = fc.Mesh(cube.points ** (1, 3, 1), cube.cells[(abs(x - 0.5) > 1 / 42) | (z < 0.3)])
    ridges = np.flatnonzero((mesh.points % 1 == 0).sum(axis=1) > 1)
    nodes, cells, _ = coarse_mesh(mesh.points, mesh.cells, 1000, ridges)
    points = mesh.points[nodes]
    assert len(nodes) <= 1000 + len(ridges)
    assert volume(points, cells) == pytest.approx(mesh.measure, rel=0.1)
    assert np.mean(points[:, 1] < 1 / 8) == pytest.approx(0.5, abs=0.05)
    upper = points[cells][(points[cells, 2] > 0.5).all(axis=1)]
    assert not np.ptp(np.sign(upper[..., 0] - 0.5), axis=1).any()
