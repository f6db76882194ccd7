"""A regular box gives what the same arrays give as an unstructured mesh."""

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.box import regular_box
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.variables import MeshVariables


@st.composite
def boxes(draw):
    periodic = draw(st.lists(st.booleans(), min_size=1, max_size=3))
    cells = [draw(st.integers(3 if wrap else 1, 6)) for wrap in periodic]
    lower = np.array([draw(st.floats(-3, 3)) for _ in periodic])
    sides = [draw(st.floats(0.3, 3)) for _ in periodic]
    return regular_box([lower, lower + sides], cells, periodic)


def unstructured(box):
    mesh = PlainMesh(box.points, box.cells)
    mesh.fold(box.unknown, box.periods)
    return mesh


def coefficients(mesh, count):
    """None, and a number and a tensor that take `count` different values over the cells."""
    generator, d = np.random.default_rng(0), mesh.dimension
    roots = generator.uniform(-1, 1, (count, d, d))
    values = generator.uniform(1, 2, count), roots @ roots.transpose(0, 2, 1) + np.eye(d)
    return [None, *(np.broadcast_to(v, (len(mesh.cells), *v.shape[1:])) for v in values)]


@given(boxes())
def test_the_numbering_is_that_of_scikit_fem(box):
    counts, wraps = np.array(box.box["cells"]), box.box["periodic"]
    kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[box.dimension - 1]
    grid = kind.init_tensor(*(np.arange(count + 1.0) for count in counts))
    assert np.array_equal(box.cells, grid.t.T)
    assert (box.points - box.extent[0]) / np.ptp(box.extent, axis=0) == pytest.approx(
        grid.p.T / counts
    )
    shape = counts + np.logical_not(wraps)
    assert np.array_equal(box.unknown, np.ravel_multi_index(grid.p.astype(int), shape, "wrap"))


@given(boxes())
def test_matrices_and_topology_match_the_unstructured_ones(box):
    mesh = unstructured(box)
    assert box.lattice and not mesh.lattice
    assert box.mass == pytest.approx(mesh.mass, rel=1e-12)
    assert box.folded_mass == pytest.approx(np.bincount(mesh.unknown, mesh.mass), rel=1e-12)
    assert np.array_equal(box.adjacency.toarray(), mesh.adjacency.toarray())
    assert np.array_equal(box.component, mesh.component)
    assert np.array_equal(box.outer_facets, mesh.outer_facets)
    for coefficient in coefficients(box, len(box.cells)):
        ours, general = edge_weights(box, coefficient), edge_weights(mesh, coefficient)
        assert ours.nnz == general.nnz
        assert abs(ours - general).max() < 1e-12 * abs(general).max()


@given(boxes())
def test_congruent_nodes_have_equal_rows_bit_for_bit(box):
    points = box.points[box.masters]
    walls = (points[:, None] == box.extent) & np.logical_not(box.box["periodic"])
    kinds = np.unique(walls.reshape(len(points), -1), axis=0, return_inverse=True)[1].ravel()
    for coefficient in coefficients(box, 1):
        weights = edge_weights(box, coefficient).toarray()
        assert np.array_equal(weights, weights.T)
        rows = np.column_stack([box.folded_mass, np.sort(weights)])
        for kind in np.unique(kinds):
            assert not np.ptp(rows[kinds == kind], axis=0).any()


@given(boxes())
def test_bumps_are_centred_on_the_nearest_periodic_image(box):
    variables, centre = MeshVariables(box), box.extent[0] + 0.1
    expected = (((box.points[:, None] - centre - box.images) ** 2).sum(axis=2)).min(axis=1)
    assert variables._squared_distances(centre) == pytest.approx(expected)  # noqa: SLF001


def test_a_box_whose_nodes_were_moved_is_no_lattice(tmp_path):
    mesh = fc.Mesh.box([[0, 0], [2, 2]], 4)
    mesh.points = mesh.points**2
    mesh.write(tmp_path / "moved.npz")
    moved = behind(fc.Mesh.read(tmp_path / "moved.npz"))
    assert moved.measure == pytest.approx(16)
    assert (edge_weights(moved) != edge_weights(unstructured(moved))).nnz == 0


@pytest.mark.parametrize("corners", [[[1e16], [1e16 + 2]], [[0, 0], [1, 1e-14]]])
def test_a_box_of_degenerate_cells_is_refused(corners):
    with pytest.raises(fc.InputError, match="degenerate"):
        fc.Mesh.box(corners, 8)
