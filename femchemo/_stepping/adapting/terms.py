"""The parts of a model's equations that decide how fine a mesh must be."""

from collections.abc import Iterator, Sequence

from femchemo._formulas.algebra import ZERO, call, over, times
from femchemo._formulas.conductivities import Conductivity
from femchemo._formulas.trees import MESH_MARK, Node
from femchemo._models.observables import statistics
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.system import System
from femchemo._stepping.events import Event


class Terms:
    """Trees hold for every mesh of a domain, so they are made once, on the coarsest.

    Coefficients vary in space and hold no field: `steady` ones, and those `moving` with time.
    """

    def __init__(self, formulas: BoundFormulas, events: Sequence[Event]) -> None:
        model, mesh, equations = formulas.model, formulas.mesh, formulas.equations
        self.names = list(model.fields)
        self.coarse_spacing = mesh.spacing
        self.signed = [field.projection == "none" for field in model.fields.values()]
        self.reactions = [each.reaction if each.evolves else ZERO for each in equations]
        self.diffusions = [_weakest(each.transport.tensor()) for each in equations]
        # Signals that fields make, each with the rise in it that gathers its followers e-fold.
        self.signals = [
            (drift.direction, over(diffusion, times(_weakest(drift.conductivity), drift.speed)))
            for each, diffusion in zip(equations, self.diffusions, strict=True)
            for drift in each.transport.drifts
            if isinstance(drift.direction, Node) and drift.direction.op != "log"
            if drift.direction.varying - {"t"} and diffusion != ZERO
        ]

        trees = [tree for each in equations for tree in (each.reaction, *each.flux_trees)]
        trees += [
            formulas.resolve(e) for _, e in statistics(model.observables, self.names).values()
        ]
        trees += [formulas.tree(f, "events") for event in events for f in event.set.values()]
        everything = [
            *trees,
            *System(model, formulas).trees,
            *map(formulas.named, model.parameters),
        ]
        self.noisy = any("noise" in tree.ops for tree in everything)
        used = {name for tree in everything for name in tree.names}
        self.layers = [name for name in mesh.layers if MESH_MARK + name in used]

        # Regions and boundaries are exact on every mesh.
        self._exact = {MESH_MARK + name for name in (*mesh.regions, *mesh.boundaries)}
        parts = dict.fromkeys(part for tree in trees for part in self._in_space(tree))
        self.steady = [part for part in parts if "t" not in part.names]
        self.moving = [part for part in parts if "t" in part.names]

    def _in_space(self, tree: Node) -> Iterator[Node]:
        """The largest parts that vary in space, and in time only if their shape changes with it."""
        scaled = tree.op in ("*", "/", "+", "-") and any(part.is_uniform for part in tree.args)
        foreign = tree.names & (set(self.names) | self._exact) or tree.ops & {"noise", "such_that"}
        if (
            foreign
            or (scaled and "t" in tree.names)
            or (tree.op == "where" and tree.args[0].is_uniform)
        ):
            for argument in tree.args:
                yield from self._in_space(argument)
        elif not tree.is_uniform:
            yield tree


def _weakest(diffusion: Conductivity) -> Node:
    """Along the axis on which it is least."""
    if isinstance(diffusion, Node):
        return diffusion
    least = diffusion[0][0]
    for axis in range(1, len(diffusion)):
        least = call("min", least, diffusion[axis][axis])
    return least
