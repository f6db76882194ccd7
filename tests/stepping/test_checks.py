"""A run that has gone wrong never looks like a success, and a healthy one gets no warning."""

import re

import numpy as np
import pytest
from support import one_field, simulate

import femchemo as fc

LINE = fc.Mesh.box([[0], [1]], 64)


def waves(step, end=120, cells=48, **settings):
    """A part of Example 6 of the SPIMEX paper, where people cluster; 128 cells are all of it."""
    side = cells / 128
    mesh = fc.Mesh.box([[0, 0], [side, side]], cells, periodic=True)
    bumps = f"bumps({round(30 * side**2)}, 0.001, 0.01)"
    initial = dict.fromkeys(["E", "P", "A", "Im", "Ip"], bumps)
    initial["S"] = "1 - E - P - A - Im - Ip"
    return simulate(fc.Epidemic(D=0.00035, eta=0.03125), mesh, initial, end, step=step, **settings)


def suggested_step(message):
    return float(re.search(r"use time.step = ([\d.e-]+),", str(message))[1])


@pytest.mark.parametrize("cells", [48, pytest.param(128, marks=pytest.mark.slow)])
def test_clustering_fails_at_a_long_step_and_agrees_at_short_and_automatic_ones(cells):
    with pytest.raises(fc.ComputationError, match="cannot be trusted") as failure:
        waves(0.4, cells=cells)
    assert suggested_step(failure.value) == 0.1
    fixed, automatic = waves(0.1, cells=cells), waves("auto", cells=cells)
    # The clusters end up on single nodes, at any step.
    assert fixed.warnings.keys() == automatic.warnings.keys() == {"resolution"}
    expected, found = fixed.row(), automatic.row()
    for name in ("carriers", "q_std"):
        assert found[name] == pytest.approx(expected[name], rel=0.02)


def test_with_the_check_off_the_run_goes_on_with_warnings():
    done = waves(0.4, end=60, cells=128, check=False)
    assert done.t == 60
    assert {"oscillation", "projection"} <= done.warnings.keys()


@pytest.mark.parametrize("step", [1.2, 3, 40])
def test_the_suggested_step_works(step):
    model = fc.Crime(D=0.01, eta=0.3, omega=1, kappa=1, gamma=1)
    initial = {"rho": "1 + 0.3 * cos(pi * x)", "A": "1 + 0.3 * cos(3 * pi * x)"}
    with pytest.raises(fc.ComputationError) as failure:
        simulate(model, LINE, initial, 240, step=step)
    assert not simulate(model, LINE, initial, 40, step=suggested_step(failure.value)).warnings


def test_ringing_is_reported_with_a_step_that_damps_it():
    model, initial = one_field(diffusion=1), {"u": "1 + noise(0.02)"}
    warning = simulate(model, LINE, initial, 3, step=0.1).warnings["oscillation"]
    assert not simulate(model, LINE, initial, 0.1, step=suggested_step(warning)).warnings


@pytest.mark.parametrize("step", [0.01, "auto"])
def test_a_sink_that_the_projection_covers_for_is_a_failure(step):
    with pytest.raises(fc.ComputationError, match=r"field u keeps turning negative.*reactions"):
        simulate(one_field(reaction="-1"), LINE, {"u": "0.5 + x"}, 2, step=step)


def test_a_false_claim_of_conservation_is_refused_or_caught():
    def model(reaction):
        return fc.Model({"u": fc.Field(reaction=reaction)}, conserve=["u"])

    with pytest.raises(fc.InputError, match=r"model\.conserve"):
        simulate(model("-0.01 * u"), LINE, {"u": 1}, 1)
    with pytest.raises(fc.ComputationError, match=r"model\.conserve"):
        simulate(model("where(abs(t - 0.53) < 0.01, 1, 0)"), LINE, {"u": 1}, 1)


def test_negative_values_are_reported_when_the_projections_are_off():
    done = simulate(one_field(reaction="-1"), LINE, {"u": 1}, 2, step=0.1, projection=False)
    np.testing.assert_allclose(done.frame()["u"], -1)
    assert "negative" in done.warnings


@pytest.mark.parametrize(("cells", "warned"), [(48, True), (256, False)])
def test_hotspots_narrower_than_the_mesh_are_reported(cells, warned):
    mesh = fc.Mesh.box([[0], [2 * np.pi]], cells, periodic=True)
    initial = {"rho": 0.0985, "A": "0.1596 + bumps(10, 0.02, 0.05)"}
    run = fc.solve(fc.Crime(), mesh, initial, end=400, step=0.1, every=100)
    assert np.ptp(run["A"]) > 0.3
    assert ["not resolved" in warning for warning in run.warnings] == [True] * warned


@pytest.mark.parametrize("D", [0.001, 0.01, 0.1, 1])
def test_the_paper_s_hotspot_runs_start_without_a_warning(D):
    mesh = fc.Mesh.box([[0, 0], [np.pi / 2] * 2], 64, periodic=True)
    bumps = " + bumps(8, 0.02, 0.005, seed=1)"
    initial = {"rho": "0.0985" + bumps, "A": "0.1596" + bumps}
    assert not simulate(fc.Crime(D=D), mesh, initial, 3, step=0.01).warnings


@pytest.mark.parametrize("rate", [25, 80, 3000])
def test_a_swelling_zigzag_fails_before_it_overflows(rate):
    model = one_field(reaction=f"-{rate} * u", projection="none")
    with pytest.raises(fc.ComputationError, match="oscillates"):
        simulate(model, LINE, {"u": 1}, 0.9, step=0.1)


def test_a_run_too_short_to_show_its_instability_is_warned():
    run = fc.solve(one_field(reaction="-50 * u", projection="none"), LINE, {"u": 1}, end=2, step=1)
    assert suggested_step(run.warnings[0]) <= 0.01


def test_a_travelling_front_is_no_zigzag():
    model = one_field(diffusion=1e-4, reaction="u * (1 - u)")
    mesh = fc.Mesh.box([0, 1], 400)
    assert not fc.solve(model, mesh, {"u": "exp(-400 * x^2)"}, end=40, step=0.5, every=1).warnings


@pytest.mark.parametrize(
    ("signal", "reaction", "dirichlet"),
    [("60 * x", 0, {}), ("c", "where(x == 0.5, 100, 0)", {}), ("c", 0, {"left": "100 * t"})],
    ids=["wall", "source", "boundary"],
)
def test_a_sharp_peak_that_cannot_blow_up_is_not_stopped(signal, reaction, dirichlet):
    u = fc.Field(diffusion=0.1, taxis=fc.Taxis(signal), reaction=reaction, dirichlet=dirichlet)
    model = fc.Model({"u": u, "c": fc.Field(diffusion=1, reaction="u - c")})
    peak = simulate(model, LINE, {"u": 1e-3}, 0.2).frame()["u"].max()
    assert peak > 0.02


def test_a_sink_that_empties_a_whole_field_is_not_called_a_blow_up():
    with pytest.raises(fc.ComputationError, match="u is driven below zero at t = 1,"):
        simulate(one_field(diffusion=1, reaction=-1), LINE, {"u": 1}, 2)
