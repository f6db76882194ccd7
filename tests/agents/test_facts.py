"""Agents against the equations that they average to, and against probability theory."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import delaunay_square, simulate

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._runs.start import new_simulation

LINE = fc.Mesh.box([[0], [1]], 12)
WALKING = {"omega": 0, "kappa": 0, "gamma": 0, "eta": 0}
IDLE = {"delta_p_plus": 0, "delta_p_minus": 0, "eta": 0}
PROBLEMS = {
    "crime": (
        fc.Crime(D="0.02 * (1 + x)", eta=0.3, omega=1, kappa=1, gamma="1 + y"),
        {"rho": "1 + 0.5 * cos(3 * x)", "A": "0.5 + x * y"},
    ),
    "police": (
        fc.Police(D=0.02, delay=0.5),
        {"rho": 1, "A": "1 + x", "police": "0.2 + y", "H": "1 + 0.5 * sin(4 * x)"},
    ),
    "epidemic": (
        fc.Epidemic(D="0.05 * (1 + 2 * t)", lam="3 * (t < 0.4)", p_H=0.4, delta_R=1),
        {"S": 1, "E": "0.4 * x", "P": "0.4 * y", "Ip": 0.2, "R": 0.2, "p": "0.5 + x"},
    ),
}


def agents(model, mesh, initial, end, count, **settings):
    return simulate(
        model, mesh, initial, end, agents={"count": count, "incidents": False}, **settings
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_distance_from_the_equations_falls_as_the_root_of_the_count(name):
    mesh, (model, initial) = delaunay_square(7), PROBLEMS[name]
    exact = simulate(model, mesh, initial, 0.6, tolerance=1e-7).frame()
    counts, distances = 10 ** np.array([3, 4, 5, 6]), []
    for count in counts:
        found = agents(model, mesh, initial, 0.6, count).frame()
        distances.append([mesh.integrate((found[f] - exact[f]) ** 2) ** 0.5 for f in exact])
    slopes = np.polyfit(np.log(counts), np.log(distances), 1)[0]
    assert slopes == pytest.approx(-0.5, abs=0.09)


@pytest.mark.parametrize("count", [4000, 10**6])
def test_free_agents_spread_with_the_variance_of_their_diffusion(count):
    mesh = fc.Mesh.box([[-3, -3], [3, 3]], [30, 20])
    start = {"S": "x^2 + y^2 < 0.001"}
    density = agents(fc.Epidemic(D=0.4, **IDLE), mesh, start, 1.5, count).frame()["S"]
    variances = (density * mesh.mass) @ mesh.points**2 / mesh.integrate(density)
    assert variances == pytest.approx(2 * 0.1 * 1.5, rel=5 / count**0.5)


@pytest.mark.parametrize(("count", "max_step"), [(5000, None), (5000, 1e-4), (10**6, None)])
def test_in_a_fixed_signal_agents_are_multinomial_about_its_square(count, max_step):
    """The three ways of drawing: by lots, for a small chance, and for a crowd."""
    mesh, model = delaunay_square(6), fc.Epidemic(D=4, p0=0.1, **IDLE)
    run = agents(
        model,
        mesh,
        {"S": 1, "p": "0.4 + x"},
        0.8 if count > 5000 else 0.3,
        count,
        max_step=max_step,
    )
    found = run.frame()["S"] * mesh.mass
    expected = (0.5 + mesh.points[:, 0]) ** 2 * mesh.mass
    found, expected = (count * values / values.sum() for values in (found, expected))
    assert 0.5 < ((found - expected) ** 2 / expected).mean() < 1.6


@pytest.mark.long
def test_an_outbreak_from_one_case_dies_out_as_its_branching_process_does():
    """Without diffusion each node is a well-mixed town, with one case among 1,000 people."""
    towns, people = 2000, 1000
    mesh = fc.Mesh.box([[0], [1]], towns, periodic=True)
    rates = {"lam": 0.8, "beta": 0.5, "alpha": 2, "eta_prime": 1, "rho": 0.6, "p_H": 0.5}
    rates |= {"delta_A": 0.7, "delta_Im": 0.4, "delta_Ip": 1, "delta_H": 1, "delta_R": 0}
    start = {"S": 1 - 1 / people, "E": 1 / people}
    run = agents(fc.Epidemic(D=0, **rates), mesh, start, 10, towns * people)

    def backward(_, extinct):
        """The chance that one carrier's line has ended, by the carrier's compartment."""
        exposed, *infectious = extinct
        onward = [np.dot([0.4, 0.3, 0.3], infectious[1:]), 1, 1, 1]
        births = np.multiply([0.4, 0.4, 0.8, 0.8], infectious) * (exposed - 1)
        moves = np.multiply([1, 0.7, 0.4, 1], np.subtract(onward, infectious))
        return [2 * (infectious[0] - exposed), *(births + moves)]

    expected = solve_ivp(backward, (0, 10), np.zeros(5), rtol=1e-6).y[0, -1]
    carriers = sum(run.frame()[name][:towns] for name in ("E", "P", "A", "Im", "Ip"))
    assert (carriers == 0).mean() == pytest.approx(expected, abs=0.03)
    assert run.row()["agents"] == towns * people


def test_crimes_come_as_offenders_do_and_raise_the_attractiveness():
    model = fc.Crime(D=0.01, omega=0, kappa=0.7, gamma=2, A0=1)
    run = agents(model, LINE, {"rho": 1, "A": 0}, 5, 500)
    row = run.row()
    assert row["A_integral"] == pytest.approx(0.7 * row["incidents"] / 500, rel=1e-12)
    arrivals = row["incidents"] + row["agents"] - 500
    assert arrivals == pytest.approx(5000, abs=3 * 5000**0.5)


def test_near_repeats_have_the_mean_and_variance_of_a_hawkes_process():
    """Without spreading, each node counts a process of its own, in which a crime brings 1/2."""
    places, end = 1000, 60
    mesh = fc.Mesh.box([[0], [places]], places, periodic=True)
    model = fc.NearRepeat(theta=0.5, omega=1, spread=0, background=0.2)
    run = new_simulation(behind(fc.Scenario(model, mesh, {"B": 0.2}, end=end, agents={})))
    crimes = np.zeros(places)
    while run.t < end:
        run.advance(end)
        np.add.at(crimes, *run.incidents())
    assert crimes.mean() == pytest.approx(0.2 * end / 0.5, rel=0.04)
    assert crimes.var() == pytest.approx(0.2 * end / 0.5**3, rel=0.17)


def test_a_short_pulse_is_not_missed():
    for pulse in (
        "1000 * (abs(t - 33.3) < 0.005)",
        "10 / sqrt(pi) / 0.01 * exp(-(100 * t - 3330)^2)",
    ):
        model = fc.Crime(D=0, A0=1e-12, **WALKING | {"gamma": pulse})
        run = agents(model, LINE, {"rho": 1, "A": 0}, 100, 10**4)
        assert run.row()["rho_integral"] == pytest.approx(11, abs=0.12)
