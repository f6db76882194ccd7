"""Compiled code: its elementary functions, and what it computes and compiles only once."""

import gc

import numpy as np
import pytest
from support import simulate

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._operators import evaluation, program
from femchemo._operators.kernels.machine_code import MachineCode, compiled
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program

SIZE = 20_001
MODEL = fc.Model({name: fc.Field(projection="none") for name in "uv"})
FORMULAS = BoundFormulas(MODEL, behind(fc.Mesh.box([0, 1], SIZE - 1)))
SPECIAL = [0, 1, -1, 2, -2, 3, -3, 0.5, -0.5, 5e-324, 1e-310, 1.7e308, 709.7, -745, np.inf, np.nan]


def compiled_values(text, u, v=0.0):
    fields, out = np.zeros((2, SIZE)), np.empty((1, SIZE))
    fields[0, : len(u)], fields[1, : len(u)] = u, v
    Program(FORMULAS, [FORMULAS.tree(text, "key")])(0.0, fields, out)
    return out[0, : len(u)]


def ulps(found, exact):
    return np.abs(found - exact) / np.spacing(np.abs(exact))


def test_exp_log_and_powers_are_within_a_few_ulps():
    generator = np.random.default_rng(0)
    wide, near = generator.uniform(-744, 709, SIZE), generator.normal(size=SIZE)
    for x in (wide, near, near * 1e-9):
        assert ulps(compiled_values("exp(u)", x), np.exp(x)).max() <= 2
        positive = np.exp(x)
        assert ulps(compiled_values("log(u)", positive), np.log(positive)).max() <= 2
        y = generator.uniform(-1, 1, SIZE) * np.minimum(700 / np.abs(x), 300)
        assert ulps(compiled_values("u^v", positive, y), positive**y).max() <= 4


def test_special_values_are_those_of_numpy():
    u, v = (grid.ravel() for grid in np.meshgrid(SPECIAL, SPECIAL))
    with np.errstate(all="ignore"):
        expected = {"exp(u)": np.exp(u), "exp(-u)": np.exp(-u), "log(u)": np.log(u), "u^v": u**v}
        expected |= {"u^-v": u**-v, "min(u, v)": np.minimum(u, v), "max(u, v)": np.maximum(u, v)}
    for text, values in expected.items():
        np.testing.assert_allclose(compiled_values(text, u, v), values, 1e-15, 1e-323, err_msg=text)


@pytest.mark.parametrize("scheme", ["rkc", "spimex", "rosenbrock"])
def test_new_values_of_the_parameters_compile_nothing(scheme):
    lines = [
        "u_t = div(D * (1 + a * x) * grad(u) - chi * u * (1 - u / K) * grad(v)) + r * u^m",
        "v_t = laplace(v) + a * u - r * v",
        "v = K * cos(a * t) on left",
    ]

    def run(**values):
        model = fc.Model.from_equations(lines, parameters=values)
        return simulate(model, fc.Mesh.box([0, 1], 20), {"u": 0.5, "v": "K"}, 0.01, scheme=scheme)

    first = run(D=1, chi=1, K=1, r=1, a=1, m=0.5).frame()["u"]
    before = compiled.cache_info().misses
    second = run(D=0.7, chi=-2, K=3, r=0, a=0.2, m=0.8).frame()["u"]
    assert compiled.cache_info().misses == before
    assert np.abs(first - second).max() > 1e-3


def test_nested_terms_are_computed_once(monkeypatch):
    lines = ["a0 = u", "L0 = such_that(integral(L0 * u) == 1)"]
    for k in range(1, 8):
        lines += [f"a{k} = mean(a{k - 1} * u) + integral(a{k - 1})"]
        lines += [f"L{k} = such_that(integral(L{k} * L{k - 1} * u) == {k + 1})"]
    model = fc.Model.from_equations([*lines, "u_t = 0"])
    formulas, roots, integrals = BoundFormulas(model, behind(fc.Mesh.box([0, 1], 8))), [], []
    for module in (program, evaluation):
        for name, calls in (("root_near", roots), ("global_value", integrals)):
            real = getattr(module, name)
            monkeypatch.setattr(module, name, lambda *a, f=real, c=calls: c.append(1) or f(*a))

    def both_ways(name):
        tree, u, out = formulas.named(name), np.full((1, 9), 2.0), np.empty((1, 9))
        Program(formulas, [tree])(0.0, u, out)
        return [out[0, 0], formulas.value(tree, {"u": u[0]})]

    assert both_ways("a7") == pytest.approx([2 * 3**7] * 2)
    assert len(integrals) == 2 * 14
    assert both_ways("L7") == pytest.approx([(8 * 6 * 4 * 2) / (7 * 5 * 3)] * 2)
    assert len(roots) == 2 * 8


def test_machine_code_can_be_freed_by_the_cycle_collector():
    for _ in range(3):
        cycle = [MachineCode(("entry:\nret void",))]
        cycle.append(cycle)
        assert cycle[0].addresses.all()
    del cycle
    assert gc.collect() > 0
