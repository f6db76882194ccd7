"""A typed field is kept non-negative until its data or its own equation say otherwise."""

import numpy as np
import pytest
from support import distorted_box, simulate

import femchemo as fc

LINE = fc.Mesh.box([0, 1], 32)


def typed(*lines, **settings):
    return fc.Model.from_equations(lines, **settings)


def test_a_field_that_starts_negative_is_signed_and_its_roots_are_not_clipped():
    done = simulate(typed("u_t = (4 + u^2)^0.5"), LINE, {"u": -3}, 0.5)
    assert done.frame()["u"] == pytest.approx(2 * np.sinh(np.arcsinh(-1.5) + 0.5), rel=1e-4)
    assert not done.warnings


@pytest.mark.parametrize("step", ["auto", 0.005])
@pytest.mark.parametrize(
    "lines",
    [
        ["u_t = -v", "v_t = u"],
        ["u_t = 0.1 * laplace(u)", "v_t = 0 * v", "u = cos(t) on boundary"],
        ["u_t = 0.1 * laplace(u) + laplace(v * x^2 * (1.5 - x))", "v_t = 1"],
    ],
    ids=["reaction", "boundary", "cross-diffusion"],
)
def test_its_own_equation_takes_it_below_zero_with_one_warning(lines, step):
    done = simulate(typed(*lines), LINE, {"u": 1}, 3, step=step)
    stated = typed(*lines, fields={"u": {"projection": "none"}})
    expected = simulate(stated, LINE, {"u": 1}, 3, step=step)
    assert done.frame()["u"].min() < -0.5
    np.testing.assert_allclose(done.frame()["u"], expected.frame()["u"], atol=1e-3)
    assert list(done.warnings) == ["signed u"]
    assert not expected.warnings


def test_a_stated_projection_holds():
    model = typed("u_t = -1", fields={"u": {"projection": "l2"}})
    with pytest.raises(fc.ComputationError, match="below zero"):
        simulate(model, LINE, {"u": 1}, 2)


def test_an_undershoot_of_the_mesh_is_still_projected():
    done = simulate(typed("u_t = laplace(u) - u"), distorted_box(3, 4), {"u": "x + y < 0.6"}, 0.01)
    assert done.summary()["projection"]["steps"] > 0
    assert done.frame()["u"].min() >= 0
    assert "signed u" not in done.warnings


@pytest.mark.parametrize("adapt", [False, True])
def test_it_stays_signed_when_it_is_resumed(adapt, tmp_path):
    model, start = typed("u_t = 0.01 * u_xx - 1"), {"u": "1 + exp(-50 * x^2)"}
    fc.solve(model, LINE, start, end=1.5, adapt=adapt, out=tmp_path / "run")
    run = fc.run_scenario(tmp_path / "run", out=tmp_path / "run", resume=True, set={"time.end": 3})
    assert run.series["u_integral"][-1] == pytest.approx(np.sqrt(np.pi / 200) - 2, rel=1e-3)
    assert len(run.warnings) == 1
