"""Exact derivatives of traced formulas, so that no model needs a gradient written by hand."""

from collections import defaultdict
from collections.abc import Callable, Mapping

from tailcast.core.compiled.formulas import Number, Symbol, if_positive, window_mean

# By the row of each parameter that has an effect.
Gradient = Mapping[int, Number]

# From a symbol, a weight and the operands: the weight times the slope in each operand.
_RULES: dict[str, Callable[..., tuple[Number, ...]]] = {
    "add": lambda _, weight, left, right: (weight, weight),
    "subtract": lambda _, weight, left, right: (weight, -weight),
    "negate": lambda _, weight, value: (-weight,),
    "multiply": lambda _, weight, left, right: (weight * right, weight * left),
    "reciprocal": lambda own, weight, value: (-(weight * (own * own)),),
    "exp": lambda own, weight, value: (weight * own,),
    "log": lambda _, weight, value: (weight / value,),
    "sqrt": lambda own, weight, value: (0.5 * weight / own,),
    "absolute": lambda _, weight, value: (if_positive(value, weight, -weight),),
    "maximum": lambda _, weight, left, right: _either(left - right, weight),
    "if_positive": lambda _, weight, test, then, otherwise: (0.0, *_either(test, weight)),
}


def _either(test: Number, weight: Number) -> tuple[Number, Number]:
    return if_positive(test, weight, 0.0), if_positive(test, 0.0, weight)


def _sensitivities(formula: Symbol) -> dict[Symbol, Number]:
    """Return the slope in each source, by one backward sweep.

    A daily formula's sources include whatever is the same on all days, which is then
    differentiated once, outside the loop.
    """
    order: dict[Symbol, bool] = {}

    def visit(symbol: Number) -> None:
        if isinstance(symbol, Symbol) and symbol not in order:
            is_source = symbol.operation not in _RULES or symbol.varies != formula.varies
            for operand in () if is_source else symbol.operands:
                visit(operand)
            order[symbol] = is_source

    visit(formula)
    weights: dict[Symbol, Number] = defaultdict(float, {formula: 1.0})
    for symbol, is_source in reversed(order.items()):
        if not is_source:
            shares = _RULES[symbol.operation](symbol, weights[symbol], *symbol.operands)
            for operand, share in zip(symbol.operands, shares, strict=True):
                if isinstance(operand, Symbol):
                    weights[operand] += share
    return {symbol: weights[symbol] for symbol, is_source in order.items() if is_source}


def gradient(formula: Number, carried: Mapping[Symbol, Gradient] | None = None) -> Gradient:
    """Return the formula's gradient by the parameters.

    `carried` gives the gradients of what the day before has left.
    """
    if not isinstance(formula, Symbol):
        return {}
    if formula.operation == "parameter":
        return {formula.operands[0]: 1.0}
    if formula.operation == "window_mean":
        return {row: window_mean(slope) for row, slope in gradient(formula.operands[0]).items()}
    if formula.operation not in _RULES:
        return (carried or {}).get(formula, {})
    total: dict[int, Number] = defaultdict(float)
    for source, weight in _sensitivities(formula).items():
        for row, slope in gradient(source, carried).items():
            total[row] += weight * slope
    return {row: slope for row, slope in total.items() if isinstance(slope, Symbol) or slope}
