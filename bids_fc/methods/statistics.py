"""Classical tests over many features at once."""

import numpy as np
from scipy import special

from bids_fc.methods.arrays import Array


def two_sided_p(t: Array, dof: Array | float) -> Array:
    return 2 * special.stdtr(dof, -np.abs(t))


def one_sample_t(values: Array) -> tuple[Array, Array]:
    """t and two-sided p of each column's mean against zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        t = values.mean(axis=0) / values.std(axis=0, ddof=1) * np.sqrt(len(values))
    return t, two_sided_p(t, len(values) - 1)


def linear_trend(x: Array, values: Array) -> tuple[Array, Array, Array]:
    """The least-squares slope of `values` along their first axis, with its t and two-sided p."""
    x, values = x - x.mean(), values - values.mean(axis=0)
    slope = np.tensordot(x, values, 1) / (x @ x)
    residual = ((values - np.multiply.outer(x, slope)) ** 2).sum(axis=0) / (len(x) - 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = slope / np.sqrt(residual / (x @ x))
    return slope, t, two_sided_p(t, len(x) - 2)


def fdr(p: Array) -> Array:
    """Benjamini-Hochberg adjusted p-values. NaN is left out of the family."""
    from scipy.stats import false_discovery_control

    adjusted = np.full(np.shape(p), np.nan)
    tested = ~np.isnan(p)
    adjusted[tested] = false_discovery_control(np.asarray(p)[tested])
    return adjusted


def covariate_slopes(values: Array, covariates: Array) -> Array:
    """Least-squares slopes, of shape (covariates, features), in a model with an intercept."""
    return np.linalg.pinv(covariates - covariates.mean(axis=0)) @ values


def without_covariates(values: Array, covariates: Array) -> Array:
    """Values as they would be at the mean of the covariates."""
    return values - (covariates - covariates.mean(axis=0)) @ covariate_slopes(values, covariates)
