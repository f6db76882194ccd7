"""The right sides of some of a model's equations, as diffusion L u and the rest f(t, u)."""

from collections.abc import Mapping, Sequence

from femchemo._base.arrays import Floats
from femchemo._formulas.algebra import ZERO, call, constant, substituted
from femchemo._formulas.trees import Node, variable
from femchemo._models.equations import Equation
from femchemo._operators.fluxes.boundaries import Dirichlet
from femchemo._operators.fluxes.diffusion import Diffusion
from femchemo._operators.fluxes.edge_flux import EdgeFlux
from femchemo._operators.fluxes.edges import Edges
from femchemo._operators.fluxes.singular_drift import SingularDrift
from femchemo._operators.kernels.padding import padded_zeros
from femchemo._operators.laplacian import Laplacian
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program

# Nanoseconds, for choosing a scheme: of a call, and for each unknown or edge.
_CALL, _INSTRUCTION, _STENCIL, _SPARSE_EDGE, _FLUX_EDGE = 6000.0, 0.15, 1.8, 0.8, 11.0
_NONLOCAL_CALLS, _REWEIGH_CALLS = 4, 5


class RightSides:
    """`equations` are by row. Values go into a `buffer`: a row for each field, and then one for
    each signal or coefficient that the fluxes need.
    """

    def __init__(
        self, equations: Mapping[int, Equation], formulas: BoundFormulas, held: Sequence[Dirichlet]
    ) -> None:
        count, unknowns = len(held), formulas.unknowns
        self._size = unknowns.size
        self.trees = [equations[row].reaction if row in equations else ZERO for row in range(count)]
        transport = {row: equation.transport for row, equation in equations.items()}
        conductivities = [
            conductivity for move in transport.values() for conductivity in move.diffusion
        ]
        conductivities += [
            drift.conductivity for move in transport.values() for drift in move.drifts
        ]
        conductivities += [
            cross.conductivity for move in transport.values() for cross in move.crosses
        ]
        edges = Edges(formulas, conductivities)

        def enrol(tree: Node) -> int:
            if tree not in self.trees[count:]:
                self.trees.append(tree)
            return self.trees.index(tree, count)

        shared: dict[object, Diffusion] = {}
        self.laplacians: list[Laplacian | None] = [None] * count
        self.singular: dict[Node, SingularDrift] = {}
        self.fluxes: dict[int, EdgeFlux] = {}
        for row, move in transport.items():
            fixed, diffusion = held[row].fixed, None
            if move.diffusion:
                kind = tuple(move.diffusion.items()), move.involution, fixed.tobytes()
                if kind not in shared:
                    shared[kind] = Diffusion(move, edges, fixed, enrol, equations[row].key)
                diffusion = shared[kind]
                self.laplacians[row] = diffusion.laplacian
            if move.singular and diffusion:
                drift = SingularDrift(enrol(move.singular), unknowns.size)
                self.singular.setdefault(move.singular, drift).followers[row] = diffusion.laplacian
            if move.drifts or move.crosses:
                self.fluxes[row] = EdgeFlux(move, diffusion, edges, formulas.reach, enrol)
        self.varying = [diffusion for diffusion in shared.values() if not diffusion.steady]
        densities = [name for name, f in formulas.model.fields.items() if f.projection != "none"]
        self.trees = [_rooted_safely(tree, densities) for tree in self.trees]
        self.program = Program(self.trees, formulas, unknowns)

    def buffer(self) -> Floats:
        return padded_zeros(len(self.trees), self._size)

    def explicit(self, t: float, fields: Floats, out: Floats, local: bool = False) -> None:
        """f. With `local`, all that reaches beyond a node's neighbours is held or left out."""
        self.program(t, fields, out, local=local)
        for diffusion in self.varying:
            diffusion.update(out[diffusion.rows])
        for drift in self.singular.values():
            drift.add(fields, out)
        for row, flux in self.fluxes.items():
            flux.add(fields[row], out, out[row], not local)

    def rates(self, t: float, fields: Floats, out: Floats, local: bool = False) -> None:
        """L u + f"""
        self.explicit(t, fields, out, local)
        for row, laplacian in enumerate(self.laplacians):
            if laplacian:
                laplacian.add(fields[row], out[row])

    def work(self) -> float:
        """About how many nanoseconds `rates` takes."""
        moving = [laplacian for laplacian in self.laplacians if laplacian]
        moving += [
            each for drift in self.singular.values() for each in drift.followers.values()
        ] * 2
        moving += [diffusion.laplacian for diffusion in self.varying] * 5
        products = sum(
            _CALL / 2 + (_STENCIL * self._size if each.regular else _SPARSE_EDGE * each.weights.nnz)
            for each in moving
        )
        formulas = _CALL + _INSTRUCTION * self._size * len(self.program.code)
        formulas *= 1 + _NONLOCAL_CALLS * self.program.reaches
        edges = sum(2 * _CALL + _FLUX_EDGE * flux.edge_count for flux in self.fluxes.values())
        return formulas + products + edges + _REWEIGH_CALLS * _CALL * len(self.varying)


def _rooted_safely(tree: Node, densities: Sequence[str]) -> Node:
    """Within a step a density may dip below zero, where its root would be NaN."""
    if not tree.ops & {"sqrt", "^"}:
        return tree
    power = constant(tree.args[1]) if tree.op == "^" else None
    if tree.op == "sqrt" or (tree.op == "^" and not (power is not None and power.is_integer())):
        return substituted(tree, {name: call("max", variable(name), ZERO) for name in densities})
    return tree.with_args(_rooted_safely(argument, densities) for argument in tree.args)
