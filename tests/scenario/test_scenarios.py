"""What users type: bad input is refused before any work, and ordinary variants change nothing."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import SMALL_SCENARIO, results

import femchemo as fc


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("model.etta=1", "Unknown key 'model.etta'. Did you mean 'eta'"),
        ("time.stepp=1", "Did you mean 'step'"),
        ("outpt.every=1", "Did you mean 'output'"),
        ("initial.rh=1", "Did you mean 'rho'"),
        ("model.name=crimes", "Did you mean 'crime'"),
        ("model.D=-1", "model.D must be non-negative"),
        ("model.eta=x - 0.5", "model.eta must be non-negative, but is -0.5 at x = 0"),
        ("model.A0=0", "model.A0 must be positive"),
        ("initial.rho=sin(9 * x)", "initial.rho must be non-negative"),
        ("initial.A=nan", "initial.A = nan"),
        ("initial.A=log(x - 2)", "initial.A must be finite, but is NaN"),
        ("model.gamma=inf", "model.gamma"),
        ("model.gamma=true", "model.gamma"),
        ("model.gamma=__import__('os').system('true')", "not allowed"),
        ("model.gamma=road", "the name 'road' is not known"),
        ("mesh.cells=1000000", "GB of memory"),
        ("time.end=nan", "time.end"),
        ("time.end=", "time.end is missing"),
        ("time.step=-1", "time.step"),
        ("time.step=fast", "time.step"),
        ("time.step=1e-300", "the limit"),
        ("time.scheme=euler", "Did you mean 'backward-euler'"),
        ("output.every=1e-9", "frames"),
        ("initial.from=nowhere", "initial.from: .*not a run folder"),
        ("time.end.x=1", "not a table"),
        ("time.end", "KEY=VALUE"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(cli, small, change, message):
    status, _, errors = cli("run", small, "--no-picture", "--set", change)
    assert status == 2
    assert re.search(message, errors)
    assert list(Path().iterdir()) == [Path("small.toml")]


def test_a_missing_scenario_a_broken_one_and_a_wrong_flag(cli, small):
    assert "Did you mean 'chicago'" in cli("run", "chicgo", "--no-picture")[2]
    assert cli("run", small, "--otu", "x")[0] == 2
    small.write_text(SMALL_SCENARIO.replace("0.01\n", "1/100\n"), encoding="utf-8")
    status, _, errors = cli("run", small, "--no-picture")
    assert status == 2
    assert all(part in errors for part in ("small.toml", "line 8", "D = 1/100", "quotes"))


def shouted(text):
    for word in ("[mesh]", "box", "[time]", "step", "crime", "name", "every", "eta"):
        text = text.replace(word, word.upper())
    return text


@pytest.mark.parametrize(
    "content",
    [
        SMALL_SCENARIO.replace("\n", "\r\n").encode("utf-8-sig"),
        SMALL_SCENARIO.replace("\n", "\r\n").encode("utf-16"),
        SMALL_SCENARIO.encode("utf-16-be"),
        SMALL_SCENARIO.encode("cp1252"),
        shouted(SMALL_SCENARIO).encode(),
    ],
    ids=["bom", "utf-16", "utf-16-be", "cp1252", "capitals"],
)
def test_a_file_saved_otherwise_gives_the_same_run(small, tmp_path, content):
    (tmp_path / "other.toml").write_bytes(content)
    clean, other = (
        fc.run_scenario(path, set={"time.step": 0.1}) for path in (small, tmp_path / "other.toml")
    )
    assert other.title == "Café"
    assert results(other.path) == results(clean.path)


def test_set_takes_several_keys_and_formulas(cli, small):
    changes = ["--set", "time.end=1", "model.eta=where(x < 0.5, 1/3, .5)", "--set", "model.D=.02"]
    assert cli("run", small, "--no-picture", *changes)[0] == 0
    run = fc.open_run("small-run")
    assert run.times[-1] == 1
    assert set(run["eta"]) == {1 / 3, 0.5}
    assert run.model.parameters["D"] == 0.02


def test_an_overflow_exits_with_3_names_the_place_and_keeps_its_frames(cli, small):
    model = '{name = "custom", fields = {u = {reaction = "u^2"}}}'
    changes = [f"model={model}", 'initial={u = "where(x == 0.25 & y == 0.5, 1, 0.1)"}']
    status, _, errors = cli("run", small, "--no-picture", "--set", *changes, "time.check=false")
    assert status == 3
    assert re.search(r"field u overflowed .* at t = 1\.\d+, x = 0.25, y = 0.5", errors)
    run = fc.open_run("small-run")
    assert run.status == "failed"
    assert run.times[:3].tolist() == [0, 0.5, 1]
    assert all(np.isfinite(run.field("u", t)).all() for t in run.times)
    assert json.loads(cli("info", "small-run", "--json")[1])["error"] in errors


def test_a_number_a_formula_an_array_and_a_callable_are_alike():
    mesh = fc.Mesh.box([[0, 0], [1, 2]], 6)
    x, y = mesh.points.T
    forms = ["1 + x * y", 1 + x * y, lambda x, y: 1 + x * y, lambda p: 1 + p[0] * p[1]]
    forms.append(lambda p: 1 + p[:, 0] * p[:, 1])
    runs = [fc.solve(fc.Crime(eta=f), mesh, {"rho": f, "A": 1}, end=1, every=1) for f in forms]
    assert all(results(run.path) == results(runs[0].path) for run in runs)
    assert not mesh.layers
    with pytest.raises(fc.InputError, match=r"model\.eta must have a real number for each .* 49"):
        fc.solve(fc.Crime(eta=np.ones(5)), mesh, end=1)


def test_a_layer_does_not_silently_stand_beside_a_parameter_of_its_name(small):
    layer = {"layers.gamma": {"file": "crimes.csv", "kind": "density"}}
    with pytest.raises(fc.InputError, match=r'model\.gamma = "gamma"'):
        fc.Scenario.load(small, layer)
    assert fc.Scenario.load(small, layer | {"model.gamma": "2 * gamma"})


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from femchemo._cli import main; main(['--help']); "
        "sys.exit(', '.join({'numpy', 'pydantic', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (0, "")
    assert "refine" in done.stdout


def test_an_example_is_copied_with_its_data_and_never_over_other_work(cli):
    assert "chicago" in cli("example")[1]
    assert cli("example", "Chicago", "--out", "mine")[0] == 0
    assert Path("mine/chicago.geojson").is_file()
    assert '"chicago.geojson"' in Path("mine/chicago.toml").read_text(encoding="utf-8")
    Path("mine/chicago.toml").write_text("edited")
    assert cli("example", "chicago", "--out", "mine")[0] == 2
    assert Path("mine/chicago.toml").read_text() == "edited"


def test_a_mistyped_parameter_is_not_ignored():
    with pytest.raises(fc.InputError, match="Did you mean 'mass'"):
        fc.Scenario.load("keller-segel", {"model.parameters.mas": 60})
    new = {"model.parameters.decay": 2, "model.fields.c.reaction": "u - decay * c"}
    assert fc.Scenario.load("keller-segel", new).model.parameters["decay"] == 2


def test_setting_an_earlier_run_starts_from_it_and_never_replaces_it(cli, small):
    first = fc.run_scenario(small, out="first")
    second = fc.run_scenario(small, set={"initial.from": "first", "initial.rho": 3})
    np.testing.assert_array_equal(second.field("A", 0), first["A"])
    assert set(second.field("rho", 0)) == {3}
    with pytest.raises(fc.InputError, match="has no effect"):
        fc.solve(first.model, first.mesh, {"from": first, "rho": 1, "A": "rho"}, end=1)
    with pytest.raises(fc.InputError, match="another folder"):
        fc.run_scenario(small, set={"initial.from": "first"}, out="first", overwrite=True)


def test_a_callable_gets_the_axes_that_it_names():
    mesh = fc.Mesh.box([[0, 0], [1, 2]], 2)
    run = fc.solve(fc.Crime(), mesh, {"rho": lambda y: y, "A": lambda y, x: x}, end=1, step=5)
    np.testing.assert_array_equal(np.c_[run.field("A", 0), run.field("rho", 0)], mesh.points)
    assert "longer than time.end" in " ".join(run.warnings)


def test_a_bundled_file_keeps_its_bare_name_in_the_run(cli, small):
    changes = {"mesh": {"file": "sphere.vtu"}, "time.end": 0.1}
    fc.run_scenario(small, set=changes, out="run")
    assert fc.Scenario.load("run", {"mesh.refine": 1}).mesh.measure == pytest.approx(12.5, 0.01)
