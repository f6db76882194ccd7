"""From a scenario with mesh.adapt to its simulation."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from femchemo._base.arrays import Floats
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._runs.earlier_run import earlier_mesh
from femchemo._runs.simulation import Simulation
from femchemo._scenario.python_data import with_data
from femchemo._scenario.setup import Setup


def adaptive_simulation(
    scenario: Setup,
    initial: Callable[[PlainMesh], BoundFormulas] | tuple[PlainMesh, Mapping[str, Floats]],
) -> Simulation:
    """`initial` defines the fields on any mesh or, for resuming, is the first frame."""
    from femchemo._stepping.adapting.first_mesh import InitialData
    from femchemo._stepping.adapting.mesh_data import LayerSources
    from femchemo._stepping.adapting.simulation import AdaptiveSimulation

    assert isinstance(scenario.model, Model) and scenario.adapt
    coarse, lost = scenario.mesh, []
    start: Any = initial
    if callable(initial):
        sources = LayerSources(coarse, _layer_makers(scenario))
        earlier = earlier_mesh(scenario) if scenario.start.source else None
        start = InitialData(initial, sources, earlier)
        lost = sources.lost
    simulation = AdaptiveSimulation(
        scenario.model, coarse, start, scenario.adapt, scenario.time, scenario.seed, scenario.events
    )
    for name in lost:
        simulation.warnings[f"layer {name}"] = (
            f"layers.{name} cannot be made again as it was, since its source is missing or has "
            "changed. So it keeps the detail of the coarsest mesh. For more, restore the source."
        )
    return simulation


def _layer_makers(scenario: Setup) -> dict[str, Callable[[PlainMesh], Any]]:
    def from_file(name: str, mesh: PlainMesh) -> None:
        geometry = scenario.geometry
        replace(geometry, layers={name: geometry.layers[name]}).add_layers(mesh, scenario.base)

    def from_function(name: str, mesh: PlainMesh) -> None:
        mesh.layers = with_data(mesh, {name: scenario.functions[name]}).layers

    # Events that are not smoothed would be ever narrower spikes.
    files = [name for name, table in scenario.geometry.layers.items() if table.bandwidth != 0]
    makers = dict(scenario.mesh.layer_makers) | {name: partial(from_file, name) for name in files}
    return makers | {name: partial(from_function, name) for name in scenario.functions}
