"""Outflow, and boundary lines that overlap."""

import numpy as np
import pytest
from support import delaunay_square, distorted_box, orders, simulate

import femchemo as fc

typed = fc.Model.from_equations
LINE = fc.Mesh.box([0, 1], 8)


@pytest.mark.parametrize(
    ("lines", "tables", "ends"),
    [
        (["u = 0 on boundary", "flux(u) = 1 on left"], {}, [1, 0]),
        (["flux(u) = 1 on left", "u = 0 on boundary"], {}, [0, 0]),
        (["u = 5 on left", "u = 0 on boundary", "u = 2 on left"], {}, [2, 0]),
        (["u = 5 on left", "u = 0 on right", "flux(u) = 1 on left"], {}, [1, 0]),
        (["flux(u) = -u on boundary", "flux(u) = 1 on left"], {}, [2 / 3, 1 / 3]),
        (["flux(u) = 2 on left", "flux(u) = 1 on left", "u = 0 on right"], {}, [1, 0]),
        (["flux(u) = 1 on boundary", "outflow(u) on right", "u = 3 on left"], {}, [3, 3]),
        (["u = 2 on left"], {"dirichlet": {"boundary": 0}}, [2, 0]),
        ([], {"dirichlet": {"boundary": 0}, "flux": {"left": 1}}, [1, 0]),
        ([], {"dirichlet": {"right": 0}, "flux": {"boundary": 1}}, [1, 0]),
    ],
)
def test_the_later_line_holds_and_only_fluxes_add_up(lines, tables, ends):
    model = typed(["0 = laplace(u)", *lines], fields={"u": tables})
    for each in (model, typed(model.equations)):
        assert simulate(each, LINE, {}, 1, step=1).frame()["u"][[0, -1]] == pytest.approx(ends)


def test_tables_that_contradict_each_other_are_refused():
    with pytest.raises(fc.InputError, match="Keep one"):
        typed("u_t = 0", fields={"u": {"dirichlet": {"left": 0}, "flux": {"Left": 1}}})


def test_the_order_of_an_outflow():
    """u = 2 - exp(-t) cos(pi x) has no diffusive flux on any side."""
    source = "exp(-t) * ((1 - pi^2) * cos(pi * x) + pi * sin(pi * x) * x - cos(pi * x)) + 2"
    model = typed([f"u_t = div(grad(u) - u * [x, 0]) + {source}", "outflow(u) on boundary"])
    errors = []
    for mesh in (delaunay_square(4).refined(level) for level in (1, 2)):
        u = simulate(model, mesh, {"u": "2 - cos(pi * x)"}, 0.2, step=0.002).frame()["u"]
        exact = 2 - np.exp(-0.2) * np.cos(np.pi * mesh.points[:, 0])
        errors.append(mesh.integrate((u - exact) ** 2) ** 0.5)
    assert orders(errors) > 1.8


@pytest.mark.parametrize(
    ("dimension", "right", "rate"),
    [
        (3, "-div(u * [1, -2, 0.5])", 3.5),
        (2, "div(grad(u) - u * grad(3 * x))", 3),
        (1, "div(grad(u) - 2 * u * grad(log(1 + x)))", 1),
        (1, "-u_x", 0),
    ],
)
def test_the_drift_carries_mass_out_and_none_in(dimension, right, rate):
    mesh, model = distorted_box(dimension, 3), typed([f"u_t = {right}", "outflow(u) on boundary"])
    u = simulate(model, mesh, {"u": 1}, 1e-6, step=1e-6).frame()["u"]
    assert (1 - mesh.integrate(u)) / 1e-6 == pytest.approx(rate, abs=1e-4)


def test_an_outflow_is_stored_refined_and_adapted(tmp_path):
    model = typed(["u_t = -div(u * [1])", "u = 1 on boundary", "outflow(u) on right"])
    fc.solve(model, LINE, {"u": "1 + sin(pi * x)"}, end=2, out=tmp_path / "run")
    stored = tmp_path / "run" / "scenario.toml"
    for changes in ({"mesh.refine": 1}, {"mesh.adapt": True}):
        run = fc.run_scenario(stored, set=changes)
        assert run.model.equations == model.equations
        assert run["u"] == pytest.approx(1, abs=0.01)


def test_a_built_in_model_takes_values_and_an_inflow():
    """The steady state of S has the slope -2 that the inflow gives it, and the value 1 at x = 1."""
    fields = {"S": {"flux": {"left": 2}, "dirichlet": {"right": 1}}}
    for boundary in ("dirichlet", "zero-flux"):
        mesh = fc.Mesh.box([[0], [1]], 8)
        run = fc.solve(fc.SIR(boundary=boundary, fields=fields), mesh, {"S": 1}, end=10)
        assert run.field("S") == pytest.approx(3 - 2 * mesh.points[:, 0], rel=1e-3)


def test_an_open_boundary_ends_the_conservation_of_its_group_only():
    assert fc.Epidemic(fields={"S": fc.Field(flux={"left": 1})}).conserve == []
    assert fc.Police(fields={"rho": {"flux": {"left": 1}}}).conserve == [["police"]]


def test_a_built_in_model_refuses_what_it_cannot_follow():
    with pytest.raises(fc.InputError, match="Did you mean 'rho'"):
        fc.Crime(fields={"Rho": {"flux": {"left": 1}}})
    with pytest.raises(fc.InputError, match="take only dirichlet and flux"):
        fc.Crime(fields={"rho": {"diffusion": 1}})
    model, mesh = fc.Crime(fields={"rho": {"flux": {"left": 1}}}), fc.Mesh.box([[0], [1]], 8)
    with pytest.raises(fc.InputError, match="Agents need closed boundaries"):
        fc.solve(model, mesh, {"rho": 1}, end=1, agents={"count": 10})
