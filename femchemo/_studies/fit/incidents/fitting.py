"""Fitting a model to incidents, and scoring its forecasts beside static maps."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats
from femchemo._studies.fit.incidents import near_repeat
from femchemo._studies.fit.incidents.driven import driven_forecasts, fit_driven
from femchemo._studies.fit.incidents.events import Events
from femchemo._studies.fit.incidents.history import history_of
from femchemo._studies.fit.incidents.near_repeat import (
    KEYS,
    OMEGA,
    SPREAD,
    THETA,
    Forecaster,
    NearRepeatFit,
    expected_counts,
    forecast_maps,
)
from femchemo._studies.fit.incidents.scores import Tally, per_event
from femchemo._studies.fit.intervals import NORMAL_95, Estimates, estimates
from femchemo._studies.fit.outcome import Outcome
from femchemo._studies.fit.parameters import Box, Parameter
from femchemo._studies.fit.search import Optimum
from femchemo._studies.fit.trials import Trials
from femchemo._studies.fit_text import BASELINES

_STATIC_MAPS = ("static", "kde")
OFFSPRING = "theta / omega"
_BY_CHANCE = 7.81 / 2  # the log-likelihood that three idle parameters gain once in twenty fits
_SHOWN_WIDTH = 1 / 60  # of the domain's diameter: maps of events are smoothed so far


class _Comparison:
    """The baselines, and a model's forecasts beside theirs."""

    def __init__(self, events: Events, trials: Trials) -> None:
        self.events, self.mesh = events, trials.scenario.mesh
        self.history = history_of(events.fitted, trials)
        self.ladder = self.history.ladder
        self.fit = NearRepeatFit(self.history, self.mesh.measure)
        self.static, self.static_optimum = self.fit.static()
        self.periods, self.held_out = (
            events.clock.periods(self.history.since),
            events.clock.held_out,
        )

    def maps(self, forecasters: Sequence[Forecaster]) -> Iterable[Floats]:
        """Of the held-out periods, for one forecaster after the other."""
        wanted = [(forecaster, period) for forecaster in forecasters for period in self.held_out]
        return forecast_maps(wanted, self.ladder, self.events)

    def outcome(self, found: Estimates, totals: Floats, maps: Iterable[Floats]) -> Outcome:
        """`totals` are the model's for all periods, and `maps` for the held-out ones."""
        events, periods, held_out = self.events, self.periods, self.held_out
        begins, ends = events.clock.times_of(np.array(periods).T)
        columns = {
            "begin": begins,
            "end": ends,
            "held_out": np.arange(len(periods)) >= len(periods) - len(held_out),
            "observed": np.diff(events.steps.searchsorted(periods))[:, 0],
            "model": totals,
        }
        outcome = Outcome(found, {"fitted": len(self.history.events)}, columns, [])
        if not held_out:
            return outcome
        kde, forecast = self.fit.kde(), np.zeros(len(self.mesh.points))
        tallies = {name: Tally(self.mesh) for name in ("model", *_STATIC_MAPS)}
        places = [events.between(*period).places for period in held_out]
        for values, at in zip(maps, places, strict=True):
            tallies["model"].add(values, at)
            forecast += values
        for number, values in enumerate(self.maps([self.static, kde])):
            baseline, period = divmod(number, len(places))
            tallies[_STATIC_MAPS[baseline]].add(values, places[period])
        for name, tally in tallies.items():
            columns[f"score_{name}"] = np.full(len(periods), np.nan)
            counts = np.where(tally.counts, tally.counts, np.nan)
            columns[f"score_{name}"][columns["held_out"]] = tally.gains / counts
        outcome.figures |= _scores(tallies)
        outcome.warnings += _losses(outcome.figures["scores"])
        outcome.maps = self._smoothed(sparse.vstack(places).sum(axis=0), forecast)
        return outcome

    def _smoothed(self, observed: Floats, forecast: Floats) -> dict[str, np.ndarray]:
        width = _SHOWN_WIDTH * self.mesh.diagonal
        amounts = np.column_stack([observed, forecast * self.mesh.mass])
        for variance, fields in zip(self.ladder.variances, self.ladder.climb(amounts), strict=True):
            shown = self.ladder.unknowns.unfold(fields[:, :2]).T.astype(np.float64)
            if 2 * variance >= width**2:
                break
        maps = {"observed": shown[0], "model": shown[1], "links": self.mesh.links.ends}
        maps |= {"points": self.mesh.points, "cells": self.mesh.cells}
        return {f"map_{name}": values for name, values in maps.items()}


def fit_near_repeat(bounds: Sequence[Parameter], events: Events, trials: Trials) -> Outcome:
    compared = _Comparison(events, trials)
    parameters = near_repeat.parameters(compared.history, bounds)
    model, optimum, box = compared.fit.dynamic(parameters, compared.static_optimum)
    totals = expected_counts(model, compared.ladder, events, compared.periods)
    found = estimates(box, optimum, optimum.covariance, KEYS)
    outcome = compared.outcome(found, totals, compared.maps([model]))
    evidence = compared.static_optimum.loss - optimum.loss
    credited = evidence > _BY_CHANCE
    if credited:
        outcome.warnings += _unresolved(model, compared)
    else:
        _withdraw(found)
    outcome.figures["derived"] = {OFFSPRING: _offspring(box, optimum, credited)}
    if gain := outcome.figures.get("gain"):
        credited = credited and gain["value"] > NORMAL_95 * (gain["error"] or np.inf)
        if evidence > _BY_CHANCE and not credited and gain["value"] > 0:
            outcome.warnings.append(
                f"The gain of {gain['value']:.4f} over the static map could be chance, so the "
                "held-out period does not confirm the near repeats."
            )
    outcome.figures |= {"log_likelihood_gain": evidence, "dynamics_credited": bool(credited)}
    last = events.clock.fitted_steps
    steady = [(Forecaster(model.even, model.by_rung), (last, last + 1))]
    (background,) = forecast_maps(steady, compared.ladder, events)
    outcome.background = background / events.clock.step
    return outcome


def fit_any_model(
    name: str, box: Box, start: Mapping[str, float], events: Events, trials: Trials
) -> Outcome:
    """`name` is that of the [data] table."""
    optimum, warnings = fit_driven(name, events.fitted, trials, box, start)
    found, compared = estimates(box, optimum, optimum.covariance), _Comparison(events, trials)
    fitted = trials.scenario.changed(found.values)
    totals, maps = [], []
    forecasts = driven_forecasts(name, events, fitted, compared.periods)
    for period, forecast in zip(compared.periods, forecasts, strict=True):
        totals.append(fitted.mesh.integrate(forecast))
        maps += [forecast] * (period in compared.held_out)
    outcome = compared.outcome(found, np.array(totals), maps)
    outcome.warnings += warnings
    return outcome


def _scores(tallies: Mapping[str, Tally]) -> dict[str, Any]:
    counts = tallies["model"].counts
    figures: dict[str, Any] = {"held_out": sum(counts)}
    for kind, sums in (("score", "gains"), ("top_share", "hits")):
        means = {name: per_event(getattr(tally, sums), counts) for name, tally in tallies.items()}
        figures[f"{kind}s"] = {name: mean for name, (mean, _) in means.items()}
        figures[f"{kind}_errors"] = {name: error for name, (_, error) in means.items()}
    gain = per_event(np.subtract(tallies["model"].gains, tallies["static"].gains), counts)
    return figures | {"gain": dict(zip(("value", "error"), gain, strict=True))}


def _losses(scores: Mapping[str, float]) -> list[str]:
    rivals = {BASELINES[name]: scores[name] for name in _STATIC_MAPS} | {"a uniform guess": 0.0}
    return [
        f"On the held-out period the model loses to {words}: it scores {scores['model']:.4f} "
        f"against {score:.4f}."
        for words, score in rivals.items()
        if score > scores["model"]
    ]


def _withdraw(found: Estimates) -> None:
    """Without near repeats, nothing tells how they would fade or spread."""
    for key, entry in found.parameters.items():
        entry["low"], entry["places"][0] = entry["bounds"][0], 0.0
        if key != THETA:
            entry["high"], entry["places"][2] = entry["bounds"][1], 1.0
    found.warnings = [
        "The fitted period shows no near repeats beyond chance, so no dynamics are credited: "
        "theta may be zero, and omega and spread mean nothing."
    ]


def _offspring(box: Box, optimum: Optimum, significant: bool) -> dict[str, float]:
    theta, omega = box.array(optimum.point)[:2]
    gradient = np.array([1 / omega, -theta / omega**2]) * box.stretch(optimum.point)[:2]
    value, reach = (
        theta / omega,
        NORMAL_95 * np.sqrt(gradient @ optimum.covariance[:2, :2] @ gradient),
    )
    if not significant:
        return {"value": value, "low": 0.0, "high": value + reach}
    return {
        "value": value,
        "low": value * np.exp(-reach / value),
        "high": value * np.exp(reach / value),
    }


def _unresolved(model: Forecaster, compared: _Comparison) -> list[str]:
    reach, edge = np.sqrt(2 * model.spread / model.omega), compared.mesh.spacing
    if reach < edge:
        return [
            f"Near repeats reach less far than the mesh's edges of {edge:.2g}, so {SPREAD} comes "
            "out too small. A finer mesh resolves them, unless they are at the very same address."
        ]
    if reach > (widest := np.sqrt(compared.ladder.variances[-1])) / 2:
        return [
            f"Near repeats reach about {reach:.2g}, and on this mesh they are followed only to "
            f"{widest:.2g}, so {SPREAD} and {OMEGA} are unsure. Use a coarser mesh."
        ]
    return []
