"""An analysis's draws in the work folder, from which other jobs and a second try take them."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.resampling import KEEPER


@dataclass
class Draws:
    """`folder` is for one analysis of one state of its inputs, whose sets come in one order.

    This job does every `jobs`-th batch, from the `job`-th.
    """

    folder: Path
    job: int = 0
    jobs: int = 1
    _set: int = 0

    def begin(self, starts: Sequence[int]) -> Sequence[int]:
        self._set += 1
        # The analysis needs at least one batch to go on to its next set.
        return starts[self.job :: self.jobs] or starts[:1]

    def batch(self, start: int, draw: Callable[[], Array]) -> Array:
        path = self.folder / f"{self._set}-{start}.npy"
        with suppress(OSError, ValueError, EOFError):
            return np.load(path)
        values, aside = draw(), path.with_name(f"{uuid.uuid4().hex}.npy")
        self.folder.mkdir(parents=True, exist_ok=True)
        np.save(aside, values)
        aside.replace(path)
        return values


@contextmanager
def keeping(draws: Draws) -> Iterator[None]:
    token = KEEPER.set(draws)
    try:
        yield
    finally:
        KEEPER.reset(token)
