"""exp, log and powers in terms of arithmetic, so that they are vectorised like any other formula.

Each reduces its argument to a short interval and sums a series there. The errors are a few units in
the last place. Two operations on the bits of a number are needed: "two to the" gives 2^k for a
whole k, and "binary exponent" gives floor(log2(x)), both within the range of normal numbers.
"""

import math

from femchemo._formulas.algebra import call, maximum, minimum, polynomial, where
from femchemo._formulas.trees import ZERO, Node, variable

# The arguments of the formulas below.
X, Y = variable("x"), variable("y")

# log 2 as a sum, whose first term has so few bits that its multiples are exact (Cody and Waite).
_LOG2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG2_LOW = 1.9082149292705877e-10
# Beyond these, exp underflows and overflows.
_EXP_RANGE = -746, 710


def _fma(a: Node, b: Node | float, c: Node | float) -> Node:
    return call("fma", a, b, c)


def _scaled(x: Node, k: Node) -> Node:
    """x 2^k, in two factors, since 2^k itself may be out of range."""
    half = call("floor", 0.5 * k)
    return x * call("two to the", half) * call("two to the", k - half)


def _exp(x: Node, tail: Node = ZERO) -> Node:
    """exp(x + tail) = 2^k exp(r) with |r| <= log(2) / 2, where Taylor's series needs 14 terms."""
    x = minimum(maximum(x, _EXP_RANGE[0]), _EXP_RANGE[1])
    k = call("floor", _fma(x, 1 / math.log(2), 0.5))
    r = _fma(k, -_LOG2_HIGH, x) + _fma(k, -_LOG2_LOW, tail)
    return _scaled(polynomial(r, [1 / math.factorial(n) for n in range(14)]), k)


def _log(x: Node) -> tuple[Node, Node]:
    """log(x) as a rounded value and its remainder, for a finite x > 0.

    With x = 2^k m and m between 1/√2 and √2, log(m) = 2 (s + s³/3 + s⁵/5 + ...) for
    s = (m - 1) / (m + 1).
    """
    k = where(
        x < 1,
        call("binary exponent", x * (2**60 * math.sqrt(2))) - 60,  # x may be subnormal
        call("binary exponent", x * math.sqrt(0.5)) + 1,
    )
    f = _scaled(x, -k) - 1
    reciprocal = 1 / (2 + f)
    s = f * reciprocal
    s_remainder = _fma(-s, f, f - 2 * s) * reciprocal
    series = s * s * s * polynomial(s * s, [2 / n for n in range(3, 25, 2)])
    leading, first_remainder = _fast_two_sum(k * _LOG2_HIGH, 2 * s)
    small = _fma(k, _LOG2_LOW, 2 * s_remainder * _fma(s, s, 1) + first_remainder)
    return _fast_two_sum(leading, series + small)


def _fast_two_sum(a: Node, b: Node) -> tuple[Node, Node]:
    """a + b and its rounding error, if a is 0 or the larger (Dekker)."""
    total = a + b
    return total, b - (total - a)


def _log_anywhere(x: Node) -> Node:
    regular = call("and", x > 0, x < math.inf)
    special = where(call("==", x, 0), -math.inf, call("sqrt", where(regular, 1, x)))
    return where(regular, _log(x)[0], special)


def _power(x: Node, y: Node) -> Node:
    """exp(y log|x|), with the exponent in twice the precision, and with the special cases of C."""
    size = abs(x)
    log, log_remainder = _log(size)
    regular = call("and", size > 0, size < math.inf)
    exponent = y * where(regular, log, where(call("==", x, 0), -math.inf, size))
    remainder = _fma(y, log_remainder, _fma(y, log, -exponent))
    result = _exp(exponent, where(abs(exponent) < -_EXP_RANGE[0], remainder, 0))
    whole, even = (call("==", call("floor", z), z) for z in (y, 0.5 * y))
    sign = where(whole, where(even, 1, -1), where(regular, math.nan, 1))
    trivial = call("or", call("==", y, 0), call("==", x, 1))
    trivial = call("or", trivial, call("==", x, -1) * call("==", abs(y), math.inf))
    return where(trivial, 1, where(x < 0, sign * result, result))


def _modulo(x: Node, y: Node) -> Node:
    """With the sign of y, where C's remainder has that of x."""
    remainder = call("fmod", x, y)
    return where(call("sign", remainder) * y < 0, remainder + y, remainder)


def whole_power(exponent: int) -> Node:
    """X^exponent by repeated squaring, for an exponent of at least 1."""
    if exponent == 1:
        return X
    root = whole_power(exponent // 2)
    return root * root * X if exponent % 2 else root * root


FORMULAS = {
    "exp": _exp(X),
    "log": _log_anywhere(X),
    "log10": _log_anywhere(X) / math.log(10),
    "sech": 2 / (_exp(X) + 1 / _exp(X)),
    "besselj0": call("j0", X),
    "besselj1": call("j1", X),
    "^": _power(X, Y),
    "%": _modulo(X, Y),
    "sign": where(X > 0, 1, where(X < 0, -1, X)),
}
