"""Compiling the few loops that numpy cannot batch."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from bids_fc.methods.arrays import Array

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def compiled(function: Function) -> Function:
    """Machine code that frees the interpreter lock, cached on disk where that can be written."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return njit(**_OPTIONS)(function)


@intrinsic
def widest_vectors(_typing: Any) -> Any:
    """Lets the compiled function that calls this use 512-bit instructions, where there are any.

    The compiler avoids them by default, since they pay only in long loops of pure arithmetic.
    """

    def mark(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        # llvmlite's own `add` takes only the attributes that it knows by name.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), mark


@compiled
def cholesky(matrix: Array) -> bool:
    """Overwrite the lower triangle with its Cholesky factor. False if the matrix is singular."""
    for j in range(len(matrix)):
        for i in range(np.uint64(j), np.uint64(len(matrix))):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if i == j and not rest > 1e-12 * matrix[j, j]:
                return False
            matrix[i, j] = np.sqrt(rest) if i == j else rest / matrix[j, j]
    return True


@compiled
def solve_factored(factor: Array, vector: Array) -> None:
    """Overwrite `vector` with the solution, given a Cholesky factor in the lower triangle."""
    for i in range(len(vector)):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * vector[i]


@compiled
def solve_in_place(matrix: Array, vector: Array) -> bool:
    """Solve a small positive definite system, without LAPACK's overhead. Both are overwritten."""
    if not cholesky(matrix):
        return False
    solve_factored(matrix, vector)
    return True
