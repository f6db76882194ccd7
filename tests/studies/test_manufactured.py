"""Manufactured solutions: their sources against SymPy's, and the orders that they show."""

from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from support import finish

import femchemo as fc
from femchemo._base.bundled import EXAMPLES
from femchemo._base.fronts import behind, in_front
from femchemo._operators.manufactured import ManufacturedSolution
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._scenario.setup import Setup
from femchemo._studies.refinement.manufactured import manufacture

x, y, z, t = sp.symbols("x y z t")
SQUARE = {"box": [[0, 0], [1, 1]], "size": 0.15}
GRID = {"box": [[0, 0], [1, 1]], "cells": 4}
RADIUS = {"box": [0, 1], "cells": 8, "symmetry": "spherical"}
U, V = "2 + exp(-t) * sin(2 * x + y) / 2", "2 + cos(x * (1 + y) + t) / 20"
CRIME = {"name": "crime", "D": 1, "eta": 0.3}
HEAT = ["u_t = laplace(u)"]


def scenario(mesh, model):
    model = {"equations": model} if isinstance(model, list) else model
    time = {"end": 0.1, "tolerance": 1e-6}
    return in_front(fc.Scenario, Setup({"mesh": mesh, "model": model, "time": time}, Path(), None))


def sources(mesh, model, solution):
    """The nodes, and there the source of each field at t = 0.3."""
    made = manufacture(behind(scenario(mesh, model)), solution).scenario
    formulas = BoundFormulas(made.model, made.mesh)
    trees = ManufacturedSolution(formulas).sources
    return made.mesh.points.T, {n: formulas.nodal(tree, {"t": 0.3}) for n, tree in trees.items()}


def assert_orders(given, solution, levels=3, least=1.8, **changes):
    study = fc.refine(given, manufactured=solution, levels=levels, set=changes, progress=False)
    finest = study.rows[-1]
    for name in solution:
        assert least < finest[f"{name}_l2_continuous_order"] < 2.25, name
        assert 0.9 < finest[f"{name}_h1_continuous_order"] < 1.25, name
    return study


def grad(f):
    return sp.Matrix([f.diff(x), f.diff(y)])


def div(F):
    return F[0].diff(x) + F[1].diff(y)


def test_sources_and_their_text_are_sympys():
    lines = [
        "(1 + u) * u_t = y * div([[2, x], [x, 3]] * grad(u) - 2 * u * grad(log(v))) + u * u_x",
        "0 = laplace(u * v) + v_xy / 4 - v + dot(grad(u), grad(v))",
    ]
    u, v, solution = sp.sympify(U), sp.sympify(V), {"u": U, "v": V}
    F = sp.Matrix([[2, x], [x, 3]]) * grad(u) - 2 * u * grad(v) / v
    true = {
        "u": u.diff(t) - (y * div(F) + u * u.diff(x)) / (1 + u),
        "v": -(div(grad(u * v)) + v.diff(x, y) / 4 - v + grad(u).dot(grad(v))),
    }
    points, found = sources(GRID, lines, solution)
    data = manufacture(behind(scenario(GRID, lines)), solution).data
    texts = dict(line.split(" = ") for line in data if " = " in line)
    parts = [(name, sp.sympify(text)) for name, text in texts.items() if name.startswith("q")]
    for name, source in true.items():
        shown = sp.sympify(texts[f"source({name})"]).subs(parts[::-1])
        for formula in (source, shown):
            assert found[name] == pytest.approx(sp.lambdify((x, y, t), formula)(*points, 0.3))


def test_sources_on_a_torus_are_those_of_its_metric():
    a, b = sp.symbols("a b")
    tube, distance = 0.4, 1 + 0.4 * sp.cos(a)
    u = (2 + x * z + sp.sin(y)).subs(
        {x: distance * sp.cos(b), y: distance * sp.sin(b), z: tube * sp.sin(a)}
    )
    laplacian = (distance * u.diff(a)).diff(a) / (tube**2 * distance) + u.diff(b, 2) / distance**2
    torus = {"shape": "torus", "radius": [0.4, 1], "size": 0.4}
    (X, Y, Z), found = sources(torus, HEAT, {"u": "2 + x * z + sin(y)"})
    angles = np.arctan2(Z, np.hypot(X, Y) - 1), np.arctan2(Y, X)
    assert found["u"] == pytest.approx(-sp.lambdify((a, b), laplacian)(*angles), abs=1e-9)


def test_a_radial_source_has_its_limit_at_the_centre():
    (r,), found = sources(RADIUS, HEAT, {"u": "x^2 + x^4"})
    assert found["u"] == pytest.approx(-6 - 20 * r**2)


def test_the_boundary_data_take_the_true_normal():
    """u = r² has the slope 2 all round, where a chord's normal would give less."""
    disc = {"shape": "disc", "size": 0.5}
    made = manufacture(behind(scenario(disc, HEAT)), {"u": "x^2 + y^2"}).scenario
    system, mesh = finish(fc.Scenario.load(made)).system, made.mesh
    gained = mesh.integrate(system.formulas.nodal(system.reactions[0], {"t": 0.0}) + 4)
    n = len(mesh.outer_facets)
    assert gained == pytest.approx(2 * 2 * n * np.sin(np.pi / n), rel=1e-4)


def test_the_scenario_is_plain_tables_without_conserved_groups():
    made = manufacture(behind(scenario(GRID, HEAT)), {"u": "sin(x - 1) + t"}).scenario
    again = Setup(made.filled(), made.base, None)
    assert behind(again.model).manufactured == again.initial == {"u": "sin(x - 1) + t"}
    assert again.model.conserve == [] and again.model.fields["u"].projection == "none"


ROUND = {
    "disc": {"size": 0.3},
    "annulus": {"radius": [0.5, 1], "size": 0.25},
    "sphere": {"size": 0.4},
    "ball": {"size": 0.5},
    "torus": {"radius": [0.4, 1], "size": 0.35},
    "cylinder": {"radius": 1, "height": 1, "size": 0.5},
}


@pytest.mark.parametrize(
    "shape",
    [
        "disc",
        *(pytest.param(shape, marks=pytest.mark.long) for shape in ("annulus", "sphere", "ball")),
        *(pytest.param(shape, marks=pytest.mark.slow) for shape in ("torus", "cylinder")),
    ],
)
def test_the_crime_model_on_round_shapes(shape):
    third = "0" if shape in ("disc", "annulus") else "z"
    solution = {"rho": f"2 + exp(-t) * sin(x + y - {third})", "A": f"2 + cos(x * y + {third} + t)"}
    study = assert_orders(scenario({"shape": shape} | ROUND[shape], CRIME), solution)
    assert not [warning for warning in study.warnings if "not resolved" in warning]


TAXIS = "u_t = div(grad(u) - u * grad(v))"


@pytest.mark.long
@pytest.mark.parametrize(
    ("lines", "v"),
    [
        (["u_t = div([[2, x], [x, 1]] * grad(u))", "u = 0 on left", "flux(u) = -u^2 on top"], None),
        (
            ["(1 + x * u) * u_t = (2 + y) * laplace(u) + u * u_x + u_y^2", "flux(u) = 1 on top"],
            None,
        ),
        ([TAXIS, "v_t = laplace(v) + u", "outflow(u) on boundary"], "1 + x^2 * (1 + y) / 8"),
        ([TAXIS, "0 = laplace(v) + u - 1"], "(1 + t) * sin(x - y)"),
        (["u_t = laplace(u) - max(u - L, 0)", "L = such_that(mean(max(u - L, 0)) == 0.1)"], None),
    ],
)
def test_terms_and_boundary_lines(lines, v):
    assert_orders(scenario(SQUARE, lines), {"u": U} | ({"v": v} if v else {}))


def test_an_outflow_up_a_signal_is_of_second_order():
    lines = [TAXIS, "v_t = laplace(v) + u - v", "outflow(u) on right"]
    line = scenario({"box": [0, 1], "cells": 8}, lines)
    assert_orders(line, {"u": "2 + sin(x + t)", "v": "exp(x)"})


@pytest.mark.long
@pytest.mark.parametrize("symmetry", ["cylindrical", "spherical"])
def test_radial_lines_are_of_second_order_at_every_node(symmetry):
    lines = [f"{TAXIS} + x * u_x + u_x^2", "0 = laplace(v) + u - v", "flux(u) = -u on boundary"]
    solution = {"u": "2 + exp(-t) * cos(2 * x)", "v": "2 + cos(x^2 + t)"}
    study = assert_orders(scenario(RADIUS | {"symmetry": symmetry}, lines), solution)
    assert min(study.rows[-1][f"{name}_max_order"] for name in solution) > 1.9


FOLDERS = "chemotaxis", "hillen-painter", "policing", "transport"
CATALOGUE = [path.stem for folder in FOLDERS for path in sorted((EXAMPLES / folder).glob("*.toml"))]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CATALOGUE, "lockdown", "sir", "seird", "police"])
def test_the_catalogue_on_an_irregular_box(name):
    mesh, formulas = SQUARE, [U, V, "1.5 + sin(x - y + t) / 20", *["1 + cos(x + y - t) / 3"] * 2]
    levels, least = 4, 1.8
    if name == "police":  # its third field is no signal, and needs no gentle slopes
        formulas[2] = "1.5 + sin(x - y + t) / 2"
    elif name == "rotating-flow":  # on a fourth level, the cell Péclet number would pass 1
        levels = 3
    elif name == "saturating-gradient":  # its vectors have one entry
        mesh = {"box": [0, 1], "cells": 8}
        formulas = [formula.replace("y", "0") for formula in formulas]
    elif name == "nonlocal-sampling":  # on irregular nodes, average() itself falls short of 2
        mesh, least = SQUARE | {"periodic": True}, 1.6
        formulas = ["2 + sin(2 * pi * (x + y) + t) / 2", "2 + cos(2 * pi * x - t) / 40"]
    changes = {"mesh": mesh, "time": {"end": 0.1, "tolerance": 1e-6}, "events": [], "output": {}}
    fields = fc.Scenario.load(name, changes).model.fields
    assert_orders(name, dict(zip(fields, formulas, strict=False)), levels, least, **changes)


PERIODIC = GRID | {"periodic": True}


@pytest.mark.parametrize(
    ("mesh", "model", "solution", "reason"),
    [
        (GRID, CRIME, {"rho": 1}, "no formula for A"),
        (GRID, HEAT, {"U": 1}, "no field 'U'"),
        (GRID, HEAT, {"u": lambda x, y: x}, "must be differentiated"),
        (GRID, HEAT, {"u": "noise(1)"}, "Write it in x, y, z, t"),
        (GRID, CRIME, {"rho": 1, "A": "1 - 19 * t * x"}, "t = 0.056.*signal .* must be positive"),
        (GRID, CRIME, {"rho": "x - 0.5", "A": 1}, "projection would clip"),
        (GRID, CRIME, {"rho": "x", "A": 1}, "projection would clip"),
        (GRID, ["u_t = div(u * grad(u))"], {"u": "x - 0.5"}, "diffusion of u"),
        (GRID, HEAT, {"u": "abs(x - 0.4)"}, "may jump"),
        (GRID, HEAT, {"u": "1 + (t > 0.05)"}, "may jump"),
        (GRID, ["u_t = div((1 + (x > 0.4)) * grad(u))"], {"u": U}, "may jump"),
        (GRID, HEAT, {"u": "sqrt(x)"}, "source of u must be finite"),
        (GRID, ["u_t = div((1 + left) * grad(u))"], {"u": U}, "derivative of 'left'"),
        (GRID, ["u_t = laplace(u + average(u, 0.5))"], {"u": U}, "unless the mesh is periodic"),
        (GRID, [TAXIS, "0 = laplace(v) + u - mean(u)"], {"u": U, "v": V}, "mean is 0"),
        (PERIODIC, HEAT, {"u": "x"}, "u is not periodic"),
        (PERIODIC, HEAT, {"u": "sin(pi * x)"}, "flux of u is not periodic"),
        (RADIUS, HEAT, {"u": "1 + x"}, "even in x"),
        ({"box": [-1, 1]}, {"name": "sir", "involution": 0.5}, dict.fromkeys("SIR", 1), "mirror"),
    ],
)
def test_refusals(mesh, model, solution, reason):
    with pytest.raises(fc.InputError, match=reason):
        manufacture(behind(scenario(mesh, model)), solution)


@pytest.mark.parametrize(
    ("name", "reason"), [("riots", "An event"), ("age-trait", "schemes of its own")]
)
def test_scenarios_that_cannot_have_one(name, reason):
    with pytest.raises(fc.InputError, match=reason):
        manufacture(Setup.load(name), {"lambda": 1, "alpha": 1})


def test_a_curve_is_refused():
    bent = fc.Mesh([[0, 0], [1, 0], [1, 1]], [[0, 1], [1, 2]])
    given = fc.Scenario(fc.Model.from_equations(HEAT), bent, {}, end=1)
    with pytest.raises(fc.InputError, match="bend at their nodes"):
        manufacture(behind(given), {"u": "x"})


def test_agents_are_refused():
    tables = {"mesh": GRID, "model": CRIME, "agents": {"count": 100}, "time": {"end": 1}}
    with pytest.raises(fc.InputError, match="Agents take no sources"):
        manufacture(Setup(tables, Path(), None), {"rho": 1, "A": 1})


@pytest.mark.long
def test_a_town_is_solved_without_its_links():
    changes = {"mesh.size": 0.4, "layers": {}, "model": CRIME, "initial": {}, "output": {}}
    changes["time"] = {"end": 0.05, "tolerance": 1e-5}
    base = Setup.load("river-town", changes)
    solution = {"rho": "2 + sin(x + y - t)", "A": "2 + cos(x - y + t)"}
    assert "without the mesh's links" in manufacture(base, solution).data[-1]
    assert base.mesh.links
    assert_orders("river-town", solution, **changes)
