"""`Lanes`: eight floats that a kernel handles as one value, in the processor's vector registers.

Why it exists
    The compiler vectorises a long, simple loop by itself. The mixed logit's inner loops are short,
    such as one over a person's twenty draws, and the compiler leaves those to run a number at a
    time. With `Lanes` a kernel asks for vector instructions directly, and puts one draw in each
    *lane*, or position in the vector.

What it gains
    Each operation covers eight draws however short the loop, and running sums stay in registers.
    Over 4,096 numbers, on one core of an AMD EPYC with AVX2, this file's `exp` takes 0.8 ns a
    number where ``math.exp`` takes 5.3. If a processor's registers hold fewer than eight floats,
    the compiler splits each operation to fit.

Plain twins
    Read a `Lanes` value as a NumPy vector of length eight::

        load(array, row)            array[row]
        store(array, row, a)        array[row] = a
        repeat(x)                   np.full(8, x)
        a + b, a - b, a * b, a / b  the same
        maximum(a, b)               np.maximum(a, b)
        minimum(a, b)               np.minimum(a, b)
        total(a)                    a.sum()
        exp(a)                      np.exp(a)

    tests/test_numerics.py compares the two columns in `test_lanes_match_numpy` and
    `test_the_exp_of_lanes_matches_numpy`.

Limits
    These functions work only inside a kernel, and nothing checks bounds. Both sides of an operator
    must be `Lanes`, so write ``repeat(2.0) * a``.

How it works
    Most functions here are numba *intrinsics*. numba calls one while it compiles a kernel, with a
    typing context (named ``_`` here) and the types of the arguments. The intrinsic returns a
    signature, ``result_type(argument_types)``, and a function `generate` that writes instructions
    for LLVM, the compiler behind numba. In `generate`, `values` stands for the arguments.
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

from helpers.numerics.elementary import EXPONENT_BIAS, MANTISSA_BITS, ROUNDER
from helpers.numerics.jit import lean_kernel

# The number of lanes.
WIDTH = 8

# For annotations only: the values exist in compiled code, and have no class in Python.
Lanes = Any
# Kernels call an intrinsic without its first argument. `Any` stops mypy from objecting to that.
intrinsic: Any = extending.intrinsic

# LLVM's types for eight floats, for the same bits read as eight integers, and for a lane's number.
_FLOAT_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGER_VECTOR = ir.VectorType(ir.IntType(64), WIDTH)
_LANE_INDEX = ir.IntType(32)
# An array is only sure to start at a multiple of the size of one float.
_ALIGNMENT_BYTES = 8


class _LanesType(types.Type):
    """The type that numba gives to a `Lanes` value."""


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells numba to represent a `Lanes` value as an LLVM vector of floats."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOAT_VECTOR)


def _row_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """A pointer to a row, for an intrinsic whose first two arguments are an array and a row."""
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, values[0])
    row_type = ir.VectorType(context.get_data_type(array_type.dtype), WIDTH)
    first_row = builder.bitcast(array.data, row_type.as_pointer())
    # `gep` advances a pointer by so many items, and an item here is a row of eight.
    return builder.gep(first_row, [values[1]])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Read one row of a contiguous array of floats, taken as rows of `WIDTH` whatever its shape.

    Floats in single precision are widened to double.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _row_address(context, builder, signature, values)
        if array.dtype == types.float32:
            return builder.fpext(builder.load(address, align=_ALIGNMENT_BYTES // 2), _FLOAT_VECTOR)
        return builder.load(address, align=_ALIGNMENT_BYTES)

    return _LANES(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Write `lanes` to the row that `load` would read."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _row_address(context, builder, signature, values)
        builder.store(values[2], address, align=_ALIGNMENT_BYTES)

    return types.void(array, types.int64, _LANES), generate


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Put the number in lane 0, and fill every lane from there. None makes a vector of zeros.
        vector = builder.insert_element(_FLOAT_VECTOR(None), values[0], _LANE_INDEX(0))
        source_lanes = ir.VectorType(_LANE_INDEX, WIDTH)(None)
        return builder.shuffle_vector(vector, vector, source_lanes)

    return _LANES(types.float64), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the eight lanes, as one float."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # LLVM has a function that adds all lanes to a starting value.
        name = f"llvm.vector.reduce.fadd.v{WIDTH}f64"
        function_type = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _FLOAT_VECTOR])
        add_lanes = cgutils.get_or_insert_function(builder.module, function_type, name)
        # Adding -0.0 changes no float, so LLVM can skip it. "reassoc" lets it add in pairs.
        start = ir.DoubleType()(-0.0)
        return builder.call(add_lanes, [start, values[0]], fastmath=["reassoc"])

    return types.float64(_LANES), generate


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger of `a` and `b` in each lane. Where either is NaN, the result is `b`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = values
        left_is_larger = builder.fcmp_ordered(">", left, right)
        return builder.select(left_is_larger, left, right)

    return _LANES(_LANES, _LANES), generate


@lean_kernel
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The smaller of `a` and `b` in each lane."""
    zero = repeat(0.0)
    return zero - maximum(zero - a, zero - b)


def _define_operator(python_operator: Any, instruction: str) -> None:
    """Make an operator between two `Lanes` compile to the LLVM instruction of the given name."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            # "contract" lets LLVM fuse a multiplication and an addition into one instruction.
            write_instruction = getattr(builder, instruction)
            return write_instruction(*values, flags=["contract"])

        return _LANES(_LANES, _LANES), generate

    @overload(python_operator)
    def choose_implementation(a: Any, b: Any) -> Any:
        # numba asks this for the operands' types. None leaves other types to their own rules.
        if a != _LANES or b != _LANES:
            return None

        def implementation(a: Any, b: Any) -> Any:
            return apply(a, b)

        return implementation


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def _power_of_two(_: Any, power_plus_rounder: Any) -> Any:
    """2^power in each lane, given a whole power to which `ROUNDER` has been added.

    `ROUNDER` is so large that adding it rounds a float to a whole number, held in the lowest bits.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # The power is in the lowest bits. Add the bias, and shift it to the exponent's place.
        bits = builder.bitcast(values[0], _INTEGER_VECTOR)
        biased_power = builder.add(bits, _INTEGER_VECTOR([EXPONENT_BIAS] * WIDTH))
        shifted = builder.shl(biased_power, _INTEGER_VECTOR([MANTISSA_BITS] * WIDTH))
        return builder.bitcast(shifted, _FLOAT_VECTOR)

    return _LANES(_LANES), generate


# A polynomial of degree 9 that fits exp within log(2) / 2 of zero, highest power first.
_LARGEST_REMAINDER = 0.347
_EXP_FIT = Chebyshev.interpolate(np.exp, 9, [-_LARGEST_REMAINDER, _LARGEST_REMAINDER])
_EXP_COEFFICIENTS = _EXP_FIT.convert(kind=Polynomial).coef[::-1].copy()
# Products of numbers smaller than exp(-300) may underflow, which processors handle slowly.
_EXP_FLOOR = -300.0


@lean_kernel
def exp(x: Lanes) -> Lanes:
    """exp(x) in each lane, to 13 digits. An x below -300 counts as -300, and none may exceed 700.

    The method is that of `elementary.exp`, with a shorter polynomial.
    """
    # Write x = power × log 2 + remainder, with a whole power.
    floored = maximum(x, repeat(_EXP_FLOOR))
    power_plus_rounder = floored * repeat(1 / math.log(2)) + repeat(ROUNDER)
    power = power_plus_rounder - repeat(ROUNDER)
    remainder = floored - power * repeat(math.log(2))

    # exp(remainder), with the odd and even powers summed apart as in `elementary.polynomial`.
    square = remainder * remainder
    odd = repeat(_EXP_COEFFICIENTS[0])
    even = repeat(_EXP_COEFFICIENTS[1])
    for pair in range(1, len(_EXP_COEFFICIENTS) // 2):
        odd = odd * square + repeat(_EXP_COEFFICIENTS[2 * pair])
        even = even * square + repeat(_EXP_COEFFICIENTS[2 * pair + 1])
    return (odd * remainder + even) * _power_of_two(power_plus_rounder)
