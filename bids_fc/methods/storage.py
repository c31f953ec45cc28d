"""Arrays of everyone's values, which may outgrow memory, and the blocks to work through them in."""

import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from bids_fc.methods.arrays import Array

BLOCK_VALUES = 2**23
_SPILLS: list[tuple[Path, int]] = []


@contextmanager
def spilling(folder: Path, megabytes: int) -> Iterator[None]:
    """Keep any array of `zeros` that is past this size in a file there, for all threads."""
    _SPILLS.append((folder, megabytes))
    try:
        yield
    finally:
        _SPILLS.pop()


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """The system holds as much of a spilled array in memory as it has room for."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not _SPILLS or size <= _SPILLS[-1][1] << 20:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile(dir=_SPILLS[-1][0]) as file:
        # A full disk is then an error here, rather than a crash at some later write.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))


def blocks(count: int, each: int, most: int = BLOCK_VALUES) -> list[slice]:
    """Slices over `count` rows of `each` values, with at `most` so many rows in one."""
    step = min(max(BLOCK_VALUES // max(each, 1), 1), most)
    return [slice(start, start + step) for start in range(0, count, step)]
