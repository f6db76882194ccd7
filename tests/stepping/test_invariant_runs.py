"""A run's solution, steps and warnings do not depend on units, the mesh's place, or spelling."""

import re

import numpy as np
import pytest
from support import distorted_box, simulate

import femchemo as fc

LINE, SQUARE = distorted_box(1, 40), distorted_box(2, 8)
CATALOGUE = {
    LINE: "volume-filling density-sensitivity receptor nonlocal-sampling nonlinear-diffusion",
    SQUARE: "density-motility cross-diffusion gang-territories",
}
FLUXES = [
    "0.01 * grad({0})",
    "0.02 * {0}^2 * grad({0})",
    "0.03 * grad({0}) - 0.02 * {0} * grad({1})",
]
REACTIONS = [
    "{0} * (1 - {0})",
    "{1} - {0}",
    "{0} * {1} - 0.5 * {0}",
    "{1}^2 / (1 + {1}) - 3 * {0}",
    "sin(3 * t)^2 * {1} - {0}",
    "x - 0.5 - {0}",
]
STARTS = ["0", "1 + 0.5 * cos(pi * x)", "exp(-30 * x^2)", "1e-8 * (1 + x)"]


def bundled(name, mesh):
    model = fc.Scenario.load(name).model
    sides = dict(line.split("_t = ") for line in model.equations if "_t = " in line)
    start = {name: f"1 + 0.3 * cos({k} * pi * x)" for k, name in enumerate(sides, 1)}
    return pytest.param(sides, model.parameters, start, mesh, 0.3, id=name)


def random_system(seed):
    generator = np.random.default_rng(seed)
    sides = {
        pair[0]: f"div({generator.choice(FLUXES)}) + {generator.choice(REACTIONS)}".format(*pair)
        for pair in ("uv", "vw", "wu")
    }
    start = {"u": STARTS[1], "v": generator.choice(STARTS), "w": generator.choice(STARTS)}
    return pytest.param(sides, {}, start, LINE, 2, id=f"random {seed}")


PROBLEMS = [
    *(bundled(name, mesh) for mesh, names in CATALOGUE.items() for name in names.split()),
    *map(random_system, range(8)),
    pytest.param(
        {"u": "1e-5 * laplace(u) + u * (1 - u)"}, {}, {"u": STARTS[2]}, LINE, 20, id="coarse front"
    ),
]


def outcome(sides, parameters, start, mesh, end):
    lines = [f"{name}_t = {side}" for name, side in sides.items()]
    done = simulate(fc.Model.from_equations(lines, parameters=parameters), mesh, start, end)
    return done.frame(), done.steps, sorted(kind.split()[0] for kind in done.warnings)


def substituted(text, changes):
    return re.sub(r"\b[A-Za-z]\w*", lambda word: changes.get(word[0], word[0]), text)


@pytest.mark.parametrize(("sides", "parameters", "start", "mesh", "end"), PROBLEMS)
@pytest.mark.long
def test_units_place_order_names_and_an_uncoupled_field(sides, parameters, start, mesh, end):
    fields, steps, warnings = outcome(sides, parameters, start, mesh, end)
    # In the variables U u, T t and -L (x + X), under other names, and with the lines reversed.
    place = {axis: f"(-{axis} / L_ - X_)" for axis in "xy"}
    changes = place | {name: f"(new{name} / U_{name})" for name in sides}
    changes |= {name: f"(-L_) * {name}" for name in ("grad", "div")}
    changes |= {"laplace": "L_^2 * laplace", "r": "(r * L_)", "t": "(t / T_)"}
    new_sides = {f"new{n}": f"U_{n} / T_ * ({substituted(sides[n], changes)})" for n in sides}
    new_sides = {"other": f"3 * other / (T_ * {end})"} | dict(reversed(new_sides.items()))
    generator = np.random.default_rng(len(str(sides)))
    for powers in ([9, -9, 9], [-9, 9, -9], generator.uniform(-9, 9, 3)):
        unit, time, length = 10.0 ** np.array(powers)
        units = dict(zip(sides, [unit, *10 ** generator.uniform(-9, 9, 3)], strict=False))
        values = {f"U_{n}": units[n] for n in sides} | {"T_": time, "L_": length, "X_": 3.0}
        order = generator.permutation(len(mesh.points))
        moved = fc.Mesh(-length * (mesh.points[order] + 3), order.argsort()[mesh.cells])
        new_start = {f"new{n}": f"U_{n} * ({substituted(start[n], place)})" for n in sides}
        new_start["other"] = 1e6 / unit
        found = outcome(new_sides, parameters | values, new_start, moved, end * time)
        for name, u in fields.items():
            difference = found[0][f"new{name}"] / units[name] - u[order]
            assert np.abs(difference).max() <= 2e-4 * np.abs(u).max()
        assert found[1] == pytest.approx(steps, rel=0.2)
        assert found[2] == warnings


def test_a_drift_is_the_same_as_a_flow_and_as_a_slope():
    mesh, start = fc.Mesh.box([0, 2], 200), {"u": "exp(-(x - 0.5)^2 / 0.005)"}
    spellings = ["-div(u * [0.4])", "-div(u * grad(0.4 * x))", "-0.4 * u_x"]
    first, *others = (outcome({"u": f"2e-4 * u_xx {s}"}, {}, start, mesh, 2) for s in spellings)
    assert first[0]["u"].max() == pytest.approx((1 + 4 * 2e-4 * 2 / 0.005) ** -0.5, rel=0.04)
    for fields, steps, warnings in others:
        np.testing.assert_allclose(fields["u"], first[0]["u"], atol=1e-4)
        assert (steps, warnings) == (pytest.approx(first[1], rel=0.2), first[2])
