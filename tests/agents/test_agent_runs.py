import csv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import distorted_box, results

import femchemo as fc
from femchemo._agents.simulation import AgentSimulation
from femchemo._analysis.waves import find_waves
from femchemo._base.fronts import behind
from femchemo._pictures.pages.run_report import run_contents
from femchemo._runs import time_loop

AGENTS = {"agents.count": 2000}


def rows(folder):
    with Path(folder, "incidents.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def everything(folder):
    return results(folder) | {"incidents": (folder / "incidents.csv").read_bytes()}


@pytest.mark.long
def test_the_table_lists_every_incident_with_its_date_and_place(tmp_path):
    box = fc.Mesh.box([[500_000, 5_000_000], [500_400, 5_000_400]], 4)
    mesh = fc.Mesh(box.points, box.cells, crs="EPSG:32632")
    model = fc.Crime(D=0, omega=0, kappa=1, A0=1)
    run = fc.solve(model, mesh, {"rho": 1, "A": 0}, end=2, start="2024-02-28", agents=300)
    table = rows(run.path)
    assert len(table) == run.summary["agents"]["incidents"] == run.series["incidents"][-1] > 200
    t, x, y, *lonlat = (
        np.array([float(row[name]) for row in table])
        for name in ["t", "x", "y", "longitude", "latitude"]
    )
    assert mesh.from_lonlat(np.column_stack(lonlat)) == pytest.approx(np.c_[x, y], abs=0.2)
    assert [row["date"][:10] == "2024-02-28" for row in table] == (t < 1).tolist()
    counted = [((x == east) & (y == north)).sum() for east, north in mesh.points]
    assert run["A"] * mesh.mass == pytest.approx(np.multiply(counted, mesh.measure / 300), 1e-6)


def test_a_seed_fixes_the_run_and_a_crash_resumes_bit_for_bit(small, tmp_path, monkeypatch):
    whole, other, cut = (tmp_path / name for name in ("whole", "other", "cut"))
    fc.run_scenario(small, set=AGENTS, out=whole)
    fc.run_scenario(small, set=AGENTS | {"seed": 1}, out=other)
    assert rows(whole) != rows(other)
    advance = AgentSimulation.advance

    def crashing(self, target):
        if self.t > 1.3:
            raise MemoryError
        advance(self, target)

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(time_loop, "_AT_FRAMES", 0)
        patch.setattr(time_loop, "_MOST_TIME_SHARE", np.inf)
        patch.setattr("femchemo._store.incidents._BUFFER", 1)
        patch.setattr(AgentSimulation, "advance", crashing)
        fc.run_scenario(small, set=AGENTS, out=cut)
    assert float(rows(cut)[-1]["t"]) > fc.open_run(cut).summary["t"] == 1
    fc.run_scenario(cut, out=cut, resume=True)
    assert everything(cut) == everything(whole)

    (cut / "incidents.csv").write_text("t;x;y\n" * 10_000)
    with pytest.raises(fc.InputError, match=r"incidents\.csv is missing or has been changed"):
        fc.run_scenario(cut, out=cut, resume=True, set={"time.end": 3})


def test_only_a_runs_own_table_is_replaced(small, tmp_path):
    out, table = tmp_path / "run", tmp_path / "run/incidents.csv"
    fc.run_scenario(small, set=AGENTS, out=out)
    fc.run_scenario(small, set=AGENTS | {"agents.incidents": False}, out=out, overwrite=True)
    assert not table.exists()
    table.write_text("mine")
    with pytest.raises(fc.InputError, match="not that run's own"):
        fc.run_scenario(small, set=AGENTS, out=out, overwrite=True)
    fc.run_scenario(small, out=out, overwrite=True)
    assert table.read_text() == "mine"


def test_the_noise_of_an_outbreak_makes_no_waves():
    model, mesh = fc.Epidemic(lam=0.5, delta_R=0), fc.Mesh.box([[0], [1]], 2)
    run = fc.solve(model, mesh, {"S": 0.98, "E": 0.02}, end=50, every=50, agents=500)
    assert find_waves(run.series["t"], run.series["carriers"]).count > 1
    assert run.waves().heights == pytest.approx(run.waves(ode=True).heights, rel=0.2)


def test_the_table_can_be_added_and_removed(small):
    scenario = fc.Scenario.load(small, {"time.end": 0.05}).changed(AGENTS)
    assert fc.run_scenario(scenario).series["agents"][0] == 2000
    assert "agents" not in fc.run_scenario(scenario, set={"agents": None}).series


def test_the_report_says_that_the_run_is_one_draw(small):
    contents = run_contents(behind(fc.run_scenario(small, set=AGENTS | {"time.end": 0.05})))
    assert "run as agents" in contents["outcome"]
    assert "one draw" in contents["sections"]["Evidence for trust"][-1][1]


def test_a_seed_of_less_than_one_agent_is_warned_of():
    mesh = fc.Mesh.box([[0], [1]], 4)
    run = fc.solve(fc.Epidemic(), mesh, {"S": 1, "E": 1e-4}, end=1, every=1, agents=100)
    assert "initial.E amounts to 0.01 of an agent" in run.warnings[0]
    assert run.summary["agents"]["died_out"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": {"equations": ["u_t = laplace(u)"]}, "initial": {}}, "custom.*typed ones"),
        ({"model": {"name": "custom", "fields": {"u": {"flux": {"left": 1}}}}}, "flux"),
        ({"model": {"name": "sir"}}, "crime, police, epidemic, near-repeat, and this one is sir"),
        ({"events": [{"at": 1, "set": {"rho": 0}}]}, "events do not apply to .agents."),
        ({"mesh.adapt": True}, "mesh.adapt does not apply to .agents."),
        ({"model.D": "0.1 * A"}, "diffusion of .* must not depend on the fields"),
        ({"agents": {"incidents": False}}, "agents.count is missing"),
        ({"agents.count": 0.5}, "agents.count"),
        ({"agents.count": 1e12}, "incidents.csv would have about .* agents.incidents = false"),
        ({"initial.rho": 0}, "no mass"),
    ],
)
def test_what_agents_cannot_honour_is_refused_by_name(small, changes, message):
    with pytest.raises(fc.InputError, match=message):
        fc.run_scenario(small, set=AGENTS | changes)


def test_negative_weights_and_refinement_are_refused(small):
    with pytest.raises(fc.InputError, match=r"negative edge weight.*Delaunay"):
        fc.solve(fc.Crime(), distorted_box(2, 6), {"rho": 1}, end=1, agents=100)
    with pytest.raises(fc.InputError, match="no order of convergence"):
        fc.refine(small, set=AGENTS)


def test_a_rate_that_turns_negative_stops_the_run(small):
    with pytest.raises(fc.ComputationError, match="cannot follow gamma = -"):
        fc.run_scenario(small, set=AGENTS | {"model.gamma": "1 - t"})


def test_a_sweep_over_seeds_gives_the_spread_and_counts_the_outbreaks_that_died_out(tmp_path):
    mesh = fc.Mesh.box([[0], [1]], 2)
    model = fc.Epidemic(lam=1.5, alpha=2, eta_prime=2, delta_A=2, delta_Im=2, delta_Ip=2)
    scenario = fc.Scenario(model, mesh, {"S": 0.99, "E": 0.01}, end=2, every=2, agents=100)
    with ThreadPoolExecutor(1) as executor:
        study = fc.sweep(scenario, {"seed": range(6)}, out=tmp_path, executor=executor)
    series = [study.run(case).series for case in range(6)]
    last = np.array([columns["carriers"][-1] for columns in series])
    over = (last == 0).sum()
    assert 0 < over < 6
    assert f"{over} of 6 outbreaks died out" in str(fc.open_study(tmp_path))
    assert np.array_equal(np.isfinite(study["died_out"]), last == 0)
    assert not study.warnings
    with (tmp_path / "ensemble.csv").open(newline="") as file:
        final = list(csv.DictReader(file))[-1]
    assert float(final["carriers.mean"]) == pytest.approx(last.mean())
    assert float(final["carriers.std"]) == pytest.approx(last.std(ddof=1))
    assert study.plot().axes[0].lines[0].get_ydata()[-1] == pytest.approx(last.mean())
