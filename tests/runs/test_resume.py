"""However a run is cut short, it resumes to the very bits of the unbroken one."""

import errno
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from support import delaunay_square, results

import femchemo as fc
from femchemo._runs import time_loop

OUTBREAK = {"E": "where(x + y < 0.4, 0.1, 0)", "S": "1 - E"}


class Killed(BaseException):
    """Like SIGKILL, it is caught by nothing."""


def failing_at(monkeypatch, number, error):
    """Make the `number`th replacement of a file, and all later ones, raise."""
    count, replace = itertools.count(), Path.replace

    def faulty(source, target):
        if next(count) >= number:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", faulty)


@pytest.mark.parametrize(
    "settings",
    [
        {"step": 0.1},
        {"step": "auto", "tolerance": 1e-2, "max_step": 0.2},
        {"step": 0.1, "scheme": "backward-euler", "solver": "direct"},
    ],
    ids=str,
)
@pytest.mark.long
def test_a_death_before_any_write_loses_and_doubles_nothing(settings, tmp_path, monkeypatch):
    monkeypatch.setattr(time_loop, "_AT_FRAMES", 0)
    monkeypatch.setattr(time_loop, "_MOST_TIME_SHARE", 1e9)
    mesh = delaunay_square(4)
    scenario = fc.Scenario(fc.Epidemic(D=0.1), mesh, OUTBREAK, end=1, every=0.5, **settings)
    unbroken = fc.run_scenario(scenario)
    for number in range(0, 23, 1 if settings == {"step": 0.1} else 4):
        out = tmp_path / str(number)
        if number % 2:
            out.mkdir()
        with monkeypatch.context() as patch, pytest.raises(Killed):
            failing_at(patch, number, Killed())
            fc.run_scenario(scenario, out=out)
        if (out / "summary.json").exists():
            assert np.isfinite(fc.open_run(out)["S"]).all()
        resumed = fc.run_scenario(scenario, out=out, resume=True)
        assert results(out) == results(unbroken.path)
        assert resumed.summary | {"timings": 0} == unbroken.summary | {"timings": 0}


def test_a_full_disk_exits_with_3_and_resumes(cli, small, monkeypatch):
    with monkeypatch.context() as patch:
        failing_at(patch, 10, OSError(errno.ENOSPC, "No space left on device"))
        status, _, errors = cli("run", small, "--no-picture")
    assert status == 3
    assert "No space left" in errors and "--resume" in errors
    assert cli("run", small, "--no-picture", "--resume")[0] == 0
    unbroken = fc.run_scenario(small)
    assert results(Path("small-run")) == results(unbroken.path)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.long
def test_real_signals(small, tmp_path):
    changes = {"mesh.cells": 32, "time.end": 150, "time.step": 0.05, "output.every": 1}
    out, unbroken = tmp_path / "run", fc.run_scenario(small, set=changes)
    command = [sys.executable, "-m", "femchemo", "run", small, "--out", out, "--resume"]
    command += ["--no-picture", "--set", *(f"{key}={value}" for key, value in changes.items())]
    cuts = ((signal.SIGINT, 130, 10), (signal.SIGKILL, -9, 30), (signal.SIGTERM, 143, 60))
    for number, status, frame in cuts:
        with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8") as process:
            while not (out / f"frames/{frame:05d}.vtu").exists() and process.poll() is None:
                time.sleep(0.002)
            process.send_signal(number)
            assert "Traceback" not in process.communicate()[1]
        assert process.returncode == status
        state = json.loads((out / "summary.json").read_text())["status"]
        assert state == ("running" if number == signal.SIGKILL else "interrupted")
    assert fc.run_scenario(small, set=changes, out=out, resume=True).status == "completed"
    assert results(out) == results(unbroken.path)


def test_a_later_end_continues_as_one_run_would_from_the_folder_alone(cli, small):
    whole = fc.run_scenario(small, set={"time.end": 5})
    cli("run", small, "--no-picture")
    small.unlink()
    assert cli("run", "small-run", "--no-picture", "--resume", "--set", "time.end=5")[0] == 0
    assert results(Path("small-run")) == results(whole.path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("model.eta=0.4", "model.eta was 0.5 and is now 0.4"),
        ("mesh.cells=9", "the mesh or its layers"),
        ("time.end=1", "already reached t = 2"),
    ],
)
def test_another_scenario_is_not_spliced_on(cli, small, change, message):
    cli("run", small, "--no-picture")
    before = results(Path("small-run"))
    status, _, errors = cli("run", small, "--no-picture", "--resume", "--set", change)
    assert (status, message in errors) == (2, True)
    assert results(Path("small-run")) == before


def test_other_arrays_from_python_are_noticed(tmp_path):
    mesh = fc.Mesh.box([[0], [1]], 4)
    fc.solve(fc.Crime(), mesh, {"rho": np.ones(5)}, end=1, out=tmp_path / "run")
    fc.solve(fc.Crime(), mesh, {"rho": np.ones(5)}, end=2, out=tmp_path / "run", resume=True)
    with pytest.raises(fc.InputError, match="layers have changed"):
        fc.solve(fc.Crime(), mesh, {"rho": np.zeros(5)}, end=3, out=tmp_path / "run", resume=True)


def test_the_stored_scenario_may_be_edited_only_as_far_as_set_allows(cli, small):
    cli("run", small, "--no-picture")
    stored = Path("small-run/scenario.toml")
    longer = stored.read_text(encoding="utf-8").replace("end = 2.0", "end = 3.0")
    stored.write_text(longer.replace("eta = 0.5", "eta = 5"), encoding="utf-8")
    assert "model.eta was 0.5" in cli("run", "small-run", "--no-picture", "--resume")[2]
    stored.write_text(longer, encoding="utf-8")
    assert cli("run", "small-run", "--no-picture", "--resume")[0] == 0
    assert fc.open_run("small-run").times[-1] == 3
