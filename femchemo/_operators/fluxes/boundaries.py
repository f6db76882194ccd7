"""The values that a field takes on named boundaries, and what flows in through them."""

import math
from collections.abc import Mapping

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError, suggest
from femchemo._formulas.algebra import ZERO, call, plus, times
from femchemo._formulas.trees import MESH_MARK, Node, evaluate, variable
from femchemo._mesh.plain import PlainMesh
from femchemo._models.coefficients import Coefficient
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.unknowns import Unknowns


class Dirichlet:
    """Where two boundaries meet, the one listed later holds."""

    def __init__(
        self,
        values: Mapping[str, Coefficient],
        key: str,
        formulas: BoundFormulas,
        unknowns: Unknowns,
    ) -> None:
        self.key = key
        self.trees: list[Node] = []
        sides = []
        for name, formula in values.items():
            tree = formulas.tree(formula, f"{key}.{name}")
            if fields := tree.varying - {"t"}:
                raise InputError(
                    f"{key}.{name} depends on the field {min(fields)}. Boundary values may "
                    "depend on space and t only."
                )
            self.trees.append(tree)
            sides.append(np.unique(unknowns.of_node[_facets(name, key, unknowns.mesh)]))
        self.fixed: Ints = np.unique(np.concatenate([np.empty(0, np.int64), *sides]))
        self._places = [np.searchsorted(self.fixed, side) for side in sides]
        self._on_sides = [
            _restricted(tree, formulas, unknowns.nodes[side])
            for tree, side in zip(self.trees, sides, strict=True)
        ]

    def __bool__(self) -> bool:
        return bool(self.trees)

    def values(self, t: float) -> Floats:
        values = np.empty(len(self.fixed))
        for tree, places in zip(self._on_sides, self._places, strict=True):
            values[places] = evaluate(tree, {"t": t}.__getitem__)
        return values


def _restricted(tree: Node, formulas: BoundFormulas, nodes: Ints) -> Node:
    """The tree with its values at some nodes in place of all that does not depend on t."""
    if "t" in tree.names:
        return tree.with_args(_restricted(argument, formulas, nodes) for argument in tree.args)
    return Node("number", value=formulas.nodal(tree)[nodes])


def inflow(values: Mapping[str, Coefficient], key: str, formulas: BoundFormulas) -> Node:
    """What flows in through the boundaries, as a rate at the nodes on them."""
    mesh, rates = formulas.mesh, []
    for name, formula in values.items():
        facets = _facets(name, key, mesh)
        sides = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
        measures = np.sqrt(np.abs(np.linalg.det(sides @ sides.transpose(0, 2, 1))))
        shares = np.repeat(measures / math.factorial(facets.shape[1]), facets.shape[1])
        per_mass = np.bincount(mesh.unknown[facets].ravel(), shares, len(mesh.masters))
        formulas.given[f"share of {name}"] = (per_mass / mesh.folded_mass)[mesh.unknown]
        share = variable(f"{MESH_MARK}share of {name}")
        rates.append(
            call("where", share, times(share, formulas.tree(formula, f"{key}.{name}")), ZERO)
        )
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
