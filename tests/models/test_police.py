import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import delaunay_square, simulate

import femchemo as fc


def test_a_uniform_state_follows_the_ordinary_differential_equations():
    def rates(t, state):
        rho, A, H = state
        crimes = rho * (A + 0.02) * np.exp(-0.5)
        return 1.5 * np.exp(-0.5) - crimes, crimes - A, (crimes - H) / 5

    exact = solve_ivp(rates, (0, 4), (0.3, 2, 0.1), rtol=1e-10, atol=1e-12).y[:, -1]
    initial = {"rho": 0.3, "A": 2, "H": 0.1, "police": 0.5}
    frame = simulate(fc.Police(), fc.Mesh.box([[0], [1]], 2), initial, 4).frame()
    assert [frame[name][0] for name in ("rho", "A", "H")] == pytest.approx(exact, rel=2e-4)


def test_without_police_it_is_the_crime_model():
    mesh, initial = delaunay_square(6), {"rho": "1 + x", "A": "1 + y"}
    rates = {"D": 0.1, "eta": 0.15, "omega": 1, "kappa": 1, "gamma": 1.5, "A0": 0.02}
    police = simulate(fc.Police(**rates), mesh, initial | {"H": 1}, 1, step=0.01).frame()
    crime = simulate(fc.Crime(**rates), mesh, initial, 1, step=0.01).frame()
    np.testing.assert_allclose(police["A"], crime["A"], rtol=1e-12)


def test_the_police_keep_their_number_and_settle_as_the_square_of_frozen_reports():
    mesh = delaunay_square(6)
    initial = {"rho": 1, "A": 1, "police": 0.5, "H": "1 + x"}
    police = simulate(fc.Police(delay=1e12, eta=1), mesh, initial, 2).frame()["police"]
    shape = (1 + mesh.points[:, 0]) ** 2
    np.testing.assert_allclose(police, 0.5 * shape / mesh.integrate(shape), rtol=1e-5)


def test_reports_must_start_positive():
    with pytest.raises(fc.InputError, match=r"initial\.H must be positive"):
        simulate(fc.Police(), delaunay_square(3), {"rho": 1}, 1)
