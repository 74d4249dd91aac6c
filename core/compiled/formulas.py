"""Formulas that are written once and run two ways: on NumPy arrays, or traced for compiling.

Given a `Symbol`, plain arithmetic and the functions here compute nothing and return a record of
what was asked. That record can be differentiated (`derivatives`) and compiled (`machine_code`).
A formula therefore chooses with `if_positive`, never with Python's `if`.
"""

import math
from typing import Any, ClassVar, NoReturn, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

# A float, a NumPy array or a Symbol.
Number: TypeAlias = Any

_TINY = 1e-100


class Symbol:
    """A symbol is an operation on its operands.

    Equal symbols are one object, so shared work is done once.
    """

    operation: str
    operands: tuple[Any, ...]
    varies: bool  # from day to day
    _known: ClassVar[WeakValueDictionary[tuple[Any, ...], "Symbol"]] = WeakValueDictionary()
    # Makes NumPy's scalars leave an operation to us.
    __array_ufunc__ = None

    def __new__(cls, operation: str, *operands: Any, varies: bool | None = None) -> "Symbol":
        if (known := cls._known.get((operation, *operands))) is None:
            known = cls._known[operation, *operands] = super().__new__(cls)
            known.operation, known.operands = operation, operands
            inherited = any(isinstance(item, Symbol) and item.varies for item in operands)
            known.varies = inherited if varies is None else varies
        return known

    def __add__(self, other: Number) -> Number:
        return self if is_constant(other, 0) else Symbol("add", self, other)

    def __sub__(self, other: Number) -> Number:
        return self if is_constant(other, 0) else Symbol("subtract", self, other)

    def __rsub__(self, other: Number) -> Number:
        return -self if is_constant(other, 0) else Symbol("subtract", other, self)

    def __neg__(self) -> Number:
        return self.operands[0] if self.operation == "negate" else Symbol("negate", self)

    def __mul__(self, other: Number) -> Number:
        if is_constant(other, 0):
            return 0.0
        if is_constant(other, -1):
            return -self
        return self if is_constant(other, 1) else Symbol("multiply", self, other)

    def __truediv__(self, other: Number) -> Number:
        # Division is slow, and one reciprocal serves every use, derivatives included.
        return self * (1.0 / other)

    def __rtruediv__(self, other: Number) -> Number:
        if self.operation == "exp":
            return exp(-self.operands[0]) * other
        return Symbol("reciprocal", self) * other

    def __pow__(self, power: Number) -> Number:
        if isinstance(power, int) and power > 0:
            return math.prod([self] * power)
        return positive_power(self, power)

    def __abs__(self) -> Number:
        return Symbol("absolute", self)

    def __bool__(self) -> NoReturn:
        raise TypeError("A formula cannot branch on a number. Use if_positive.")

    __radd__, __rmul__ = __add__, __mul__


def is_constant(value: Number, constant: float) -> bool:
    return not isinstance(value, Symbol) and bool(value == constant)


def exp(value: Number) -> Number:
    return Symbol("exp", value) if isinstance(value, Symbol) else np.exp(value)


def log(value: Number) -> Number:
    if not isinstance(value, Symbol):
        return np.log(value)
    if value.operation == "sqrt":
        return 0.5 * log(value.operands[0])
    return value.operands[0] if value.operation == "exp" else Symbol("log", value)


def sqrt(value: Number) -> Number:
    return Symbol("sqrt", value) if isinstance(value, Symbol) else np.sqrt(value)


def if_positive(test: Number, then: Number, otherwise: Number) -> Number:
    """Choose a value by the sign of `test`.

    Both sides are computed, so each must be finite. A NaN `test` gives `otherwise`.
    """
    if not isinstance(test, Symbol):
        if isinstance(then, Symbol) or isinstance(otherwise, Symbol):
            return then if test > 0 else otherwise
        return np.asarray(np.where(test > 0, then, otherwise))[()]
    if is_constant(then, 0) and is_constant(otherwise, 0):
        return 0.0
    return Symbol("if_positive", test, then, otherwise)


def maximum(left: Number, right: Number) -> Number:
    if isinstance(left, Symbol) or isinstance(right, Symbol):
        return Symbol("maximum", left, right)
    return np.maximum(left, right)


def minimum(left: Number, right: Number) -> Number:
    return -maximum(-left, -right)


def positive_power(base: Number, power: Number) -> Number:
    """Return `base` to a positive `power`, and zero where `base` is not positive."""
    return if_positive(base, exp(power * log(maximum(base, _TINY))), 0.0)


def log_gamma(value: Number) -> Number:
    """Return the log of the gamma function, for a positive argument.

    It uses Stirling's series twelve steps up.
    """
    far = value + 12.0
    small = 1.0 / (far * far)
    series = 1 / 12 + small * (-1 / 360 + small * (1 / 1260 + small * (-1 / 1680 + small / 1188)))
    steps = math.prod(value + step for step in range(12))
    return (far - 0.5) * log(far) - far + 0.5 * math.log(2 * math.pi) + series / far - log(steps)


def window_mean(daily: Number) -> Number:
    """Return the mean over the fitted days.

    It is only for symbols, and not for a recursion's state.
    """
    varies = isinstance(daily, Symbol) and daily.varies
    return Symbol("window_mean", daily, varies=False) if varies else daily


def parameter(row: int) -> Symbol:
    return Symbol("parameter", row)


def column(index: int, lag: int = 0) -> Symbol:
    """Return a column of the data, today or `lag` days before.

    Days before the first repeat the first.
    """
    return Symbol("column", index, lag, varies=True)


def carried(slot: int) -> Symbol:
    """Return what the day before left in a slot."""
    return Symbol("carried", slot, varies=True)


# Today's position from zero, and the number of days that the window is fitted on and has seen.
TODAY, FITTED_DAYS, SEEN_DAYS = Symbol("today", varies=True), Symbol("count", 0), Symbol("count", 1)
