"""The method of manufactured solutions (Roache, Journal of Fluids Engineering 124, 2002).

Given formulas u* solve `B u_t = div(F) + R + s` exactly, if the source is

    s = B du*/dt - div(F(u*)) - R(u*).

Dirichlet values become u*. Elsewhere on the boundary, F(u*) . n - g(u*) is added to the model's own
inflow g, which is 0 at a wall. Integrals, averages and the roots of such_that() in s are those of
u*, by the quadrature of the mesh.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from femchemo._base.arrays import Bools, Floats
from femchemo._base.errors import InputError, blamed_on, shortened
from femchemo._base.fronts import behind
from femchemo._formulas.algebra import call, plus, substituted, unmarked, where
from femchemo._formulas.conductivities import principal_minors
from femchemo._formulas.derivatives import derivative
from femchemo._formulas.exact_calculus import Components, ExactCalculus
from femchemo._formulas.expressions import Expression, as_formula
from femchemo._formulas.trees import (
    COORDINATES,
    MESH_MARK,
    ZERO,
    Node,
    pointwise,
    postorder,
    variable,
)
from femchemo._formulas.vectors import Term
from femchemo._mesh.interpolation_error import differences
from femchemo._mesh.plain import PlainMesh
from femchemo._mesh.radial import DIMENSIONS
from femchemo._models.equations import Equation
from femchemo._operators.form.boundaries import Side, boundary_share, inflow, outward_normals
from femchemo._operators.nodal_formulas import BoundFormulas

# Relative differences below this are round-off.
_ROUND_OFF = 1e-9
_STEPS = frozenset({"<", "<=", "sign", "floor", "ceil", "%"})


class ManufacturedSolution:
    """For each field: the tree of u* in `fields`, of s in `sources`, and of F(u*) in `fluxes`."""

    def __init__(self, formulas: BoundFormulas) -> None:
        self._formulas, self._mesh = formulas, formulas.mesh
        self._texts = behind(formulas.model).manufactured
        self.fields = {name: self._field(name) for name in formulas.fields}
        self._calculus = _calculus(self._mesh)
        self.fluxes: dict[str, Components] = {}
        self.sources: dict[str, Node] = {}
        self._floating: list[str] = []
        self._normal_shares = self._lumped_normals()
        for equation in formulas.equations:
            name = equation.name
            with blamed_on(f"{equation.key}, with a manufactured solution"):
                flux = self._calculus.flux([self._exact_term(term) for term in equation.flux])
                right_side = self._calculus.divergence(flux) + self._exact(equation.reaction)
            rate = derivative(self.fields[name], "t") if equation.evolves else ZERO
            self.fluxes[name], self.sources[name] = list(map(unmarked, flux)), rate - right_side

    def with_exact_values(self, name: str, sides: Sequence[Side]) -> list[Side]:
        return [
            Side(each._replace(value=self._texts[name]) if each.kind == "dirichlet" else each, on)
            for each, on in sides
        ]

    def with_sources(self, equation: Equation, sides: Sequence[Side]) -> Equation:
        """The equation's reaction already includes the model's own inflow."""
        name, own = equation.name, self._exact(inflow(sides, equation, self._formulas))
        pairs = zip(self._normal_shares, self.fluxes[name], strict=False)
        entering = plus(*(where(share, share * F, 0) for share, F in pairs if F is not ZERO))
        reaction = equation.reaction + (self.sources[name] + entering - own)
        is_fixed = any(side.condition.kind == "dirichlet" for side in sides)
        if equation.is_floating and equation.is_conservative and not is_fixed:
            # The source must have the mean 0, and quadrature leaves it one of the order h².
            reaction -= call("mean", reaction)
            self._floating.append(name)
        return replace(equation, reaction=reaction)

    def check(self, times: Floats, projected: dict[str, Bools]) -> None:
        """Refuse what is no solution at these times. `projected` has the nodes that are clipped."""
        for name, u in self.fields.items():
            self._require_no_jump([u], times, f"the manufactured {name}")
        for t in times.tolist():
            with blamed_on(f"The manufactured solution, at t = {t:.4g}"):
                for equation in self._formulas.equations:
                    self._check_field(equation, t, projected.get(equation.name))
                for equation in self._formulas.equations:
                    self._check_flux(equation.name, t)

    def _field(self, name: str) -> Node:
        key = f"model.manufactured.{name}"
        tree = self._formulas.tree(self._texts[name], key)
        for node in tree.walk():
            is_known = node.op == "name" and node.value in {"t", *COORDINATES}
            if not (is_known or node.op == "number" or pointwise(node)):
                raise InputError(
                    f"{key} uses '{shortened(as_formula(node), 60)}'. Write it in x, y, z, t and "
                    "parameters that are numbers."
                )
        return tree

    def _exact(self, tree: Node) -> Node:
        return self._calculus.with_exact_slopes(substituted(tree, self.fields))

    def _exact_term(self, term: Term) -> Term:
        if term.mirrored:
            raise InputError(
                "a mirrored flux joins two places, and the sources are derived at one. Set the "
                "involution to 0, or remove mirror()."
            )
        return Term(
            self._exact(term.coefficient),
            self._exact(d) if isinstance(d := term.direction, Node) else d,
            term.matrix and tuple(tuple(map(self._exact, row)) for row in term.matrix),
        )

    def _lumped_normals(self) -> list[Node]:
        """For each axis, b_i n(x_i) / m_i, with the lumped mass b of the boundary.

        A facet whose corners lie on a curved part of the boundary takes the normal of that part.
        """
        formulas, facets = self._formulas, self._mesh.outer_facets
        if not len(facets):
            return []
        flat = outward_normals(facets, "boundary", self._mesh)[:, None]
        normals = np.repeat(flat, facets.shape[1], axis=1)
        for level_set in _level_sets(self._mesh):
            distances = np.abs(formulas.nodal(level_set))[facets]
            curved = np.transpose([*map(formulas.nodal, self._calculus.unit_normal(level_set))])
            cosines = (curved[facets] * flat).sum(axis=2, keepdims=True)
            # The corners of a facet in a cylinder's lid may all lie on its side too.
            on_it = (distances <= _ROUND_OFF * self._mesh.diagonal) & (abs(cosines[..., 0]) > 0.1)
            on_it = on_it.all(axis=1)
            normals[on_it] = (np.sign(cosines) * curved[facets])[on_it]
        return [
            boundary_share(f"normal {axis}", facets, normals[..., axis], formulas)
            for axis in range(normals.shape[2])
        ]

    def _check_field(self, equation: Equation, t: float, projected: Bools | None) -> None:
        formulas, name = self._formulas, equation.name

        def require(tree: Node, wanted: str, key: str, remedy: str) -> None:
            formulas.require(formulas.nodal(self._exact(tree), {"t": t}), wanted, key, remedy)

        u = formulas.nodal(self.fields[name], {"t": t})
        formulas.require(u, "finite", name)
        for signal in equation.transport.positive_signals:
            key = f"the signal '{as_formula(signal)}' of {name}"
            require(signal, "positive", key, "Its logarithm is taken, so add a constant to it.")
        if projected is not None:
            remedy = "The projection would clip it, so add a constant to it."
            formulas.require(u, "non-negative", name, remedy)
            formulas.require(np.where(projected, u, 1), "positive", name, remedy)
        if equation.transport.diffusion:
            for minor in principal_minors(equation.transport.tensor()):
                require(minor, "non-negative", f"the diffusion of {name}", "Choose other formulas.")
        if name in self._floating:
            self._require_mean_zero(name, u)

    def _check_flux(self, name: str, t: float) -> None:
        formulas, mesh = self._formulas, self._mesh
        self._require_no_jump(self.fluxes[name], np.array([t]), f"the flux of {name}")
        source = formulas.nodal(self.sources[name], {"t": t})
        remedy = "Choose formulas whose derivatives are finite there."
        formulas.require(source, "finite", f"the source of {name}", remedy)
        u, *flux = (formulas.nodal(f, {"t": t}) for f in (self.fields[name], *self.fluxes[name]))
        for what, values in ((name, np.array([u])), (f"the flux of {name}", np.array(flux))):
            gaps = np.abs(values - values[:, mesh.masters[mesh.unknown]]).max(axis=0)
            if gaps.max() > _ROUND_OFF * np.abs(values).max():
                raise InputError(
                    f"{what} is not periodic: it jumps by {gaps.max():.3g} across the seam at "
                    f"{mesh.describe_node(int(gaps.argmax()))}. Choose formulas with the periods "
                    "of the mesh."
                )
        at_centre = np.abs(flux[0][mesh.points[:, 0] == 0])
        if mesh.symmetry and (at_centre > _ROUND_OFF * np.abs(flux[0]).max()).any():
            raise InputError(
                f"the flux of {name} does not vanish at the centre, so its source is infinite "
                "there. Choose formulas that are even in x, such as cos(x)."
            )

    def _require_no_jump(self, trees: Sequence[Node], times: Floats, what: str) -> None:
        """The derivative of a jump is a source on a line or at an instant, and would be missed."""
        inside = postorder(trees, lambda node: not pointwise(node) and node.op != "convolve")
        for node in (node for node in inside if node.op in _STEPS):
            step = call("floor", node.args[0] / node.args[1]) if node.op == "%" else node
            if np.ptp([self._formulas.nodal(step, {"t": t}) for t in times]) > 0:
                raise InputError(
                    f"{what} may jump where '{shortened(as_formula(node), 60)}' switches, and no "
                    "source can make up for that. Use smooth formulas, such as tanh() for a step."
                )

    def _require_mean_zero(self, name: str, u: Floats) -> None:
        """Up to the error of the interpolant, which bounds that of the quadrature."""
        unknowns = self._formulas.unknowns
        u, mass = unknowns.fold(u), unknowns.mass
        errors = differences(unknowns.weights(), mass, self._mesh.dimension, u).errors
        mean, error = np.average([u, errors], axis=1, weights=mass)
        if abs(mean) > error + _ROUND_OFF * np.abs(u).max():
            raise InputError(
                f"{name} has no decay and no boundary values, so it is solved for with the mean 0, "
                f"but its formula has the mean {mean:.4g}. Choose one whose mean is 0."
            )


def _level_sets(mesh: PlainMesh) -> list[Node]:
    """A function that vanishes on each curved part of the domain or of its boundary."""
    marked = {axis: variable(MESH_MARK + axis) for axis in "xyz"}
    texts = mesh.shape.level_sets if mesh.shape else []
    return [substituted(Expression(text, "mesh.shape").tree, marked) for text in texts]


def _calculus(mesh: PlainMesh) -> ExactCalculus:
    axes = mesh.points.shape[1]
    assert not mesh.links, "a scenario with a manufactured solution leaves them out"
    if mesh.dimension == axes and mesh.lengths is None:
        power = DIMENSIONS[mesh.symmetry] - 1 if mesh.symmetry else 0
        return ExactCalculus(axes, radial_power=power, periodic=len(mesh.periods) == axes)
    if mesh.dimension == 2 and len(level_sets := _level_sets(mesh)) == 1:
        return ExactCalculus(axes, level_sets[0])
    raise InputError(
        "Streets, curves and surfaces from files bend at their nodes, where a manufactured "
        "solution would need point sources. Use a flat or solid mesh, a sphere or a torus."
    )
