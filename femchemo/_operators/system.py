"""A model on a mesh, by the method of lines.

Each field u obeys, at each unknown i with the lumped mass m_i,

    B du_i/dt = F_i = R_i + (1 / m_i) sum_j Phi_ij,

where B is 1 if the field evolves and 0 if it is solved for. The reactions R and the edge fluxes Phi
are trees. The compiled right side, its Jacobian and its derivatives by parameters all come from
them.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from femchemo._base.arrays import Floats, Ints
from femchemo._base.errors import InputError, blamed_on
from femchemo._base.fronts import behind
from femchemo._formulas.algebra import constant, maximum, rewritten, substituted, where
from femchemo._formulas.derivatives import differentials
from femchemo._formulas.identities import sum_is_zero
from femchemo._formulas.trees import COMMUTING, JUMPS, ONE, ZERO, Node, postorder, variable
from femchemo._mesh.plain import PlainMesh
from femchemo._models.equations import Equation
from femchemo._models.model import Model
from femchemo._operators.algebraic import AlgebraicEquations
from femchemo._operators.breakdown import Breakdown
from femchemo._operators.evaluation import Evaluation
from femchemo._operators.form.boundaries import Dirichlet, Side, inflow, sides_of
from femchemo._operators.form.edges import Graph, weight
from femchemo._operators.form.fluxes import flux_sums
from femchemo._operators.form.jacobian import jacobian
from femchemo._operators.linear.laplacian import Laplacian
from femchemo._operators.manufactured import ManufacturedSolution
from femchemo._operators.nodal_formulas import BoundFormulas
from femchemo._operators.program import Program, UnmetCondition


class System:
    """States are arrays with a row for each field and a column for each unknown.

    For each field there is a tree in `right_sides`, for F, and in `rate_trees`, for du/dt. The rate
    of a solved field is 0, and `explicit_trees` leave out the diffusion too. Solved fields are
    brought up to date in place before any rate is taken. Formulas see t within `window`, so that a
    step feels no switch at its ends.
    """

    def __init__(self, model: Model, formulas: BoundFormulas) -> None:
        self.model, self.formulas = model, formulas
        self.mesh: PlainMesh = formulas.mesh
        self.names, self.unknowns = list(model.fields), formulas.unknowns
        self.fields = list(map(variable, self.names))
        self.window = -math.inf, math.inf
        sides = {name: sides_of(name, formulas) for name in self.names}
        self.equations = [self._with_inflow(each, sides[each.name]) for each in formulas.equations]
        # The model's own formulas, before they were discretised.
        self.trees = [tree for each in self.equations for tree in (each.reaction, *each.flux_trees)]
        self.manufactured = ManufacturedSolution(formulas) if behind(model).manufactured else None
        if solution := self.manufactured:
            sides = {name: solution.with_exact_values(name, sides[name]) for name in sides}
            self.equations = [solution.with_sources(e, sides[e.name]) for e in self.equations]
            self.trees += solution.fields.values()  # the sources change no faster than these
        self.boundaries = [
            Dirichlet(sides[name], f"model.fields.{name}.dirichlet", formulas) for name in sides
        ]
        self.evolving = [row for row, each in enumerate(self.equations) if each.evolves]
        self.groups = [np.array([self.names.index(n) for n in group]) for group in model.conserve]

        self.graph = self._graph()
        self.reactions = self._with_safe_roots([equation.reaction for equation in self.equations])
        self.right_sides, explicit = self._lowered()
        self.rate_trees, self.explicit_trees = map(self.of_evolving, (self.right_sides, explicit))
        self.laplacians = self._laplacians()
        self.changing_diffusion = [
            each for each in dict.fromkeys(self.laplacians) if each and each.factor_trees
        ]
        solved = {
            row: tree for row, tree in enumerate(self.right_sides) if row not in self.evolving
        }
        # The condition that a source has the mean 0 is right only for a conservative flux.
        closed = (r for r in solved if self.equations[r].is_conservative and not self.boundaries[r])
        floating = [row for row in closed if self.equations[row].is_floating]
        self.algebraic = (
            AlgebraicEquations(formulas, solved, self.boundaries, floating) if solved else None
        )

        self.trees += [tree for boundary in self.boundaries for tree in boundary.trees]
        self.depends_on_time = any("t" in tree.names for tree in self.trees)
        # Whether F can change in a way that its past does not announce.
        self.can_jump = self.depends_on_time or any(
            node.op in JUMPS and node.varying for node in postorder(self.trees)
        )

    def zeros(self) -> Floats:
        return self.unknowns.zeros(len(self.names))

    def rates(self, t: float, fields: Floats, out: Floats) -> None:
        """du/dt"""
        self._evaluate(self._rate_program, t, fields, out)

    def present_rates(self, t: float, fields: Floats) -> Floats:
        """du/dt in an accepted state. Nothing is solved for, so this affects no later step."""
        rates = self.zeros()
        self._rate_program(self.seen(t), fields, rates)
        return rates

    def explicit(self, t: float, fields: Floats, out: Floats) -> None:
        """The f in du/dt = L u + f, where L u is the diffusion."""
        self._evaluate(self._explicit_program, t, fields, out)

    def jacobian(self, t: float, fields: Floats) -> sparse.csr_array:
        """dF/du for all fields, bordered and numbered as `jacobian` explains."""
        return jacobian(self.right_sides, self.names, self.formulas, self.at(t, fields))

    def parameter_derivative(self, name: str, t: float, fields: Floats) -> Floats:
        """dF/dp, for one of the `varied` parameters of the formulas."""
        if (parameter := self.formulas.named(name)).op != "varied parameter":
            raise ValueError(f"{name} is no number among the varied parameters.")
        trees = differentials(self.right_sides, {parameter: ONE})
        return np.array(self.at(t, fields).on_unknowns(trees))

    def at(self, t: float, fields: Floats) -> Evaluation:
        return self.formulas.at(self.seen(t), fields)

    def seen(self, t: Any) -> Any:
        """The time or times that formulas see."""
        first, last = self.window
        return np.clip(t, first, last) if np.ndim(t) else min(max(t, first), last)

    def solve_algebraic(self, t: float, fields: Floats, anew: bool = False) -> None:
        """Solve for the fields without a time derivative; `anew` if their values may be far off."""
        if self.algebraic:
            if anew:
                self.algebraic.pseudo_transient_solve(self.seen(t), fields)
            self.algebraic.solve(self.seen(t), fields)

    def apply_dirichlet(self, t: float, fields: Floats) -> None:
        for row, boundary in enumerate(self.boundaries):
            if boundary:
                fields[row, boundary.fixed] = boundary.values(self.seen(t))

    def diffusion_factors(self, t: float, fields: Floats) -> Floats:
        """The factors of each changing diffusion in turn."""
        out = self.unknowns.zeros(sum(len(each.factors) for each in self.changing_diffusion))
        if self.changing_diffusion:
            self._factor_program(self.seen(t), fields, out)
        return out

    def update_diffusion(self, factors: Floats) -> None:
        """Give the Laplacians values such as `diffusion_factors` returns."""
        for laplacian in self.changing_diffusion:
            own, factors = np.split(factors, [len(laplacian.factors)])
            laplacian.update(own)

    def neighbours(self, unknown: int) -> Ints:
        edges = self.formulas.edge_data.matrix(weight())
        return edges.indices[edges.indptr[unknown] : edges.indptr[unknown + 1]]

    def is_open(self, row: int) -> bool:
        """Whether a field can enter or leave through the boundary."""
        field = self.model.fields[self.names[row]]
        return bool(field.dirichlet or field.flux or self.manufactured)

    def migrates(self, group: Iterable[int]) -> bool:
        """Whether commuting terms move the mass of a group of fields between islands."""
        reactions = [self.reactions[row] for row in group]
        return any(tree.ops & COMMUTING for tree in reactions) and not sum_is_zero(reactions)

    def has_central_slope(self, row: int) -> bool:
        """Whether a field's own slope stands in its reactions, as in abs(grad(u))."""
        slopes = (node for node in self.equations[row].reaction.walk() if node.op == "partial")
        return any(self.names[row] in slope.names for slope in slopes)

    @cached_property
    def transported(self) -> list[int]:
        """The rows of the fields whose values at a node depend on its neighbours'."""
        rows = enumerate(self.equations)
        return [row for row, e in rows if e.transport.conductivities or self.has_central_slope(row)]

    def feeds_back(self, row: int) -> bool:
        """Whether a field has a part in its own signals, through any chain of equations."""
        reached = set[str]()
        fresh = {name for signal in self.equations[row].transport.signals for name in signal.names}
        while fresh := (fresh & set(self.names)) - reached:
            reached |= fresh
            sources = [self.equations[self.names.index(name)] for name in fresh]
            trees = [tree for each in sources for tree in (each.reaction, *each.flux_trees)]
            fresh = {name for tree in trees for name in tree.names}
        return self.names[row] in reached

    def describe(self, breakdown: Breakdown, t: float) -> str:
        if isinstance(breakdown, UnmetCondition):
            return f"At t = {t:.6g}: {breakdown}"
        place = self.unknowns.describe(breakdown.unknown)
        found = f"The field {self.names[breakdown.row]} {breakdown.what} at t = {t:.6g}, {place}."
        return f"{found} {breakdown.remedy}".strip()

    def _evaluate(self, program: Program, t: float, fields: Floats, out: Floats) -> None:
        self.solve_algebraic(t, fields)
        highest = program(self.seen(t), fields, out).tolist()
        for (signal, rows), negated in zip(self.singular_signals.items(), highest, strict=True):
            if negated >= 0:
                (values,) = self.at(t, fields).on_unknowns([signal])
                raise Breakdown(rows[0], int(values.argmin()), "met a signal that is not positive")

    @cached_property
    def singular_signals(self) -> dict[Node, list[int]]:
        """Each signal of singular taxis, with the rows of the fields that follow it."""
        followers: dict[Node, list[int]] = {}
        for row, equation in enumerate(self.equations):
            if signal := equation.transport.singular:
                followers.setdefault(self._with_safe_roots([signal])[0], []).append(row)
        return followers

    @cached_property
    def _rate_program(self) -> Program:
        return Program(self.formulas, self.rate_trees, maxima=[-a for a in self.singular_signals])

    @cached_property
    def _explicit_program(self) -> Program:
        return Program(
            self.formulas, self.explicit_trees, maxima=[-a for a in self.singular_signals]
        )

    @cached_property
    def _factor_program(self) -> Program:
        trees = [tree for each in self.changing_diffusion for tree in each.factor_trees]
        return Program(self.formulas, self._with_safe_roots(trees))

    def _graph(self) -> Graph:
        """The edges that carry any flux, or would for other values of the varied parameters."""
        weights = [weight()]
        for equation in self.equations:
            transport = equation.transport
            weights += map(weight, transport.conductivities)
            weights += [weight(k, transport.involution) for k in transport.diffusion]
            with blamed_on(equation.key):
                self.formulas.edge_data.matrix(weights[-1])
        for name in self.formulas.varied:
            weights += differentials(weights, {self.formulas.named(name): ONE})
        return tuple(each for each in dict.fromkeys(weights) if each is not ZERO)

    def _lowered(self) -> tuple[list[Node], list[Node]]:
        """For each field F, and F less the diffusion.

        Where an evolving field has the Dirichlet values g, F = dg/dt. For a solved one, F = g - u.
        """
        right_sides, explicit, axes = [], [], self.mesh.points.shape[1]
        for row, equation in enumerate(self.equations):
            u, boundary, reaction = self.fields[row], self.boundaries[row], self.reactions[row]
            sums = self._with_safe_roots(flux_sums(equation.transport, self.graph, axes, u))
            whole, rest = (reaction + total * self.formulas.inverse_mass for total in sums)
            on_boundary = boundary.rate() if equation.evolves else boundary.value - u
            right_sides.append(boundary.imposed(on_boundary, whole))
            explicit.append(rest)
        return right_sides, explicit

    def of_evolving(self, trees: Sequence[Node]) -> list[Node]:
        """With 0 for each solved field."""
        return [tree if row in self.evolving else ZERO for row, tree in enumerate(trees)]

    def _laplacians(self) -> list[Laplacian | None]:
        """Evolving fields with equal diffusion share one, and so share its factorisations."""
        shared: dict[object, Laplacian] = {}
        laplacians: list[Laplacian | None] = [None] * len(self.names)
        for row in self.evolving:
            transport, boundary = self.equations[row].transport, self.boundaries[row]
            if transport.diffusion:
                values = tuple((k, constant(c) or c) for k, c in transport.diffusion.items())
                key = values, transport.involution, boundary.fixed.tobytes()
                if key not in shared:
                    shared[key] = Laplacian(self.formulas, transport, self.graph, boundary)
                laplacians[row] = shared[key]
        return laplacians

    def _with_safe_roots(self, trees: Sequence[Node]) -> list[Node]:
        """Within a step a density may dip below zero, where its root would be NaN."""
        fields = self.model.fields
        clipped = {n: maximum(variable(n), 0) for n in fields if fields[n].projection != "none"}

        def safe(node: Node) -> Node:
            exponent = constant(node.args[1]) if node.op == "^" else None
            whole = exponent is not None and exponent.is_integer()
            base, clipped_base = node.args[0], substituted(node.args[0], clipped)
            if whole or clipped_base is base:
                return node
            base = clipped_base if base.op == "name" else where(base < 0, clipped_base, base)
            return node.with_args([base, *node.args[1:]])

        return rewritten(trees, ("sqrt", "^"), safe)

    def _with_inflow(self, equation: Equation, sides: Sequence[Side]) -> Equation:
        field, key = self.model.fields[equation.name], f"model.fields.{equation.name}"
        if field.taxis and not equation.transport.diffusion and self.model.name == Model.name:
            raise InputError(
                f"{key}: the taxis velocity is diffusion times strength, so without diffusion "
                f"'{equation.name}' would not move. Give it a positive diffusion or, for drift "
                "alone, write model.equations: "
                f'"{equation.name}_t = -div({equation.name} * grad(v))".'
            )
        entering = inflow(sides, equation, self.formulas)
        return replace(equation, reaction=equation.reaction + entering)
