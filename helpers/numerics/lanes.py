"""Eight numbers that a kernel treats as one, so that a processor's vector registers can hold them.

The compiler vectorises long loops by itself, but not a loop over twenty draws. `Lanes` add,
subtract, multiply and divide like floats. LLVM splits them to suit processors with shorter
registers. Nothing here checks bounds.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model
from numpy.polynomial import Chebyshev, Polynomial

from helpers.numerics.elementary import ROUNDER
from helpers.numerics.jit import lean_kernel

WIDTH = 8
_FLOATS, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)
# Highest power first, for arguments within log(2) / 2 of zero.
_EXP = Chebyshev.interpolate(np.exp, 9, [-0.347, 0.347]).convert(kind=Polynomial).coef[::-1].copy()

Lanes = Any
# An intrinsic is called without its first argument, which numba's annotations do not know.
intrinsic: Any = extending.intrinsic


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [values[1]])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array of floats whose last axis is `WIDTH` long."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(array, types.int64), code


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, types.int64, _LANES), code


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_FLOATS(None), values[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))

    return _LANES(types.float64), code


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _FLOATS])
        name = f"llvm.vector.reduce.fadd.v{WIDTH}f64"
        add = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(add, [ir.DoubleType()(-0.0), values[0]], fastmath=["reassoc"])

    return types.float64(_LANES), code


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(_LANES, _LANES), code


@intrinsic
def _power_of_two(_: Any, shifted: Any) -> Any:
    """Two to the integer that `ROUNDER` has left in the lowest bits."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        biased = builder.add(builder.bitcast(values[0], _INTEGERS), _INTEGERS([1023] * WIDTH))
        return builder.bitcast(builder.shl(biased, _INTEGERS([52] * WIDTH)), _FLOATS)

    return _LANES(_LANES), code


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return _LANES(_LANES, _LANES), code

    @overload(operation)
    def _(a: Any, b: Any) -> Any:
        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation if a == b == _LANES else None


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)


@lean_kernel
def exp(x: Lanes) -> Lanes:
    """exp(x) to 13 digits, for x of at most 700.

    It stops at exp(-300), since products of smaller numbers underflow, which is slow.
    """
    shifted = maximum(x, repeat(-300.0)) * repeat(1 / math.log(2)) + repeat(ROUNDER)
    r = maximum(x, repeat(-300.0)) - (shifted - repeat(ROUNDER)) * repeat(math.log(2))
    odd, even, square = repeat(_EXP[0]), repeat(_EXP[1]), r * r
    for pair in range(1, len(_EXP) // 2):
        odd = odd * square + repeat(_EXP[2 * pair])
        even = even * square + repeat(_EXP[2 * pair + 1])
    return (odd * r + even) * _power_of_two(shifted)
