"""A SIMD number for numba: WIDTH floats, one for each path of a block.

A kernel reads and writes through `get` and `put`. Given arrays of shape (size,) it works on plain
numbers, and given (size, WIDTH) on vectors of that array's precision, so one source serves all.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mpo.model.matrix import Array

WIDTH = 16
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, scalar: Any) -> None:
        super().__init__(name=f"lanes{WIDTH}x{scalar}")
        self.scalar = scalar


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        vector = ir.VectorType(manager.lookup(kind.scalar).get_value_type(), WIDTH)
        super().__init__(manager, kind, vector)


def _lanes_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _Lanes)), None)


def aligned(*shape: int, dtype: Any = float) -> Array:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    buffer = np.zeros(size + 16, dtype)
    start = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[start : start + size].reshape(shape)


def _widen(context: Any, builder: Any, value: Any, kind: Any, result: Any) -> Any:
    if isinstance(kind, _Lanes):
        return value
    if not isinstance(result, _Lanes):
        return context.cast(builder, value, kind, result)
    value = context.cast(builder, value, kind, result.scalar)
    empty = ir.Constant(context.get_value_type(result), ir.Undefined)
    one = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_INDEX, WIDTH), [0] * WIDTH))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        widened = (
            _widen(context, builder, value, kind, signature.return_type)
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        return emit(builder, *widened)

    return lower


def _arithmetic(name: str, *functions: Any) -> None:
    def typer(_: Any) -> Any:
        return lambda left, right: _lanes_among(left, right)

    lower = _lowering(lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",)))
    for function in functions:
        type_callable(function)(typer)
        for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(function, *pair)(lower)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def _elementwise(emit: Callable[..., Any], *kinds: Any) -> Any:
    return (_lanes_among(*kinds) or types.float64)(*kinds), _lowering(emit)


def _choose(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), yes, no)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        element = getattr(value.type, "element", None)
        suffix = "f64" if element is None else f"v{WIDTH}{element.intrinsic_name}"
        kind = ir.FunctionType(value.type, [value.type])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
        return builder.call(function, [value])

    return emit


@intrinsic
def if_above(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """yes where a > b, and no elsewhere."""
    return _elementwise(_choose, a, b, yes, no)


@intrinsic
def larger(_: Any, a: Any, b: Any) -> Any:
    return _elementwise(lambda builder, a, b: _choose(builder, a, b, a, b), a, b)


@intrinsic
def smaller(_: Any, a: Any, b: Any) -> Any:
    return _elementwise(lambda builder, a, b: _choose(builder, b, a, a, b), a, b)


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    return _elementwise(_llvm("fabs"), a)


@intrinsic
def root(_: Any, a: Any) -> Any:
    return _elementwise(_llvm("sqrt"), a)


@intrinsic
def any_positive(_: Any, a: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], ir.Constant(arguments[0].type, None))
        bits = builder.bitcast(above, ir.IntType(WIDTH)) if _lanes_among(a) else above
        return builder.icmp_unsigned("!=", bits, ir.Constant(bits.type, 0))

    return types.boolean(a), lower


def _element(array: Any) -> Any:
    return _Lanes(array.dtype) if array.ndim == 2 else array.dtype


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    if signature.args[0].ndim == 2:
        vector = context.get_value_type(_element(signature.args[0]))
        data = builder.bitcast(data, vector.as_pointer())
    return builder.gep(data, [arguments[1]], inbounds=True)


@intrinsic
def get(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _element(array)(array, types.intp), lower


@intrinsic
def put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        widened = _widen(context, builder, arguments[2], value, _element(array))
        builder.store(widened, _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, value), lower


@intrinsic
def like(_: Any, array: Any, value: Any) -> Any:
    """A number as an element of the array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _widen(context, builder, arguments[1], value, _element(array))

    return _element(array)(array, value), lower


@intrinsic
def rounding(_: Any, array: Any) -> Any:
    """The relative error that a short sum of the array's elements may have."""
    error = 1e-13 if array.dtype == types.float64 else 1e-6
    return types.float64(array), lambda context, *_: context.get_constant(types.float64, error)


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """A pointer to the array's numbers, and how many of them make one element."""
    result = types.Tuple((types.CPointer(array.dtype), types.intp))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        width = context.get_constant(types.intp, WIDTH if array.ndim == 2 else 1)
        return context.make_tuple(builder, result, [data, width])

    return result(array), lower


@intrinsic
def call(_: Any, address: Any, argument: Any) -> Any:
    """Call the C function `int64 f(int64)` at an address."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [arguments[1]])

    return types.int64(types.int64, types.int64), lower
