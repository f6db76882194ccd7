"""The values that a field takes on named boundaries, and what flows in through them."""

import math
from collections.abc import Mapping

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError, suggest
from femchemo._formulas.algebra import call, plus, where
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.trees import ZERO, Node
from femchemo._mesh.plain import PlainMesh
from femchemo._models.coefficients import Coefficient
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.nodal_formulas import BoundFormulas


class Dirichlet:
    """The values of a field at its `fixed` unknowns. Where two boundaries meet, the later holds."""

    def __init__(
        self, values: Mapping[str, Coefficient], key: str, formulas: BoundFormulas
    ) -> None:
        self.key, self._formulas = key, formulas
        self.trees: list[Node] = []
        unknowns, value = formulas.unknowns, ZERO
        is_fixed = np.zeros(unknowns.size, bool)
        for name, formula in values.items():
            tree = formulas.tree(formula, f"{key}.{name}")
            if fields := tree.varying - {"t"}:
                raise InputError(
                    f"{key}.{name} depends on the field {min(fields)}. Boundary values may "
                    "depend on space and t only."
                )
            on_side = np.zeros(unknowns.size, bool)
            on_side[unknowns.of_node[_facets(name, key, unknowns.mesh)]] = True
            side = formulas.new_variable(f"on {name}", on_side)
            value = where(side, tree, value) if self.trees else tree
            self.trees.append(tree)
            is_fixed |= on_side
        self.fixed: Ints = np.flatnonzero(is_fixed)
        self.value = value
        self._is_fixed = (
            formulas.new_variable(f"on {', '.join(values)}", is_fixed) if values else ZERO
        )
        self._nodes = unknowns.nodes[self.fixed]
        self._latest: tuple[float, Floats] | None = None

    def __bool__(self) -> bool:
        return bool(self.trees)

    def imposed(self, on_boundary: Node, inside: Node) -> Node:
        """A tree that is the first at the fixed unknowns, and the second at all others."""
        if not self:
            return inside
        if on_boundary.varying and not on_boundary.is_uniform:
            on_boundary = call("rarely", self._is_fixed, on_boundary)
        return where(self._is_fixed, on_boundary, inside)

    def rate(self) -> Node:
        """The values' derivative by t, or 0 where that is infinite, as for sqrt(t) at the start."""
        rate = derivative(self.value, "t", everywhere=True)
        return where(abs(rate) < math.inf, rate, 0)

    def values(self, t: float) -> Floats:
        t = t if self.value.varying else 0.0
        if not self._latest or self._latest[0] != t:
            (values,) = Evaluation(self._formulas, {"t": t}).at_nodes([self.value], self._nodes)
            self._latest = t, values
        return self._latest[1]


def inflow(values: Mapping[str, Coefficient], key: str, formulas: BoundFormulas) -> Node:
    """The Neumann or Robin term: a flux g gives the rate g b_i / m_i, with the lumped mass b of the
    boundary.
    """
    mesh, unknowns, rates = formulas.mesh, formulas.unknowns, []
    for name, formula in values.items():
        facets = _facets(name, key, mesh)
        sides = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
        measures = np.sqrt(np.abs(np.linalg.det(sides @ sides.transpose(0, 2, 1))))
        shares = np.repeat(measures / math.factorial(facets.shape[1]), facets.shape[1])
        per_mass = (
            np.bincount(unknowns.of_node[facets].ravel(), shares, unknowns.size) / unknowns.mass
        )
        share = formulas.new_variable(f"share of {name}", per_mass)
        rates.append(where(share, share * formulas.tree(formula, f"{key}.{name}"), 0))
    return plus(*rates)


def _facets(name: str, key: str, mesh: PlainMesh) -> Ints:
    known = [*mesh.boundaries, "boundary"]
    matches = [name] if name in known else [k for k in known if k.lower() == name.lower()]
    if not matches:
        raise InputError(f"{key}: no boundary is named '{name}'. {suggest(name, known)}")
    facets = mesh.boundaries.get(matches[0], mesh.outer_facets)
    if not len(facets):
        raise InputError(
            f"{key}: the mesh is closed or periodic, so it has no boundary for these "
            'values. Remove them (for the sir model, set model.boundary = "zero-flux").'
        )
    return facets
