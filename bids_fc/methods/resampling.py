"""The one way to run permutations and bootstraps: seeded batches, in parallel, with progress."""

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Protocol, TypeVar

import numpy as np
from joblib import Parallel, delayed

from bids_fc.methods.arrays import Array
from bids_fc.methods.progress import progress

Item = TypeVar("Item")
Result = TypeVar("Result")
Draw = Callable[[np.random.Generator, int], Array]


def in_parallel(
    work: Callable[[Item], Result], items: Sequence[Item], label: str
) -> Iterable[Result]:
    """`work` on each item, in order, on as many threads as `joblib.parallel_config` allows."""
    results = Parallel(require="sharedmem", return_as="generator")(map(delayed(work), items))
    return progress(results, label, len(items))


class Keeper(Protocol):
    """Holds the batches of draws that are done, so that several jobs can share the work."""

    def begin(self, starts: Sequence[int]) -> Sequence[int]:
        """Announce the next set of batches. Returns those that this job is to do."""

    def batch(self, start: int, draw: Callable[[], Array]) -> Array: ...


KEEPER: ContextVar[Keeper | None] = ContextVar("keeper", default=None)


def resample(draw: Draw, total: int, batch: int, seed: int, label: str) -> Array:
    """Stack `total` draws, where ``draw(rng, count)`` returns `count` of them."""
    return np.concatenate(batches(draw, range(0, total, batch), seed, label))


def batches(draw: Draw, starts: range, seed: int, label: str) -> list[Array]:
    """Each batch has a stream of its own, so the result does not depend on who draws it."""
    keeper = KEEPER.get()

    def one_batch(start: int) -> Array:
        count = min(starts.step, starts.stop - start)
        own = partial(draw, np.random.default_rng([seed, start]), count)
        return keeper.batch(start, own) if keeper else own()

    return list(in_parallel(one_batch, keeper.begin(starts) if keeper else starts, label))


def signs(rng: np.random.Generator, count: int, people: int) -> Array:
    """Random sign flips, of shape (count, people)."""
    return rng.integers(0, 2, (count, people)) * 2.0 - 1


def permutation_p(observed: Array | float, null: Array) -> Array:
    """(1 + b) / (1 + m), with the draws along the first axis of `null`. Rounding counts as a tie.

    >>> float(permutation_p(2.0, np.array([1.0, 2.0, 3.0])))
    0.75
    """
    as_large = null >= observed - 1e-9 * np.abs(observed)
    return np.where(np.isnan(observed), np.nan, (1 + as_large.sum(axis=0)) / (1 + len(null)))


def family_wise_p(observed: Array, highest: Array) -> Array:
    """`permutation_p` against each draw's highest statistic, with ties in single precision."""
    below = np.searchsorted(np.sort(highest), observed - 1e-5 * np.abs(observed))
    return np.where(np.isnan(observed), np.nan, (1 + len(highest) - below) / (1 + len(highest)))
