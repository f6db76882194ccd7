"""Values from independent prototypes, and second methods written out here."""

import numpy as np
import pytest
from agetrait.cases import (
    MUTATING,
    advance,
    as_run,
    birth,
    death,
    field,
    leslie_matrix,
    mass,
    simulate,
)
from scipy.interpolate import CubicSpline
from scipy.linalg import expm

import femchemo as fc

TRAITS = np.linspace(0, 5, 101)
AGES = np.linspace(0, 5, 101)


def start(traits):
    return np.exp(-0.8 * AGES[1:] - (traits[:, None] - 0.5) ** 2 / 2)


def with_inflow_column(n):
    n = np.pad(n, ((0, 0), (1, 0)))
    return n / mass(n)


def by_matrix_exponential(traits, eps, t=1):
    rows = zip(traits, start(traits), strict=True)
    return with_inflow_column(np.array([expm(t / eps * leslie_matrix(x)) @ n for x, n in rows]))


@pytest.mark.parametrize("cells", [500, pytest.param(5000, marks=pytest.mark.slow)])
def test_moments_without_mutations(cells):
    simulation = simulate(cells, end=0)
    for t, peak, mean, deviation in [(1, 2.138, 2.15698, 0.14604), (20, 2.165, 2.16552, 0.03241)]:
        row = advance(simulation, t).row()
        highest = field(simulation)[:, 1:].sum(axis=1).argmax()
        assert abs(highest - peak * cells / 5) <= 0.51
        assert row["spline_peak"] == pytest.approx(peak, abs=5e-4)
        for kind in ("trait", "spline"):
            assert row[f"{kind}_mean"] == pytest.approx(mean, abs=5e-6)
            assert row[f"{kind}_std"] == pytest.approx(deviation, abs=5e-6)


@pytest.mark.parametrize(("t", "peak"), [(1, 2.133), (20, 2.160)])
def test_peaks_rebuilt_from_eleven_traits(t, peak):
    traits = np.arange(2000, 2300) / 1000
    n = fc.AgeTrait.reconstruct(as_run(simulate(10, end=t)), traits, log=False)
    assert traits[n[:, 1:].sum(axis=1).argmax()] == peak


@pytest.fixture(scope="module")
def direct():
    return field(simulate(100, step=1e-4, scheme="direct"))


@pytest.mark.parametrize(
    ("cells", "log", "gap", "digit"),
    [
        (10, False, 0.0354, 1e-4),
        (10, True, 0.0270, 1e-4),
        (20, False, 9.7e-4, 1e-5),
        (20, True, 7.2e-4, 1e-5),
        (100, False, 7.7e-5, 1e-6),
        (100, True, 7.7e-5, 1e-6),
    ],
)
def test_gaps_to_the_direct_scheme(direct, cells, log, gap, digit):
    n = fc.AgeTrait.reconstruct(as_run(simulate(cells)), TRAITS, log=log)
    assert mass(abs(n - direct)) == pytest.approx(gap, abs=digit / 2)


@pytest.mark.slow
def test_time_errors_against_the_matrix_exponential():
    exact = by_matrix_exponential(TRAITS, 0.01)
    errors = [mass(abs(field(simulate(100, step=step)) - exact)) for step in (1, 0.5, 0.25)]
    assert errors == pytest.approx([3.3e-3, 5.4e-5, 2.8e-8], rel=0.02)


@pytest.mark.parametrize("scheme", ["asymptotic", "direct"])
def test_first_order_in_time(scheme):
    exact = by_matrix_exponential(TRAITS[::10], 1)
    runs = [simulate(10, step=step, eps=1, scheme=scheme) for step in (0.002, 0.001)]
    coarse, fine = (mass(abs(field(run) - exact)) for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(0.99, abs=0.02)


def test_first_order_in_age():
    n = [field(simulate(age_cells=100 * k, eps=0.1))[:, ::k] for k in (8, 16, 32)]
    assert np.log2(mass(abs(n[0] - n[1])) / mass(abs(n[1] - n[2]))) == pytest.approx(0.99, abs=0.02)


@pytest.mark.parametrize(
    ("scheme", "eps"), [("asymptotic", 1), pytest.param("direct", 1, marks=pytest.mark.slow)]
)
def test_automatic_steps_follow_the_tolerance(scheme, eps):
    exact = by_matrix_exponential(TRAITS[::10], eps)
    runs = [simulate(10, None, eps=eps, scheme=scheme, tolerance=each) for each in (1e-3, 1e-5)]
    loose, tight = (mass(abs(field(run) - exact)) for run in runs)
    assert loose < 0.02
    assert tight < loose / 5


@pytest.mark.parametrize(
    ("cells", "mean", "deviation"),
    [(20, 2.23744, 0.17119), (100, 2.19028, 0.16968), (400, 2.18740, 0.16942)],
)
def test_moments_with_mutations(cells, mean, deviation):
    row = simulate(cells, end=20, **MUTATING).row()
    assert row["trait_mean"] == pytest.approx(mean, abs=5e-6)
    assert row["trait_std"] == pytest.approx(deviation, abs=5e-6)


def by_runge_kutta(cells, kernel, end, steps, m=0.5, eps=0.1):
    """The trait's mean and deviation from the equation for n, with splined births."""
    x, z = np.linspace(0, 5, cells + 1), np.linspace(-1, 1, 41)
    weights = kernel(z) / kernel(z).sum()
    parents = x[:, None] - eps * z
    splines = CubicSpline(x, np.eye(len(x)))(parents)
    mixing = np.einsum("kl,kli->ki", weights * (abs(parents - 2.5) <= 2.5), splines)
    b, d = birth(AGES[1:], x[:, None]), death(AGES[1:], x[:, None])

    def change(n):
        births = 0.05 * (b * n).sum(axis=1)
        inflow = (1 - m) * births + m * mixing @ births
        return -(np.diff(n, prepend=inflow[:, None]) / 0.05 + d * n) * end / steps / eps

    n = start(x)
    for _ in range(steps):
        n = n + change(n + change(n + change(n + change(n) / 4) / 3) / 2)
        n /= n.sum()
    mean = n.sum(axis=1) @ x
    return mean, np.sqrt(n.sum(axis=1) @ (x - mean) ** 2)


@pytest.mark.parametrize("scheme", ["asymptotic", pytest.param("direct", marks=pytest.mark.slow)])
def test_a_lopsided_kernel_agrees_with_runge_kutta(scheme):
    keys = MUTATING | {"kernel": "(1 - z^2)^2 * (1 + z)^3", "scheme": scheme}
    row = simulate(125, step=0.01, end=1.5, **keys).row()
    expected = by_runge_kutta(50, lambda z: (1 - z**2) ** 2 * (1 + z) ** 3, 1.5, 1500)
    assert (row["trait_mean"], row["trait_std"]) == pytest.approx(expected, abs=3e-3)


@pytest.mark.slow
def test_mutations_converge_at_second_order_to_runge_kutta():
    expected = by_runge_kutta(200, lambda z: (1 - z**2) ** 2, 20, 20_000)
    assert expected == pytest.approx((2.18725, 0.16934), abs=1e-4)
    means = [simulate(cells, end=20, **MUTATING).row()["trait_mean"] for cells in (50, 100, 200)]
    assert np.log2((means[0] - means[1]) / (means[1] - means[2])) == pytest.approx(2, abs=0.3)
    row = simulate(800, step=0.02, end=20, **MUTATING).row()
    assert (row["trait_mean"], row["trait_std"]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_automatic_steps_follow_a_narrow_start_under_mutation():
    keys = {"end": 2, "eps": 0.3, "m": 0.5, "initial": {"q": "exp(-a)", "u": "-30 * (x - 1)^2"}}
    automatic = simulate(100, None, tolerance=0.01, **keys).row()
    direct = simulate(400, 0.01, scheme="direct", **keys).row()
    for name in ("trait_mean", "trait_std"):
        assert automatic[name] == pytest.approx(direct[name], abs=5e-3)
