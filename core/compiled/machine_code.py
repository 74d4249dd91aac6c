"""Compiling a traced loop over days, with an independent problem in each SIMD lane.

It goes straight to LLVM, which takes a fraction of a second. Kernels reach the result by its
address, so they are compiled once for all models, and a model costs nothing until it is run.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from tailcast.core.arrays import Floats
from tailcast.core.compiled import lanes
from tailcast.core.compiled.formulas import FITTED_DAYS, TODAY, Number, Symbol, if_positive
from tailcast.core.compiled.formulas import maximum as larger

_WHOLE, _REAL = ir.IntType(64), ir.DoubleType()
# points, data, counts, results, records, and the number of days.
_SIGNATURE = ir.FunctionType(ir.VoidType(), [*[_REAL.as_pointer()] * 5, _WHOLE])
_LOG_TWO_HIGH, _LOG_TWO_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Tracing shares one table of symbols, so hold this from the first symbol to the last address.
COMPILING = threading.RLock()
# Machine code lives as long as its engine.
_engines: list[Any] = []


class Loop(NamedTuple):
    """Slot i starts as `first[i]` and each day becomes `following[i]`.

    `records` are written for every day. `results` are written at the end, from the last slots.
    """

    first: Sequence[Number]
    following: Sequence[Number]
    results: Sequence[Number]
    records: Sequence[Number] = ()


def _polynomial(value: Number, coefficients: Sequence[Number]) -> Number:
    """Evaluate a polynomial by Estrin's scheme, whose chain of dependencies is short."""
    if len(coefficients) == 1:
        return coefficients[0]
    padded = [*coefficients, 0.0]
    pairs = [low + value * high for low, high in zip(padded[::2], padded[1::2], strict=False)]
    return _polynomial(value * value, pairs)


def _exp(value: Symbol) -> Number:
    clipped = larger(-700.0, -larger(-700.0, -value))
    whole = Symbol("nearest_whole", clipped * (1 / math.log(2)))
    rest = clipped - whole * _LOG_TWO_HIGH - whole * _LOG_TWO_LOW
    series = _polynomial(rest, [1 / math.factorial(term) for term in range(13)])
    return series * Symbol("power_of_two", whole)


def _log(value: Symbol) -> Number:
    whole = Symbol("exponent", value * math.sqrt(2))
    near_one = value * Symbol("power_of_two", -whole)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    series = _polynomial(ratio * ratio, [2 / (2 * term + 1) for term in range(10)])
    return if_positive(value, ratio * series + whole * math.log(2), math.nan)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *operands: getattr(builder, name)(*operands, flags=["contract"])


def _choose(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


def _spread(like: Any, value: float) -> Any:
    return like.type([value] * like.type.count)


_EXPANSIONS = {"exp": _exp, "log": _log}
_INSTRUCTIONS: dict[str, Callable[..., Any]] = {
    **lanes.INSTRUCTIONS,
    "add": _arithmetic("fadd"),
    "subtract": _arithmetic("fsub"),
    "multiply": _arithmetic("fmul"),
    "negate": _arithmetic("fneg"),
    "reciprocal": lambda builder, value: builder.fdiv(_spread(value, 1.0), value),
    "maximum": lambda builder, left, right: _choose(builder, left, right, left, right),
    "if_positive": lambda builder, test, *sides: _choose(builder, test, _spread(test, 0.0), *sides),
}


class _Writer:
    """The writer emits the loop's function. What is the same on all days goes before the loop."""

    def __init__(self, width: int, columns: int, shared_data: bool) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, _SIGNATURE, "loop")
        self._points, self._data, self._counts, self._results, self._records, self._days = (
            function.args
        )
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._vector, self._columns, self._shared = (
            ir.VectorType(_REAL, width),
            columns,
            shared_data,
        )
        self._values: dict[Symbol, Any] = {}
        self._day: Any = None

    def write(self, loop: Loop) -> None:
        with self._over_days(loop.first, [*loop.following, *loop.records]) as following:
            following += map(self._value, loop.following)
            for index, record in enumerate(loop.records):
                self._store(self._records, self._row(self._day, len(loop.records), index), record)
        for index, result in enumerate(loop.results):
            self._store(self._results, _WHOLE(index), result)
        self._builder.ret_void()

    @contextmanager
    def _over_days(self, first: Sequence[Number], needed: Sequence[Number]) -> Iterator[list[Any]]:
        """Emit a loop over the days.

        The block fills in the slots' next values. There is at least one day.
        """
        builder, starts = self._builder, [self._value(value) for value in first]
        self._hoist(needed, set())
        entry, body = builder.block, builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        outside = {key: value for key, value in self._values.items() if not key.varies}
        self._day, *slots = (builder.phi(kind) for kind in [_WHOLE, *[self._vector] * len(first)])
        names = [Symbol("carried", slot, varies=True) for slot in range(len(first))]
        self._values = outside | dict(zip(names, slots, strict=True))
        following: list[Any] = []
        yield following
        tomorrow, end = builder.add(self._day, _WHOLE(1)), builder.append_basic_block()
        for slot, start, value in zip(
            [self._day, *slots], [_WHOLE(0), *starts], [tomorrow, *following], strict=True
        ):
            slot.add_incoming(start, entry)
            slot.add_incoming(value, body)
        builder.cbranch(builder.icmp_signed("<", tomorrow, self._days), body, end)
        builder.position_at_end(end)
        self._values = outside | dict(zip(names, following, strict=True))

    def _hoist(self, formulas: Sequence[Number], seen: set[Symbol]) -> None:
        for formula in formulas:
            if isinstance(formula, Symbol) and formula not in seen:
                seen.add(formula)
                self._hoist(formula.operands, seen) if formula.varies else self._value(formula)

    def _value(self, formula: Number) -> Any:
        if not isinstance(formula, Symbol):
            return self._vector([float(formula)] * self._vector.count)
        if formula not in self._values:
            value = self._compute(formula.operation, *formula.operands)
            self._values[formula] = value
        return self._values[formula]

    def _compute(self, operation: str, *operands: Any) -> Any:
        builder = self._builder
        if operation in _EXPANSIONS:
            return self._value(_EXPANSIONS[operation](*operands))
        if operation in _INSTRUCTIONS:
            return _INSTRUCTIONS[operation](builder, *[self._value(item) for item in operands])
        if operation == "window_mean":
            share = if_positive(FITTED_DAYS - TODAY, operands[0], 0.0)
            total = Symbol("carried", 0, varies=True) + share
            with self._over_days([0.0], [total]) as following:
                following.append(self._value(total))
            return builder.fdiv(following[0], self._value(FITTED_DAYS))
        if operation == "today":
            return lanes.broadcast(builder, builder.sitofp(self._day, _REAL), self._vector)
        if operation == "column":
            index, lag = operands
            day = builder.sub(self._day, _WHOLE(lag))
            day = builder.select(builder.icmp_signed("<", day, _WHOLE(0)), _WHOLE(0), day)
            row = self._row(day, self._columns, index)
            if self._shared:
                number = builder.load(builder.gep(self._data, [row]))
                return lanes.broadcast(builder, number, self._vector)
            return builder.load(self._address(self._data, row), align=8)
        array = {"parameter": self._points, "count": self._counts}[operation]
        return builder.load(self._address(array, _WHOLE(operands[0])), align=8)

    def _row(self, day: Any, rows_a_day: int, index: int) -> Any:
        return self._builder.add(self._builder.mul(day, _WHOLE(rows_a_day)), _WHOLE(index))

    def _address(self, array: Any, row: Any) -> Any:
        place = self._builder.gep(array, [self._builder.mul(row, _WHOLE(self._vector.count))])
        return self._builder.bitcast(place, self._vector.as_pointer())

    def _store(self, array: Any, row: Any, formula: Number) -> None:
        self._builder.store(self._value(formula), self._address(array, row), align=8)


def compile_loop(loop: Loop, width: int, columns: int, shared_data: bool = False) -> int:
    """Compile the loop, and return the address of its machine code for `run_loop`.

    Every array has `width` numbers to a row. The data has `columns` rows a day or, if it is
    `shared_data`, that many plain numbers a day, which all lanes read.
    """
    writer = _Writer(width, columns, shared_data)
    writer.write(loop)
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), jit=True
    )
    module = binding.parse_assembly(str(writer.module), binding.create_context())
    module.verify()
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address("loop"))


def _run_loop(
    context: Any,
    address: Any,
    points: Any,
    data: Any,
    counts: Any,
    results: Any,
    records: Any,
    days: Any,
) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = zip(signature.args[1:6], values[1:6], strict=True)
        pointers = [
            context.make_array(kind)(context, builder, array).data for kind, array in arrays
        ]
        builder.call(builder.inttoptr(values[0], _SIGNATURE.as_pointer()), [*pointers, values[6]])
        return context.get_dummy_value()

    return types.void(types.int64, points, data, counts, results, records, types.int64), lower


# For kernels: run_loop(address, points, data, counts, results, records, days), with C-ordered
# arrays. The rows of `counts` are each lane's fitted and seen days.
run_loop = cast(
    Callable[[int, Floats, Floats, Floats, Floats, Floats, int], None], intrinsic(_run_loop)
)
