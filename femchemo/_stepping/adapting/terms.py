"""The parts of a model's equations that decide how fine a mesh must be."""

from collections.abc import Sequence

from femchemo._formulas.derivatives import derivative
from femchemo._formulas.trees import MESH_MARK, ZERO, Node
from femchemo._models.observables import statistics
from femchemo._operators.between_nodes import coefficients
from femchemo._operators.local_dispersion import least_diagonal
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System
from femchemo._stepping.events import Event


class Terms:
    """Expression trees do not depend on the mesh, so they are built once, on the coarse one.

    A coefficient varies in space and contains no field. It is `steady`, or `unsteady` in time.
    """

    def __init__(self, formulas: BoundFormulas, events: Sequence[Event]) -> None:
        model, mesh, equations = formulas.model, formulas.mesh, formulas.equations
        self.names = list(model.fields)
        self.coarse_spacing = mesh.spacing
        self.reactions = [each.reaction if each.evolves else ZERO for each in equations]
        self.jacobian = [[derivative(tree, n) for n in self.names] for tree in self.reactions]
        self.diffusions = [least_diagonal(each.transport.tensor()) for each in equations]
        # Each signal v that depends on fields, with D / chi: the density varies as exp(chi v / D).
        self.signals = [
            (drift.direction, d / (least_diagonal(drift.conductivity) * drift.speed))
            for each, d in zip(equations, self.diffusions, strict=True)
            for drift in each.transport.drifts
            if isinstance(drift.direction, Node) and drift.direction.op != "log"
            if drift.direction.varying - {"t"} and d != ZERO
        ]

        trees = [tree for each in equations for tree in (each.reaction, *each.flux_trees)]
        trees += [
            formulas.resolve(e) for _, e in statistics(model.observables, self.names).values()
        ]
        trees += [formulas.tree(f, "events") for event in events for f in event.set.values()]
        parameters = map(formulas.named, model.parameters)
        everything = [*trees, *System(model, formulas).trees, *parameters]
        self.noisy = any("noise" in tree.ops for tree in everything)
        used = {name for tree in everything for name in tree.names}
        self.layers = [name for name in mesh.layers if MESH_MARK + name in used]

        parts = dict.fromkeys(part for tree in trees for part in coefficients(tree, mesh))
        self.steady = [part for part in parts if "t" not in part.names]
        self.unsteady = [part for part in parts if "t" in part.names]
