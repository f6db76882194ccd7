"""Manufactured solutions, other meshes, varied keys, workers, and stored studies."""

import csv
import json
import logging
import shutil
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import femchemo as fc
from femchemo._base.machine import memory
from femchemo._cli import main

HEAT = fc.Model({"u": fc.Field(diffusion=0.1)})
COOLING = {"u": "2 + exp(-0.1 * pi^2 * t) * cos(pi * x)"}
SCENARIO = """
[mesh]
box = [[0, 0], [1, 1]]
size = 0.2
[model]
equations = "u_t = D * laplace(u)"
parameters = {D = 0.1}
[initial]
u = "2 + cos(pi * x)"
[time]
end = 0.1
step = 0.002
"""


@pytest.fixture
def plate(tmp_path):
    (tmp_path / "plate.toml").write_text(SCENARIO)
    return tmp_path / "plate.toml"


def rod(**options):
    initial = {"u": lambda x: 2 + np.cos(np.pi * x)}
    return fc.Scenario(HEAT, fc.Mesh.box([0, 1], 8), initial, end=1, **options)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


class Interrupted:
    """An executor that solves so many levels, and then meets Ctrl-C."""

    def __init__(self, count):
        self.count, self.calls = count, 0

    def submit(self, function, *arguments):
        future, self.calls = Future(), self.calls + 1
        if self.calls > self.count:
            raise KeyboardInterrupt
        future.set_result(function(*arguments))
        return future


@pytest.mark.long
def test_a_manufactured_solution_from_the_command_line(plate, tmp_path, capsys):
    out, solution = tmp_path / "out", "u=2 + exp(-t) * x^2 * y"
    arguments = ["refine", str(plate), "--levels", "3", "--out", str(out)]
    assert main([*arguments, "--manufactured", solution]) == 0
    study = fc.open_study(out)
    assert study["u_l2_continuous_order"][-1] == pytest.approx(2, abs=0.1)
    assert study["u_h1_continuous_order"][-1] == pytest.approx(1, abs=0.05)
    for text in (capsys.readouterr().out, (out / "sources.txt").read_text()):
        assert "source(u) = " in text
    assert fc.refine(out, levels=3).rows == study.rows


def test_a_list_of_meshes_has_orders_from_the_true_ratios():
    meshes = [fc.Mesh.box([0, 1], cells) for cells in (10, 15, 40)]
    study = fc.refine(rod(step=1e-3), levels=meshes, exact=COOLING)
    assert study["h"] == pytest.approx([1 / 10, 1 / 15, 1 / 40])
    assert study["u_l2_order"][1:] == pytest.approx(2, abs=0.01)
    assert study.observables["u_max"]["limit"] == pytest.approx(2.372708, abs=3e-6)
    both = fc.refine(rod(step=0.03), along="both", levels=meshes, exact=COOLING)
    assert both["step"] == pytest.approx([0.03, 0.02, 0.0075])


def test_given_meshes_get_the_layers_of_the_scenario():
    meshes = [fc.Mesh.box([0, 1], cells) for cells in (8, 12, 30)]
    own = fc.Mesh.box([0, 1], 4)
    own.add_layer("start", "2 + cos(pi * x)")
    scenario = fc.Scenario(HEAT, own, {"u": "start"}, end=1, step=1e-3)
    study = fc.refine(scenario, levels=meshes, exact=COOLING)
    assert study["u_l2_order"][1:] == pytest.approx(2, abs=0.01)
    assert not meshes[0].layers


def test_an_irregular_box_is_meshed_anew(plate):
    study = fc.refine(plate, levels=3, remesh=True, exact=COOLING)
    assert list(study["nodes"]) == [36, 121, 441]
    assert study["u_h1_continuous_order"][1:] == pytest.approx(1, abs=0.1)
    assert list(study["u_l2"]) != list(fc.refine(plate, levels=3, exact=COOLING)["u_l2"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"remesh": True, "along": "time"}, "one mesh"),
        ({"remesh": True, "levels": 15}, "fewer levels"),
        ({"remesh": True, "set": {"mesh.adapt": True}}, "without --remesh"),
        ({"levels": [fc.Mesh.box([[0, 0], [1, 1]], n) for n in (8, 4)]}, "from coarse to fine"),
        ({"levels": [fc.Mesh.box([[0, 0], [2, 1]], n) for n in (4, 8)]}, "same domain"),
        ({"levels": [4, 8]}, "or as many meshes"),
        ({"exact": COOLING, "manufactured": COOLING}, "not both"),
        ({"vary": {"time.scheme": ["rkc", "rk"]}}, "Did you mean"),
        ({"vary": {"seed": range(11)}}, "the limit is 10"),
        ({"workers": 0}, "1 or more"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, message, plate, tmp_path):
    executor = {} if "workers" in options else {"executor": Interrupted(0)}
    with pytest.raises(fc.InputError, match=message):
        fc.refine(plate, out=tmp_path / "out", **options, **executor)
    assert not (tmp_path / "out").exists()


def test_a_mesh_from_python_cannot_be_meshed_anew():
    with pytest.raises(fc.InputError, match="a list of meshes"):
        fc.refine(rod(), remesh=True)


def test_levels_that_fit_in_memory_only_one_by_one_are_refused(plate, monkeypatch):
    monkeypatch.setattr(memory, "_limits", lambda: [(1.2e9, 250e6, "this machine has")])
    with pytest.raises(fc.InputError, match="fewer workers"):
        fc.refine(plate, levels=8, workers=2)


@pytest.mark.long
def test_varied_keys_give_one_table_and_one_chart(plate, tmp_path):
    out, schemes = tmp_path / "out", ["spimex", "backward-euler"]
    arguments = ["refine", str(plate), "--in", "time", "--levels", "2", "--out", str(out)]
    assert (
        main([*arguments, "--reference", "1e-4", "--vary", "time.scheme=" + ",".join(schemes)]) == 0
    )
    study = fc.open_study(out)
    assert [row["time.scheme"] for row in table(out / "refinement.csv")] == np.repeat(
        schemes, 2
    ).tolist()
    alone = fc.refine(plate, along="time", levels=2, reference=1e-4)
    assert list(study["u_h1"][:2]) == list(alone["u_h1"])
    assert study["u_l2_order"][1::2] == pytest.approx([2, 1], abs=0.15)
    assert study.observables["u_max, time.scheme = spimex"] == alone.observables["u_max"]
    by_step, by_cost = study.plot().axes
    assert [text.get_text() for text in by_step.texts] == ["order 1", "order 2"]
    assert list(by_cost.lines[1].get_xdata()) == list(study["seconds"][2:])
    # The first releases would take the rows for the levels of one study.
    assert json.loads((out / "study.json").read_text())["format"] == 2


@pytest.mark.long
def test_an_interrupted_study_solves_only_what_is_missing(plate, tmp_path, no_charts):
    def study(executor, **changes):
        options = {"exact": COOLING, "out": tmp_path / "out", "overwrite": True}
        return fc.refine(plate, executor=executor, set=changes, **options)

    with pytest.raises(KeyboardInterrupt):
        study(Interrupted(3))  # two levels, and the check of their steps
    stored = sorted((tmp_path / "out" / ".levels").iterdir())
    stored[0].write_bytes(stored[0].read_bytes()[:100])
    assert study(rest := Interrupted(9)).rows == fc.refine(plate, exact=COOLING).rows
    assert rest.calls == 3
    assert not (tmp_path / "out" / ".levels").exists()

    with pytest.raises(KeyboardInterrupt):
        study(Interrupted(3))
    study(other := Interrupted(9), **{"model.parameters.D": 0.2})
    assert other.calls == 5


@pytest.mark.long
def test_an_adapting_study_continues_with_its_own_meshes(plate, tmp_path, no_charts):
    changes = {"mesh.box": [0, 1], "mesh.adapt.tolerance": 0.01, "time.step": "auto"}
    options = {"levels": 3, "exact": COOLING, "set": changes}
    with pytest.raises(KeyboardInterrupt):
        fc.refine(plate, out=tmp_path / "out", executor=Interrupted(3), **options)
    study = fc.refine(plate, out=tmp_path / "out", **options)
    assert study.rows == fc.refine(plate, **options).rows
    # Linear elements on a line have an H1 error in proportion to 1 / cells.
    products = study["u_h1_continuous"] * (study["nodes"] - 1)
    assert products == pytest.approx(products.mean(), rel=0.25)
    assert study["nodes"][2] > 3 * study["nodes"][0]


def test_a_level_that_fails_in_a_worker_is_named():
    model = fc.Model({"u": fc.Field(reaction="u^2")})
    scenario = fc.Scenario(model, fc.Mesh.box([0, 1], 2), {"u": 1}, end=5, step=0.05)
    with ThreadPoolExecutor(1) as pool, pytest.raises(fc.ComputationError, match=r"Level . of 2"):
        fc.refine(scenario, levels=2, executor=pool)


@pytest.mark.long
def test_local_workers_change_no_bit():
    """Neither callables nor noise nor a curved mesh need a folder."""
    initial = {"u": lambda x, y: 2 + x * y, "v": "1 + noise(0.1)"}
    model = fc.Model({name: fc.Field(diffusion=0.1) for name in initial})
    scenario = fc.Scenario(model, fc.Mesh.from_shape("disc", 0.4), initial, end=0.1)
    here, there = (fc.refine(scenario, levels=3, workers=count) for count in (None, 2))
    assert (here.rows, here.observables) == (there.rows, there.observables)


@pytest.mark.long
def test_a_killed_command_continues_in_its_folder(plate, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    arguments = ["refine", str(plate), "--in", "time", "--levels", "12"]
    with subprocess.Popen(
        [sys.executable, "-m", "femchemo", *arguments], stderr=subprocess.PIPE
    ) as command:
        next(line for line in command.stderr if line.startswith(b"Level 2 of"))
        command.kill()
    with caplog.at_level(logging.INFO, "femchemo"):
        assert main([*arguments[:-1], "2"]) == 0
    assert caplog.text.count("was already solved") == 2
    assert len(fc.open_study("plate-refinement").rows) == 2


@pytest.mark.long
def test_levels_run_on_a_dask_scheduler(plate, tmp_path, dask_cluster):
    cluster, start_worker = dask_cluster
    start_worker()
    arguments = ["refine", str(plate), "--out", str(tmp_path / "out")]
    assert main([*arguments, "--scheduler", cluster.scheduler_address]) == 0
    assert cluster.scheduler.n_tasks == 4
    assert fc.open_study(tmp_path / "out").rows == fc.refine(plate).rows


@pytest.mark.long
def test_a_study_of_the_release_696a898_opens_and_repeats(tmp_path):
    path = shutil.copytree(Path(__file__).parent / "stored" / "refinement", tmp_path / "copy")
    stored, again = fc.open_study(path), fc.refine(path, levels=3)
    for before, now in zip(stored.rows, again.rows, strict=True):
        assert before == pytest.approx({column: now[column] for column in before})
    assert "Discrete errors" in str(stored) and "Continuous" not in str(stored)
    labels = [axes.get_ylabel() for axes in stored.plot().axes]
    assert labels == ["discrete $L^2$ error", "discrete $H^1$ error"]
    assert f"<td>{stored['u_h1'][1]:.4e}</td>" in fc.report(path).read_text("utf-8")
