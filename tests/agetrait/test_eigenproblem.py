import numpy as np
import pytest
from agetrait.cases import birth, leslie_matrix, model
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import femchemo as fc

TRAITS = [0.5, 1, 1.5, 2, 2.5, 3]


def test_growth_rates_match_the_reference():
    expected = [-3.078882, -1.650031, -1.145400, -1.000737, -1.014525, -1.075950]
    assert model().growth_rate(TRAITS) == pytest.approx(expected, abs=5e-7)


def test_growth_rates_extrapolate_to_the_continuous_ones():
    coarse, fine = (model(age_cells=cells).growth_rate(TRAITS) for cells in (10_000, 20_000))
    expected = [-3.134900, -1.648647, -1.137016, -0.992871, -1.009800, -1.073353]
    assert 2 * fine - coarse == pytest.approx(expected, abs=2e-6)


def test_fittest_trait():
    best = minimize_scalar(lambda x: -model().growth_rate(x), bracket=(2, 2.2, 2.5))
    assert best.x == pytest.approx(2.16647, abs=1e-5)
    assert -best.fun == pytest.approx(-0.993532, abs=1e-6)


@pytest.mark.parametrize("x", [0, 0.5, 2.2, 5])
def test_eigenvectors_solve_the_matrix_problem_and_its_transpose(x):
    population, matrix = model(), leslie_matrix(x)
    rate = population.growth_rate(x)
    profile, dual = population.stable_ages(x), population.reproductive_value(x)
    assert (profile > 0).all() and (dual >= 0).all()
    assert matrix @ profile[1:] == pytest.approx(rate * profile[1:], rel=1e-9, abs=0)
    assert dual[1:] @ matrix == pytest.approx(rate * dual[1:], rel=1e-9, abs=0)
    assert 0.05 * profile[1:].sum() == pytest.approx(1)
    assert 0.05 * profile[1:] @ dual[1:] == pytest.approx(1)
    assert profile[0] == pytest.approx(0.05 * birth(population.ages, x)[1:] @ profile[1:])


@given(st.floats(0.5, 50), st.floats(0, 1e4))
def test_constant_rates_grow_at_birth_minus_death(b, d):
    population = fc.AgeTrait(birth=b, death=d, eps=1, max_age=100, age_cells=2000)
    assert population.growth_rate(0) == pytest.approx(b - d, abs=1e-8)


def test_results_take_the_shape_of_the_traits():
    assert isinstance(model().growth_rate(1), float)
    assert model().stable_ages(1).shape == (101,)
    assert model().reproductive_value(np.ones((2, 3))).shape == (2, 3, 101)


def test_a_trait_without_a_root_is_refused():
    with pytest.raises(fc.InputError, match=r"zero at every age for x = 0\b"):
        model(birth="x").growth_rate([1, 0])
    with pytest.raises(fc.InputError, match="no growth rate on this age grid"):
        model(birth="0.01 * (a < 1)", death="100 * (a < 2)", age_cells=10).growth_rate(1)


@pytest.mark.parametrize("traits", [[], [1, np.nan], "two"])
def test_bad_traits_are_refused(traits):
    with pytest.raises(fc.InputError, match="traits must be"):
        model().growth_rate(traits)
