"""Initial values, and the checks that a problem must pass before any work is done."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from femchemo._base.arrays import Floats
from femchemo._base.errors import InputError, suggest
from femchemo._base.fronts import behind
from femchemo._formulas.commuting import without_migration
from femchemo._formulas.conditions import describe_unmet
from femchemo._formulas.conductivities import principal_minors
from femchemo._formulas.expressions import Expression, as_formula
from femchemo._formulas.identities import sum_is_zero
from femchemo._formulas.trees import Node
from femchemo._mesh.plain import PlainMesh
from femchemo._models.model import Model
from femchemo._operators.nodal_formulas import ROUND_OFF, BoundFormulas
from femchemo._operators.system import System

SIGNED = 'For a field of a custom model that may be negative, set its projection = "none".'
_ON_AXIS = (
    "That includes the factors in front of div() and of the time derivative. If one is a radius, "
    "write the plain div() and set mesh.symmetry."
)
_SAMPLED_TIMES = 17


def initial_formulas(
    model: Model,
    mesh: PlainMesh,
    table: Mapping[str, Any],
    seed: int = 0,
    earlier: Mapping[str, Floats] | None = None,
) -> BoundFormulas:
    """In which the [initial] table defines the fields.

    A field's own name in its formula is its `earlier` value, which is also its default.
    """
    earlier = earlier or {}
    for name in sorted(table.keys() - model.fields.keys()):
        raise InputError(f"Unknown key 'initial.{name}'. {suggest(name, [*model.fields, 'from'])}")
    definitions = {
        name: Expression(table.get(name, name if name in earlier else 0), f"initial.{name}")
        for name in model.fields
    }
    given = {name: earlier[name] for name in earlier if name not in model.parameters}
    if behind(model).typed:
        _refuse_unsolved(BoundFormulas(model, mesh, seed, given=given), table, earlier)
    return BoundFormulas(model, mesh, seed, definitions, given)


def _refuse_unsolved(
    formulas: BoundFormulas, table: Mapping[str, Any], earlier: Mapping[str, Floats]
) -> None:
    """A field without a time derivative is solved for only after the others have their values."""
    unsolved = {each.name for each in formulas.equations if not each.evolves} - {*table, *earlier}
    for name in table if unsolved else ():
        if used := formulas.tree(table[name], f"initial.{name}").names & unsolved:
            raise InputError(
                f"initial.{name} uses {min(used)}, which is not solved for yet. Set {name} by an "
                "event with at = 0."
            )


def initial_values(formulas: BoundFormulas) -> dict[str, Floats]:
    return {
        name: formulas.nodal(formulas.named(name), {"t": 0.0}, f"initial.{name}")
        for name in formulas.fields
    }


def without_stated_sign(model: Model) -> list[bool]:
    """For each field, whether it is typed without a projection, and so may turn out signed."""
    typed = behind(model).typed
    return [bool(typed and typed.fields[name].projection is None) for name in model.fields]


def signed_fields(model: Model, fields: Floats) -> list[bool]:
    """For each field, whether it may be negative in a run that starts from these values."""
    negative = fields.min(axis=1) < -ROUND_OFF * fields.max(axis=1)
    rows = zip(model.fields.values(), without_stated_sign(model), negative.tolist(), strict=True)
    return [field.projection == "none" or (free and below) for field, free, below in rows]


def check_values(
    formulas: BoundFormulas, model: Model, initial: Mapping[str, Floats], projection: bool
) -> None:
    """Parameters, initial values and signals must be finite and in their ranges."""
    state = {"t": 0.0, **initial}

    # Their initial values are only a first guess.
    solved = {equation.name for equation in formulas.equations if not equation.evolves}

    def check(tree: Node, wanted: str, key: str, remedy: str = "") -> None:
        if not (tree.names & solved or tree.ops & {"list", "grad", "div", "laplace"}):
            formulas.require(formulas.value(tree, state, key), wanted, key, remedy)

    form, named = behind(model), {name: formulas.named(name) for name in model.parameters}
    for name in (name for name in named if not named[name].varying):
        check(named[name], form.ranges.get(name, "finite"), form.key(name))
    for (name, field), free in zip(model.fields.items(), without_stated_sign(model), strict=True):
        projected = projection and field.projection != "none" and not free
        wanted = form.ranges.get(name, "non-negative" if projected else "finite")
        remedy = "" if name in form.ranges else SIGNED
        formulas.require(initial[name], wanted, f"initial.{name}", remedy)
    for name in (name for name in named if named[name].varying):
        if name in form.ranges:
            check(named[name], form.ranges[name], form.key(name))
        elif (tree := named[name]).op == "such_that" and not tree.names & solved:
            # A jump is judged only once the events at t = 0 have set the fields.
            root = formulas.value(tree, state)
            if not np.isfinite(root):
                raise InputError(f"At t = 0: {describe_unmet(tree, formulas.definitions)}")
    for equation in formulas.equations:
        name, transport = equation.name, equation.transport
        own = not (form.settings or form.typed)
        for signal in transport.positive_signals:
            remedy = "Its logarithm is taken: raise its initial value or add a positive floor."
            check(signal, "positive", f"The signal '{as_formula(signal)}' of {name}", remedy)
        check(
            equation.reaction,
            "finite",
            f"{equation.key}.reaction" if own else f"The rate of {name}",
        )
        for tree in equation.flux_trees:
            key = f"{equation.key}: '{as_formula(tree)[:80]}' in the flux of {name}"
            check(tree, "finite", key, _ON_AXIS * ("outer factor" in tree.ops))
        if transport.diffusion:
            key = f"{equation.key}.diffusion" if own else f"{equation.key}: the diffusion of {name}"
            remedy = "Backward diffusion has no solution; check the sign of its term."
            for tree in principal_minors(transport.tensor()):
                check(tree, "non-negative", key, remedy)
    if model.hotspots:
        formulas.tree(model.hotspots, "model.hotspots")


def check_solution(system: System, end: float, projection: bool) -> None:
    """A manufactured solution must be one that the model and the mesh can have."""
    if not system.manufactured:
        return
    unknowns, projected = system.unknowns, {}
    for (name, field), boundary in zip(system.model.fields.items(), system.boundaries, strict=True):
        if projection and field.projection != "none":
            projected[name] = ~np.isin(unknowns.of_node, boundary.fixed)
    system.manufactured.check(np.linspace(0, end, _SAMPLED_TIMES), projected)


def check_system(system: System, fields: Floats, end: float, projection: bool) -> None:
    """Boundary values must be usable, and what is declared conserved must be."""
    check_solution(system, end, projection)
    times = np.linspace(0, end, _SAMPLED_TIMES if system.depends_on_time else 1)
    stated = zip(system.model.fields.values(), without_stated_sign(system.model), strict=True)
    signed = [field.projection == "none" or free for field, free in stated]
    for row, boundary in enumerate(system.boundaries):
        if boundary:
            values = np.array([boundary.values(t) for t in times])
            if not np.isfinite(values).all():
                raise InputError(f"{boundary.key} is not finite everywhere. Correct its formula.")
            least = -ROUND_OFF * max(values.max(), fields[row].max())
            if projection and not signed[row] and values.min() < least:
                raise InputError(f"{boundary.key} is negative ({values.min():.6g}). {SIGNED}")
    typed = behind(system.model).typed
    for group in behind(system.model).stated_groups if typed else system.model.conserve:
        rows = [system.names.index(name) for name in group]
        if sum_is_zero([without_migration(system.reactions[row]) for row in rows]):
            continue
        # The reactions may still cancel over the domain, as u - mean(u) does. The run is watched.
        for t in times:
            rates = np.array(system.at(t, fields).on_unknowns([system.reactions[r] for r in rows]))
            net, gross = (system.unknowns.integrals(r).sum(axis=0) for r in (rates, abs(rates)))
            if system.migrates(rows):
                net, gross = net.sum(), gross.sum()
            if (np.abs(net) > 1e-9 * gross).any():
                raise InputError(
                    f"model.conserve: the reactions change the mass of {' + '.join(group)}. "
                    "Correct them so that they add up to zero, or take the group out of "
                    "model.conserve."
                )
