"""A resampling test that stops early when more draws would decide nothing."""

from collections.abc import Callable

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.resampling import Draw, batches

FEWEST_DRAWS = 2000
# About four standard errors of the fewest draws on either side of 0.05.
_IN_DOUBT = 0.03, 0.07


def first_stage(total: int) -> int:
    """A fifth of the draws, in whole thousands so that it ends with a batch.

    >>> first_stage(500), first_stage(10000), first_stage(100000)
    (500, 2000, 20000)
    """
    return min(total, max(FEWEST_DRAWS, total // 5000 * 1000))


def two_stage_p(
    p_of: Callable[[Array], Array], draw: Draw, total: int, batch: int, seed: int, label: str
) -> Array:
    """P-values from a first stage of draws, or from all `total` for those that it leaves in doubt.

    `p_of` gives p-values of the form (1 + b) / (1 + m) for a stack of m draws. The other arguments
    are those of `resample`.
    """
    first = first_stage(total)
    null = np.concatenate(batches(draw, range(0, first, batch), seed, label))
    p = p_of(null)
    ranks, window = np.rint(p * (len(null) + 1)), np.rint(np.multiply(_IN_DOUBT, len(null) + 1))
    in_doubt = (ranks > window[0]) & (ranks <= window[1])
    # Asked for even if it is empty: jobs that share the draws count the sets, and may decide apart.
    rest = batches(draw, range(first, total if in_doubt.any() else first, batch), seed, label)
    if rest:
        whole = np.concatenate([null, *rest])
        reached = np.rint(p_of(whole)[in_doubt] * (len(whole) + 1)).astype(int) - 1
        p[in_doubt] = _as_extreme(window, len(null), len(whole))[reached]
    return p


def _as_extreme(window: Array, first: int, total: int) -> Array:
    """By how many of all draws reached the statistic, the chance of so extreme an end to the test.

    That is to stop below the window of ranks, or to go on and be reached no more often. Counting
    both keeps p exact at every level; in the window's middle it is the plain p of all the draws.
    """
    from scipy.stats import hypergeom

    # The chance that one more draw that reaches it lifts the first stage's rank past each bound.
    count, bounds = np.arange(total), window[:, None] - 1
    lifted = (
        np.exp(hypergeom.logpmf(bounds, total, count, first)) * (first - bounds) / (total - count)
    )
    goes_on = np.append(0, np.cumsum(lifted[0] - lifted[1]))
    return window[0] / (first + 1) + np.cumsum(goes_on) / (total + 1)
