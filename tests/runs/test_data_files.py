"""A run knows its data files by their contents."""

import json
import os
import shutil
from pathlib import Path

import pytest

import femchemo as fc
from femchemo._formats import digests

SCENARIO = """
mesh = { box = [[0, 0], [8, 8]], cells = 4 }
layers.b = { file = "old/in.csv", kind = "density" }
model = { name = "custom", fields.u.diffusion = 0 }
initial.u = "b"
time = { end = 0.02, step = 0.01 }
"""


def points(name, count):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("x,y\n" + "3,5\n" * count)


def total(path):
    return round(fc.open_run(path).series["u_integral"][-1], 9)


@pytest.fixture(params=["digests", "names only"])
def run(cli, request):
    """Runs `femchemo run` beside the run `a`, which was made from three points."""
    points("old/in.csv", 3)
    points("new/in.csv", 1)
    Path("s.toml").write_text(SCENARIO)
    fc.run_scenario("s.toml", out="a")
    if request.param == "names only":  # as the first release recorded it
        record = json.loads(Path("a/mesh.json").read_text())
        del record["digests"]
        record["layers"]["b"]["file"] = "in.csv"
        Path("a/mesh.json").write_text(json.dumps(record, sort_keys=True))
    os.utime("old/in.csv", (0, 1e9))
    os.utime("a/mesh.npz", (0, 1.1e9))
    return lambda *arguments: cli("run", *arguments, "--no-picture")


def test_another_file_of_the_same_name_is_read(run):
    assert run("a", "--set", "layers.b.file=new/in.csv", "--out", "b")[0] == 0
    stored = Path("a/scenario.toml")
    stored.write_text(stored.read_text().replace("old", "new"))
    assert run("a", "--out", "c")[0] == 0
    assert (total("a"), total("b"), total("c")) == (3, 1, 1)


def test_other_data_are_not_spliced_on_but_a_copy_is(run):
    status, _, errors = run("a", "--resume", "--set", "layers.b.file=new/in.csv")
    assert (status, "layers.b.file" in errors) == (2, True)
    shutil.copy("old/in.csv", "copy.csv")
    status, _, errors = run("a", "--resume", "--set", "layers.b.file=copy.csv", "time.end=0.03")
    assert (status, "Warning" in errors) == (0, False)


@pytest.mark.parametrize(
    "arguments", [("a", "--resume"), ("s.toml", "--out", "a", "--resume"), ("a", "--out", "b")]
)
def test_a_changed_file_is_named(run, arguments):
    points("old/in.csv", 5)
    status, _, errors = run(*arguments, "--set", "time.end=0.03")
    out = "b" if "b" in arguments else "a"
    assert (status, total(out)) == (0, 3)
    assert "in.csv has" in errors and "earlier data" in fc.open_run(out).warnings[0]
    assert run("a", "--set", "layers.b.file=old/in.csv", "--out", "c")[0] == 0
    assert total("c") == 5


def test_a_run_needs_no_data_file_but_a_mistyped_one_is_missed(run):
    shutil.rmtree("old")
    for arguments in (("a", "--out", "b"), ("a", "--resume"), ("s.toml", "--out", "a", "--resume")):
        status, _, errors = run(*arguments, "--set", "time.end=0.03")
        assert (status, "Warning" in errors) == (0, False)
    assert "does not exist" in run("a", "--set", "layers.b.file=typo/in.csv", "--out", "c")[2]


def test_a_moved_project_resumes(run):
    Path("moved").mkdir()
    for name in ("a", "old", "s.toml"):
        shutil.move(name, "moved")
    assert run("moved/s.toml", "--out", "moved/a", "--resume", "--set", "time.end=0.03")[0] == 0


def test_a_reference_with_other_data_is_refused(run):
    changes = {"layers.b.file": "new/in.csv", "mesh.cells": 32, "time.step": 0.001}
    other = fc.run_scenario("s.toml", set=changes)
    with pytest.raises(fc.InputError, match=r"layers\.b"):
        fc.refine("s.toml", levels=2, reference=other)


def test_another_earlier_run_of_the_same_name_is_noticed(small, tmp_path):
    first, second = (
        fc.run_scenario(small, set={"time.end": end}, out=tmp_path / str(end) / "run").path
        for end in (0.1, 0.2)
    )
    fc.run_scenario(small, set={"initial.from": first}, out=tmp_path / "b")
    with pytest.raises(fc.InputError, match=r"initial\.from was"):
        fc.run_scenario(small, set={"initial.from": second}, out=tmp_path / "b", resume=True)


@pytest.mark.parametrize(
    ("name", "part"),
    [("m.shp", "m.DBF"), ("m.pvtu", "m_0.vtu"), ("m.inp", "nodes.inp"), ("m.xdmf", "all.h5")],
)
def test_the_files_that_go_with_one_count(tmp_path, name, part):
    (tmp_path / name).write_text(
        '<Piece Source="m_0.vtu"/><DataItem>all.h5:/x</DataItem>\n*Include, input=nodes.inp\n'
    )
    (tmp_path / part).write_text("before")
    before = digests.file_digest(tmp_path / name)
    (tmp_path / part).write_text("after")
    assert digests.file_digest(tmp_path / name) != before
