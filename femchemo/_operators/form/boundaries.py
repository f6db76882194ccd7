"""The values that a field takes on named boundaries, and what flows in and out through them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError, suggest
from femchemo._base.fronts import behind
from femchemo._formulas.algebra import call, maximum, plus, rewritten, unmarked, where
from femchemo._formulas.conductivities import Conductivity
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.transport import classify_flux
from femchemo._formulas.trees import AT_BOUNDARY, NONLOCAL, ZERO, Node, variable
from femchemo._formulas.vectors import Term, component
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.radial import sphere_area
from femchemo._mesh.topology import faces, number_rows
from femchemo._models.equations import Equation
from femchemo._models.field import BoundaryCondition
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.nodal_formulas import BoundFormulas


class Side(NamedTuple):
    """A condition, with the facets on which it holds."""

    condition: BoundaryCondition
    facets: Ints


def sides_of(name: str, formulas: BoundFormulas) -> list[Side]:
    """Each facet takes the last of a field's conditions that names it.

    Only the fluxes of different boundaries add up, such as a loss everywhere and a source.
    """
    model, sides = formulas.model, list[Side]()
    for condition in behind(model).conditions(name, model.fields[name]):
        key = f"model.fields.{name}.{condition.kind}"
        key = f"model.equations, outflow({name})" if condition.kind == "outflow" else key
        facets = _facets(condition.side, key, formulas.mesh)
        for place, (earlier, own) in enumerate(sides):
            if not (earlier.kind == condition.kind == "flux" and earlier.side != condition.side):
                sides[place] = Side(earlier, own[_places(own, facets) < 0])
        sides.append(Side(condition, facets))
    return [side for side in sides if len(side.facets)]


class Dirichlet:
    """The values of a field at its `fixed` unknowns. Where two boundaries meet, the later holds."""

    def __init__(self, sides: Sequence[Side], key: str, formulas: BoundFormulas) -> None:
        self.key, self._formulas = key, formulas
        self.trees: list[Node] = []
        unknowns, value = formulas.unknowns, ZERO
        is_fixed = np.zeros(unknowns.size, bool)
        # Fields with the same sides share their variables.
        label = ", ".join(f"{each.kind} on {each.side}" for each, _ in sides)
        for (kind, name, formula), facets in sides:
            if kind != "dirichlet":
                continue
            tree = formulas.tree(formula, f"{key}.{name}")
            if fields := tree.varying - {"t"}:
                raise InputError(
                    f"{key}.{name} depends on the field {min(fields)}. Boundary values may "
                    "depend on space and t only."
                )
            on_side = np.zeros(unknowns.size, bool)
            on_side[unknowns.of_node[facets]] = True
            side = formulas.new_variable(f"{name} of {label}", on_side)
            value = where(side, tree, value) if self.trees else tree
            self.trees.append(tree)
            is_fixed |= on_side
        self.fixed: Ints = np.flatnonzero(is_fixed)
        self.value = value
        self._is_fixed = formulas.new_variable(label, is_fixed) if self.trees else ZERO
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


def inflow(sides: Sequence[Side], equation: Equation, formulas: BoundFormulas) -> Node:
    """The rate g b_i / m_i of a flux g into the domain, with the lumped mass b of the boundary.

    In a Neumann or Robin condition g is given. In an outflow it is -u max(v . n, 0), with the
    velocity v of the drift and the outward normal n.
    """
    rates = []
    for (kind, name, formula), facets in sides:
        key = f"model.fields.{equation.name}.{kind}.{name}"
        if kind == "flux":
            share = boundary_share(key, facets, 1.0, formulas)
            rates.append(where(share, equation.scale * share * formulas.tree(formula, key), 0))
        elif kind == "outflow":
            normals = outward_normals(facets, name, formulas.mesh)
            # Facets that face different ways are kept apart, since the drift may enter through one
            # side of a corner and leave through the other.
            facing = np.hstack([normals, -normals]).argmax(axis=1)
            for way in np.unique(facing):
                own = facing == way
                rates.append(
                    -_outflow(f"{key} {way}", facets[own], normals[own], equation, formulas)
                )
    return plus(*rates)


def _outflow(
    key: str, facets: Ints, normals: Floats, equation: Equation, formulas: BoundFormulas
) -> Node:
    velocity, speed = _drift_velocity(equation), ZERO
    for axis in np.flatnonzero(normals.any(axis=0)).tolist():
        share = boundary_share(f"{key} {axis}", facets, normals[:, [axis]], formulas)
        speed += where(share, share * component(velocity, axis), 0)
    # No quadratic is fitted on a surface, and an integral or an average needs slopes inside too.
    if formulas.mesh.dimension == normals.shape[1] and not _reaches_inside(speed):
        (speed,) = rewritten([speed], ["partial"], _at_boundary)
    return variable(equation.name) * maximum(speed, 0)


def _reaches_inside(tree: Node) -> bool:
    return any(n.op in NONLOCAL and "partial" in n.args[0].ops for n in tree.walk())


def _at_boundary(slope: Node) -> Node:
    """The usual recovered gradient is one-sided there, and would make the outflow first order."""
    return Node("partial", slope.args, slope.value + AT_BOUNDARY)


def _drift_velocity(equation: Equation) -> list[Term]:
    """Without their marks, the two parts of b . grad(u) cancel: it meets no wall anyway."""
    flux = (replace(term, coefficient=unmarked(term.coefficient)) for term in equation.flux)
    transport = classify_flux(equation.name, tuple(flux))

    def term(k: Conductivity, speed: Node, direction: Node | int) -> Term:
        return Term(k * speed, direction) if isinstance(k, Node) else Term(speed, direction, k)

    if a := transport.singular:
        return [term(k, 2 * factor / a, a) for k, factor in transport.diffusion.items()]
    return [
        term(drift.conductivity, drift.speed * drift.mobility * drift.vacancy, drift.direction)
        for drift in transport.drifts
    ]


def boundary_share(
    name: str, facets: Ints, values: Floats | float, formulas: BoundFormulas
) -> Node:
    """The lumped integral of values at the facets' corners times the hat function i, over m_i."""
    mesh, unknowns, corners = formulas.mesh, formulas.unknowns, facets.shape[1]
    sides = mesh.points[facets[:, 1:]] - mesh.points[facets[:, :1]]
    measures = np.sqrt(np.abs(np.linalg.det(sides @ sides.transpose(0, 2, 1))))
    if mesh.symmetry:
        measures = sphere_area(mesh.points[facets[:, 0], 0], mesh.symmetry)
    shares = np.broadcast_to(values * measures[:, None] / math.factorial(corners), facets.shape)
    totals = np.bincount(unknowns.of_node[facets].ravel(), shares.ravel(), unknowns.size)
    return formulas.new_variable(f"share of {name}", totals / unknowns.mass)


def outward_normals(facets: Ints, name: str, mesh: PlainMesh) -> Floats:
    """The outward unit normal of each facet, in the plane of its cell."""
    if (_places(facets, mesh.outer_facets) < 0).any():
        raise InputError(f"outflow() needs a part of the outer boundary, and '{name}' is not one.")
    cells = mesh.cells[np.isin(mesh.cells, facets).any(axis=1)]
    own = cells[_places(facets, faces(cells, mesh.dimension)) % len(cells)]
    first = mesh.points[facets[:, :1]]
    sides = (mesh.points[facets[:, 1:]] - first).transpose(0, 2, 1)
    outward = (first - mesh.points[own]).mean(axis=1)[:, :, None]
    along = np.linalg.qr(sides).Q
    normals = (outward - along @ along.transpose(0, 2, 1) @ outward)[:, :, 0]
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _places(facets: Ints, among: Ints) -> Ints:
    """The row of each facet among some others, or -1."""
    numbers = number_rows(np.vstack([facets, among]))
    places = np.full(len(numbers), -1)
    places[numbers[len(facets) :]] = np.arange(len(among))
    return places[numbers[: len(facets)]]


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
    if not len(facets := mesh.without_centre(facets)):
        raise InputError(
            f"{key}: with mesh.symmetry, '{name}' is the centre, which is no boundary. Remove the "
            "condition, or start the line above 0."
        )
    return facets
