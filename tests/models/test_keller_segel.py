import numpy as np
import pytest

import femchemo as fc

SMALL = {"mesh.box": [[-0.6, -0.6], [0.6, 0.6]], "mesh.cells": 64, "output.every": 0.01}


def assert_non_negative_with_mass(run, mass):
    assert min(run.field(name, t).min() for name in "uc" for t in run.times) >= 0
    assert run.series["u_integral"][0] == pytest.approx(mass, rel=1e-6)
    assert np.ptp(run.series["u_integral"]) < 1e-12 * mass


def test_below_the_critical_mass_the_peak_spreads():
    run = fc.run_scenario("keller-segel", set=SMALL | {"model.parameters.mass": 0.8 * 8 * np.pi})
    assert_non_negative_with_mass(run, 0.8 * 8 * np.pi)
    assert run["u"].max() < run.field("u", 0).max() / 2
    assert not run.warnings


@pytest.mark.parametrize("step", ["auto", 1e-5])
def test_above_it_the_run_ends_when_the_peak_is_no_longer_resolved(step):
    changes = SMALL | {"model.parameters.mass": 16 * np.pi, "time.step": step}
    with pytest.raises(fc.ComputationError, match="peak of u is no longer resolved") as failure:
        fc.run_scenario("keller-segel", set=changes)
    run = failure.value.run
    assert run.status == "failed"
    assert_non_negative_with_mass(run, 16 * np.pi)
    assert run["u"].max() > 10 * run.field("u", 0).max()
