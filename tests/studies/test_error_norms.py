"""The errors that a refinement study reports, against integrals that are known otherwise."""

import math

import numpy as np
import pytest
import skfem
from scipy.special import j0, jn_zeros

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._mesh.locate import Locator
from femchemo._mesh.radial import with_symmetry
from femchemo._studies.refinement.norms import errors_from_function, errors_from_mesh

HEAT = fc.Model({"u": fc.Field(diffusion=1)})
SQUARE, CUBE = [[0, 0], [1, 1]], [[0, 0, 0], [1, 1, 1]]
MODE = "2 + exp(-2 * pi^2 * t) * cos(pi * x) * cos(pi * y)"


def square(cells=4, **time):
    return fc.Scenario(HEAT, fc.Mesh.box(SQUARE, cells), {"u": MODE}, end=0.05, **time)


def norms_of(mesh, function):
    """Those of a function of the coordinates, as the error of the field 0."""

    def on_cells(cells, barycentric):
        return function(*np.moveaxis(barycentric @ mesh.points[mesh.cells[cells]], -1, 0))[None]

    return errors_from_function(mesh, np.zeros((1, len(mesh.points))), on_cells)[0]


def test_the_heat_equation_has_the_known_errors():
    study = fc.refine(square(8), exact={"u": MODE})
    assert study["u_h1_continuous"] == pytest.approx([0.1617, 0.0811, 0.0406, 0.0203], abs=5e-5)
    assert study["u_h1_continuous_order"][1:] == pytest.approx(1, abs=0.01)
    assert study["u_l2_continuous_order"][1:] == pytest.approx(2, abs=0.02)
    assert study["u_h1"][-1] == pytest.approx(5.8e-4, abs=1e-5)
    peak = math.exp(-0.1 * math.pi**2)
    assert study["u_max"] == pytest.approx(
        np.array(study.observables["u_max"]["values"]) - 2 - peak
    )
    size = math.sqrt(4 + peak**2 / 4)
    assert study["u_l2_relative"][-1] == pytest.approx(study["u_l2"][-1] / size, rel=1e-3)


@pytest.mark.parametrize("corners", [[0, 1], SQUARE, CUBE], ids=["line", "square", "cube"])
def test_the_norms_agree_with_functionals_of_scikit_fem(corners):
    mesh = fc.Mesh.box(corners, size=0.3)
    nodal = np.exp(mesh.points.sum(axis=1))
    theirs = mesh.to_skfem()
    basis = skfem.Basis(theirs, theirs.elem(), intorder=8)
    values = skfem.Functional(lambda w: (w.u - np.exp(w.x.sum(axis=0))) ** 2)
    slopes = skfem.Functional(lambda w: ((w.u.grad - np.exp(w.x.sum(axis=0))) ** 2).sum(axis=0))
    squares = [form.assemble(basis, u=basis.interpolate(nodal)) for form in (values, slopes)]

    def exact(cells, barycentric):
        return np.exp((barycentric @ mesh.points[mesh.cells[cells]]).sum(axis=2))[None]

    found = errors_from_function(behind(mesh), nodal[None], exact)[0]
    assert found == pytest.approx(np.sqrt(np.cumsum(squares)), rel=2e-4)


def test_the_gradient_on_a_surface_is_tangential():
    flat = fc.Mesh.box(SQUARE, 2)
    x, y = flat.points.T
    ramp = behind(fc.Mesh(np.column_stack([0.6 * x, y, 0.8 * x]), flat.cells))
    assert norms_of(ramp, lambda x, y, z: z) ** 2 == pytest.approx([0.64 / 3, 0.64 / 3 + 0.64])


@pytest.mark.parametrize(
    ("symmetry", "squares"),
    [("cylindrical", [math.pi / 2, math.pi]), ("spherical", [4 * math.pi / 5, 4 * math.pi / 3])],
)
def test_a_radial_line_has_the_norms_of_its_disc_or_ball(symmetry, squares):
    mesh = with_symmetry(behind(fc.Mesh.box([0, 1], 3)), symmetry)
    assert norms_of(mesh, lambda r: r) ** 2 == pytest.approx(np.cumsum(squares))
    between = errors_from_mesh(mesh, mesh.points.T, mesh, 0 * mesh.points.T)[0]
    assert between**2 == pytest.approx(np.cumsum(squares))


@pytest.mark.parametrize(("nested", "slack"), [(True, 1e-8), (False, 0.04)])
def test_the_difference_of_two_p1_functions(nested, slack):
    """The second method locates every point of a far finer mesh in both."""
    coarse = fc.Mesh.box(SQUARE, size=0.2)
    fine = coarse.refined() if nested else fc.Mesh.box(SQUARE, size=0.09)
    ours, theirs = (np.sin(3 * mesh.points @ [1, 0.5]) for mesh in (coarse, fine))
    finest = fine.refined(1 if nested else 4).to_skfem()
    basis = skfem.Basis(finest, finest.elem())
    first, second = (Locator(behind(m)).locate(finest.p.T, 1e-9).matrix() for m in (coarse, fine))
    gap = basis.interpolate(first @ ours - second @ theirs)
    squares = [(np.asarray(gap) ** 2 * basis.dx).sum(), (gap.grad**2 * basis.dx).sum()]
    found = errors_from_mesh(behind(coarse), ours[None], behind(fine), theirs[None])[0]
    assert found == pytest.approx(np.sqrt(np.cumsum(squares)), rel=slack)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y, t: mode(x, y, t),
        lambda t, y, x: mode(x, y, t),
        lambda p, time: mode(*p, time),
        lambda x, y, *, t: mode(x, y, t),
        lambda x, y, t=0.05: mode(x, y, t),
        lambda x, y: mode(x, y, 0.05),
    ],
)
def test_callables_give_the_errors_of_the_formula(function):
    scenario = square(step=0.01)
    written, called = (fc.refine(scenario, levels=2, exact={"u": u}) for u in (MODE, function))
    assert called.rows[1] == pytest.approx(written.rows[1])


def mode(x, y, t):
    return 2 + np.exp(-2 * np.pi**2 * t) * np.cos(np.pi * x) * np.cos(np.pi * y)


def test_a_callable_of_the_time_alone():
    decay = fc.Model({"u": fc.Field(reaction="-u")})
    scenario = fc.Scenario(decay, fc.Mesh.box(SQUARE, 2), {"u": 1}, end=1, step=0.02)
    study = fc.refine(scenario, along="time", levels=2, exact={"u": lambda t: math.exp(-t)})
    assert study["u_l2_continuous"] == pytest.approx(study["u_max"])
    assert study["u_max_order"][1] == pytest.approx(2, abs=0.1)


def test_a_callable_that_knows_only_the_nodes_has_discrete_errors():
    scenario, nodal = square(step=0.01), np.arange(25.0)
    study = fc.refine(scenario, along="time", levels=2, exact={"u": lambda x, y: nodal})
    assert np.isnan(study["u_h1_continuous"]).all() and np.isfinite(study["u_h1"]).all()


@pytest.mark.long
def test_a_periodic_box_has_the_same_errors_against_a_reference_and_the_truth():
    wave = "2 + exp(-8 * pi^2 * t) * sin(2 * pi * x) * cos(2 * pi * y)"
    mesh = fc.Mesh.box(SQUARE, 8, periodic=True)
    scenario = fc.Scenario(HEAT, mesh, {"u": wave}, end=0.01, step=1e-4)
    exact = fc.refine(scenario, levels=2, exact={"u": wave})
    chosen = fc.refine(scenario, levels=2, reference=128)
    for column in ("u_l2_continuous", "u_h1_continuous", "u_max"):
        assert chosen[column] == pytest.approx(exact[column], rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("shape", ["disc", "sphere"])
def test_curved_domains_converge_to_the_truth(shape):
    """The polyhedron's own z would be interpolated exactly, and show the order 2 in H1."""
    k = jn_zeros(1, 1)[0]
    exact = {
        "disc": lambda x, y, t: 1 + np.exp(-(k**2) * t) * j0(k * np.hypot(x, y)),
        "sphere": lambda x, y, z, t: 1 + np.exp(-2 * t) * z,
    }[shape]
    initial = {"u": lambda *axes: exact(*axes, 0)}
    scenario = fc.Scenario(HEAT, fc.Mesh.from_shape(shape, 0.3), initial, end=0.05)
    study, own = fc.refine(scenario, exact={"u": exact}), fc.refine(scenario)
    assert study["u_l2_continuous_order"][-1] == pytest.approx(2, abs=0.05)
    assert study["u_h1_continuous_order"][-1] == pytest.approx(1, abs=0.05)
    assert own["u_h1_continuous"][0] == pytest.approx(study["u_h1_continuous"][0], rel=0.1)
    mass = study.observables["u_integral"]
    assert abs(mass["limit"] - {"disc": 1, "sphere": 4}[shape] * math.pi) < mass["error"] / 10
    assert "polygon" not in str(study) and "corners" not in str(study)
