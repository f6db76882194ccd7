"""Writes LLVM instructions on vectors of LANES numbers.

They are written as text, which is ten times quicker than llvmlite's builder. That text holds only
the operations named here and whole numbers of our own. Nothing that a user has typed becomes code.
"""

import itertools
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from femchemo._operators.kernels.padding import LANES

REAL, WHOLE, INDEX, MASK = (f"<{LANES} x {kind}>" for kind in ("double", "i64", "i32", "i1"))
# Functions of the C library, which are called for one lane at a time, with their arities.
LIBRARY = dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"], 1)
LIBRARY |= {"erf": 1, "erfc": 1, "j0": 1, "j1": 1, "atan2": 2, "hypot": 2, "fmod": 2}
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "negate": "fneg"}
_COMPARISONS = {"<": "olt", "<=": "ole", "==": "oeq"}
_INTRINSICS = {"sqrt": "sqrt", "abs": "fabs", "floor": "floor", "ceil": "ceil", "fma": "fma"}

DECLARATIONS = [
    f"declare {REAL} @llvm.{name}.v{LANES}f64({', '.join([REAL] * (3 if name == 'fma' else 1))})"
    for name in _INTRINSICS.values()
] + [f"declare double @{name}({', '.join(['double'] * n)})" for name, n in LIBRARY.items()]


def constants(kind: str, values: Sequence[object]) -> str:
    """A constant vector. A single value stands for all lanes."""
    values = list(values) * (LANES if len(values) == 1 else 1)
    return "<" + ", ".join(f"{kind} {value}" for value in values) + ">"


ZEROS, ONES = "zeroinitializer", constants("double", [1.0])
# The bits of 2^52 + k are those of 2^52 plus k, which converts between whole and real numbers.
_TWO_52_BITS, _BIASED_TWO_52 = (
    constants("i64", [0x433 << 52]),
    constants("double", [2.0**52 + 1023]),
)
_MANTISSA_BITS = constants("i64", [52])


class Builder:
    """The body of one function. Its methods return the name of the value that they compute."""

    def __init__(self, prefix: str = "v") -> None:
        self._prefix = prefix
        self.lines: list[str] = []
        self.block = "entry"
        self._numbers = itertools.count()
        self._masks: dict[str, str] = {}  # of the values that comparisons have given

    def name(self) -> str:
        return f"{self._prefix}{next(self._numbers)}"

    def value(self, instruction: str, name: str = "") -> str:
        name = f"%{name or self.name()}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def start_block(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    @contextmanager
    def loop(
        self, start: str, stop: str, stride: int, carried: Sequence[str] = ()
    ) -> Iterator[tuple[str, list[str]]]:
        """A loop that runs at least once. Gives its counter, and the vectors that are carried over:
        zero at first, and then the values that the body has given the `carried` names.
        """
        before, body, latch, after, following = self.block, *(self.name() for _ in range(4))
        self.lines.append(f"br label %{body}")
        self.start_block(body)
        counter = self.value(f"phi i64 [{start}, %{before}], [%{following}, %{latch}]")
        sums = [self.value(f"phi {REAL} [{ZEROS}, %{before}], [%{n}, %{latch}]") for n in carried]
        yield counter, sums
        self.lines.append(f"br label %{latch}")
        self.start_block(latch)
        self.value(f"add i64 {counter}, {stride}", following)
        again = self.value(f"icmp slt i64 %{following}, {stop}")
        self.lines.append(f"br i1 {again}, label %{body}, label %{after}")
        self.start_block(after)

    def branch(self, test: str, *sides: Callable[[], list[str]]) -> list[str]:
        """The vectors that the first of two functions computes if `test` holds, else the second."""
        labels, joined, results = (self.name(), self.name()), self.name(), []
        self.lines.append(f"br i1 {test}, label %{labels[0]}, label %{labels[1]}")
        for label, side in zip(labels, sides, strict=True):
            self.start_block(label)
            values = side()
            results.append([f"[{value}, %{self.block}]" for value in values])
            self.lines.append(f"br label %{joined}")
        self.start_block(joined)
        return [self.value(f"phi {REAL} {a}, {b}") for a, b in zip(*results, strict=True)]

    def address(self, base: str, index: str | int, size: int) -> str:
        """base + index * size, in bytes."""
        offset = index * size if isinstance(index, int) else self.value(f"mul i64 {index}, {size}")
        return self.value(f"add i64 {base}, {offset}")

    def load(self, kind: str, address: str) -> str:
        pointer = self.value(f"inttoptr i64 {address} to {kind}*")
        return self.value(f"load {kind}, {kind}* {pointer}, align 4")

    def load_index(self, base: str, index: str | int) -> str:
        return self.value(f"sext i32 {self.load('i32', self.address(base, index, 4))} to i64")

    def store(self, kind: str, value: str, address: str) -> None:
        pointer = self.value(f"inttoptr i64 {address} to {kind}*")
        self.lines.append(f"store {kind} {value}, {kind}* {pointer}, align 8")

    def constant(self, value: float) -> str:
        return constants("double", ["0x" + struct.pack(">d", value).hex()])

    def broadcast(self, kind: str, value: str) -> str:
        vector = f"<{LANES} x {kind}>"
        first = self.value(f"insertelement {vector} undef, {kind} {value}, i32 0")
        return self.value(f"shufflevector {vector} {first}, {vector} undef, {INDEX} {ZEROS}")

    def vector(self, scalars: Sequence[str]) -> str:
        vector = "undef"
        for lane, scalar in enumerate(scalars):
            vector = self.value(f"insertelement {REAL} {vector}, double {scalar}, i32 {lane}")
        return vector

    def shuffle(self, a: str, b: str, lanes: Sequence[int], width: int = LANES) -> str:
        """The chosen lanes of two vectors of `width` numbers, counted through both."""
        kind, chosen = f"<{width} x double>", constants("i32", lanes)
        return self.value(f"shufflevector {kind} {a}, {kind} {b}, <{len(lanes)} x i32> {chosen}")

    def concatenated(self, pairs: Sequence[str]) -> str:
        width = 2
        while len(pairs) > 1:
            halves = zip(pairs[0::2], pairs[1::2], strict=True)
            pairs = [self.shuffle(a, b, range(2 * width), width) for a, b in halves]
            width *= 2
        return pairs[0]

    def in_any_lane(self, mask: str) -> str:
        bits = self.value(f"bitcast {MASK} {mask} to i{LANES}")
        return self.value(f"icmp ne i{LANES} {bits}, 0")

    def mask(self, value: str) -> str:
        """The lanes in which a value counts as true."""
        return self._masks.get(value) or self.compare("une", value, ZEROS)

    def compare(self, test: str, a: str, b: str) -> str:
        return self.value(f"fcmp {test} {REAL} {a}, {b}")

    def select(self, mask: str, a: str, b: str) -> str:
        return self.value(f"select {MASK} {mask}, {REAL} {a}, {REAL} {b}")

    def apply(self, op: str, *values: str) -> str:
        """A pointwise operation, with the meaning that it has in NumPy."""
        a, b = values[0], values[-1]
        if op in _ARITHMETIC:
            return self.value(f"{_ARITHMETIC[op]} {REAL} {', '.join(values)}")
        if op in _INTRINSICS:
            arguments = ", ".join(f"{REAL} {value}" for value in values)
            return self.value(f"call {REAL} @llvm.{_INTRINSICS[op]}.v{LANES}f64({arguments})")
        if op in LIBRARY:
            return self.vector([self._call_in_lane(op, values, lane) for lane in range(LANES)])
        if op in _COMPARISONS:
            return self._truth(self.compare(_COMPARISONS[op], a, b))
        match op:
            case "and" | "or":
                return self._truth(self.value(f"{op} {MASK} {self.mask(a)}, {self.mask(b)}"))
            case "not":
                return self._truth(self.compare("oeq", a, ZEROS))
            case "where":
                return self.select(self.mask(a), values[1], b)
            case "min" | "max":  # NaN in either gives NaN
                extreme = self.select(self.compare("olt" if op == "min" else "ogt", a, b), a, b)
                return self.select(self.compare("uno", a, a), a, extreme)
            case "two to the":
                biased = self.value(
                    f"bitcast {REAL} {self.apply('+', a, _BIASED_TWO_52)} to {WHOLE}"
                )
                shifted = self.value(f"shl {WHOLE} {biased}, {_MANTISSA_BITS}")
                return self.value(f"bitcast {WHOLE} {shifted} to {REAL}")
            case "binary exponent":
                bits = self.value(f"bitcast {REAL} {a} to {WHOLE}")
                biased = self.value(f"lshr {WHOLE} {bits}, {_MANTISSA_BITS}")
                shifted = self.value(f"or {WHOLE} {biased}, {_TWO_52_BITS}")
                return self.apply(
                    "-", self.value(f"bitcast {WHOLE} {shifted} to {REAL}"), _BIASED_TWO_52
                )
        raise ValueError(f"There is no machine code for {op}.")

    def _truth(self, mask: str) -> str:
        value = self.select(mask, ONES, ZEROS)
        self._masks[value] = mask
        return value

    def _call_in_lane(self, function: str, vectors: Sequence[str], lane: int) -> str:
        scalars = [self.value(f"extractelement {REAL} {v}, i32 {lane}") for v in vectors]
        return self.value(f"call double @{function}({', '.join(f'double {x}' for x in scalars)})")
