"""Compiling the few loops that numpy cannot batch."""

import ast
import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numba.extending import is_jitted

from bids_fc.methods.arrays import Array
from bids_fc.methods.precompiled import aim_at_precompiled, copy_precompiled

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_IS_PRECOMPILED = aim_at_precompiled()


def compiled(function: Function) -> Function:
    """Compile a function to machine code, which threads can run side by side.

    The code is cached on disk, where that can be written. It includes the functions and constants
    that it uses from other files, but numba watches only the function's own file. numba names its
    cache files after the function, so a digest of all those sources is added to that name.
    """
    try:
        digest = _source_digest(function.__module__)
        function.__qualname__ += f"_{digest}"
        dispatcher = njit(cache=True, **_OPTIONS)(function)
    except (OSError, RuntimeError):
        return njit(**_OPTIONS)(function)
    if is_jitted(dispatcher):
        _remove_stale(dispatcher.stats.cache_path, Path(function.__code__.co_filename).stem, digest)
        if _IS_PRECOMPILED:
            copy_precompiled(function.__qualname__, dispatcher.stats.cache_path)
    return dispatcher


@cache
def _source_digest(module: str) -> str:
    """Fingerprint a module, and all of its package that it imports, directly or through others."""
    package = module.partition(".")[0]
    root = Path(str(sys.modules[package].__file__)).parents[1]
    sources, pending = {}, [module]
    while pending:
        name = pending.pop()
        stem = root.joinpath(*name.split("."))
        path = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
        # What is imported from a module is often no module itself.
        if path not in sources and name.partition(".")[0] == package and path.is_file():
            sources[path] = path.read_bytes()
            pending += _imports(sources[path], ".".join(path.parent.relative_to(root).parts))
    if not sources:
        raise FileNotFoundError(f"{module} has no source file")
    return hashlib.sha256(b"\0".join(sources.values())).hexdigest()[:12]


def _imports(source: bytes, package: str) -> Iterator[str]:
    """Yield the full name of everything that a module of this package imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield (parent := resolve_name("." * node.level + (node.module or ""), package))
            yield from (f"{parent}.{alias.name}" for alias in node.names)


@cache
def _remove_stale(folder: str, module: str, digest: str) -> None:
    """Delete the machine code that was compiled from other versions of a module's sources."""
    for path in Path(folder).glob(f"{module}.*.nb[ic]"):
        if digest not in path.name:
            with suppress(OSError):
                path.unlink()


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
def solve_in_place(matrix: Array, vector: Array) -> bool:
    """Solve a small positive definite system, without the overhead of a call to LAPACK.

    Only the lower triangle of `matrix` is read. It is overwritten by its Cholesky factor, and
    `vector` by the solution. Returns False if the matrix is singular.
    """
    if not cholesky(matrix):
        return False
    for i in range(len(vector)):
        rest = vector[i]
        for k in range(i):
            rest -= matrix[i, k] * vector[k]
        vector[i] = rest / matrix[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= matrix[i, i]
        for k in range(i):
            vector[k] -= matrix[i, k] * vector[i]
    return True
