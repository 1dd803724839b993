"""Compiled algebra on packed symmetric matrices, with SciPy's own BLAS and LAPACK."""

import functools
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from bayesrisk._compiled import compiled_part
from bayesrisk._types import Array
from bayesrisk.gp.packed import Packing

_NORMAL = np.uint8(ord("N"))
_TRANSPOSED = np.uint8(ord("T"))
_LOWER = np.uint8(ord("L"))


def _routine(library: str, name: str, arguments: int) -> Any:
    """A Fortran routine. It is linked by name, since code that holds an address is not cached."""
    symbol = f"bayesrisk_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_dgemv = _routine("blas", "dgemv", 11)
_dpftrf = _routine("lapack", "dpftrf", 5)
_dpftri = _routine("lapack", "dpftri", 5)
_dpftrs = _routine("lapack", "dpftrs", 8)


@intrinsic
def _at(_: Any, kind: Any) -> Any:
    """The address of an array's data or of a number, as Fortran takes every argument."""

    def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [value] = arguments
        if isinstance(kind, types.Array):
            pointer = context.make_array(kind)(context, builder, value).data
        else:
            if kind == types.intp:
                value = context.cast(builder, value, kind, types.intc)
            pointer = cgutils.alloca_once_value(builder, value)
        return builder.bitcast(pointer, context.get_value_type(types.voidptr))

    return types.voidptr(kind), address


@compiled_part
def _product(mode: np.uint8, rows: Array, vector: Array, out: Array) -> None:
    count, size = rows.shape
    one = _at(np.intc(1))
    m = _at(size)
    _dgemv(
        _at(mode), m, _at(count), _at(1.0), _at(rows), m, _at(vector), one, _at(0.0), _at(out), one
    )


@compiled_part
def weighted_sum(rows: Array, weights: Array, out: Array) -> None:
    """`out = weights @ rows`. Further weights are ignored."""
    if not len(rows):  # BLAS would leave `out` as it was
        fill(out, 0.0)
    _product(_NORMAL, rows, weights, out)


@compiled_part
def dot_each(rows: Array, vector: Array, out: Array) -> None:
    """`out = rows @ vector`."""
    _product(_TRANSPOSED, rows, vector, out)


@compiled_part
def factorise(matrix: Array, n: int, status: np.ndarray) -> bool:
    """Overwrite a packed matrix with its Cholesky factor, and say whether it has one."""
    _dpftrf(_at(_NORMAL), _at(_LOWER), _at(n), _at(matrix), _at(status))
    return status[0] == 0


@compiled_part
def solve(factor: Array, rows: Array, status: np.ndarray) -> None:
    """Overwrite each of `(k, n)` rows with the factorised matrix's inverse times that row."""
    count, n = rows.shape
    size = _at(n)
    _dpftrs(_at(_NORMAL), _at(_LOWER), size, _at(count), _at(factor), _at(rows), size, _at(status))


@compiled_part
def invert(factor: Array, n: int, status: np.ndarray) -> None:
    """Overwrite a packed Cholesky factor with the inverse of its matrix."""
    _dpftri(_at(_NORMAL), _at(_LOWER), _at(n), _at(factor), _at(status))


@functools.lru_cache(2)
def strips_of(packing: Packing) -> np.ndarray:
    """The packed vector as `n` strips, each of which is a stretch of one row or column.

    A strip is its start in the vector, the row or column, the first index along that, and its
    length. They are unsigned, which lets a loop over one vectorise.
    """
    rows = packing.rows
    columns = packing.columns
    # The format keeps the first half of the columns as they are, and the rest transposed.
    is_in_a_column = columns < (packing.n + 1) // 2
    lines = np.where(is_in_a_column, columns, rows)
    along = np.where(is_in_a_column, rows, columns)
    starts = np.flatnonzero(np.diff(lines, prepend=-1))
    lengths = np.diff(starts, append=len(rows))
    return np.column_stack([starts, lines[starts], along[starts], lengths]).astype(np.uint64)


@compiled_part
def outer(strips: np.ndarray, vector: Array, out: Array) -> None:
    """`out` becomes the packed `vector vector^T`."""
    for strip in range(len(strips)):
        start = strips[strip, 0]
        first = strips[strip, 2]
        factor = vector[strips[strip, 1]]
        for step in range(strips[strip, 3]):
            out[start + step] = factor * vector[first + step]


@compiled_part
def mirrored_times(strips: np.ndarray, a: Array, b: Array, vector: Array, out: Array) -> None:
    """`out = (T + T^T) vector`, for the packed triangle `T` that is `a * b` entry by entry."""
    fill(out, 0.0)
    for strip in range(len(strips)):
        start = strips[strip, 0]
        line = strips[strip, 1]
        first = strips[strip, 2]
        factor = vector[line]
        total = 0.0
        for step in range(strips[strip, 3]):
            entry = a[start + step] * b[start + step]
            total += entry * vector[first + step]
            out[first + step] += entry * factor
        out[line] += total


@compiled_part
def fill(out: Array, value: float) -> None:
    """Set every entry."""
    for index in range(len(out)):
        out[index] = value


@compiled_part
def multiply(a: Array, b: Array, out: Array) -> None:
    """`out = a * b`; it may be one of them."""
    for index in range(len(out)):
        out[index] = a[index] * b[index]


@compiled_part
def dot(a: Array, b: Array) -> float:
    """`a @ b`."""
    total = 0.0
    for index in range(len(a)):
        total += a[index] * b[index]
    return total
