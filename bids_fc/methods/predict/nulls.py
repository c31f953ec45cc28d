"""Permuted targets. Each result is (1 + permutations, people), with the true one first."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg

from bids_fc.methods.arrays import Array, zscore
from bids_fc.methods.families import Exchange, renumbered

FEWEST_IN_BIN = 8


def labellings(target: Array, exchange: Exchange, permutations: int, seed: int) -> Array:
    rng = np.random.default_rng([seed, 1])
    return np.array([target, *(target[exchange.permutation(rng)] for _ in range(permutations))])


def _fitted(values: Array, covariates: Array) -> Array:
    """The covariates may repeat one another, as a column for every level does."""
    terms = np.column_stack([np.ones(len(values)), np.nan_to_num(zscore(covariates))])
    basis = linalg.orth(terms, 1e-8)
    return basis @ (basis.T @ values)


def scores_given(
    target: Array, covariates: Array, exchange: Exchange, permutations: int, seed: int
) -> Array:
    """Only what the covariates leave of a score is permuted: the Freedman-Lane scheme."""
    rest = target - _fitted(target, covariates)
    return target + (labellings(rest, exchange, permutations, seed) - rest)


def among_alike(labels: Array, covariates: Array, exchange: Exchange) -> Exchange:
    """Splits each stratum into bins of people for whom the covariates predict the same groups."""
    fitted = _fitted(np.eye(labels.max() + 1)[labels], covariates)
    leaning = np.linalg.svd(fitted - fitted.mean(axis=0), full_matrices=False)[0][:, 0]
    within = pd.Series(leaning).groupby(exchange.strata)
    sizes, fewest = within.transform("size"), max(np.sqrt(len(labels)), FEWEST_IN_BIN)
    bins = (within.rank() - 1) * (sizes // fewest) // sizes
    return replace(exchange, strata=renumbered(exchange.strata * len(labels) + bins.to_numpy()))
