"""Permutations and folds that keep families together. Families are numbered from 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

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
        stratum = np.zeros(count, int)
        stratum[self.families] = self.strata
        kind = (stratum * (len(self.families) + 1) + np.bincount(self.families))[self.families]
        shuffled = rng.random(len(kind)), rng.permutation(count)[self.families], kind
        result = np.empty(len(kind), int)
        result[np.lexsort((self.families, kind))] = np.lexsort(shuffled)
        return result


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
