"""What is decided from the form of a formula: identities, conserved groups and kinds of flux."""

import itertools
import math

import pytest

import femchemo as fc
from femchemo._formulas.expressions import Expression
from femchemo._formulas.identities import sum_is_zero
from femchemo._formulas.signs import sign
from femchemo._formulas.transport import classify_flux
from femchemo._formulas.trees import variable
from femchemo._formulas.vectors import Term
from femchemo._models.formulas import Formulas, definitions_of

VALUES = {"K": 1e-20, "third": 1 / 3, "D": math.e / 1e7, "thrice": 3 * math.e / 1e7}


def tree(text):
    formulas = Formulas("uv", definitions_of(VALUES, str))
    return formulas.written_out(Expression(text, "test").tree, "test")


@pytest.mark.parametrize(
    "text",
    [
        "0.1 + 0.2 - 0.3",
        "3 * (1 / 3) * u - u",
        "3 * third * u - u",
        "thrice * u - 3 * D * u",
        "1e-300 * u / (u + v) + 1e-300 * v / (v + u) - 10^-300",
        "(u + v)^12 / (v + u)^11 - u - v",
        "exp(u * v) - exp(v * u) + sqrt(4) - 2",
        "where(u < 1, v, 0) - (u < 1) * v",
    ],
)
def test_identities(text):
    assert sum_is_zero([tree(text)])


@pytest.mark.parametrize(
    "text",
    [
        "1e6 * u * v + 1e-12 - 1e6 * v * u",
        "(1e6 + 1e-30) * u - 1e6 * u",
        "(D + 1e-30) * u - D * u",
        "0.333333333333 * 3 * u - u",
        "exp(-1e4 * u)",
        "where(u > 1e9, 1, 0)",
        "where(u, 1, 0) - u",
        "max(u, v) - u",
    ],
)
def test_no_term_is_too_small_or_too_rare_to_count(text):
    assert not sum_is_zero([tree(text)])


@pytest.mark.parametrize(
    ("sides", "groups"),
    [
        ({"R": "-1e6 * R + C + 1e-12", "C": "1e6 * R - C"}, []),
        ({"S": "-1e9 * S * I", "I": "1e9 * S * I - 1e-30 * I", "R": "1e-30 * I"}, ["IRS"]),
        ({"a": "-a * b", "b": "-a * b", "c": "2 * a * b"}, ["abc"]),
        ({"a": "-a * b", "b": "-a * b", "c": "a * b"}, []),
        ({"E": "3 * C - E * S", "S": "C - E * S", "C": "E * S - 3 * C", "P": "2 * C"}, ["CE"]),
    ],
)
def test_conserved_groups_in_any_order(sides, groups):
    for order in itertools.permutations(sides):
        model = fc.Model.from_equations([f"{name}_t = {sides[name]}" for name in order])
        assert ["".join(sorted(group)) for group in model.conserve] == groups


@pytest.mark.parametrize(
    ("text", "expected"),
    [("K + u / v", 1), ("-exp(x) * sqrt(t)", -1), ("x", 0), ("1 - K * u", 0), ("2 + sin(u)", 0)],
)
def test_signs(text, expected):
    assert sign(tree(text)) == expected


@pytest.mark.parametrize(
    ("coefficient", "kind"),
    [
        ("1 - exp(-u * v / K)", "drift"),
        ("log(1 + u / K)", "drift"),
        ("min(u, v)", "drift"),
        ("sqrt(u + v) - sqrt(v)", "drift"),
        ("u^1.5 / (K + u)", "drift"),
        ("u * (1 - (u + v) / K)", "filling"),
        ("u * (1 - u / v)", "filling"),
        ("u * (u < K)", "filling"),
        ("u + K", "cross"),
        ("u + max(v - 1, 0)", "cross"),
        ("u + (t > 5)", "cross"),
        ("cos(u)", "cross"),
    ],
)
def test_a_flux_is_drift_if_it_vanishes_with_the_field(coefficient, kind):
    found = classify_flux("u", (Term(tree(coefficient), variable("v")),))
    kinds = ["filling" if drift.max_vacancy else "drift" for drift in found.drifts]
    assert kinds + ["cross"] * len(found.crosses) == [kind]
