"""Run folders and meshes stored by a release open whole in every later one."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import femchemo as fc
from femchemo._base.fronts import behind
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


@pytest.mark.parametrize("suffix", [".npz", ".vtu", ".msh"])
def test_a_stored_mesh_keeps_its_links_and_flows(suffix):
    mesh = behind(fc.Mesh.read(STORED / f"format-3/linked{suffix}"))
    np.testing.assert_allclose(mesh.links.ends, [[[0, 0.5], [2, 0.4]]])
    np.testing.assert_allclose([*mesh.links.length, *mesh.links.width], [np.hypot(2, 0.1), 0.05])
    np.testing.assert_array_equal(mesh.flows["trips"].trips.toarray(), [[3, 1], [0, 2]])


@pytest.mark.parametrize("name", ["cylinder/mesh.npz", "cylinder.vtu", "body.npz"])
def test_a_stored_mesh_keeps_its_curved_shape(name):
    mesh = fc.Mesh.read(STORED / "format-3" / name)
    coarse, fine = np.pi - mesh.measure, np.pi - mesh.refined().measure
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_a_run_resumes_on_its_own_mesh_though_its_outline_now_meshes_otherwise(tmp_path):
    run = fc.open_run(shutil.copytree(STORED / "format-1/outline", tmp_path / "copy"))
    original = shutil.copy(run.path / "scenario.toml", tmp_path / "original.toml")
    assert fc.Scenario.load(original).mesh.info()["components"] < run.mesh.info()["components"]
    resumed = fc.run_scenario(original, set={"time.end": 0.4}, out=run.path, resume=True)
    assert (resumed.times[-1], resumed.summary["format"]) == (0.4, 1)
    np.testing.assert_array_equal(resumed.mesh.points, run.mesh.points)


@pytest.mark.long
def test_a_sweep_goes_on_with_the_mesh_of_its_earlier_cases(small, tmp_path):
    def sweep(*seeds):
        with ThreadPoolExecutor(1) as executor:
            fc.sweep(small, {"seed": list(seeds)}, out=tmp_path / "sweep", executor=executor)

    sweep(1)
    earlier = fc.Mesh.box([[0, 0], [1, 1]], 7, periodic=True)  # as if another version had made it
    earlier.write(tmp_path / "sweep/mesh.npz", overwrite=True)
    sweep(1, 2)
    assert len(fc.open_run(tmp_path / "sweep/case-002").mesh.points) == len(earlier.points)
