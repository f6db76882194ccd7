"""A scenario's data and parameters, read and checked before any work."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from femchemo._base.errors import InputError, blamed_on, log, suggest
from femchemo._base.settings import dotted
from femchemo._models.built_in.near_repeat import NearRepeat
from femchemo._models.model import Model
from femchemo._scenario.observations import CountsTable, IncidentsTable, filled_data
from femchemo._scenario.setup import Setup
from femchemo._studies.fit.counts.fitting import fit_counts
from femchemo._studies.fit.counts.reading import read_counts
from femchemo._studies.fit.incidents.fitting import fit_any_model, fit_near_repeat
from femchemo._studies.fit.incidents.near_repeat import KEYS, OMEGA
from femchemo._studies.fit.incidents.reading import read_events
from femchemo._studies.fit.outcome import Outcome
from femchemo._studies.fit.parameters import Box, Parameter
from femchemo._studies.fit.simulating import Integrator
from femchemo._studies.fit.trials import Trials

# The other tables say how to compute, and not what.
_FITTED_TABLES = ("model", "initial", "layers", "data")


@dataclass(frozen=True)
class Problem:
    """The `scenario` ends with the data. `warnings` are those of reading them."""

    scenario: Setup
    kind: str
    solve: Callable[[Trials], Outcome]
    warnings: list[str]


def pose(scenario: Setup) -> Problem:
    if not isinstance(scenario.model, Model):
        raise InputError(f"The {scenario.model.name} model has no places, and cannot be fitted.")
    if not scenario.data:
        raise InputError(
            'There is nothing to fit to. Add [data.NAME] with kind = "counts" or "incidents".'
        )
    if scenario.adapt:
        raise InputError(
            "A fit needs a fixed mesh, since an adapting one makes the likelihood rough. Remove "
            "mesh.adapt, and give a fine enough mesh.size."
        )
    if scenario.agents:
        log.info("A fit uses the model's equations, and leaves out [agents].")
        scenario = scenario.changed({"agents": None})
    scenario.mesh  # noqa: B018 (built here, so that its errors are not taken for the data's)
    counts = {name: keys for name, keys in scenario.data.items() if isinstance(keys, CountsTable)}
    if len(counts) == len(scenario.data):
        return _of_counts(scenario, counts)
    (name, keys), *others = scenario.data.items()
    if others:
        raise InputError("Incidents must be the only [data] table. Remove the others.")
    assert isinstance(keys, IncidentsTable)
    return _of_incidents(scenario, name, keys)


def _of_counts(scenario: Setup, tables: Mapping[str, CountsTable]) -> Problem:
    if scenario.fit.horizon:
        raise InputError("fit.horizon applies to incidents only. Remove it.")
    box, start = _box_and_start(scenario)
    warnings: list[str] = []
    counts = [
        _read(name, read_counts, warnings, name, keys, scenario) for name, keys in tables.items()
    ]
    scenario = _until(scenario, max(table.ends[-1] for table in counts))
    Integrator(scenario, {table.rate_key: table.rate for table in counts})
    return Problem(scenario, "counts", partial(fit_counts, counts, box, start), warnings)


def _of_incidents(scenario: Setup, name: str, keys: IncidentsTable) -> Problem:
    solve: Callable[..., Outcome]
    if keys.rate:
        solve = partial(fit_any_model, name, *_box_and_start(scenario))
        assert isinstance(scenario.model, Model)
        for field in sorted(set(keys.adds or ()) - set(fields := scenario.model.fields)):
            raise InputError(f"data.{name}.adds.{field} is no field. {suggest(field, fields)}")
    elif isinstance(scenario.model, NearRepeat):
        solve = partial(fit_near_repeat, _near_repeat_bounds(scenario, name))
    else:
        raise InputError(
            f'data.{name}.rate is missing. Give its formula, or use the model "near-repeat".'
        )
    warnings: list[str] = []
    events, scenario = _read(name, read_events, warnings, keys, scenario)
    scenario = _until(scenario, events.clock.end)
    if keys.rate:
        Integrator(scenario, {f"data.{name}.rate": keys.rate})
    return Problem(scenario, "incidents", partial(solve, events), warnings)


def _read(name: str, read: Callable[..., Any], warnings: list[str], *given: Any) -> Any:
    def warn(text: str) -> None:
        warnings.append(f"data.{name}: {text}")
        log.warning(warnings[-1])

    with blamed_on(f"data.{name}"):
        return read(*given, warn)


def _until(scenario: Setup, end: float) -> Setup:
    return scenario.changed({"time.end": float(end)}) if scenario.open_ended else scenario


def _box_and_start(scenario: Setup) -> tuple[Box, dict[str, float]]:
    if not scenario.fit.parameters:
        raise InputError(
            'fit.parameters is missing. Name keys and their bounds, as in { "model.D" = [0.1, 5] }.'
        )
    parameters, values = _parameters(scenario), _values(scenario)
    for parameter in parameters:
        _require_inside(parameter, values[parameter.key])
    return Box(parameters), {parameter.key: values[parameter.key] for parameter in parameters}


def _near_repeat_bounds(scenario: Setup, name: str) -> list[Parameter]:
    parameters, values = _parameters(scenario), _values(scenario)
    stated = {f"model.{key.strip().lower()}" for key in scenario.tables["model"]}
    if "model.fields" in stated:
        raise InputError(
            "This fit needs closed boundaries. Remove model.fields, or give "
            f"data.{name}.rate and adds."
        )
    if "model.background" in stated:
        log.info("The fit finds the background itself, in place of model.background.")
    for key in KEYS:
        _require_number(key, values[key])
    for parameter in parameters:
        if parameter.key not in KEYS:
            raise InputError(
                f"fit.parameters: this fit finds {', '.join(KEYS)} and the background, but not "
                f"{parameter.key}. To fit a background of your own, give data.{name}.rate and adds."
            )
        if parameter.low < 0 or (parameter.key == OMEGA and not parameter.low):
            raise InputError(f"fit.parameters: give {parameter.key} a lower bound above zero.")
        if parameter.key in stated:
            _require_inside(parameter, values[parameter.key])
    return parameters


def _values(scenario: Setup) -> dict[str, Any]:
    return dict(dotted(scenario.filled() | {"data": filled_data(scenario.data, str)}))


def _parameters(scenario: Setup) -> list[Parameter]:
    values, found = _values(scenario), {}
    numbers = [
        key
        for key, value in values.items()
        if type(value) in (int, float) and key.partition(".")[0] in _FITTED_TABLES
    ]
    for given, bounds in scenario.fit.parameters.items():
        alike = [key for key in values if key.lower() == given.lower()]
        key = alike[0] if len(alike) == 1 else given
        if key in values:
            _require_number(key, values[key])
        if key not in numbers:
            raise InputError(
                f"fit.parameters: {given} is no number of the model. {suggest(given, numbers)}"
            )
        found[key] = Parameter(key, *bounds)
    return list(found.values())


def _require_number(key: str, value: Any) -> None:
    if type(value) not in (int, float):
        raise InputError(
            f"{key} = {value!r} is no number, so it cannot be fitted. Give it one; or name a "
            "number in its formula under model.parameters, and fit that."
        )


def _require_inside(parameter: Parameter, start: float) -> None:
    if not parameter.low <= start <= parameter.high:
        raise InputError(
            f"{parameter.key} = {start:g} is where the fit starts, but lies outside its bounds "
            f"[{parameter.low:g}, {parameter.high:g}]. Change it, or them in fit.parameters."
        )
