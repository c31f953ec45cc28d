"""Calibrated tests of cohesion.

Leave-one-out values share their data, so the tests work on the mean correlation over pairs of
people instead. docs/methods/isn.md gives the reasoning.
"""

from collections.abc import Sequence

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.isn.network import standardised
from bids_fc.methods.resampling import permutation_p, resample, signs
from bids_fc.methods.statistics import two_sided_p

VOLUMES_PER_BLOCK = 20
BLOCKS = (8, 40)


def sign_flip_p(series: Array, networks: Array, permutations: int, seed: int) -> Array:
    """Per network, p for the null that people share no signal in it.

    `networks` (regions, networks) averages regions. Flipping whole people is exact under that null.
    """
    means = (standardised(series)[0] @ networks).transpose(2, 0, 1)
    # The same products between people, from no more columns than there are people or volumes.
    factors = np.linalg.qr(means.astype(float).transpose(0, 2, 1)).R.transpose(0, 2, 1)
    own = (factors**2).sum(axis=(1, 2))

    def statistic(flips: Array) -> Array:
        return np.abs(((flips @ factors) ** 2).sum(axis=2).T - own)

    null = resample(
        lambda rng, count: statistic(signs(rng, count, len(series))),
        permutations,
        500,
        seed,
        "sign flips",
    )
    return permutation_p(statistic(np.ones((1, len(series))))[0], null)


def combination_p(
    series: Array, sets: Sequence[Array], weights: Sequence[float], rows: Array, columns: Array
) -> Array:
    """p for the null that a weighted sum of cohesions, each over a set of volumes, is zero.

    One set tests a condition, weights (1, -1) a contrast, and centred positions a trend. The
    standard error counts both people and stretches of time as sampled: a two-way cluster
    estimate over people and blocks of neighbouring volumes.

    Parameters
    ----------
    series : (people, volumes, regions), in the order of time.
    sets : disjoint arrays of volume indices.
    rows, columns : (regions, a) and (regions, b); each column averages a set of regions.

    Returns
    -------
    (a, b) two-sided p-values.
    """
    blocks = _blocks(series.shape[1], sets, weights)
    estimate = np.zeros((rows.shape[1], columns.shape[1]))
    influence = np.zeros((len(series), blocks.max() + 1, *estimate.shape), np.float32)
    for volumes, weight in zip(sets, weights, strict=True):
        values, present = standardised(series[:, volumes])
        means = [values @ side.astype(np.float32) for side in (rows, columns)]
        values **= 2
        powers = [values @ side.astype(np.float32) for side in (rows, columns)]
        del values
        estimate += weight * _add_influence(
            influence, means, powers, present, blocks[volumes], weight
        )
    variance, dof = _two_way_variance(influence[influence.any(axis=(1, 2, 3))], len(sets))
    with np.errstate(divide="ignore", invalid="ignore"):
        return two_sided_p(estimate / np.sqrt(variance), dof)


def _blocks(length: int, sets: Sequence[Array], weights: Sequence[float]) -> Array:
    """Cut time into stretches that each bring an equal share of the estimate's variance."""
    share = np.zeros(length)
    for volumes, weight in zip(sets, weights, strict=True):
        share[volumes] = (weight / len(volumes)) ** 2
    share /= share.sum()
    count = int(np.clip(1 / (share @ share) / VOLUMES_PER_BLOCK, *BLOCKS))
    return np.minimum(((np.cumsum(share) - share / 2) * count).astype(int), count - 1)


def _add_influence(
    influence: Array,
    means: list[Array],
    powers: list[Array],
    present: Array,
    blocks: Array,
    weight: float,
) -> Array:
    """Add what each person contributes in each block beyond the mean, and return that mean.

    `means` and `powers` average the z-scores and their squares over the rows' and columns' regions.
    """
    left, right = means
    partners = present * (present.sum(axis=0) - 1)
    pairs = partners.sum()
    all_left, all_right = left.sum(axis=0, dtype=float), right.sum(axis=0, dtype=float)
    own = sum(a.T.astype(float) @ b for a, b in zip(left, right, strict=True))
    mean = (all_left.T @ all_right - own) / pairs
    for block in np.unique(blocks):
        at = blocks == block
        a, b = left[:, at].transpose(0, 2, 1), right[:, at]
        products = a @ (all_right[at] - b) + (all_left[at].T - a) @ b
        # A stretch of high variance raises the products, but also what they are divided by.
        spread = [np.einsum("pt,ptk->pk", partners[:, at], each[:, at]) for each in powers]
        excess = products - mean * (spread[0][:, :, None] + spread[1][:, None, :])
        # Residuals from a fitted mean are too small by their leverage.
        leverage = min(partners[:, at].sum() / pairs, 0.75)
        influence[:, block] += weight * excess / pairs / np.sqrt(1 - leverage)
    return mean


def _two_way_variance(influence: Array, sets: int) -> tuple[Array, Array]:
    """Variance over time, plus whatever people differ by beyond it; and Satterthwaite's dof."""
    people, blocks = influence.shape[:2]
    by_person, by_block = influence.sum(axis=1, dtype=float), influence.sum(axis=0, dtype=float)
    person_squares, block_squares = (by_person**2).sum(axis=0), (by_block**2).sum(axis=0)
    cell_squares = np.einsum("pbij,pbij->ij", influence, influence)
    interaction = cell_squares - person_squares / blocks - block_squares / people
    # Every pair is counted once for each of its two people.
    over_time = block_squares / 4
    over_people = np.maximum(person_squares - interaction * blocks / (blocks - 1), 0)
    over_people *= people * (people - 1) / max(people - 2, 1) ** 2
    variance = over_time + over_people
    time_dof = blocks - min(sets, 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        dof = variance**2 / (over_time**2 / time_dof + over_people**2 / (people - 1))
    return variance, dof
