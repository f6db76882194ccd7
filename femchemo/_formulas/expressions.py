"""Formulas as text, and their parsing into a tree of allowed operations."""

import ast
import functools
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any, NoReturn

from femchemo._base.errors import InputError, blamed_on, shortened, suggest
from femchemo._base.machine.threads import ignoring_warnings
from femchemo._formulas.algebra import substituted
from femchemo._formulas.commuting import SUMS
from femchemo._formulas.convolution import DISTANCE, convolution
from femchemo._formulas.evaluation import Draw, evaluate
from femchemo._formulas.limits import with_limits
from femchemo._formulas.trees import (
    COMMUTING,
    FLUX_MARKS,
    FUNCTIONS,
    MESH_MARK,
    RANDOM,
    ROOT_MARK,
    Node,
    number,
    variable,
)

MAX_LENGTH = 10_000
MAX_DEPTH = 150
_TOO_DEEP = f"it has more than {MAX_DEPTH} chained or nested terms. Split it into parameters"


_CALCULUS = "grad", "div", "laplace", "dot", "norm", "mirror", "integral", "mean", "average"
# Functions that the parser writes in terms of others.
_REWRITTEN = "clip", "heaviside", "convolve"
_ARITY = dict.fromkeys(("atan2", "hypot", "min", "max", "dot", "average"), 2)
_ARITY |= {"where": 3, "clip": 3, "convolve": 3}
_ALIASES = {
    "ln": "log",
    "laplacian": "laplace",
    "gradient": "grad",
    "divergence": "div",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "minimum": "min",
    "maximum": "max",
}
RESERVED = frozenset({"x", "y", "z", "t", "pi"})

_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "%"}
# Typographic signs come with formulas pasted from a paper. `&` and `|` become words so that
# they bind less tightly than comparisons.
_SPELLINGS = str.maketrans({"^": "**", "&": " and ", "|": " or "})
_SPELLINGS |= str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*"})


# Python's parser would take `lambda` for its own word.
_LAMBDA = "_lambda"


class Expression:
    """A formula, with the key under which the user wrote it."""

    def __init__(self, text: str | float, key: str) -> None:
        self.text = text if isinstance(text, str) else repr(float(text))
        self.key = key
        self.tree = _Parser(self.text, key).parse()

    @property
    def names(self) -> frozenset[str]:
        return self.tree.names

    def require_names(self, known: Mapping[str, Any] | list[str]) -> None:
        for name in sorted(self.names - set(known)):
            raise InputError(f"{self.key}: the name '{name}' is not known. {suggest(name, known)}")

    def evaluate(self, variables: Mapping[str, Any], draw: Draw | None = None) -> Any:
        self.require_names(variables)
        with blamed_on(self.key):
            return evaluate(with_limits(self.tree, self.names), variables.__getitem__, draw)


class _Parser:
    def __init__(self, text: str, key: str) -> None:
        self.text = text
        self.key = key
        self.unseeded = itertools.count()

    def parse(self) -> Node:
        if len(self.text) > MAX_LENGTH:
            self.refuse(f"it is longer than {MAX_LENGTH} characters. Use a layer for data")
        if "#" in self.text:
            self.refuse("'#' is not allowed inside a formula")
        source = " ".join(self.text.translate(_SPELLINGS).split())
        source = re.sub(r"\blambda\b", _LAMBDA, source)
        source = re.sub(r"(?<=\)) ?=(?!=)", "==", source) if "such_that" in source else source
        try:
            with ignoring_warnings:
                tree = ast.parse(source, mode="eval")
        except (RecursionError, MemoryError):
            self.refuse(_TOO_DEEP)
        except (SyntaxError, ValueError) as error:
            if "too many nested" in str(error):
                self.refuse(_TOO_DEEP)
            self.refuse(
                "it is not a valid formula. Check the brackets, and write products with * and "
                "decimals with a point"
            )
        return self.convert(tree.body, 0)

    def refuse(self, reason: str) -> NoReturn:
        raise InputError(f"{self.key} = {shortened(self.text, 80)!r}: {reason}.") from None

    def convert(self, node: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            self.refuse(_TOO_DEEP)
        inner = functools.partial(self.convert, depth=depth + 1)
        match node:
            case ast.Constant(value=int() | float() as value):
                if abs(value) > 1e308:
                    self.refuse("a number in it is not finite")
                return number(value)
            case ast.Name(id="pi"):
                return number(math.pi)
            case ast.Name(id=name) if name.lower() in ("nan", "inf"):
                self.refuse("NaN and infinity are not allowed. Give a finite value")
            case ast.Name(id=name) if name == _LAMBDA or not name.startswith("_"):
                return variable(name.removeprefix("_"))
            case ast.List(elts=[_, *_] as entries):
                return Node("list", tuple(map(inner, entries)))
            case ast.UnaryOp(op=ast.UAdd()):
                return inner(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return Node("negate", (inner(node.operand),))
            case ast.UnaryOp(op=ast.Not()):
                return Node("not", (inner(node.operand),))
            case ast.BinOp() if type(node.op) in _BINARY:
                return Node(_BINARY[type(node.op)], (inner(node.left), inner(node.right)))
            case ast.BoolOp():
                op = "and" if isinstance(node.op, ast.And) else "or"
                return self.chain(op, [inner(value) for value in node.values])
            case ast.Compare():
                sides = [inner(side) for side in (node.left, *node.comparators)]
                return self.chain("and", list(map(self.compare, node.ops, sides, sides[1:])))
            case ast.Call(func=ast.Name(id=name)):
                keywords = {str(word.arg): inner(word.value) for word in node.keywords}
                return self.call(name, [inner(argument) for argument in node.args], keywords)
            case ast.Tuple():
                self.refuse("it has a stray comma. Write decimals with a point, as in 0.5")
        self.refuse(
            "this is not allowed in a formula. Use numbers, names, + - * / ^, comparisons "
            "and functions such as exp, sin and where"
        )

    def chain(self, op: str, terms: list[Node]) -> Node:
        if len(terms) > MAX_DEPTH:
            self.refuse(f"it chains more than {MAX_DEPTH} terms. Split it into parameters")
        return functools.reduce(lambda left, right: Node(op, (left, right)), terms)

    def compare(self, op: ast.cmpop, left: Node, right: Node) -> Node:
        match op:
            case ast.Lt() | ast.LtE():
                return Node("<" if isinstance(op, ast.Lt) else "<=", (left, right))
            case ast.Gt() | ast.GtE():
                return Node("<" if isinstance(op, ast.Gt) else "<=", (right, left))
            case ast.Eq():
                return Node("==", (left, right))
            case ast.NotEq():
                return Node("not", (Node("==", (left, right)),))
        self.refuse("only <, <=, >, >=, == and != are allowed as comparisons")

    def call(self, written: str, arguments: list[Node], keywords: dict[str, Node]) -> Node:
        name = _ALIASES.get(written.lower(), written.lower())
        if name in RANDOM:
            return self.random(name, arguments, keywords)
        if name == "such_that":
            return self.condition(arguments, keywords)
        if name in SUMS:
            if keywords or len(arguments) != 2 or arguments[1].op != "name":
                self.refuse(f'write {name}(u, trips), where trips is a layer of the kind "flows"')
            return Node(name, (arguments[0],), arguments[1].value)
        known = [*FUNCTIONS, *_REWRITTEN, *RANDOM, *_CALCULUS, *SUMS]
        if name not in known:
            self.refuse(f"the function '{written}' is not allowed. {suggest(written, known)[:-1]}")
        if name in ("min", "max", "hypot") and len(arguments) > 2 and not keywords:
            return self.chain(name, arguments)
        if keywords or len(arguments) != _ARITY.get(name, 1):
            self.refuse(f"{name}() takes {_ARITY.get(name, 1)} argument(s), without names")
        if name == "clip":
            return Node("min", (Node("max", tuple(arguments[:2])), arguments[2]))
        if name == "heaviside":
            return arguments[0] > 0
        if name == "average":
            return Node("convolve", tuple(arguments))
        if name == "convolve":
            f, kernel, radius = arguments
            return convolution(f, substituted(kernel, {"r": DISTANCE}), radius)
        return Node(name, tuple(arguments))

    def condition(self, arguments: list[Node], keywords: dict[str, Node]) -> Node:
        if len(arguments) != 1 or arguments[0].op != "==" or keywords.keys() - {"near"}:
            self.refuse("write such_that(LEFT == RIGHT), optionally with near=")
        return Node("such_that", (Node("-", arguments[0].args), keywords.get("near", number(1))))

    def random(self, name: str, arguments: list[Node], keywords: dict[str, Node]) -> Node:
        parameters = (*RANDOM[name], "seed")
        given = dict(zip(parameters, arguments, strict=False)) | keywords
        complete = set(RANDOM[name]) <= set(given) <= set(parameters)
        if not complete or len(given) != len(arguments) + len(keywords):
            self.refuse(f"write {name}({', '.join(RANDOM[name])}), optionally with seed=")
        # Calls with one seed share their numbers; each call without one has a stream of its own.
        label = "" if "seed" in given else f"{self.key.rpartition('.')[2]}#{next(self.unseeded)}"
        given.setdefault("seed", number(0))
        return Node(name, tuple(given[parameter] for parameter in parameters), label)


_BINDING = {"or": 1, "and": 2, "<": 4, "<=": 4, "==": 4, "+": 5, "-": 5, "*": 6, "/": 6, "%": 6}
_BINDING |= {"not": 3, "negate": 7, "^": 8}


def as_formula(node: Node, around: int = 0) -> str:
    """The text of a tree, in brackets if it binds less tightly than what is `around` it."""
    if node.op == "number":
        return repr(node.value).removesuffix(".0")
    if node is DISTANCE:
        return "r"
    if node.op in FLUX_MARKS:
        return as_formula(node.args[0], around)
    if node.op == "laplace" and node.value:
        return f"{as_formula(node.args[0])}_{node.value}"
    if node.op == "convolve":
        f, radius = map(as_formula, node.args[:2])
        kernel = node.value and as_formula(node.value)
        return f"convolve({f}, {kernel}, {radius})" if kernel else f"average({f}, {radius})"
    if node.op in SUMS or node.op in COMMUTING:
        return f"{node.op}({as_formula(node.args[0])}, {node.value})"
    if node.op in ("name", "parameter", "varied parameter"):
        return str(node.value).lstrip(MESH_MARK + ROOT_MARK)
    if node.op not in _BINDING:
        inner = ", ".join(map(as_formula, node.args))
        return f"[{inner}]" if node.op == "list" else f"{node.op}({inner})"
    binding = _BINDING[node.op]
    last = as_formula(node.args[-1], binding + 1)
    if len(node.args) == 1:
        text = ("-" if node.op == "negate" else "not ") + last
    elif node.op == "^":
        text = f"{as_formula(node.args[0], binding + 1)}^{last}"
    else:
        text = f"{as_formula(node.args[0], binding)} {node.op} {last}"
    return f"({text})" if binding < around else text
