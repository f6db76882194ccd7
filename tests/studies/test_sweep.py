import csv
import json
import math
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import femchemo as fc
from femchemo._cli import main
from femchemo._pictures.charts.studies import sweep as sweep_chart
from femchemo._studies.vary import parse_vary

pytestmark = pytest.mark.usefixtures("no_charts")
RATE = "model.parameters.rate"
GROWTH = """
[mesh]
box = [0, 1]
cells = 4
[model]
name = "custom"
parameters = { rate = 1 }
fields.u = { diffusion = 1, reaction = "rate * u" }
[initial]
u = 1
[time]
end = 1
step = 0.01
[output]
every = 1
"""
# Long enough to be caught while it runs.
LONG = {"time.step": 2e-4, "output.every": 0.1}


class Inline:
    """An executor that counts its cases."""

    def __init__(self):
        self.count = 0

    def submit(self, function, case):
        self.count += 1
        future = Future()
        future.set_result(function(case))
        return future


@pytest.fixture
def growth(tmp_path):
    path = tmp_path / "growth.toml"
    path.write_text(GROWTH)
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "sweep"


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def writers(processes, out):
    """Those of the processes that hold the lock of a case."""
    return [
        process
        for process in processes
        if any(file.path.startswith(f"{out}/case-") for file in process.open_files())
    ]


def test_a_failed_case_is_recorded_and_only_what_is_missing_runs_again(growth, out):
    first = fc.sweep(growth, {RATE: [-1, 1e9, 1, "1 +"]}, out=out, executor=Inline())
    assert list(first["status"]) == ["completed", "failed", "completed", "failed"]
    assert first["u_max"][[0, 2]] == pytest.approx(np.exp([-1, 1]), rel=1e-3)
    assert "not a valid formula" in first.failed[1]["error"]
    assert first.run(1).status == "failed"

    shutil.rmtree(out / "case-001")
    again = fc.sweep(growth, {RATE: [0.5, 1.0, 1e9, -1]}, out=out, executor=(counted := Inline()))
    assert counted.count == 2
    assert again.rows[:4] == first.rows
    assert again.rows[4]["u_max"] == pytest.approx(math.exp(0.5), rel=1e-3)
    assert fc.open_study(out).rows == again.rows
    with (out / "sweep.csv").open() as file:
        assert [row["case"] for row in csv.DictReader(file)] == list(again["case"])


def test_a_changed_scenario_is_not_mixed_in(growth, out):
    fc.sweep(growth, {RATE: [1]}, out=out, executor=Inline())
    with pytest.raises(fc.InputError, match=r"it varied model\.parameters\.rate"):
        fc.sweep(growth, {"seed": [1]}, out=out)
    growth.write_text(GROWTH.replace("u = 1", "u = 2"))
    with pytest.raises(fc.InputError, match=r"initial\.u was 1 and is now 2"):
        fc.sweep(growth, {RATE: [1]}, out=out)
    fresh = fc.sweep(growth, {RATE: [0]}, out=out, executor=Inline(), overwrite=True)
    assert list(fresh["u_max"]) == [2]


def test_changed_data_are_noticed_in_files_and_in_memory(growth, out, tmp_path):
    changes = {"mesh": {"file": str(tmp_path / "rod.npz")}}
    fc.Mesh.box([0, 1], 4).write(tmp_path / "rod.npz")
    fc.sweep(growth, {RATE: [1]}, out=out, set=changes, executor=Inline())
    fc.Mesh.box([0, 2], 4).write(tmp_path / "rod.npz", overwrite=True)
    with pytest.raises(fc.InputError, match=r"mesh\.file was rod"):
        fc.sweep(growth, {RATE: [1]}, out=out, set=changes)

    rods = {"mesh.file": [str(tmp_path / "rod.npz")]}
    fc.sweep(growth, rods, out=tmp_path / "rods", set=changes, executor=Inline())
    fc.Mesh.box([0, 3], 4).write(tmp_path / "rod.npz", overwrite=True)
    with pytest.raises(fc.InputError, match="another scenario: the file"):
        fc.sweep(growth, rods, out=tmp_path / "rods", set=changes)

    def sweep(height):
        model, initial = fc.Scenario.load(growth).model, {"u": lambda x: height * x}
        scenario = fc.Scenario(model, fc.Mesh.box([0, 1], 4), initial, end=1, step=1)
        return fc.sweep(scenario, {RATE: [0]}, out=tmp_path / "memory", executor=Inline())

    assert sweep(4)["u_integral"] == sweep(4)["u_integral"] == pytest.approx(2)
    with pytest.raises(fc.InputError, match="another scenario"):
        sweep(5)


def test_seeds_and_meshes_can_be_varied(growth, out):
    vary, changes = {"mesh.cells": [4, 8], "seed": range(2)}, {"initial.u": "1 + noise(0.1)"}
    with ThreadPoolExecutor(2) as threads:
        study = fc.sweep(growth, vary, out=out, set=changes, executor=threads)
    assert len(set(study["u_integral"])) == 4
    alone = fc.run_scenario(growth, set=changes | {"mesh.cells": 8, "seed": 1})
    assert np.array_equal(study.run(3)["u"], alone["u"])
    (drawn,) = (a.lines[0] for a in sweep_chart(study).axes if a.get_ylabel() == "u_integral")
    assert drawn.get_ydata() == pytest.approx(study["u_integral"].reshape(2, 2).mean(axis=1))


def test_the_age_trait_model_can_be_swept(out):
    changes = {"mesh.cells": 20, "model.age_cells": 20, "time.end": 0.2}
    study = fc.sweep("age-trait", {"model.eps": [0.1, 1]}, out=out, set=changes, executor=Inline())
    assert study["trait_std"][0] < study["trait_std"][1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["time.ende=1,2"], "Did you mean 'end'"),
        (["model.parameters.rat=1,2"], "Did you mean 'rate'"),
        (["initial.U=1,2"], "Did you mean 'u'"),
        (["seed"], "KEY=A,B,C"),
        (["seed=1", "seed=2"], "twice"),
        (["time.end=0.5:2"], "FIRST:LAST:COUNT"),
        (["time.end=nan"], "finite"),
        (["seed=1:1000", "time.end=1:1000"], "the limit"),
        (["seed=1", "--workers", "0"], "1 or more"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, growth, out, capsys):
    assert main(["sweep", str(growth), "--out", str(out), "--vary", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_a_folder_of_other_files_is_left_alone(growth, tmp_path):
    with pytest.raises(fc.InputError, match="is not a sweep"):
        fc.sweep(growth, {RATE: [1]}, out=tmp_path, overwrite=True)
    assert list(tmp_path.iterdir()) == [growth]


def test_values_on_the_command_line():
    given = ["a=1,2.5,true,auto", "b=1:3", "c=0:1:3", "d=0.01:1:3:log", "e=[1,2],max(x, y),'a,b'"]
    assert parse_vary(given) == {
        "a": [1, 2.5, True, "auto"],
        "b": [1, 2, 3],
        "c": [0, 0.5, 1],
        "d": [0.01, 0.1, 1],
        "e": [[1, 2], "max(x, y)", "a,b"],
    }


@pytest.mark.long
def test_an_unguarded_script_outlives_a_killed_worker_and_resumes_after_ctrl_c(growth, out):
    script = growth.with_name("script.py")
    vary = {RATE: [1, -1, 0]}
    script.write_text(
        "import signal\nimport femchemo as fc\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\nprint('started')\n"
        f"fc.sweep({str(growth)!r}, {vary}, out={str(out)!r}, set={LONG}, workers=1)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, script], encoding="utf-8", **pipes) as caller:
        try:
            wait_for((out / "case-001/frames/00001.vtu").exists)
            (worker,) = psutil.Process(caller.pid).children()
            assert worker.environ()["OPENBLAS_NUM_THREADS"] == "1"
            worker.kill()
            wait_for((out / "case-002/frames/00001.vtu").exists)
        finally:
            caller.send_signal(signal.SIGINT)
        assert caller.communicate()[0] == "started\n"
    stopped = fc.open_study(out)
    assert stopped.rows[0]["status"] == "failed"
    assert "killed" in stopped.rows[0]["error"]
    assert stopped.rows[2]["status"] == "pending"

    study = fc.sweep(growth, vary, out=out, set=LONG, executor=Inline())
    assert study["u_max"] == pytest.approx(np.exp([1, -1, 0]), rel=1e-6)


@pytest.mark.long
def test_a_dask_cluster_finishes_though_a_worker_is_killed(growth, out, dask_cluster):
    cluster, start_worker = dask_cluster
    workers = [start_worker(), start_worker()]
    wait_for(lambda: len(cluster.scheduler.workers) == 2)
    arguments = ["sweep", str(growth), "--vary", f"{RATE}=-1:2", "--out", str(out)]
    arguments += ["--scheduler", cluster.scheduler_address, "--set"]
    with ThreadPoolExecutor(1) as thread:
        status = thread.submit(main, arguments + [f"{k}={v}" for k, v in LONG.items()])
        wait_for(lambda: any(out.glob("case-*/frames/00001.vtu")))
        victim = wait_for(lambda: writers(workers, out))[0]
        victim.kill()
        assert status.result(120) == 0
    assert victim.wait() == -signal.SIGKILL
    assert fc.open_study(out)["u_max"] == pytest.approx(np.exp([-1, 0, 1, 2]), rel=1e-6)


def test_new_results_remove_the_old_report(growth, out):
    fc.sweep(growth, {RATE: [1]}, out=out, executor=Inline())
    (out / "report.html").write_text("<footer>Computed with femchemo 0.1.0</footer>")
    fc.sweep(growth, {RATE: [2]}, out=out, executor=Inline())
    assert not (out / "report.html").exists()


def test_a_change_in_a_companion_file_is_noticed(growth, out, tmp_path):
    file = tmp_path / "rod.xdmf"
    options = {"set": {"mesh": {"file": str(file)}}, "out": out, "executor": Inline()}
    fc.Mesh.box([0, 1], 4).write(file)
    fc.sweep(growth, {RATE: [1]}, **options)
    index = file.read_bytes()
    fc.Mesh.box([0, 2], 4).write(file, overwrite=True)
    file.write_bytes(index)
    with pytest.raises(fc.InputError, match="another scenario"):
        fc.sweep(growth, {RATE: [2]}, **options)


def test_a_case_that_was_extended_by_hand_is_not_mixed_in(growth, out):
    case = fc.sweep(growth, {RATE: [1]}, out=out, executor=Inline()).run(0).path
    fc.run_scenario(case, out=case, resume=True, set={"time.end": 2})
    with pytest.raises(fc.InputError, match="resumed to t = 2"):
        fc.sweep(growth, {RATE: [1, 2]}, out=out, executor=Inline())


def test_adapting_is_another_scenario_unless_the_record_is_silent_on_it(growth, out):
    def sweep(adapt):
        changes = {"time.step": "auto", "mesh.adapt": adapt}
        return fc.sweep(growth, {RATE: [1]}, out=out, set=changes, executor=Inline())

    sweep(False)
    with pytest.raises(fc.InputError, match=r"mesh\.adapt was False"):
        sweep(True)
    record = json.loads((out / "study.json").read_text())
    del record["fingerprint"]["mesh.adapt"]
    (out / "study.json").write_text(json.dumps(record))
    assert len(sweep(False).rows) == 1
