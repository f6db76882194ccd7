"""Run folders and meshes stored by a release open whole in every later one."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import femchemo as fc
from femchemo._store.folder import FORMAT

STORED = Path(__file__).parent / "stored"
RUNS = sorted(path.parent for path in STORED.glob("format-*/*/summary.json"))


def test_every_format_has_its_runs():
    assert {run.parent.name for run in RUNS} == {f"format-{n + 1}" for n in range(FORMAT)}


@pytest.mark.parametrize("path", RUNS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_run_opens_repeats_and_resumes(path, tmp_path):
    run = fc.open_run(shutil.copytree(path, tmp_path / "copy"))
    assert run.status == "completed"
    assert len(run.times) == run.summary["frames"]
    name, end = run.fields[0], run.times[-1]
    assert run[name].max() == run.series[f"{name}_max"][-1]

    longer = {"time.end": 2 * end}
    again = fc.run_scenario(run.path, set=longer)
    resumed = fc.run_scenario(run.path, set=longer, out=run.path, resume=True)
    assert resumed.times[-1] == 2 * end
    for name in run.fields:
        for t in (end, 2 * end):
            ours, theirs, slack = resumed.field(name, t), again.field(name, t), 1e-3
            if "nodes_max" in run.summary:  # the meshes differ
                ours, theirs = (
                    resumed.mesh_at(t).integrate(ours),
                    again.mesh_at(t).integrate(theirs),
                )
                slack = 0.02
            np.testing.assert_allclose(ours, theirs, rtol=slack)


@pytest.mark.parametrize("suffix", [".npz", ".vtu", ".msh"])
def test_a_stored_mesh_keeps_everything(suffix):
    mesh = fc.Mesh.read(STORED / f"format-1/strip{suffix}")
    assert mesh.measure == pytest.approx(6)
    assert mesh.info()["unknowns"] == 9
    assert set(mesh.boundaries) == {"bottom", "top"}
    np.testing.assert_allclose(mesh.layers["height"], mesh.points[:, 1])


@pytest.mark.parametrize("name", ["format-1/sir", "format-1/typed-auto", "format-2/adaptive"])
def test_a_resumed_run_remembers_the_largest_value_of_each_field(name, tmp_path):
    """Errors are measured against these, so a field that has faded must not start them anew."""
    path = shutil.copytree(STORED / name, tmp_path / "copy")
    with np.load(path / "checkpoint.npz") as stored:
        checkpoint = dict(stored)
    checkpoint["health.peaks"] *= 100
    np.savez(path / "checkpoint.npz", **checkpoint)
    end = fc.open_run(path).times[-1]
    fc.run_scenario(path, set={"time.end": 1.1 * end}, out=path, resume=True)
    with np.load(path / "checkpoint.npz") as stored:
        np.testing.assert_array_equal(stored["stepper.peaks"], checkpoint["health.peaks"])
