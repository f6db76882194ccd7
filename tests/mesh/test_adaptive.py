"""Refining, coarsening and transfer, on random meshes with random sizes."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay

from femchemo._mesh.adaptive.curvature import Curvature
from femchemo._mesh.adaptive.forest import TooManyNodes
from femchemo._mesh.adaptive.nested import NestedMesh
from femchemo._mesh.adaptive.transfer import transferred
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.box import irregular_box, regular_box
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.topology import faces, number_rows

SQUARE, CUBE = [[0, 0], [1, 1]], [[0, 0, 0], [1, 1, 1]]


def scattered(random):
    """Two islands with slivers, a ragged region and a named line through the inside."""
    points = random.random((30, 2))
    cells = Delaunay(points).simplices
    points, cells = np.vstack([points, np.add(points, [1.1, 0])]), np.vstack([cells, cells + 30])
    regions = {"park": random.random(len(cells)) < 0.3}
    return PlainMesh(points, cells, regions=regions, boundaries={"fence": cells[::9, :2]})


def sphere(random, jitter=0.15):
    lattice = np.indices((4, 4, 4)).reshape(3, -1).T - 1.5
    points = lattice[abs(lattice).max(axis=1) > 1] + jitter * random.normal(size=(56, 3))
    points /= 2 * np.linalg.norm(points, axis=1, keepdims=True)
    return PlainMesh(points, ConvexHull(points).simplices)


def jumbled_cube(random):
    mesh = irregular_box(CUBE, 0.34, [True, False, True])
    mesh.regions["half"] = random.random(len(mesh.cells)) < 0.5
    return mesh


MESHES = {
    "line": lambda random: irregular_box([0, 1], 0.1, False),
    "ring": lambda random: regular_box([0, 1], 3, True),
    "oblong cells": lambda random: regular_box(SQUARE, [3, 8], [True, False]),
    "torus": lambda random: irregular_box(SQUARE, 0.2, True),
    "jumbled square": lambda random: irregular_box(SQUARE, 0.2, False),
    "scattered": scattered,
    "sphere": sphere,
    "sphere of slivers": lambda random: sphere(random, 5),
    "periodic cube": lambda random: regular_box(CUBE, 3, True),
    "jumbled cube": jumbled_cube,
}


def changes(name, seed):
    """A spot of small cells that jumps about."""
    random = np.random.default_rng(seed)
    nested = NestedMesh(MESHES[name](random))
    smallest = 0.05 if nested.coarse.dimension == 3 else 0.01
    for _ in range(4):
        mesh = nested.mesh
        sizes = np.full(len(mesh.masters), np.inf)
        sizes[random.choice(len(sizes), 2)] = smallest * random.uniform(1, 3, 2)
        change = nested.resized(Curvature(mesh).graded(sizes, 0.5))
        yield change, random
        nested = change.new


def size_of(mesh, facets):
    sides = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
    return np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1))).sum()


def masses(mesh, fields):
    return np.array([np.bincount(mesh.component, mesh.folded_mass * row) for row in fields])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MESHES)
def test_the_domain_and_its_parts_stay_what_they_were(name, seed):
    for change, _ in changes(name, seed):
        coarse, mesh = change.new.coarse, change.new.mesh
        assert len(mesh.points) > len(coarse.points)
        assert mesh.measure == pytest.approx(coarse.measure, rel=1e-12)
        # A hanging node or an open seam would show as further boundary.
        assert size_of(mesh, mesh.outer_facets) == pytest.approx(
            size_of(coarse, coarse.outer_facets), rel=1e-9
        )
        for region, mask in coarse.regions.items():
            assert mesh.cell_measures @ mesh.regions[region] == pytest.approx(
                coarse.cell_measures @ mask, rel=1e-12
            )
        facets = faces(mesh.cells, mesh.dimension)
        for boundary, rows in mesh.boundaries.items():
            assert size_of(mesh, rows) == pytest.approx(
                size_of(coarse, coarse.boundaries[boundary])
            )
            numbers = number_rows(np.vstack([rows, facets]))
            assert np.isin(numbers[: len(rows)], numbers[len(rows) :]).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["oblong cells", "torus", "jumbled square", "sphere"])
def test_triangles_keep_their_weights_non_negative(name, seed):
    for change, _ in changes(name, seed):
        assert edge_weights(change.new.mesh).data.min() > -1e-7


def test_slivers_are_not_repaired_into_dust():
    for change, _ in changes("sphere of slivers", 0):
        assert Curvature(change.new.mesh).spacing.min() > 1e-3


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MESHES)
def test_transfer_keeps_mass_sign_plateaus_and_clean_places(name, seed):
    for change, random in changes(name, seed):
        old, new = change.old.mesh, change.new.mesh
        x, count = old.points[old.masters, 0], len(old.masters)
        fields = np.array(
            [
                random.random(count) ** 8,
                np.arange(count) == count - 1,  # on a node that may go
                10.0 ** random.uniform(-200, 0, count),
                (abs(x - 0.2) < 0.15) * random.random(count),
                np.full(count, 0.7),
                random.normal(size=count),
            ]
        )
        moved = transferred(change, Curvature(old), fields)
        assert (
            abs(masses(new, moved) - masses(old, fields)) <= 1e-13 * masses(old, abs(fields))
        ).all()
        assert moved[:5].min() >= 0
        assert moved[4] == pytest.approx(0.7, rel=1e-13)
        assert not moved[3, new.points[new.masters, 0] > 1.05].any()


def test_far_from_an_outbreak_nobody_is_infected():
    nested = NestedMesh(regular_box(SQUARE, 10, False))
    fields = np.array([nested.mesh.points[:, 0] < 0.25], dtype=float)
    for size in (0.03, 0.06, 0.02, 1):
        change = nested.resized(np.full(fields.shape[1], float(size)))
        fields, nested = transferred(change, Curvature(nested.mesh), fields), change.new
        assert not fields[0, nested.mesh.points[:, 0] > 0.31].any()


@pytest.mark.parametrize("name", MESHES)
def test_large_sizes_give_the_coarse_nodes_back(name):
    *_, (change, _) = changes(name, 0)
    back = change.new.resized(np.full(len(change.new.mesh.masters), np.inf)).new
    assert np.array_equal(back.mesh.points, back.coarse.points)


@pytest.mark.parametrize("name", MESHES)
def test_the_same_sizes_again_change_nothing(name):
    random = np.random.default_rng(0)
    nested = NestedMesh(MESHES[name](random))
    nested = nested.resized(np.full(len(nested.mesh.masters), 0.19)).new
    fields = random.random((1, len(nested.mesh.masters)))
    change = nested.resized(np.full(fields.shape[1], 0.19))
    assert np.array_equal(change.new.mesh.cells, nested.mesh.cells)
    assert np.array_equal(transferred(change, Curvature(nested.mesh), fields), fields)


def test_going_to_and_fro_does_not_diffuse():
    nested = NestedMesh(regular_box(SQUARE, 32, True))
    squares = ((nested.mesh.points[nested.mesh.masters] - 0.5) ** 2).sum(axis=1)
    fields = start = np.exp(-squares / 0.01)[None]
    for size in [0.025, 1.0] * 10:
        change = nested.resized(np.full(fields.shape[1], size))
        fields, nested = transferred(change, Curvature(nested.mesh), fields), change.new
    # Averaging would have lowered the peak by a half.
    assert abs(fields - start).max() < 2e-3


def test_new_values_are_better_than_linear():
    errors = []
    for cells in (16, 32):
        nested = NestedMesh(regular_box(SQUARE, cells, True))
        change = nested.resized(np.full(cells**2, 0.8 / cells))
        before, after = (
            np.sin(2 * np.pi * mesh.points[mesh.masters].sum(axis=1) + 0.3)[None]
            for mesh in (nested.mesh, change.new.mesh)
        )
        errors.append(
            np.median(
                abs(transferred(change, Curvature(nested.mesh), before) - after)[0, cells**2 :]
            )
        )
    assert errors[0] / errors[1] > 10


@pytest.mark.parametrize("box", [[0, 1], SQUARE, CUBE])
def test_sizes_are_those_at_which_a_parabola_is_off_by_the_allowed_error(box):
    mesh = regular_box(box, 8, False)
    sizes = Curvature(mesh).sizes(mesh.points[:, 0] ** 2, np.full(len(mesh.points), 1e-4))
    inside = (abs(mesh.points - 0.5) < 0.3).all(axis=1)
    assert sizes[inside] == pytest.approx(0.02)


def test_refining_gives_up_at_its_limit():
    with pytest.raises(TooManyNodes):
        NestedMesh(regular_box(SQUARE, 4, False)).resized(np.full(25, 1e-9), 1000)
