"""What a long computation is handed: its seed, its threads, and where it may keep things."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import DTypeLike

from bids_fc.methods.arrays import Array
from bids_fc.methods.progress import progress

Item = TypeVar("Item")
Result = TypeVar("Result")
Allocator = Callable[[tuple[int, ...], DTypeLike], Array]


class BatchStore(Protocol):
    """Keeps finished batches of permutations, so that jobs can share them or resume from them.

    A set of permutations is known by its `name`, and a batch by the index of its first one.
    """

    def claim(self, name: tuple[str, ...], starts: Sequence[int]) -> Sequence[int]:
        """Return the batches that this job is to do. Raise if the name was claimed before."""

    def batch(self, name: tuple[str, ...], start: int, calculate: Callable[[], Array]) -> Array:
        """Return the saved batch, or else calculate and save it."""


@dataclass(frozen=True)
class Compute:
    """The resources of a computation. Of these, only `seed` affects its result.

    Attributes
    ----------
    seed : the seed of all random numbers.
    threads : how many to use; None for as many as `joblib.parallel_config` allows.
    store : where finished batches of permutations are kept, if anywhere.
    zeros : makes large arrays from a shape and a dtype. They may spill to disk.
    scope : the names under which permutations are stored; see `named`.
    """

    seed: int = 0
    threads: int | None = None
    store: BatchStore | None = None
    zeros: Allocator = np.zeros
    scope: tuple[str, ...] = ()

    def named(self, *names: str) -> "Compute":
        """Return a copy whose permutations are stored under these further names.

        Every test of one run needs a different name, such as that of its atlas and contrast.
        """
        return replace(self, scope=(*self.scope, *names))

    def map(
        self, work: Callable[[Item], Result], items: Sequence[Item], label: str
    ) -> Iterable[Result]:
        """Yield `work` of every item, in order, using the threads. `label` names the progress."""
        parallel = Parallel(self.threads, require="sharedmem", return_as="generator")
        return progress(parallel(map(delayed(work), items)), label, len(items))

    def resample(
        self,
        draw: Callable[[np.random.Generator, int], Array],
        total: int,
        batch: int,
        label: str,
        stream: int = 0,
    ) -> Array:
        """Stack the statistics of `total` permutations or bootstraps along the first axis.

        ``draw(rng, count)`` returns those of `count` of them, which is at most `batch`. Every batch
        has its own random generator, so the result does not depend on which thread or job runs
        it. Calls with the same `stream` get the same random numbers, whatever their names.
        """
        starts = range(0, total, batch)

        def one_batch(start: int) -> Array:
            return draw(
                np.random.default_rng([self.seed + stream, start]), min(batch, total - start)
            )

        return np.concatenate([values for _, values in self.shared(one_batch, starts, label)])

    def shared(
        self, work: Callable[[int], Array], numbers: Sequence[int], label: str
    ) -> Iterable[tuple[int, Array]]:
        """Yield each number with its `work`, which the store keeps for other jobs.

        A job that only helps to fill the store gets just its own share of the numbers.
        """
        name, store = (*self.scope, label), self.store

        def one(number: int) -> tuple[int, Array]:
            return number, store.batch(name, number, partial(work, number)) if store else work(
                number
            )

        return self.map(one, store.claim(name, numbers) if store else numbers, label)
