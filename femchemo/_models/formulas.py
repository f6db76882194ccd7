"""Resolves the names in a model's formulas to fields, parameters, t and the mesh's variables."""

import math
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any

from femchemo._base.errors import InputError, blamed_on, suggest
from femchemo._formulas.algebra import constant, substituted
from femchemo._formulas.commuting import SUMS, written_out
from femchemo._formulas.convolution import DISTANCE, convolution
from femchemo._formulas.expressions import Expression
from femchemo._formulas.limits import with_limits
from femchemo._formulas.names import split_derivative
from femchemo._formulas.series import Series
from femchemo._formulas.signs import sign
from femchemo._formulas.trees import (
    MESH_MARK,
    ONE,
    RANDOM,
    ROOT_MARK,
    ZERO,
    Node,
    number,
    pointwise,
    variable,
)
from femchemo._formulas.vectors import Calculus
from femchemo._models.coefficients import as_text

_MAX_TERMS = 20_000
_MAX_DEPTH = 160
_NOT_RADIAL = {
    "mirror": "which has no mirror image. Remove mirror() or the involution.",
    "convolve": "and average() and convolve() need the distances in space. Mesh the disc or ball.",
}
# A tree, its number of terms and its depth.
_Sized = tuple[Node, int, int]


class Formulas:
    """In the trees that this returns, a name is a field, "t", or MESH_MARK + a variable.

    A parameter that is a formula is written out. One that is a number stays a named leaf, so that
    compiled code serves all its values. The trees are still simplified for some values: a flux
    that is zero, a whole exponent, and the strength 2 of singular taxis. For the `varied`
    parameters they are not, so that they can be differentiated by those.

    Names of the model hide those of the mesh, except inside their own definition: the
    parameter ``gamma = "2 * gamma"`` reads the layer. Without a mesh, `spatial` is None, and any
    name that the model lacks is taken for one of the mesh.
    """

    def __init__(
        self,
        fields: Collection[str],
        definitions: Mapping[str, Expression],
        spatial: Collection[str] | None = None,
        series: Mapping[str, Series] | None = None,
        axes: int | None = None,
        varied: Collection[str] = (),
        flows: Collection[str] = (),
        radial: bool = False,
    ) -> None:
        self.varied, self.flows, self.radial = varied, flows, radial
        self.fields, self.definitions = list(fields), dict(definitions)
        self.spatial, self.series = spatial, series or {}
        self.calculus = Calculus(axes)
        # The parser gives each name in one of its Unicode forms.
        self._spelling = {unicodedata.normalize("NFKC", n): n for n in [*fields, *definitions]}
        self._resolved: dict[str, _Sized] = {}
        self._open: list[str] = []
        for name in self.definitions:
            self._name(name, name, 0)

    def tree(self, formula: Any, key: str) -> Node:
        """The scalar tree of a number or a formula, which stands under `key`."""
        return self.resolve(Expression(as_text(formula, key), key))

    def resolve(self, expression: Expression) -> Node:
        tree = self.written_out(expression.tree, expression.key)
        with blamed_on(expression.key):
            return with_limits(self.calculus.scalar(tree), self.fields)

    def written_out(self, tree: Node, key: str) -> Node:
        """With its vectors and derivatives as they were typed."""
        return self._substitute(tree, key, 0)[0]

    def named(self, name: str) -> Node:
        """The tree of a parameter or a field; of a vector or a matrix, only its names count."""
        tree = self._name(name, name, 0)[0]
        if tree.ops & {"div", "laplace"}:
            return tree
        with blamed_on(self.definitions[name].key if name in self.definitions else name):
            value = self.calculus.value(tree)
        return with_limits(value, self.fields) if isinstance(value, Node) else tree

    def is_negative(self, tree: Node) -> bool:
        """As far as its form shows."""
        return sign(tree) < 0

    def _substitute(self, node: Node, key: str, level: int) -> _Sized:
        if level > _MAX_DEPTH:
            raise InputError(f"{key} is nested too deeply. Simplify it, or use a layer.")
        if node is DISTANCE:
            return node, 1, 1
        if node.op == "name":
            return self._name(self._spelling.get(node.value, node.value), key, level)
        if node.op == "such_that" and node.value is None:
            raise InputError(
                f"{key}: such_that() must be the whole of a parameter, as in "
                'L = "such_that(integral(p) == K)".'
            )
        if self.radial and node.op in _NOT_RADIAL:
            raise InputError(f"{key}: with mesh.symmetry x is a radius, {_NOT_RADIAL[node.op]}")
        parts = [self._substitute(argument, key, level + 1) for argument in node.args]
        tree = node.with_args(part[0] for part in parts)
        if tree.op == "^" and _is_number(tree.args[1]):
            exponent = constant(tree.args[1])
            if exponent is not None and exponent.is_integer():
                tree = tree.with_args([tree.args[0], number(exponent)])
        terms = 1 + sum(part[1] for part in parts)
        depth = 1 + max((part[2] for part in parts), default=0)
        if terms > _MAX_TERMS or depth > _MAX_DEPTH:
            raise InputError(f"{key} is too long with its parameters written out. Simplify it.")
        if node.op in RANDOM and (varying := sorted(tree.varying)):
            raise InputError(
                f"{key}: {node.op}() is drawn once, so it cannot depend on {varying[0]}. "
                "Multiply by that outside the call."
            )
        if node.op == "convolve":
            tree = self._convolution(tree, key, level)
        elif node.op in SUMS:
            tree, terms = self._commuting(tree, key), 2 * terms
        return tree, terms, depth

    def _commuting(self, tree: Node, key: str) -> Node:
        if self.spatial is not None and tree.value not in self.flows:
            remedy = suggest(tree.value, self.flows) if self.flows else "Add one."
            raise InputError(
                f"{key}: {tree.op}() needs a layer of the kind \"flows\", and '{tree.value}' is "
                f"none. {remedy}"
            )
        return written_out(tree.op, tree.args[0], tree.value)

    def _convolution(self, tree: Node, key: str, level: int) -> Node:
        f, radius = tree.args
        kernel = tree.value and self._substitute(tree.value, key, level + 1)[0]
        if self.spatial is not None and not _is_number(radius):
            name = "convolve" if kernel else "average"
            raise InputError(f"{key}: the radius of {name}() must be one number.")
        if not kernel:
            return tree
        if self.spatial is not None and not _is_number(substituted(kernel, {DISTANCE.value: ONE})):
            raise InputError(
                f"{key}: the kernel of convolve() may hold only the distance r and numbers. Put "
                "other factors into its first argument, or in front of it."
            )
        return convolution(f, kernel, radius)

    def _name(self, name: str, key: str, level: int) -> _Sized:
        own = self._open[-1:] == [name]
        of_mesh = self.spatial is None or name in self.spatial or name in self.series
        if name in self.definitions and (self._is_condition(name) or not (own and of_mesh)):
            return self._definition(name, level)
        if name == "t" or (name in self.fields and not own):
            return variable(name), 1, 1
        if name in self.series:
            return Node("series", (variable("t"),), self.series[name]), 2, 2
        if name == "π":
            return number(math.pi), 1, 1
        field, axes = split_derivative(name)
        field = self._spelling.get(field, field)
        if axes and field in self.fields and name not in (self.spatial or ()):
            return self._derivative(field, axes, key, level)
        if of_mesh:
            return variable(MESH_MARK + name), 1, 1
        if name in self.flows:
            raise InputError(
                f"{key}: '{name}' is a table of flows, and has no value at a place. Use it as in "
                f"present(u, {name}) or exposure(u, {name})."
            )
        if name in ("y", "z"):
            raise InputError(f"{key} uses {name}, but the mesh has no such axis.")
        known = [*self.fields, *self.definitions, *(self.spatial or ()), *self.series, "t", "pi"]
        remedy = suggest(name, dict.fromkeys(known))
        remedy += " A field needs an equation of its own." * key.startswith("model.equations")
        remedy += " It is the distance only if it is written inside convolve()." * (name == "r")
        raise InputError(f"{key}: the name '{name}' is not known. {remedy}")

    def _derivative(self, field: str, axes: str, key: str, level: int) -> _Sized:
        """What a name such as u_x or u_xy stands for."""
        if len(axes) > 2:
            raise InputError(
                f"{key}: {field}_{axes} is a third derivative or a higher one. Give the second a "
                f"field of its own, as in 0 = {field}_{axes[:2]} - w."
            )
        if max(axes) not in "xyz"[: self.calculus.axes]:
            raise InputError(f"{key} uses {field}_{axes}, but the mesh has no axis {max(axes)}.")
        if self.radial and len(axes) == 2:
            raise InputError(
                f"{key}: with mesh.symmetry, write laplace({field}) and not {field}_xx. It "
                f"includes the term in {field}_x / x."
            )
        tree, terms, depth = self._name(field, key, level)
        op, value = ("laplace", axes) if len(axes) == 2 else ("partial", "xyz".index(axes))
        return ZERO if tree.is_uniform else Node(op, (tree,), value), terms + 1, depth + 1

    def _is_condition(self, name: str) -> bool:
        return self.definitions[name].tree.op == "such_that"

    def _definition(self, name: str, level: int) -> _Sized:
        expression = self.definitions[name]
        if name in self._resolved:
            return self._resolved[name]
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise InputError(f"{expression.key} depends on itself ({circle}). Break the circle.")
        if self._is_condition(name):
            self._resolved[name] = self._condition(name, level)
        else:
            self._open.append(name)
            tree, terms, depth = self._substitute(expression.tree, expression.key, level + 1)
            self._open.pop()
            if _is_number(tree):
                tree = Node(
                    "varied parameter" if name in self.varied else "parameter", (tree,), name
                )
            self._resolved[name] = tree, terms, depth
        return self._resolved[name]

    def _condition(self, name: str, level: int) -> _Sized:
        """Inside its condition a name is the root that is sought, also through other parameters."""
        expression, sought = self.definitions[name], ROOT_MARK + name
        outer = self._resolved, self._open
        self._resolved = {n: self._resolved[n] for n in self._resolved if self._is_condition(n)}
        self._resolved[name], self._open = (variable(sought), 1, 1), []
        found = self._substitute(
            Node("such_that", expression.tree.args, sought), expression.key, level + 1
        )
        self._resolved, self._open = outer
        condition, near = found[0].args
        if sought not in condition.names or (self.spatial is not None and not condition.is_uniform):
            raise InputError(
                f"{expression.key}: the condition must depend on {name}, and compare numbers for "
                "the whole domain, such as integral() and mean() give."
            )
        if self.spatial is not None and near.names:
            raise InputError(f"{expression.key}: near= must be one number.")
        return found


def _is_number(tree: Node) -> bool:
    return not tree.names and all(node.op == "number" or pointwise(node) for node in tree.walk())


def definitions_of(
    parameters: Mapping[str, Any], key: Callable[[str], str]
) -> dict[str, Expression]:
    return {name: Expression(as_text(v, key(name)), key(name)) for name, v in parameters.items()}
