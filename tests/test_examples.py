"""Every bundled example runs, from a copy and with its quick setting."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import femchemo as fc
from femchemo._scenario.examples import example_files, example_title

EXAMPLES = example_files()


@pytest.mark.parametrize("name", [name for name in EXAMPLES if EXAMPLES[name].suffix == ".toml"])
def test_scenario(name, cli):
    assert cli("example", name)[0] == 0
    path = Path(name, f"{name}.toml")
    quick = re.search(r"^# quick:(.*)$", path.read_text(encoding="utf-8"), re.MULTILINE)[1]
    status, _, errors = cli("run", path, "--no-picture", *shlex.split(quick))
    assert status == 0, errors
    run = fc.open_run(f"{name}-run")
    assert run.title == example_title(path) != ""
    assert all(np.isfinite(run[field]).all() for field in run.fields)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if EXAMPLES[name].suffix == ".py"])
def test_script(name, cli, monkeypatch, capsys):
    assert cli("example", name)[0] == 0
    path = Path(name, EXAMPLES[name].name)
    monkeypatch.setattr(sys, "argv", [str(path), "--quick", "--out", "results"])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out
    assert any(Path("results").iterdir())


def test_chicago_grows_resolved_hotspots_at_the_balanced_crime_rate():
    run = fc.run_scenario("chicago", set={"time.end": 60, "time.tolerance": 1e-3})
    assert 40 < run.summary["hotspots"]["count"] < 80
    assert run.series["crime_rate"][-1] == pytest.approx(1, abs=0.02)
    assert not run.warnings
