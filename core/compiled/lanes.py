"""A SIMD vector type for kernels: one number for each of several parameter vectors.

A recursion cannot be vectorised over time, but it can over independent draws, starts or chains.
With `Lanes` such a loop reads like scalar code and keeps its state in registers. Every operation
but `lane_sum` and `slide` is element-wise, so a lane's result never depends on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tailcast.core.arrays import Floats

# Wide lanes hide the latency of a short recursion. Narrow ones leave registers for a long one.
WIDE, NARROW = 32, 8
_TWO_TO_52 = float(1 << 52)


class Lanes(Protocol):
    """This is the type of lanes that type checkers see.

    The values exist only inside compiled code.
    """

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __radd__(self, other: float) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __rsub__(self, other: float) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __rtruediv__(self, other: float) -> "Lanes": ...


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


register_model(_LanesType)(_LanesModel)


def _result_type(*kinds: Any) -> _LanesType | None:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def broadcast(builder: Any, number: Any, vector: Any) -> Any:
    """Emit code that puts `number` in every lane."""
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    """Return the code generator for `build`, which first spreads plain numbers over the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        operands = []
        for value, kind in zip(values, signature.args, strict=True):
            if not isinstance(kind, _LanesType):
                value = broadcast(
                    builder, context.cast(builder, value, kind, types.float64), vector
                )
            operands.append(value)
        return build(builder, *operands)

    return lower


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        type_callable(_operator)(lambda _: lambda left, right: _result_type(left, right))
        for _kinds in [
            (_LanesType, _LanesType),
            (_LanesType, types.Number),
            (types.Number, _LanesType),
        ]:
            lower_builtin(_operator, *_kinds)(_lowering(getattr(ir.IRBuilder, _instruction)))


def _unary(build: Callable[[Any, Any], Any]) -> Callable[[Lanes], Lanes]:
    def define(context: Any, value: Any) -> Any:
        return value(value), _lowering(build)

    return cast(Callable[[Lanes], Lanes], intrinsic(define))


def _llvm(name: str) -> Callable[[Any, Any], Any]:
    def build(builder: Any, value: Any) -> Any:
        kind, full_name = (
            ir.FunctionType(value.type, [value.type]),
            f"llvm.{name}.v{value.type.count}f64",
        )
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), [value]
        )

    return build


def _bits(builder: Any, value: Any) -> tuple[Any, Callable[[int], Any]]:
    """Return the lanes as integers, and a maker of integer constants."""
    kind = ir.VectorType(ir.IntType(64), value.type.count)
    return builder.bitcast(value, kind), lambda number: kind([number] * kind.count)


def _exponent(builder: Any, value: Any) -> Any:
    bits, constant = _bits(builder, value)
    shifted = builder.or_(builder.lshr(bits, constant(52)), constant(1075 << 52))
    offset = value.type([_TWO_TO_52 + 1023] * value.type.count)
    return builder.fsub(builder.bitcast(shifted, value.type), offset)


def _mantissa(builder: Any, value: Any) -> Any:
    bits, constant = _bits(builder, value)
    fraction = builder.and_(bits, constant((1 << 52) - 1))
    return builder.bitcast(builder.or_(fraction, constant(1023 << 52)), value.type)


def _power_of_two(builder: Any, value: Any) -> Any:
    offset = value.type([_TWO_TO_52 + 1023] * value.type.count)
    bits, constant = _bits(builder, builder.fadd(value, offset))
    return builder.bitcast(builder.shl(bits, constant(52)), value.type)


# For positive numbers, value = mantissa(value) * power_of_two(exponent(value)).
INSTRUCTIONS = {
    "sqrt": _llvm("sqrt"),
    "absolute": _llvm("fabs"),
    "nearest_whole": _llvm("rint"),
    "exponent": _exponent,
    "mantissa": _mantissa,
    "power_of_two": _power_of_two,
}
sqrt, absolute, nearest_whole, exponent, mantissa, power_of_two = map(_unary, INSTRUCTIONS.values())


def _if_above(context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def build(builder: Any, *operands: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *operands[:2]), *operands[2:])

    kind: Any = _result_type(left, right, then, otherwise)
    return kind(left, right, then, otherwise), _lowering(build)


def _lane_sum(context: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,), index = values, ir.IntType(32)
        while (half := vector.type.count // 2) > 0:
            picks = (ir.VectorType(index, half)([*range(at, at + half)]) for at in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, each) for each in picks))
        return builder.extract_element(vector, index(0))

    return types.float64(value), lower


def _slide(context: Any, left: Any, right: Any, first: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = range(first.literal_value, first.literal_value + left.width)
        picks = ir.VectorType(ir.IntType(32), left.width)(list(places))
        return builder.shuffle_vector(values[0], values[1], picks)

    return left(left, right, first), lower


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: _LanesType) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row, column = (
        context.cast(builder, values[slot], signature.args[slot], types.intp) for slot in (1, 2)
    )
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], array, [row, column])
    return builder.bitcast(pointer, context.get_value_type(kind).as_pointer())


def _loader(width: int) -> Callable[[Floats, int, int], Lanes]:
    kind = _LanesType(width)

    def load(context: Any, matrix: Any, row: Any, column: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, kind), align=8)

        return kind(matrix, row, column), lower

    return cast(Callable[[Floats, int, int], Lanes], intrinsic(load))


def _store(context: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values, value), align=8)
        return context.get_dummy_value()

    return types.void(matrix, row, column, value), lower


# if_above(left, right, then, otherwise) is `then` where left > right; NaN gives `otherwise`.
if_above: Callable[[Lanes | float, Lanes | float, Lanes | float, Lanes | float], Lanes] = intrinsic(
    _if_above
)
lane_sum: Callable[[Lanes], float] = intrinsic(_lane_sum)
# slide(left, right, first) joins the two, and takes the lanes from the constant `first` on.
slide: Callable[[Lanes, Lanes, int], Lanes] = intrinsic(prefer_literal=True)(_slide)
# These read or write a C-ordered matrix from [row, column] on, without a bounds check.
load_wide, load_narrow = _loader(WIDE), _loader(NARROW)
store: Callable[[Floats, int, int, Lanes], None] = intrinsic(_store)


def lane_rows(rows: int, width: int) -> Floats:
    """Return zeroed scratch rows that each start on a cache line."""
    buffer = np.zeros(rows * width + 8)
    first = -buffer.ctypes.data // 8 % 8
    return buffer[first : first + rows * width].reshape(rows, width)


def in_whole_lanes(points: Floats, width: int) -> Floats:
    """Return `points` (one to a column), with the last repeated to fill the last set of lanes."""
    count = points.shape[1]
    if not count % width:
        return np.ascontiguousarray(points)
    padded = np.empty((len(points), count + -count % width))
    padded[:, :count], padded[:, count:] = points, points[:, -1:]
    return padded


def evaluate_in_lanes(
    function: Callable[[Any, Floats, Floats], None],
    data: object,
    points: Floats,
    width: int,
    rows: int,
) -> Floats:
    """Return the `rows` results of the kernel `function(data, points, result)` for each point."""
    padded = in_whole_lanes(points, width)
    result = np.empty((rows, padded.shape[1]))
    function(data, padded, result)
    return result[:, : points.shape[1]]
