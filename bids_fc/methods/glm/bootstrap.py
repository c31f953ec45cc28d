"""Family-wise tests of many features by the wild bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_fc.methods.arrays import Array
from bids_fc.methods.compute import Compute
from bids_fc.methods.intervals import Estimate
from bids_fc.methods.linear_model import RobustModel
from bids_fc.methods.resampling import family_wise_p, signs
from bids_fc.methods.statistics import fdr

PERMUTATIONS_AT_ONCE = 40
POWER = 0.8


@dataclass(frozen=True)
class LinearTest:
    """One effect on each feature, from `linear_test`. A constant feature has NaN for t and p.

    Attributes
    ----------
    effect, ci_low, ci_high : ndarray of shape (features,)
        The contrast of coefficients with its 95% interval, in the unit of the values.
    t, p : ndarray of shape (features,)
        From HC3 errors, or their clustered form, and Satterthwaite's degrees of freedom. p is
        two-sided.
    p_fdr, p_fwe : ndarray of shape (features,)
        Corrected over the features, by Benjamini-Hochberg and by the largest t. Neither is
        below `p`.

    Examples
    --------
    >>> import numpy as np
    >>> from bids_fc.methods import linear_test
    >>> rng = np.random.default_rng(0)
    >>> group = np.repeat([0, 1], 20)
    >>> design = np.column_stack([np.ones(40), group])
    >>> values = rng.normal(size=(40, 5))
    >>> values[:, 2] += 2 * group
    >>> result = linear_test(values, design, [0, 1], permutations=199)
    >>> bool(result.ci_low[2] < 2 < result.ci_high[2])
    True
    """

    effect: Array
    ci_low: Array
    ci_high: Array
    t: Array
    p: Array
    p_fdr: Array
    p_fwe: Array

    @classmethod
    def of(cls, estimate: Estimate, p_fwe: Array) -> "LinearTest":
        p_fwe = np.maximum(p_fwe, estimate.p)
        return cls(**estimate.columns("t", "p"), p_fdr=fdr(estimate.p), p_fwe=p_fwe)


def as_z(t: Array, dof: float) -> Array:
    """Return the z with the same p as t, so that contrasts of unequal dof can be compared."""
    return -np.sign(t) * special.ndtri(
        np.maximum(special.stdtr(dof, -np.abs(t.astype(float))), 1e-300)
    )


def smallest_detectable(
    estimate: Estimate, highest: Array, alpha: float, contrasts: int = 1
) -> Array:
    """Return for each feature the effect that would be significant with a power of 80%.

    `highest` has each permutation's largest z. That is NaN if they are too few for any p to pass.
    The t of a true effect is noncentral, and in a small study far wider than a normal.
    """
    allowed = int(np.ceil(alpha * (1 + len(highest)))) - 2
    critical = np.sort(highest)[-1 - allowed] if allowed >= 0 else np.nan
    # Family-wise p is never below p, which is corrected for the number of contrasts.
    critical = np.maximum(critical, -special.ndtri(alpha / contrasts / (1 if estimate.tail else 2)))
    dof = estimate.dof
    t = -special.stdtrit(dof, special.ndtr(-critical))
    # The normal approximation, since scipy's exact inverse can take minutes where dof is near 1.
    spread = np.sqrt(1 + t**2 / (2 * dof))
    return estimate.error * (t * (1 - 1 / (4 * dof)) + special.ndtri(POWER) * spread)


def null_maxima(
    model: RobustModel,
    values: Array,
    highest: Callable[[Array], Array],
    permutations: int,
    compute: Compute,
) -> Array:
    """Return the largest statistic of each permutation, for `values` (people, features).

    `highest` reduces t (permutations, features) over the features. One seed flips the same people
    in every model, so contrasts can share their maximum.
    """
    null_t, families = model.bootstrap(values, compute), model.families.max() + 1

    def maxima(rng: np.random.Generator, count: int) -> Array:
        return highest(null_t(signs(rng, count, families)))

    return compute.resample(maxima, permutations, PERMUTATIONS_AT_ONCE, "permutations")


def largest(t: Array) -> Array:
    """Return the largest absolute value in each row."""
    return np.maximum(t.max(axis=1, initial=0), -t.min(axis=1, initial=0))


def largest_t_test(
    model: RobustModel, values: Array, permutations: int, compute: Compute
) -> tuple[Estimate, Array, Array]:
    """Test (people, features). Return the estimate, its z, and each permutation's largest z."""
    estimate, null = model.fit(values), null_maxima(model, values, largest, permutations, compute)
    return estimate, as_z(estimate.t_in_tail, model.dof), as_z(null, model.dof)


def linear_test(
    values: Array,
    design: Array,
    contrast: Array,
    families: Array | None = None,
    permutations: int = 10000,
    seed: int = 0,
) -> LinearTest:
    """Test one contrast of a linear model on many features, without assuming equal variances.

    Parameters
    ----------
    values : ndarray of shape (people, features)
        In any unit.
    design : ndarray of shape (people, terms)
        With a column of ones, unless other columns add up to one.
    contrast : array-like of shape (terms,)
        The weight of each coefficient in the effect.
    families : array-like of shape (people,), optional
        People who share a value are related, and need not be independent.
    permutations : int, default=10000
        The number of random sign flips of the residuals (the wild bootstrap) behind family-wise p.
    seed : int, default=0
        The seed of the random numbers.

    Returns
    -------
    result : LinearTest
        Effects in the unit of `values`, with intervals and p-values, each of shape (features,).

    Examples
    --------
    >>> import numpy as np
    >>> from bids_fc.methods import linear_test
    >>> rng = np.random.default_rng(0)
    >>> group = np.repeat([0, 1], 20)
    >>> design = np.column_stack([np.ones(40), group])
    >>> values = rng.normal(size=(40, 5))
    >>> values[:, 2] += 2 * group
    >>> result = linear_test(values, design, [0, 1], permutations=199)
    >>> np.flatnonzero(result.p_fwe < 0.05).tolist()
    [2]
    """
    model = RobustModel(design, contrast, families)
    estimate = model.fit(values)
    null = null_maxima(model, values, largest, permutations, Compute(seed))
    return LinearTest.of(estimate, family_wise_p(np.abs(estimate.t), null))
