import csv
import json
from concurrent.futures import Future
from datetime import date, timedelta

import numpy as np
import pytest
from simulated import OUTBREAK, write_counts

import femchemo as fc
from femchemo._scenario.setup import Setup
from femchemo._studies.fit.counts.reading import read_counts

START = date(2021, 1, 4)
QUICK = {"mesh.cells": 16, "time.tolerance": 1e-4}


class Inline:
    """An executor that is interrupted after some jobs."""

    def __init__(self, limit=np.inf):
        self.jobs, self.limit = 0, limit

    def submit(self, function, job):
        self.jobs += 1
        if self.jobs > self.limit:
            raise KeyboardInterrupt
        future = Future()
        future.set_result(function(job))
        return future


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder, executor = tmp_path_factory.mktemp("counts"), Inline()
    scenario = write_counts(folder, seed=1)
    return fc.fit(scenario, out=folder / "fit", set=QUICK, executor=executor), executor.jobs


@pytest.fixture
def scenario(tmp_path):
    return write_counts(tmp_path, seed=1)


def rows_of(file):
    return list(csv.reader(file.read_text(encoding="utf-8").splitlines()))


def read(scenario, rows=None, **keys):
    if rows:
        with scenario.with_name("cases.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)
    changes = {"time.start": START} | {f"data.cases.{key}": value for key, value in keys.items()}
    setup, warnings = Setup.load(scenario, QUICK | changes), []
    return read_counts("cases", setup.data["cases"], setup, warnings.append), " ".join(warnings)


@pytest.mark.long
def test_the_parameters_of_another_solver_are_found_and_beat_the_baselines(fitted):
    fit, _ = fitted
    for (key, truth), tolerance in zip(OUTBREAK.items(), (0.02, 0.1), strict=True):
        assert fit.parameters[key]["value"] == pytest.approx(truth, rel=tolerance)
    assert fit.scores["model"] > fit.scores["mixed"] > fit.scores["last_value"]
    stored = json.loads((fit.path / "fit.json").read_text(encoding="utf-8"))
    assert stored["scores"] == fit.scores == fc.open_study(fit.path).scores
    ready = fc.Scenario.load(fit.path / "scenario.toml").model.parameters
    assert ready["D"] == fit.best.model.parameters["D"] == fit.parameters[[*OUTBREAK][1]]["value"]
    assert fit.best.times[-1] == 70

    header, *rows = rows_of(fit.path / "predictions.csv")
    last, observed = ([row[header.index(n)] for row in rows] for n in ("last_value", "observed"))
    assert last[-16:] == [str(max(float(count), 0.5)) for count in observed[-48:-32]]


@pytest.mark.long
def test_the_report_and_the_notebook_show_the_result(fitted):
    fit, _ = fitted
    for page in (fc.report(fit).read_text(encoding="utf-8"), fit._repr_html_(), str(fit)):
        assert f"{fit.scores['mixed']:.3f}" in page and "no tool for targeting" in page


@pytest.mark.usefixtures("no_charts")
@pytest.mark.long
def test_an_interrupted_fit_continues_and_never_sees_the_held_out_counts(fitted, scenario):
    (whole, jobs), file, out = fitted, scenario.with_name("cases.csv"), scenario.with_name("fit")
    rows = rows_of(file)
    for row, last_fitted in zip(rows[-32:], rows[-48:-32] * 2, strict=True):
        row[2] = last_fitted[2]
    read(scenario, rows)
    with pytest.raises(KeyboardInterrupt):
        fc.fit(scenario, out=out, set=QUICK, executor=Inline(limit=20))
    with pytest.raises(fc.InputError, match="unfinished"):
        fc.open_study(out)
    with pytest.raises(fc.InputError, match=r"another fit: fit\.holdout was 56"):
        fc.fit(scenario, out=out, set=QUICK | {"fit.holdout": 49}, workers=1)
    fit = fc.fit(scenario, out=out, set=QUICK, executor=(rest := Inline()))
    assert fit.parameters == whole.parameters
    assert jobs - 20 <= rest.jobs <= jobs - 19
    assert "loses to each district's last value" in " ".join(fit.warnings)
    assert fc.fit(scenario, out=out, set=QUICK, executor=Inline(limit=0)).scores == fit.scores


def test_every_layout_gives_the_same_table(scenario):
    clean, warnings = read(scenario)
    assert not warnings and clean.areas.sum(axis=1) == pytest.approx(np.full(16, 4))
    counts, names = clean.low.astype(int), [str(number) for number in range(16)]
    days = [(START + timedelta(end - 1)).strftime("%d.%m.%Y") for end in clean.ends]
    long = [[days[week], names[place], count] for (week, place), count in np.ndenumerate(counts)]
    totals = np.vstack([0 * counts[0], counts]).cumsum(axis=0) + 5
    for rows, keys in [
        ([["Day", "DISTRICT", "cases"], *long[::-1]], {}),
        ([["day", *names], *np.column_stack([days, counts])], {"column": None}),
        ([["district", *days], *np.column_stack([names, counts.T])], {"time": None}),
        ([["day", *names], *np.column_stack([range(0, 71, 7), totals])], {"cumulative": True}),
    ]:
        table, warnings = read(write_counts(scenario.parent, seed=1), rows, **keys)
        assert not warnings and table.districts == clean.districts
        for part in ("low", "high", "begins", "ends"):
            assert np.array_equal(getattr(table, part), getattr(clean, part))


def test_the_flaws_of_real_files_are_handled_and_named(scenario):
    header, *rows = rows_of(scenario.with_name("cases.csv"))
    rows[16][2], rows[17][2] = "", "-3"
    kept = [row for row in rows if row[0] != "42" and row[1] != "15"]
    table, warnings = read(scenario, [header, *kept, ["7", "Atlantis", "4"]])
    assert np.isnan(table.low[1, :2]).all() and np.isnan(table.low).sum() == 2
    assert (table.begins[5], table.ends[5]) == (35, 49)
    for words in ("'Atlantis'", "no counts for '15'", "Blank", "Negative", "from 7 to 14"):
        assert words in warnings
    table, warnings = read(scenario, blank=[0, 4], interval=7)
    assert (table.low[1, 0], table.high[1, 0], table.begins[5]) == (0, 4, 42)


def test_a_month_ends_on_its_last_day(scenario):
    rows = [["day", "district", "cases"], *([f"2021-0{month}", "00", 5] for month in (1, 2, 3, 4))]
    table, _ = read(scenario, rows)
    assert (table.begins.tolist(), table.ends.tolist()) == ([28, 56, 87], [56, 87, 117])


@pytest.mark.parametrize(
    ("change", "rows", "words"),
    [
        ("model.parameters.D=3", "", "model.parameters.D = 3 is where the fit starts"),
        ("fit.parameters.model.recovery=[0,1]", "", "model.recovery = 'I / 5' is no number"),
        ("fit.parameters.model.parameters.contakt=[0,1]", "", "Did you mean"),
        ("fit.parameters.mesh.cells=[4,64]", "", "mesh.cells is no number of the model"),
        ("fit.parameters.model.mu=[1,0]", "", "lower and its upper bound"),
        ("fit.holdout=2021-02-01", "", "Give time.start"),
        ("fit.holdout=700", "", "cases.csv has no count to hold out"),
        ("data.cases.rate=infektions", "", "data.cases.rate"),
        ("data.cases.column=deaths", "", "cases.csv has no column 'deaths'"),
        ("seed=0", "7,north,1\n14,north,2", "No district of cases.csv is one of districts"),
        ("seed=0", "7,00,1\n14,00,2\n7,0,3", "several counts for '00' at 7; see row 1"),
        ("time.start=2021-01-04", "01/02/2021,00,1\n08/02/2021,00,2", "date_order"),
        ("time.start=2022-01-04", "2021-01-10,00,1\n2021-01-17,00,2", "No interval of cases.csv"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_any_work(scenario, cli, change, rows, words):
    if rows:
        scenario.with_name("cases.csv").write_text(f"day,district,cases\n{rows}", encoding="utf-8")
    status, _, errors = cli("fit", scenario, "--out", "out", "--set", "mesh.cells=4", change)
    assert status == 2 and words in errors
    assert not scenario.with_name("out").exists()


def test_only_a_fit_takes_the_end_from_the_data(scenario):
    with pytest.raises(fc.InputError, match=r"time\.end is missing"):
        fc.run_scenario(scenario)


def test_the_facts_of_berlins_file(samples, netgen, scenario):
    districts = str(samples / "counts/berlin_covid_districts.geojson")
    keys = {"file": str(samples / "counts/berlin_covid_weekly.csv"), "districts": districts}
    changes = {f"data.cases.{key}": value for key, value in keys.items()}
    changes |= {"mesh": {"outline": districts, "size": 2}, "time.start": "2020-03-01"}
    setup, warnings = Setup.load(scenario, changes | {"data.cases.time": "week_ending"}), []
    table = read_counts("cases", setup.data["cases"], setup, warnings.append)
    assert table.low.shape == (159, 12) and np.isnan(table.low).sum() == 5
    assert table.areas.sum() == pytest.approx(setup.mesh.measure, rel=1e-3)
    assert "Negative counts" in warnings[0]


@pytest.mark.long
def test_the_bundled_example_recovers_what_a_finer_mesh_simulated(tmp_path):
    fit = fc.fit("fit-counts", out=tmp_path / "fit")
    assert not fit.warnings
    for name, truth in {"contact": 0.5, "D": 0.4, "seed": 20, "reported": 0.02}.items():
        estimate = fit.parameters[f"model.parameters.{name}"]
        assert estimate["low"] < truth < estimate["high"]
