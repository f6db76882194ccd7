import numpy as np
import pytest
from shapely import LineString, box

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._places.boundaries import boundary_source, name_boundary


def named(where, mesh=None, name="part"):
    mesh = mesh or fc.Mesh.box([[0, 0], [1, 1]], 8)
    name_boundary(behind(mesh), name, where)
    return mesh


def length(mesh):
    return np.linalg.norm(np.diff(mesh.points[mesh.boundaries["part"]], axis=1), axis=2).sum()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("y == 1", 1),
        ("y > 0.75", 1.5),
        ("left and y < 0.5", 0.5),
        ("not left", 3),
        ("abs(x - 0.5) == 0.5 or y == 0", 3),
        (LineString([(1.02, 0), (1.02, 1)]), 1),
        (LineString([(0.26, 0), (0.74, 0)]), 0.5),
        (box(0.5, -1, 2, 0.25), 0.75),
    ],
)
def test_facets_are_named_by_a_formula_or_a_map_and_survive_refining(where, expected):
    mesh = named(where)
    assert length(mesh) == length(mesh.refined()) == pytest.approx(expected)


def test_a_formula_names_facets_in_any_dimension():
    for dimension, count in ((1, 1), (3, 8)):
        mesh = named("x > 0.99", fc.Mesh.box([[0] * dimension, [1] * dimension], 2))
        assert len(mesh.boundaries["part"]) == count
        assert (mesh.points[mesh.boundaries["part"], 0] == 1).all()


def test_a_file_is_told_from_a_formula():
    assert boundary_source("data/lake shore.geojson", "key").file == "data/lake shore.geojson"
    assert boundary_source("y > 1.e3", "key") is boundary_source("y > 0.5", "key") is None


@pytest.mark.parametrize(
    ("name", "where", "message"),
    [
        ("part", "y > 10", "holds on no part of the boundary. The mesh has x from 0 to 1"),
        ("part", "y - 0.3", "must be a condition"),
        ("part", "depth > 1", "'depth' is not known"),
        ("part", box(0.4, 0.4, 0.6, 0.6), "no part of the boundary lies along"),
        ("the shore", "y > 0.5", "Call it 'the_shore'"),
        ("boundary", "y > 0.5", "cannot have this name"),
    ],
)
def test_faults_are_explained(name, where, message):
    with pytest.raises(fc.InputError, match=f"mesh.boundaries.{name}.*{message}"):
        named(where, name=name)
