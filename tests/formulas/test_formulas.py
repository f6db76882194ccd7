"""Formulas: what they mean, what is refused, and that the kernel agrees with NumPy."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._formulas.expressions import Expression
from femchemo._formulas.trees import FUNCTIONS, OPERATORS
from femchemo._operators.initial_values import initial_formulas, initial_values
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program

MESH = behind(fc.Mesh.box([[0], [1]], 300))
MODEL = fc.Model({"u": fc.Field(), "v": fc.Field()})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 * 3^2 + 1", 19),
        ("1/30", 1 / 30),
        ("where(1 < 2 < 3, pi, 0)", math.pi),
        ("1 < 2 & 3 > 4", 0),
        ("MAX(1, 5, 3) − clip(7, 0, 2)", 3),
        ("2 ** -1 + (1 != 2)", 1.5),
        ("9^9^9^9", math.inf),
    ],
)
def test_meaning(text, value):
    assert Expression(text, "key").evaluate({}) == value


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "open('file')",
        "[1, 2][0]",
        "lambda: 1",
        "'text'",
        "0,5",
        "2 x",
        "nan",
        "1e999",
        "sin(1, 2)",
        "noise()",
        "",
        "(" * 500 + "1" + ")" * 500,
        "1+" * 6000 + "1",
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_key(text):
    with pytest.raises(fc.InputError, match=r"model\.eta"):
        Expression(text, "model.eta")


def assert_kernel_agrees(texts):
    formulas = BoundFormulas(MODEL, MESH)
    unknowns = formulas.unknowns
    trees = [formulas.tree(text, "key") for text in texts]
    state = np.round(np.random.default_rng(0).uniform(-1.5, 1.5, (2, unknowns.size)), 1)
    out = np.zeros((len(trees), unknowns.size))
    Program(formulas, trees)(0.3, state, out)
    nodal = {"t": 0.3, "u": unknowns.unfold(state[0]), "v": unknowns.unfold(state[1])}
    for tree, values, text in zip(trees, out, texts, strict=True):
        expected = formulas.nodal(tree, nodal)
        np.testing.assert_allclose(unknowns.unfold(values), expected, 1e-9, 1e-12, err_msg=text)


def test_every_operation_is_compiled_rightly():
    arguments = {"where": "u, v, 2"} | dict.fromkeys(("min", "max", "atan2", "hypot"), "u, v")
    texts = [f"{name}({arguments.get(name, 'u')})" for name in FUNCTIONS]
    texts += [f"u {op} v" for op in OPERATORS if op not in ("negate", "not")]
    assert_kernel_agrees([*texts, "-u", "not u", "u^2", "u^3 * u^4", "noise(1)", "sin(t)"])


FORMULAS = st.recursive(
    st.sampled_from(["u", "v", "x", "t", "2", "0.5"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "abs", "-"]), inner),
        st.builds("({})^2".format, inner),
        st.builds("where(u < v, {}, {})".format, inner, inner),
    ),
    max_leaves=12,
)


@settings(max_examples=60)
@given(st.lists(FORMULAS, min_size=1, max_size=4))
def test_shared_terms_and_reused_slots_change_nothing(texts):
    assert_kernel_agrees(texts)


def test_parameters_may_not_form_a_circle_or_explode():
    with pytest.raises(fc.InputError, match="a -> b -> a"):
        fc.Model({"u": fc.Field()}, parameters={"a": "b", "b": "a + 1"})
    doubling = {f"k{n}": f"k{n - 1} + k{n - 1}" for n in range(1, 60)} | {"k0": "u"}
    with pytest.raises(fc.InputError, match="Simplify"):
        BoundFormulas(fc.Model({"u": fc.Field()}, parameters=doubling), MESH)


def test_random_data_follow_their_seeds():
    def draw(u, v, seed=0):
        return initial_values(initial_formulas(MODEL, MESH, {"u": u, "v": v}, seed)).values()

    assert np.array_equal(*draw("noise(1, seed=3)", "noise(1, seed=3)"))
    first, second = draw("noise(2)", "noise(2)")
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.2
    assert first.std() == pytest.approx(2, rel=0.15)
    assert np.array_equal(first, next(iter(draw("noise(2)", 0))))
    assert not np.array_equal(first, next(iter(draw("noise(2)", 0, seed=1))))


def test_bumps_do_not_depend_on_the_mesh_and_wrap():
    def bumps(cells):
        mesh = fc.Mesh.box([[0], [1]], cells, periodic=True)
        return initial_values(initial_formulas(MODEL, behind(mesh), {"u": "bumps(9, 1, 0.05)"}))[
            "u"
        ]

    np.testing.assert_allclose(bumps(64)[::2], bumps(32), atol=1e-14)
    assert bumps(32)[0] == pytest.approx(bumps(32)[-1])
