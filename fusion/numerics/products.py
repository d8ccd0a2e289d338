"""The delay kernel's sums of products, written with vectors of eight doubles.

Left to itself the compiler loads every sample anew for each tap, which takes twice as long. LLVM maps these vectors to
whatever the processor has.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from fusion.support import Floats, compiled

_LANES = 8
#: Results come in groups of this many.
GROUP = 4 * _LANES
_IR = ir.VectorType(ir.DoubleType(), _LANES)
#: Marks a function that is given the types of its arguments, and returns its signature and what emits its code.
_instruction: Any = extending.intrinsic


class _VectorType(types.Type):
    pass


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _IR)


_VECTOR = _VectorType("lisaranging_vector")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _IR.as_pointer())


@_instruction
def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(types.Array(types.float64, 1, "C", readonly=True), types.intp), emit


@_instruction
def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(types.float64[::1], types.intp, _VECTOR), emit


@_instruction
def _spread(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _IR(ir.Undefined)
        for lane in range(_LANES):
            vector = builder.insert_element(vector, arguments[0], cgutils.int32_t(lane))
        return vector

    return _VECTOR(types.float64), emit


@_instruction
def _add_product(_: Any, total: Any, one: Any, other: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(*arguments[1:], flags=["contract"]), flags=["contract"])

    return _VECTOR(_VECTOR, _VECTOR, _VECTOR), emit


@compiled
def correlate(series: Floats, taps: Floats, size: int, result: Floats) -> None:
    """``result[k] = Σ taps[j] series[k + j]``, for ``size`` values of ``k`` rounded up to whole groups.

    Both arrays must be contiguous and have room for that; nothing is checked.
    """
    for k in range(0, size, GROUP):
        a = b = c = d = _spread(0.0)
        for phase in range(min(_LANES, taps.size)):  # taps a vector apart meet the same samples
            w, x, y = _load(series, k + phase), _load(series, k + phase + _LANES), _load(series, k + phase + 2 * _LANES)
            j = phase
            while j < taps.size:
                tap, z = _spread(taps[np.uint64(j)]), _load(series, k + j + 3 * _LANES)
                a, b = _add_product(a, tap, w), _add_product(b, tap, x)
                c, d = _add_product(c, tap, y), _add_product(d, tap, z)
                w, x, y, j = x, y, z, j + _LANES
        _store(result, k, a)
        _store(result, k + _LANES, b)
        _store(result, k + 2 * _LANES, c)
        _store(result, k + 3 * _LANES, d)


@compiled
def combine(rows: Floats, weights: Floats, result: Floats) -> None:
    """The weighted sum of rows that lie end to end, last row first. Their length must be a multiple of eight."""
    for k in range(0, result.size, _LANES):
        total = _spread(0.0)
        for row in range(weights.size - 1, -1, -1):
            total = _add_product(total, _spread(weights[np.uint64(row)]), _load(rows, row * result.size + k))
        _store(result, k, total)
