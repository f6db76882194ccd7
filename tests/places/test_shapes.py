"""Round shapes, and their convergence under refining and adapting."""

from math import pi
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import eigsh
from scipy.special import j0, jnp_zeros, jvp, yvp
from support import one_field, orders, results, simulate

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.adaptive.curvature import Curvature
from femchemo._mesh.adaptive.nested import NestedMesh
from femchemo._mesh.adaptive.transfer import transferred
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.topology import faces, number_rows
from femchemo._places.probes import place_points
from femchemo._places.transfer import transfer_matrix
from femchemo._runs import time_loop

# By name: the shape, its lengths and its measure.
SHAPES = {
    "disc": ("disc", {"radius": 1}, pi),
    "annulus": ("annulus", {"radius": [0.5, 1]}, 0.75 * pi),
    "thin annulus": ("annulus", {"radius": [0.97, 1]}, (1 - 0.97**2) * pi),
    "pinhole": ("annulus", {"radius": [1e-3, 1]}, (1 - 1e-6) * pi),
    "cylinder": ("cylinder", {"radius": 1, "height": 1.5}, 1.5 * pi),
    "coin": ("cylinder", {"radius": 1, "height": 0.01}, 0.01 * pi),
    "ball": ("ball", {"radius": 1}, 4 * pi / 3),
    "sphere": ("sphere", {"radius": 1}, 4 * pi),
    "torus": ("torus", {"radius": [0.4, 1]}, 1.6 * pi**2),
    "fat torus": ("torus", {"radius": [0.97, 1]}, 3.88 * pi**2),
}


def coarsest(name, unit=1):
    shape, lengths, _ = SHAPES[name]
    scaled = {key: (unit * np.array(value)).tolist() for key, value in lengths.items()}
    return fc.Mesh.from_shape(shape, 10 * unit, **scaled)


def assert_tiles_its_shape(mesh):
    """The cells conform and do not overlap, and the curved boundary's nodes lie on the shape."""
    points, shape = mesh.points, mesh.shape
    facets = faces(mesh.cells, mesh.dimension)
    numbers = number_rows(facets)
    assert np.bincount(numbers).max() == 2
    if mesh.dimension < points.shape[1]:
        assert len(mesh.outer_facets) == 0
        assert shape.touches(points).all()
        return
    # The two cells of a facet lie on opposite sides of it.
    corners, apexes = points[np.sort(facets)], points[mesh.cells[:, ::-1].T.ravel()]
    sides = np.bincount(numbers, np.sign(np.linalg.det(corners - apexes[:, None])))
    assert (sides != 0).sum() == len(mesh.outer_facets)
    curved = mesh.boundaries.get("side", mesh.outer_facets)
    assert shape.touches(points[curved.ravel()]).all()
    if mesh.floor:
        assert set(points[mesh.boundaries["top"], 2].flat) == {mesh.extent[1, 2]}
        assert sum(len(mesh.boundaries[n]) for n in ("bottom", "top", "side")) == (sides != 0).sum()


@pytest.mark.parametrize("name", SHAPES)
def test_the_measure_converges_at_second_order_in_any_unit(name):
    errors = []
    for times, unit in enumerate([1e-6, 1e6, 1]):
        mesh = behind(coarsest(name, unit).refined(times))
        assert_tiles_its_shape(mesh)
        errors.append(abs(mesh.measure / unit**mesh.dimension / SHAPES[name][2] - 1))
    # The two polygons of an annulus miss the same area, if their edges are equally long.
    assert max(errors) < 1e-4 or orders(errors)[-1] == pytest.approx(2, abs=0.1)


def annulus_eigenvalue():
    return brentq(lambda k: jvp(1, k) * yvp(1, k / 2) - jvp(1, k / 2) * yvp(1, k), 1, 2) ** 2


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("annulus", annulus_eigenvalue()),
        ("cylinder", jnp_zeros(1, 1)[0] ** 2),
        ("ball", 2.0815759778**2),
        ("sphere", 2),
    ],
)
def test_the_first_eigenvalue_converges_at_second_order_or_better(name, exact):
    errors = []
    for times in (1, 2):
        mesh = behind(coarsest(name).refined(times))
        stiffness, mass = sparse.csgraph.laplacian(edge_weights(mesh)), sparse.diags(mesh.mass)
        errors.append(abs(np.sort(eigsh(stiffness.tocsc(), 2, mass, sigma=-1)[0])[1] - exact))
    assert errors[-1] < 0.01 * exact
    assert orders(errors)[0] > 1.8


@pytest.mark.long
def test_a_bessel_mode_converges_at_second_order_on_the_disc():
    k, errors = jnp_zeros(0, 1)[0], []
    for times in range(3):
        mesh = fc.Mesh.from_shape("disc", 0.2).refined(times)
        mode = j0(k * np.hypot(*mesh.points.T))
        end = simulate(one_field(diffusion=1), mesh, {"u": 1 + mode}, 0.05, tolerance=1e-8)
        error = end.frame()["u"] - 1 - np.exp(-0.05 * k**2) * mode
        errors.append(mesh.integrate(error**2) ** 0.5)
    assert orders(errors) == pytest.approx(2, abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("name", SHAPES)
def test_adapting_follows_the_shape_and_keeps_mass_and_uniform_fields(name):
    random, coarse = np.random.default_rng(0), behind(coarsest(name))
    nested, fields = NestedMesh(coarse), np.array([2 + coarse.points[:, 0], 0 * coarse.mass + 1])
    masses = fields @ coarse.mass
    on_shape = coarse.points[coarse.shape.touches(coarse.points)]
    for spot in np.repeat(random.choice(on_shape, 2), 3, axis=0):
        sizes = 0.01 + 0.7 * np.linalg.norm(nested.mesh.points - spot, axis=1)
        change = nested.resized(sizes)
        fields, nested = transferred(change, Curvature(nested.mesh), fields), change.new
        assert_tiles_its_shape(nested.mesh)
        np.testing.assert_allclose(fields @ nested.mesh.mass, masses, rtol=1e-13)
        assert np.ptp(fields[1]) < 1e-12
    assert len(nested.mesh.points) > len(coarse.points)
    back = nested.resized(np.full(len(nested.mesh.points), np.inf)).new.mesh
    np.testing.assert_array_equal(back.points[: len(coarse.points)], coarse.points)


@pytest.mark.long
@pytest.mark.parametrize("shape", ["disc", "sphere"])
def test_an_adaptive_run_conserves_mass_and_resumes(shape, tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text(
        f'[mesh]\nshape = "{shape}"\nsize = 0.5\nadapt = {{ tolerance = 0.05 }}\n'
        '[model]\nname = "custom"\n[model.fields.u]\ndiffusion = "0.1 + noise(0.001)"\n'
        '[initial]\nu = "exp(-((x - 1)^2 + y^2) / 0.01)"\n[time]\nend = 1\n[output]\nevery = 0.5'
    )
    whole = fc.run_scenario(tmp_path / "s.toml", out=tmp_path / "whole")
    replace = Path.replace

    def until_the_last_frame(source, target):
        if Path(target).name == "00002.npz":
            raise SystemExit
        return replace(source, target)

    monkeypatch.setattr(time_loop, "_AT_FRAMES", 0)  # a checkpoint at each frame
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", until_the_last_frame)
        fc.run_scenario(tmp_path / "s.toml", out=tmp_path / "part")
    assert 0 < fc.open_run(tmp_path / "part").summary["t"] < 1
    part = fc.run_scenario(tmp_path / "part", out=tmp_path / "part", resume=True)
    assert whole.summary["format"] == 3
    assert whole.summary["remeshings"] > 0
    for run in (whole, part):
        np.testing.assert_allclose(
            run.series["u_integral"], whole.series["u_integral"][0], rtol=1e-12
        )
        assert_tiles_its_shape(behind(run.mesh_at(1).refined()))
    assert results(part.path) == results(whole.path)


@pytest.mark.parametrize("name", ["disc", "pinhole", "ball", "sphere", "cylinder"])
def test_fields_pass_between_levels_that_stick_out_of_each_other(name, caplog):
    coarse, fine = behind(coarsest(name)), behind(coarsest(name).refined(2))
    for source, target in (coarse, fine), (fine, coarse):
        moved = transfer_matrix(source, target) @ source.points
        assert np.abs(moved - target.points).max() < 0.07
    assert not caplog.records


@pytest.mark.parametrize("name", ["annulus", "ball", "sphere"])
def test_bumps_lie_at_the_same_places_on_every_level(name):
    coarse, fine = coarsest(name), coarsest(name).refined()
    for mesh in coarse, fine:
        mesh.add_layer("b", "bumps(40, 1, 0.1)")
    np.testing.assert_allclose(fine.layers["b"][: len(coarse.points)], coarse.layers["b"])


def test_a_probe_counts_if_it_lies_in_the_true_shape():
    rays = np.array([[np.cos(0.26), np.sin(0.26), 0]]) * [[1], [1.001], [1]]
    found = place_points(behind(coarsest("cylinder")), rays + np.outer([1, 1, 1.6], [0, 0, 1]))
    assert (found.cell >= 0).tolist() == [True, False, False]


@pytest.mark.parametrize("suffix", [".npz", ".vtu", ".msh"])
@pytest.mark.parametrize("name", ["annulus", "cylinder", "torus"])
def test_a_file_keeps_the_shape(name, suffix, tmp_path):
    mesh = coarsest(name)
    mesh.write(tmp_path / f"m{suffix}")
    again = fc.Mesh.read(tmp_path / f"m{suffix}")
    np.testing.assert_array_equal(again.refined().points, mesh.refined().points)


@pytest.mark.parametrize("suffix", [".npz", ".vtu", ".msh"])
def test_a_file_keeps_the_symmetry(suffix, tmp_path):
    fc.Mesh.box([0, 2], 5).with_symmetry("spherical").write(tmp_path / f"m{suffix}")
    assert fc.Mesh.read(tmp_path / f"m{suffix}").refined().measure == pytest.approx(32 * pi / 3)


def test_a_radial_copy_has_its_own_layers():
    line = fc.Mesh.box([0, 1], 4)
    line.with_symmetry("spherical").add_layer("f", "x")
    assert not line.layers


@pytest.mark.parametrize(
    ("shape", "keys", "message"),
    [
        ("disc", {"radius": 0}, "mesh.radius = 0: give a positive"),
        ("ball", {"radius": float("nan")}, "mesh.radius = nan"),
        ("disc", {"radius": [1, 2]}, "one number"),
        ("annulus", {"radius": [2, 1]}, "first below the second"),
        ("torus", {}, r"\[tube, ring\]"),
        ("cylinder", {}, "needs mesh.height"),
        ("sphere", {"height": 1}, "goes with a cylinder"),
        ("cube", {}, "mesh.shape"),
        ("ball", {"size": 1e-5}, "GB of memory"),
        ("annulus", {"radius": [1, 2], "size": 1e-9}, "GB of memory"),
        ("cylinder", {"height": 1e12}, "GB of memory"),
    ],
)
def test_bad_dimensions_are_refused(shape, keys, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Mesh.from_shape(shape, **keys)
