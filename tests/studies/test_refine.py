import csv
import math

import numpy as np
import pytest
import shapely

import femchemo as fc
from femchemo._base.fronts import behind
from femchemo._cli import main
from femchemo._runs.start import initial_fields
from femchemo._studies.refinement.levels import finer

# From an independent prototype: L2 of the densities and H1 of the signal, level by level.
TABLES = {
    ("convergence", "space"): (
        [2.2381e-4, 5.7282e-5, 1.4363e-5, 3.5538e-6, 8.4644e-7],
        [3.7448e-2, 9.5421e-3, 2.3901e-3, 5.9122e-4, 1.4081e-4],
    ),
    ("convergence-epidemic", "space"): (
        [1.1163e-4, 2.8302e-5, 7.0976e-6, 1.7562e-6, 4.1830e-7],
        [7.7864e-3, 2.0106e-3, 5.0532e-4, 1.2510e-4, 2.9801e-5],
    ),
    ("convergence", "time"): (
        [4.7073e-7, 1.1749e-7, 2.9340e-8, 7.3233e-9, 1.8217e-9],
        [1.2369e-5, 3.0913e-6, 7.7254e-7, 1.9290e-7, 4.7992e-8],
    ),
    ("convergence-epidemic", "time"): (
        [3.2942e-7, 8.2288e-8, 2.0558e-8, 5.1324e-9, 1.2769e-9],
        [1.5245e-6, 3.8049e-7, 9.5020e-8, 2.3717e-8, 5.8994e-9],
    ),
}
IN_TIME = {"mesh.cells": 128, "time.end": 0.2, "time.step": 2e-3}
HEAT = fc.Model({"u": fc.Field(diffusion=0.1)})
COOLING = "2 + exp(-0.1 * pi^2 * t) * cos(pi * x)"


def as_in_the_paper(study):
    *densities, signal = behind(study)["settings"]["fields"]
    return np.sqrt(sum(study[f"{name}_l2"] ** 2 for name in densities)), study[f"{signal}_h1"]


def rod(**time):
    return fc.Scenario(HEAT, fc.Mesh.box([0, 1], 8), {"u": "2 + cos(pi * x)"}, end=1, **time)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "along"), TABLES)
def test_the_four_tables(name, along):
    reference, changes = (512, None) if along == "space" else (1e-5, IN_TIME)
    study = fc.refine(name, along=along, levels=5, reference=reference, set=changes)
    for found, expected in zip(as_in_the_paper(study), TABLES[name, along], strict=True):
        assert found == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("name", ["convergence", "convergence-epidemic"])
@pytest.mark.long
def test_the_first_rows_of_the_tables(name):
    """Against cheaper references, whose own second-order error is allowed for."""
    space = fc.refine(name, levels=2, reference=64)
    share = (1 - (np.array([8, 16]) / 64) ** 2) / (1 - (np.array([8, 16]) / 512) ** 2)
    for found, expected in zip(as_in_the_paper(space), TABLES[name, "space"], strict=True):
        assert found / share == pytest.approx(expected[:2], rel=2e-3)
    changes = IN_TIME | {"mesh.cells": 64}
    time = fc.refine(name, along="time", levels=2, reference=2.5e-4, set=changes)
    share = 1 - (2.5e-4 / time["step"]) ** 2
    for found, expected in zip(as_in_the_paper(time), TABLES[name, "time"], strict=True):
        assert found / share == pytest.approx(expected[:2], rel=4e-3, abs=0)


def test_second_order_on_an_irregular_mesh():
    changes = {"mesh.cells": None, "mesh.size": 0.05, "time.step": 1e-3}
    study = fc.refine("convergence", levels=2, reference={"mesh.refine": 3}, set=changes)
    bias = math.log2(63 / 60)  # from the reference's own error
    assert min(study["rho_l2_order"][1], study["A_l2_order"][1]) - bias >= 1.9


def test_errors_and_richardson_against_an_exact_solution():
    study = fc.refine(rod(step=1e-3), exact={"u": COOLING}, levels=3)
    h = study["h"]
    # The lumped scheme damps the cosine at the rate of the three-point Laplacian.
    gap = np.exp(-0.4 * np.sin(np.pi * h / 2) ** 2 / h**2) - np.exp(-0.1 * np.pi**2)
    assert study["u_l2"] == pytest.approx(gap / math.sqrt(2), rel=1e-3)
    slope = 2 * np.sin(np.pi * h / 2) / h
    assert study["u_h1"] == pytest.approx(gap * np.sqrt((1 + slope**2) / 2), rel=1e-3)
    peak = study.observables["u_max"]
    assert peak["error"] == pytest.approx(gap[-1], rel=0.01)
    assert peak["limit"] == pytest.approx(2 + math.exp(-0.1 * math.pi**2), abs=3e-6)
    assert study.observables["u_integral"]["error"] < 1e-13
    assert not study.warnings


def test_a_step_that_spoils_the_orders_is_reported_or_tightened():
    coarse = fc.refine(rod(step=0.1), exact={"u": COOLING})
    assert "Lower time.step" in coarse.warnings[0]
    loose = rod(tolerance=1e-4, max_step=0.1)
    assert fc.refine(loose, exact={"u": COOLING})["u_l2_order"][1:] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("scheme", "order"), [("spimex", 2), ("backward-euler", 1), ("rkc", 2)])
def test_each_scheme_shows_its_order_in_time(scheme, order):
    model = fc.SIR(mu=1, xi=1)
    initial = dict.fromkeys("SIR", "sin(x)")
    mesh = fc.Mesh.box([0, math.pi], 10)
    scenario = fc.Scenario(model, mesh, initial, end=0.5, step=0.01, scheme=scheme)
    study = fc.refine(scenario, along="time", levels=3)
    assert study["step"] == pytest.approx([0.01, 0.005, 0.0025])
    assert behind(study)["settings"]["order"] == order
    assert study.observables["I_max"]["order"] == pytest.approx(order, abs=0.15)
    assert study["I_l2_order"][1] == pytest.approx(math.log2(2**order + 1), abs=0.1)


def test_automatic_steps_become_fixed_in_a_study_in_time():
    study = fc.refine(rod(), along="both", levels=2, exact={"u": COOLING})
    assert study["step"][0] == 2 * study["step"][1]
    assert study["u_l2_order"][1] == pytest.approx(2, abs=0.02)


def test_every_level_of_a_city_has_the_same_domain_and_random_data():
    outline = shapely.Point(0, 0).buffer(1).difference(shapely.box(0.2, -0.2, 2, 0.2))
    mesh = fc.Mesh.from_outline(outline, 0.25, crs="none")
    initial = {"rho": "1 + noise(0.1)", "A": "bumps(5, 1, 0.1)"}
    base = behind(fc.Scenario(fc.Crime(gamma=lambda x, y: 1 + x**2), mesh, initial, end=1))
    fine = finer(base, 2)
    coarse_values, fine_values = initial_fields(base), initial_fields(fine)
    assert fine.mesh.measure == pytest.approx(mesh.measure, rel=1e-13)
    for name, values in coarse_values.items():
        assert fine_values[name][: len(values)] == pytest.approx(values, rel=1e-12)
    assert fine.mesh.integrate(fine_values["rho"]) == pytest.approx(
        mesh.integrate(coarse_values["rho"]), rel=1e-12
    )
    assert fine.mesh.layers["model_gamma"] == pytest.approx(1 + fine.mesh.points[:, 0] ** 2)


@pytest.mark.parametrize("reference", [None, 64])
def test_noise_on_a_periodic_box_converges(reference):
    changes = {"initial.A": "1 + noise(0.05)", "time.step": 1e-3}
    study = fc.refine("convergence", levels=3, reference=reference, set=changes)
    assert study["A_l2_order"][1] > 1.8


def test_callables_follow_the_levels_and_the_reference():
    initial = {"u": lambda x: 2 + np.cos(np.pi * x)}
    scenario = fc.Scenario(HEAT, fc.Mesh.box([0, 1], 8), initial, end=1, step=0.01)
    called, written = (fc.refine(s, levels=2, reference=64) for s in (scenario, rod(step=0.01)))
    assert called["u_h1"] == pytest.approx(written["u_h1"])


def test_the_age_trait_model_is_first_order():
    changes = {"mesh.cells": 20, "model.age_cells": 25, "model.eps": 1, "time.end": 0.4}
    for along in ("space", "time"):
        study = fc.refine("age-trait", along=along, levels=3, set=changes | {"time.step": 0.02})
        assert 0.9 < study["n_l2_order"][1] < 2
        assert "trait_mean" in study.observables


def test_a_stored_run_is_a_reference_only_for_its_own_problem():
    changes = {"time.step": 0.01}
    run = fc.run_scenario("convergence", set=changes | {"mesh.cells": 32, "output.every": 1})
    stored, solved = (
        fc.refine("convergence", levels=2, reference=r, set=changes) for r in (run, 32)
    )
    assert stored.rows == solved.rows
    with pytest.raises(fc.InputError, match=r"another problem: model\.eta"):
        fc.refine("convergence", levels=2, reference=run, set=changes | {"model.eta": 1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 1}, "from 2"),
        ({"levels": 19}, "fewer levels"),
        ({"along": "spce"}, "Did you mean 'space'"),
        ({"reference": 16, "levels": 3}, "coarser than the finest"),
        ({"reference": {"model.eta": 1}}, "same problem"),
        ({"exact": {"rh": "1"}}, "Did you mean 'rho'"),
        ({"exact": {"rho": "A"}}, "uses the field"),
        ({"exact": {"rho": "1"}, "reference": 64}, "not both"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(options, message, tmp_path):
    with pytest.raises(fc.InputError, match=message):
        fc.refine("convergence", out=tmp_path / "study", **options)
    assert not list(tmp_path.iterdir())


def test_a_level_that_fails_is_named():
    model = fc.Model({"u": fc.Field(reaction="u^2")})
    scenario = fc.Scenario(model, fc.Mesh.box([0, 1], 2), {"u": 1}, end=5, step=0.05)
    with pytest.raises(fc.ComputationError, match=r"Level 1 of 4 \(h = 0.5, step 0.05\) failed"):
        fc.refine(scenario)


def test_the_command_writes_its_files_and_keeps_an_earlier_study(tmp_path, capsys):
    command = ["refine", "convergence", "--in", "time", "--levels", "3", "--out", str(tmp_path)]
    command += ["--reference", "time.step=5e-4", "--set", "time.step=0.01"]
    assert main(command) == 0
    study = fc.open_study(tmp_path)
    assert str(study) in capsys.readouterr().out
    with (tmp_path / "refinement.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {"h", "step", "rho_l2", "A_h1", "rho_l2_order", "A_h1_order"} <= rows[0].keys()
    assert [float(row["A_h1"]) for row in rows] == list(study["A_h1"])
    latex = (tmp_path / "refinement.tex").read_text()
    assert latex.count(r"\\") == 16
    assert r"\times 10^{-" in latex
    assert (tmp_path / "refinement.png").read_bytes().startswith(b"\x89PNG")
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err


def test_a_stored_reference_must_have_the_same_data_from_python():
    def rod(cells, height):
        initial = {"u": lambda x: 2 + height * np.cos(np.pi * x)}
        return fc.Scenario(HEAT, fc.Mesh.box([0, 1], cells), initial, end=0.1, step=0.01)

    run = fc.run_scenario(rod(250, 1))
    assert fc.refine(rod(4, 1), levels=2, reference=run)["u_l2_order"][1] > 1.8
    with pytest.raises(fc.InputError, match=r"another problem: layers\.initial_u"):
        fc.refine(rod(4, 0.5), levels=2, reference=run)


def test_a_stored_run_must_have_the_same_layers(tmp_path):
    (tmp_path / "events.csv").write_text("x,y\n0.3,0.3\n")
    layer = {"file": str(tmp_path / "events.csv"), "kind": "density", "bandwidth": 0.1}
    changes = {"layers.events": layer, "mesh.cells": 4, "time.end": 0.01, "time.step": 0.01}
    run = fc.run_scenario("convergence", set=changes | {"mesh.cells": 16})
    assert len(fc.refine("convergence", levels=2, reference=run, set=changes).rows) == 2
    assert len(fc.refine(run.path, levels=2).rows) == 2
    changes["layers.events.bandwidth"] = 0.2
    with pytest.raises(fc.InputError, match=r"another problem: layers\.events"):
        fc.refine("convergence", levels=2, reference=run, set=changes)
    (tmp_path / "events.csv").write_text("x,y\n0.6,0.3\n")
    with pytest.raises(fc.InputError, match="has changed since"):
        fc.refine(run.path, levels=2)
