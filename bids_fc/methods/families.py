"""Permutations and folds that keep families together. Families are numbered from 0."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bids_fc.methods.arrays import Array


@dataclass(frozen=True)
class Exchange:
    """Who may change places: whole families of one size, within one stratum (such as a site)."""

    families: Array
    strata: Array

    @classmethod
    def free(cls, people: int) -> "Exchange":
        return cls(np.arange(people), np.zeros(people, int))

    def permutation(self, rng: np.random.Generator) -> Array:
        """For each person, whose labels they take."""
        count = self.families.max() + 1
        if count == len(self.families) and not self.strata.any():
            return rng.permutation(count)
        kind = self._kinds()[self.families]
        shuffled = rng.random(len(kind)), rng.permutation(count)[self.families], kind
        result = np.empty(len(kind), int)
        result[np.lexsort((self.families, kind))] = np.lexsort(shuffled)
        return result

    def lowest_p(self, labels: Array) -> float:
        """The chance that a permutation changes no label, below which no exact p can fall.

        >>> round(1 / Exchange.free(6).lowest_p(np.array([0, 0, 0, 1, 1, 1])))
        20
        """
        order = np.lexsort((labels, self.families))
        members = np.split(labels[order], np.cumsum(np.bincount(self.families))[:-1])
        kinds = self._kinds().tolist()
        alike = Counter(zip(kinds, map(tuple, members), strict=True))
        # Relatives whose labels differ may also swap with one another.
        within = sum(_log_orders(Counter(own)) - special.gammaln(len(own) + 1) for own in members)
        return float(np.exp(_log_orders(alike) - _log_orders(Counter(kinds)) + within))

    def _kinds(self) -> Array:
        """A number for each family, which is the same for those that may change places."""
        stratum = np.zeros(self.families.max() + 1, int)
        stratum[self.families] = self.strata
        return stratum * (len(self.families) + 1) + np.bincount(self.families)


def _log_orders(counts: Counter[Any]) -> float:
    """The logarithm of the number of ways to reorder things among their like."""
    return float(special.gammaln(np.fromiter(counts.values(), int) + 1).sum())


def renumbered(values: Array) -> Array:
    """Distinct values as numbers from 0, in the order of their first appearance."""
    _, first, which = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which]


def by_family(values: Array, families: Array) -> Array:
    """Sums along the first axis, over each family's people."""
    if np.array_equal(families, np.arange(len(values))):
        return values
    sums = np.zeros((families.max() + 1, *values.shape[1:]), values.dtype)
    np.add.at(sums, families, values)
    return sums


def families_by_size(families: Array) -> Iterator[Array]:
    """Yield the members of all families of one size, as (families, size), for each size."""
    order = np.argsort(families, kind="stable")
    sizes = np.bincount(families)[families[order]]
    for size in np.unique(sizes):
        yield order[sizes == size].reshape(-1, size)


def stratified_folds(
    labels: Array, folds: int, rng: np.random.Generator, families: Array | None = None
) -> Array:
    """Each person's fold. Families are dealt out whole, group by group."""
    return dealer(labels, folds, families)(rng)


def dealer(
    labels: Array, folds: int, families: Array | None
) -> Callable[[np.random.Generator], Array]:
    """What deals `stratified_folds` again and again."""
    units = np.arange(len(labels)) if families is None else renumbered(families)
    sizes = np.bincount(units)
    kinds = np.bincount(units, labels) / sizes

    def deal(rng: np.random.Generator) -> Array:
        order = rng.permutation(len(kinds))
        order = order[np.lexsort((sizes[order], kinds[order]))]
        return (np.argsort(order) % folds)[units]

    return deal


def lowest_flip_p(families: Array) -> float:
    """The smallest two-sided p that flipping the signs of so many families can give."""
    return 2.0 ** (1 - len(np.unique(families)))
