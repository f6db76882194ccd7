import json

import numpy as np
import pytest
from scipy.optimize import minimize
from simulated import NEAR_REPEATS, SIDE, incidents, write_incidents

import femchemo as fc
from femchemo._pictures.charts.fits import overview
from femchemo._scenario.setup import Setup
from femchemo._studies.fit.incidents.reading import read_events

pytestmark = pytest.mark.usefixtures("no_charts")
EVENTS = incidents(1, *NEAR_REPEATS.values())


def fit(folder, events, set=None, workers=1):
    study = fc.fit(write_incidents(folder, events), out=folder / "fit", set=set, workers=workers)
    return json.loads((study.path / "fit.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("incidents"), EVENTS)


@pytest.mark.long
def test_known_near_repeats_are_found(found):
    estimates = found["parameters"] | found["derived"]
    for key, truth in (NEAR_REPEATS | {"theta / omega": 0.4}).items():
        assert truth / 2.5 < estimates[key]["low"] < truth < estimates[key]["high"] < 2.5 * truth
    assert found["scores"]["model"] > max(found["scores"]["static"], found["scores"]["kde"])
    assert found["dynamics_credited"]


@pytest.mark.long
def test_workers_find_the_same_wherever_the_held_out_events_lie(found, tmp_path):
    moved, late = EVENTS.copy(), EVENTS[:, 0] >= 280
    moved[late, 1:] = np.random.default_rng(0).uniform(-1, SIDE, (late.sum(), 2))
    other = fit(tmp_path, moved, workers=2)
    assert other["parameters"] == found["parameters"]
    assert "loses to a uniform guess" in " ".join(other["warnings"])
    rate = fc.open_study(tmp_path / "fit").best.series["rate"][-1] * SIDE**2
    assert rate == pytest.approx(np.sum(~late) / 280, rel=0.1)


def test_shuffled_dates_are_credited_with_nothing(tmp_path, cli):
    shuffled = np.column_stack([np.random.default_rng(0).permutation(EVENTS[:, 0]), EVENTS[:, 1:]])
    found = fit(tmp_path, shuffled)
    assert abs(found["gain"]["value"]) < 0.003 and not found["dynamics_credited"]
    assert found["parameters"]["model.theta"]["low"] == 0
    assert "no near repeats beyond chance" in " ".join(found["warnings"])
    status, printed, _ = cli("fit", "events.toml", "--out", "fit")
    assert status == 0 and "no dynamics are credited" in printed
    titles = [axes.get_title() for axes in overview(fc.open_study("fit")).axes]
    assert {"observed", "the model", "residual"} <= set(titles)


def test_any_model_takes_incidents_by_its_rate_and_what_they_add(tmp_path):
    """Against the likelihood of the same process without space, maximised directly."""
    times = np.sort(incidents(2, 0.25, 0.5, 0, days=60, daily=1.5)[:, 0])
    events = np.column_stack([times, np.random.default_rng(0).uniform(0, SIDE, (len(times), 2))])
    changes = {
        "mesh.cells": 2,
        "model": {"name": "custom", "parameters": {"mu": 0.01}},
        "model.fields.B": {"diffusion": 0.1, "reaction": "-B / 2"},
        "data.events.rate": "mu + mean(B)",
        "data.events.adds": {"B": 0.1},
        "time.tolerance": 1e-3,
        "fit": {"holdout": 49, "horizon": 7},
        "fit.parameters": {"model.parameters.mu": (1e-3, 1), "data.events.adds.B": (0.01, 1)},
    }
    found = fit(tmp_path, events, changes)

    daily, days = np.bincount(times[times < 49].astype(int), minlength=49), np.arange(49)
    lags = days[:, None] - days - 1
    excited = (lags >= 0) * np.exp(-np.abs(lags) / 2) * 2 * (1 - np.exp(-0.5)) @ daily

    def loss(logs):
        means = np.exp(logs) @ [np.full(49, SIDE**2), excited]
        return means.sum() - daily @ np.log(means)

    values = [estimate["value"] for estimate in found["parameters"].values()]
    assert values == pytest.approx(np.exp(minimize(loss, [-3, -1]).x), rel=0.03)
    assert found["scores"]["model"] == pytest.approx(0, abs=1e-9)


def test_dates_set_the_period_and_their_flaws_are_named(tmp_path):
    scenario = write_incidents(tmp_path, EVENTS)
    days = np.datetime64("2019-03-01") + np.arange(100)
    rows = [f"{day},{n % 8},4" for n, day in enumerate(days)]
    lines = ["day,x,y", *rows, rows[5], "2019-04-01,-3,4", "2019-04-01,,", ",1,1"]
    (tmp_path / "events.csv").write_text("\n".join(lines), encoding="utf-8")
    setup, warnings = Setup.load(scenario, {"fit.holdout": "2019-05-01"}), []
    events, setup = read_events(setup.data["events"], setup, warnings.append)
    assert str(setup.time.start) == "2019-03-01"
    assert (len(events), len(events.fitted), events.clock.end) == (101, 62, 100)
    for words in ("2 have no place in the domain and 1 no time", "no time of day", "1 rows of"):
        assert words in " ".join(warnings)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mesh.box": [[20, 20], [21, 21]]}, "No row of events.csv lies inside the domain"),
        ({"fit.holdout": 400}, "nothing is held out"),
        ({"fit.holdout": 1}, "a fit needs 20"),
        ({"fit.holdout": None, "time.end": 1e-9}, "No row of events.csv lies in the period"),
        ({"fit.horizon": 1e-6}, "the limit is 20,000"),
        ({"model.name": "crime"}, "data.events.rate is missing"),
        ({"model.omega": "x"}, "model.omega = 'x' is no number"),
        ({"model.omega": 3, "fit.parameters": {"model.omega": [0.1, 1]}}, "outside its bounds"),
        ({"data.events.adds.B": 1}, "needs data.events.rate"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_any_work(tmp_path, change, words):
    with pytest.raises(fc.InputError, match=words):
        fit(tmp_path, EVENTS, change)
    assert not (tmp_path / "fit").exists()
