"""From a scenario to its simulation."""

from collections.abc import Mapping
from functools import partial

from femchemo._agetrait.model import AgeTrait
from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, log
from femchemo._mesh.dated_series import coverage_warnings
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.quality import mesh_warnings
from femchemo._models.model import Model
from femchemo._operators.initial_values import initial_formulas, initial_values
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._runs.adaptive_start import adaptive_simulation
from femchemo._runs.earlier_run import earlier_fields
from femchemo._runs.simulation import Simulation
from femchemo._scenario.setup import Setup
from femchemo._stepping.settings import KEYS_OF_EVERY_MODEL


def initial_fields(scenario: Setup) -> dict[str, Floats]:
    return initial_values(_initial_formulas(scenario, scenario.mesh))


def _initial_formulas(scenario: Setup, mesh: PlainMesh) -> BoundFormulas:
    assert isinstance(scenario.model, Model)
    earlier = earlier_fields(scenario, scenario.model, mesh) if scenario.start.source else None
    return initial_formulas(scenario.model, mesh, scenario.initial, scenario.seed, earlier)


def new_simulation(
    scenario: Setup, initial: Mapping[str, Floats] | None = None, mesh: PlainMesh | None = None
) -> Simulation:
    """`initial` replaces the scenario's own values. If the mesh adapts, it lies on `mesh`."""
    time = scenario.time
    if scenario.open_ended:
        raise InputError("time.end is missing. Add it; only a fit takes it from the data.")
    if time.fixed_step and time.chosen & {"tolerance", "max_step"} and not scenario.agents:
        log.info('time.tolerance and time.max_step have no effect unless time.step = "auto".')
    if not isinstance(scenario.model, Model):
        return _age_trait_simulation(scenario, scenario.model)
    if scenario.agents:
        simulation = _agent_simulation(scenario, initial or initial_fields(scenario))
    elif scenario.adapt:
        start = (mesh, initial) if mesh and initial else partial(_initial_formulas, scenario)
        simulation = adaptive_simulation(scenario, start)
    else:
        simulation = _field_simulation(scenario, scenario.model, initial)
    for number, warning in enumerate(mesh_warnings(scenario.mesh)):
        simulation.warnings[f"mesh {number}"] = warning
    simulation.warnings |= coverage_warnings(scenario.mesh.series, time.end)
    return simulation


def _field_simulation(
    scenario: Setup, model: Model, initial: Mapping[str, Floats] | None
) -> Simulation:
    from femchemo._stepping.simulation import FieldSimulation

    mesh, formulas = scenario.mesh, None
    if not initial:
        formulas = _initial_formulas(scenario, mesh)
        initial = initial_values(formulas)
    simulation = FieldSimulation(
        model, mesh, initial, scenario.time, scenario.seed, scenario.events
    )
    if formulas:
        for name in model.fields:
            simulation.monitor.inspect_seed(formulas, name, formulas.named(name), f"initial.{name}")
    return simulation


def _age_trait_simulation(scenario: Setup, model: AgeTrait) -> Simulation:
    from femchemo._agetrait.simulation import AgeTraitSimulation

    time = scenario.time
    if scenario.start.source:
        raise InputError("initial.from is not open to the age-trait model. Use --resume.")
    if scenario.adapt:
        raise InputError("mesh.adapt does not apply to the age-trait model. Remove it.")
    if scenario.events:
        raise InputError("events do not apply to the age-trait model. Remove them.")
    harmless = {"scheme"} if time.scheme == "spimex" else set()
    for name in sorted(time.chosen - KEYS_OF_EVERY_MODEL - harmless):
        raise InputError(f"time.{name} does not apply to the age-trait model. Remove it.")
    return AgeTraitSimulation(
        model,
        scenario.mesh,
        scenario.initial,
        step=time.fixed_step,
        end=time.end,
        tolerance=time.tolerance,
        seed=scenario.seed,
    )


def _agent_simulation(scenario: Setup, initial: Mapping[str, Floats]) -> Simulation:
    from femchemo._agents.simulation import AgentSimulation

    model, time, mesh = scenario.model, scenario.time, scenario.mesh
    assert isinstance(model, Model) and scenario.agents
    if time.fixed_step:
        log.info("Agents choose their own steps, and take time.step as the longest.")
    if idle := sorted(time.chosen - {"start", "end", "step", "max_step"}):
        log.info(f"These have no effect on agents: time.{', time.'.join(idle)}.")
    return AgentSimulation(model, mesh, initial, time, scenario.agents, scenario.seed)
