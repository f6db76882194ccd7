"""The discrete right side does not depend on units, the place and order of nodes, or spelling."""

import re

import numpy as np
import pytest
from support import distorted_box

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System

LINE, SKEWED = distorted_box(1, 12), distorted_box(2, 5)
CATALOGUE = {
    LINE: "volume-filling density-sensitivity receptor saturating-gradient nonlocal-sampling",
    SKEWED: "nonlinear-diffusion density-motility angiogenesis cross-diffusion rotating-flow",
}
DIFFUSIONS = ["0", "0.02", "0.05 * (1 + x^2)", "0.1 * u"]
FACTORS = ["1", "(1 - (u + v) / 3)", "exp(-u)", "(1 + u)", "max(1 - u, 0)", "tanh(u) / u", "v"]
DIRECTIONS = ["grad(v)", "grad(log(v))", "grad(x * y)", "[y - 0.4, v]"]


def bundled(name, mesh):
    model = fc.Scenario.load(name).model
    sides = dict(line.split("_t = ") for line in model.equations if "_t = " in line)
    return pytest.param(sides, model.parameters, mesh, id=name)


def random_flux(seed):
    generator = np.random.default_rng(seed)
    d, g, direction = map(generator.choice, (DIFFUSIONS, FACTORS, DIRECTIONS))
    sides = {"u": f"div({d} * grad(u) - u * {g} * {direction}) - u * v", "v": "v * u"}
    return pytest.param(sides, {}, SKEWED, id=sides["u"])


MODELS = [
    *(bundled(name, mesh) for mesh, names in CATALOGUE.items() for name in names.split()),
    *map(random_flux, range(6)),
    pytest.param({"u": "div(grad(u) - 2 * u * grad(log(v)))", "v": "0"}, {}, SKEWED, id="SPIMEX"),
]


def rates(sides, mesh, state, parameters=None):
    """du/dt at the nodes, and the conserved groups."""
    lines = [f"{name}_t = {side}" for name, side in sides.items()]
    model = fc.Model.from_equations(lines, parameters=parameters)
    system = System(model, BoundFormulas(model, behind(mesh)))
    out = system.zeros()
    system.rates(0.0, np.array([system.unknowns.fold(u) for u in state]), out)
    return np.array([system.unknowns.unfold(row) for row in out]), sorted(
        map(sorted, model.conserve)
    )


def random_state(count, mesh, seed=0):
    return np.random.default_rng(seed).uniform(0.1, 1.5, (count, len(mesh.points)))


def assert_close(found, expected):
    assert (abs(found - expected) <= 1e-11 * abs(expected).max(axis=1, keepdims=True)).all()


def in_new_frame(side, fields):
    """In the variables `U_ u`, `T_ t` and `S_ L_ (x + X_)`, with S_ = 1 or -1."""
    changes = {name: f"({name} / U_{name})" for name in fields}
    changes |= {axis: f"({axis} / (S_ * L_) - X_)" for axis in "xy"}
    changes |= {name: f"S_ * L_ * {name}" for name in ("grad", "div")}
    changes |= {"laplace": "L_^2 * laplace", "r": "(r * L_)"}
    return re.sub(r"\b[A-Za-z]\w*", lambda word: changes.get(word[0], word[0]), side)


@pytest.mark.parametrize(("sides", "parameters", "mesh"), MODELS)
def test_units_and_the_place_and_order_of_the_mesh(sides, parameters, mesh):
    state = random_state(len(sides), mesh)
    expected, groups = rates(sides, mesh, state, parameters)
    changed = {n: f"U_{n} / T_ * ({in_new_frame(side, sides)})" for n, side in sides.items()}
    generator = np.random.default_rng(1)
    for mirror, powers in [(1, [9, -9, 9]), (-1, [-9, 9, -9]), (-1, generator.uniform(-9, 9, 3))]:
        (unit, time, length), shift = 10.0 ** np.array(powers), generator.uniform(-5, 5)
        units = np.full(len(sides), unit)
        if all(len(group) == 1 for group in groups):  # the fields of a group share their unit
            units[1:] = 10 ** generator.uniform(-9, 9, len(sides) - 1)
        values = {f"U_{name}": each for name, each in zip(sides, units, strict=True)}
        values |= {"T_": time, "L_": length, "S_": mirror, "X_": shift}
        order = generator.permutation(len(mesh.points))
        points, cells = mirror * length * (mesh.points[order] + shift), order.argsort()[mesh.cells]
        moved = fc.Mesh(points, generator.permutation(cells))
        found = rates(changed, moved, units[:, None] * state[:, order], parameters | values)
        assert_close(found[0] * time / units[:, None], expected[:, order])
        assert found[1] == groups


@pytest.mark.parametrize(
    "spellings",
    [
        ["D * grad(u) - u * [0.3, -1]", "u * grad(y - 0.3 * x) + grad(D * u)"],
        ["D * (1 + x) * (grad(u) - u * [9, 0])", "D * (1 + x) * (grad(u) - 9 * u * grad(x))"],
        [
            "D * grad(u) - u * (1 - u / 2) * grad(v)",
            "(u^2 / 2 - u) * grad(v) + D * grad(u)",
            "D * grad(u) + u * (u - 2) * grad(v / 2)",
        ],
        ["-u^2 * (1 - u) * grad(v)", "(u^3 - u^2) * grad(v)"],
        [
            "D * (grad(u) - 2 * u * grad(log(v)))",
            "D / 3 * grad(3 * u) - 0.1 * D * u * grad(v) / (0.05 * v)",
            "D * grad(u) - chi * u / v * grad(v)",
        ],
    ],
    ids=lambda spellings: spellings[0],
)
def test_spelling_names_and_order(spellings):
    state, values = random_state(2, SKEWED), {"D": np.pi / 100, "chi": 2 * (np.pi / 100)}
    expected, _ = rates({"u": f"div({spellings[0]}) - u * v", "v": "u * v"}, SKEWED, state, values)
    for flux in spellings[1:]:
        flux = re.sub(r"\b[uv]\b", lambda name: {"u": "rho", "v": "A"}[name[0]], flux)
        sides = {"A": "A * rho", "rho": f"-A * rho + div({flux})"}
        found, groups = rates(sides, SKEWED, state[::-1], values)
        assert_close(found[::-1], expected)
        assert groups == [["A", "rho"]]


@pytest.mark.parametrize("diffusion", [0, 0.002, 0.02])
def test_a_uniform_flow_carries_a_field_whatever_its_level(diffusion):
    mesh = fc.Mesh.box([[0, 0], [1, 1]], 8, periodic=True)
    u = np.sin(2 * np.pi * mesh.points[:, 0]) + 0.3 * random_state(1, mesh)
    sides, values = {"u": "div(D * grad(u) - u * [1, -0.4])"}, {"D": diffusion}
    expected = rates(sides, mesh, u + 2, values)[0]
    for level in (0, -2):
        assert_close(rates(sides, mesh, u + level, values)[0], expected)
    assert_close(-rates(sides, mesh, -u, values)[0], expected)
