"""Lines that stand for a disc or a ball, against radial solutions in closed form."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros
from support import finish, orders

import femchemo as fc
from femchemo._base.fronts import behind, in_front
from femchemo._mesh.assembly import edge_weights
from femchemo._mesh.radial import radial_wavenumbers
from femchemo._scenario.setup import Setup

BOTH = pytest.mark.parametrize(("symmetry", "d"), [("cylindrical", 2), ("spherical", 3)])
BALL = {2: np.pi, 3: 4 * np.pi / 3}
HEAT = ["u_t = laplace(u)"]
SINC_ZERO = brentq(lambda k: np.tan(k) - k, 4.4, 4.6)


def scenario(symmetry, lines, initial, end, *, cells=32, box=(0, 1), adapt=False, **tables):
    mesh = {"box": list(box), "cells": cells, "symmetry": symmetry, "adapt": adapt}
    model = {"equations": lines} if isinstance(lines, list) else lines
    time = {"end": end, "tolerance": 1e-7}
    tables = {"mesh": mesh, "model": model, "initial": initial, "time": time} | tables
    return in_front(fc.Scenario, Setup(tables, Path(), None))


def final(given):
    simulation = finish(given)
    return simulation.mesh.points[:, 0], simulation.frame()["u"], simulation


@BOTH
def test_the_measure_and_the_laplacian_of_r_squared_are_exact(symmetry, d):
    r = np.append(0, np.sort(np.random.default_rng(0).uniform(0, 2, 12)))
    cells = np.column_stack([np.arange(1, 13), np.arange(12)])
    mesh = behind(fc.Mesh(r[:, None], cells).with_symmetry(symmetry))
    assert mesh.measure == pytest.approx(BALL[d] * r[-1] ** d) == mesh.integrate(1)
    w = edge_weights(mesh)
    assert ((w @ r**2 - w.sum(axis=1) * r**2) / mesh.mass)[:-1] == pytest.approx(2 * d)
    assert mesh.outer_facets.tolist() == [[12]]


ROBIN = brentq(lambda k: k * j1(k) - j0(k), 1, 2)


@pytest.mark.parametrize(
    ("symmetry", "line", "k"),
    [
        ("cylindrical", [], jn_zeros(1, 1)[0]),
        ("cylindrical", ["flux(u) = -u on right"], ROBIN),
        ("spherical", ["u = 0 on boundary"], np.pi),
        ("spherical", ["flux(u) = -u on boundary"], np.pi / 2),
    ],
)
def test_bessel_and_sinc_modes_converge_at_every_node(symmetry, line, k):
    k, errors = float(k), []
    sinc = f"where(x, sin({k} * x) / ({k} * x), 1)"
    start = {"u": f"besselj0({k} * x)" if symmetry == "cylindrical" else sinc}
    for cells in (8, 16, 32):
        r, u, _ = final(scenario(symmetry, HEAT + line, start, 0.05, cells=cells))
        mode = j0(k * r) if symmetry == "cylindrical" else np.sinc(k * r / np.pi)
        errors.append(np.abs(u - np.exp(-0.05 * k**2) * mode).max())
    assert orders(errors) == pytest.approx(2, abs=0.06)


@pytest.mark.parametrize(
    ("symmetry", "d", "adapt"),
    [
        ("cylindrical", 2, False),
        ("spherical", 3, False),
        pytest.param("spherical", 3, {"tolerance": 1e-3}, marks=pytest.mark.long),
    ],
)
def test_barenblatts_solution(symmetry, d, adapt):
    """u_t = laplace(u²), from the time 1 to the time 2."""
    alpha = d / (d + 2)
    k, start = alpha / (4 * d), {"u": f"max(0.05 - {alpha / (4 * d)} * x^2, 0)"}
    size = {"cells": 12 if adapt else 150, "box": (0, 1.5), "adapt": adapt, "time": {"end": 1}}
    r, u, simulation = final(scenario(symmetry, ["u_t = laplace(u^2)"], start, 1, **size))
    true = 2**-alpha * np.maximum(0.05 - k * r**2 * 2 ** (-2 * alpha / d), 0)
    assert simulation.mesh.integrate(np.abs(u - true)) < 2e-3 * simulation.mesh.integrate(true)
    assert u[r.argmin()] == pytest.approx(true.max(), rel=1e-3)
    assert simulation.summary()["mass_drift"] < 1e-12


def keller_segel(mass, end, **settings):
    lines = ["u_t = div(grad(u) - u * grad(v))", "0 = laplace(v) + u", "v = 0 on boundary"]
    start = {"u": f"{mass} * 2 / pi * (1 - x^2)"}
    return scenario("cylindrical", lines, start, end, time={"end": end}, **settings)


@pytest.mark.long
def test_below_the_mass_8_pi_keller_segel_settles_on_liouvilles_solution():
    r, u, _ = final(keller_segel(0.9 * 8 * np.pi, 20, cells=200))
    assert u == pytest.approx(8 * 9 / (1 + 9 * r**2) ** 2, rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("settings", [{"cells": 200}, {"cells": 16, "adapt": True}])
def test_above_it_the_density_blows_up_at_the_centre(settings):
    with pytest.raises(fc.ComputationError, match=r"no longer resolved at .*, x = 0:"):
        finish(keller_segel(1.05 * 8 * np.pi, 20, **settings))


@BOTH
def test_an_inflow_counts_by_the_area_of_its_wall(symmetry, d):
    lines = [*HEAT, "flux(u) = 1 on left"]
    _, u, simulation = final(scenario(symmetry, lines, {}, 0.1, box=(0.5, 1), time={"end": 0.1}))
    assert simulation.mesh.integrate(u) == pytest.approx(0.1 * d * BALL[d] * 0.5 ** (d - 1))


@BOTH
def test_a_hotspot_at_the_centre_has_its_whole_diameter(symmetry, d, tmp_path):
    given = scenario(symmetry, ["u_t = 0"], {"u": "2^(-(x / 0.2)^2)"}, 1, cells=100)
    found = fc.run_scenario(given, out=tmp_path / "run").hotspots("u")
    assert found.diameters == pytest.approx([0.4], rel=2e-3) and not found.at_boundary.any()


def test_stability_knows_which_radial_waves_fit():
    assert radial_wavenumbers(0, 1, "cylindrical", 30) == pytest.approx(jn_zeros(1, 30), rel=5e-5)
    assert radial_wavenumbers(0, 2, "spherical", 30)[0] == pytest.approx(SINC_ZERO / 2)
    # Waves grow below k = 4, which is between the first of the disc and that of the ball.
    lines = ["u_t = div(grad(u) - 17 * u * grad(v))", "0 = laplace(v) + u - v"]
    for symmetry, fits in (("cylindrical", True), ("spherical", False)):
        study = fc.stability(scenario(symmetry, lines, {"u": 1}, 1))
        assert any("No growing wave fits" in warning for warning in study.warnings) != fits


@pytest.mark.slow
def test_agents_spread_evenly_over_the_disc():
    model = {"name": "crime", "D": 1, "gamma": 0, "kappa": 0, "A0": 1e-6}
    tables = {"agents": {"count": 20_000}, "time": {"end": 1}}
    start = {"rho": "x < 0.3"}
    simulation = finish(scenario("cylindrical", model, start, 1, cells=5, **tables))
    rho = simulation.frame()["rho"]
    assert rho / simulation.mesh.integrate(rho) == pytest.approx(1 / np.pi, rel=0.25)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("u_t = u_xx + u_x / x", "write laplace"),
        ("u_t = average(u, 0.1)", "distances in space"),
        ("u_t = div(grad(u) + 0.5 * mirror(grad(u)))", "no mirror image"),
        ("u_t = laplace(u); u = 1 on left", "is the centre"),
    ],
)
def test_terms_without_a_radial_meaning_are_refused(line, reason):
    with pytest.raises(fc.InputError, match=reason):
        finish(scenario("spherical", line.split(";"), {"u": 1}, 1))


@pytest.mark.parametrize(
    ("box", "periodic", "reason"),
    [
        ([-1, 1], False, "starts at x = -1"),
        ([0, 1], True, "periodic"),
        ([[0, 0], [1, 1]], False, "line"),
    ],
)
def test_meshes_that_are_no_radius_are_refused(box, periodic, reason):
    with pytest.raises(fc.InputError, match=reason):
        fc.Mesh.box(box, 4, periodic=periodic).with_symmetry("cylindrical")
