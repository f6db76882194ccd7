"""Each kind of term is of second order. SymPy manufactures the solutions."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from support import delaunay_square, orders, simulate

import femchemo as fc

x, y, t = sp.symbols("x y t")
U = 2 + sp.cos(2 * x + t) * sp.sin(y + 1)
V = 2 + sp.sin(x + 2 * y - t)
END = 0.25


def grad(f):
    return sp.Matrix([f.diff(x), f.diff(y)])


def div(flux):
    return flux[0].diff(x) + flux[1].diff(y)


def text(formula):
    return f"({formula})"


FLUXES = {
    "diffusion in t and the fields": (
        "(1 + t) * u * v * grad(u) / 9",
        (1 + t) * U * V * grad(U) / 9,
    ),
    "two taxis terms": (
        "grad(u) - u * v * grad(v) + t * u * grad(x * y)",
        grad(U) - U * V * grad(V) + t * U * grad(x * y),
    ),
    "volume filling": (
        "grad(u) - u * (1 - u / 4) * grad(v)",
        grad(U) - U * (1 - U / 4) * grad(V),
    ),
    "cross-diffusion": ("grad(u * v) / 2 + grad(v) / 3", grad(U * V) / 2 + grad(V) / 3),
    "flow": ("grad(u) / 2 - u * [t - y, x]", grad(U) / 2 - U * sp.Matrix([t - y, x])),
    "tensor": (
        "[[1, 0.3 * t], [0.3 * t, 1 + x]] * grad(u)",
        sp.Matrix([[1, 0.3 * t], [0.3 * t, 1 + x]]) * grad(U),
    ),
    "norm": (
        "grad(u) - u * grad(v) / (3 + norm(grad(v))^2)",
        grad(U) - U * grad(V) / (3 + grad(V).dot(grad(V))),
    ),
}
MEAN = sp.integrate(U, (x, 0, 1), (y, 0, 1))
KINDS = [*FLUXES, "integral", "condition", "solved field", "inflow"]


@cache
def model(kind):
    typed, flux = FLUXES.get(kind, ("grad(u) - u * grad(v)", grad(U) - U * grad(V)))
    term, value = {"integral": ("u * integral(u)", U * MEAN), "condition": ("L", MEAN / 2)}.get(
        kind, ("0", 0)
    )
    rate = 0 if kind == "solved field" else 1
    lines = [
        f"u_t = div({typed}) - {term} + {text(U.diff(t) - div(flux) + value)}",
        f"{rate} * v_t = laplace(v) + u - v + {text(rate * V.diff(t) - div(grad(V)) - U + V)}",
        "L = such_that(mean(u / L) == 2)",
    ]
    fields = {"u": {"dirichlet": {"boundary": text(U)}}, "v": {"dirichlet": {"boundary": text(V)}}}
    if kind == "inflow":
        sides = {"left": -flux[0], "right": flux[0], "bottom": -flux[1], "top": flux[1]}
        fields["u"] = {"flux": {side: f"{text(inflow + U)} - u" for side, inflow in sides.items()}}
    return fc.Model.from_equations(lines, fields=fields)


@cache
def mesh(level):
    plain = delaunay_square(4)
    edges = np.vstack([plain.cells[:, pair] for pair in ([0, 1], [1, 2], [2, 0])])
    places = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    sides = {n: edges[(plain.points[edges, a] == at).all(axis=1)] for n, (a, at) in places.items()}
    named = fc.Mesh(plain.points, plain.cells, boundaries=sides)
    return named.refined(level) if level else named


def solved(kind, level, **settings):
    initial = {"u": text(U.subs(t, 0)), "v": text(V.subs(t, 0))}
    return simulate(model(kind), mesh(level), initial, END, **settings).frame()["u"]


@pytest.mark.parametrize("kind", KINDS)
def test_in_space(kind):
    exact, errors = sp.lambdify([x, y], U.subs(t, END)), []
    for level in (1, 2):
        u = solved(kind, level, step=END / 100, scheme="spimex")
        errors.append(np.sqrt(mesh(level).integrate((u - exact(*mesh(level).points.T)) ** 2)))
    assert orders(errors) > 1.8


@pytest.mark.parametrize("scheme", ["spimex", "rkc"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_in_time(kind, scheme):
    # The kinks of the limiter blur the order at longer steps.
    longest = END / (100 if kind == "flow" else 25)
    found = [solved(kind, 0, step=longest / parts, scheme=scheme) for parts in (1, 2, 4)]
    assert orders(np.abs(np.diff(found, axis=0)).max(axis=1)) > 1.75


@pytest.mark.parametrize("periodic", [False, True])
def test_drift_without_diffusion(periodic):
    errors, model = [], fc.Model.from_equations("u_t = -div(u * [0.3, 0.2])")
    for level in (2, 3):
        grid = fc.Mesh.box([[0, 0], [1, 1]], 4 << level, periodic=True) if periodic else mesh(level)
        initial = {"u": "exp(-((x - 0.45)^2 + (y - 0.45)^2) / 0.03)"}
        u = simulate(model, grid, initial, 0.3, tolerance=1e-4).frame()["u"]
        exact = np.exp(-((grid.points - [0.54, 0.51]) ** 2).sum(axis=1) / 0.03)
        errors.append(grid.integrate(np.abs(u - exact)))
    assert orders(errors) > 1.7


def test_a_local_average():
    model, errors = fc.Model.from_equations("u_t = average(u, 0.2) - u"), []
    for cells in (21, 42, 84):
        ring = fc.Mesh.box([0, 1], cells, periodic=True)
        u = simulate(model, ring, {"u": "2 + cos(2 * pi * x)"}, 1, step=0.005).frame()["u"]
        errors.append(abs(u[0] - 2 - np.exp(np.sinc(0.4) - 1)))
    assert orders(errors).mean() > 1.7
