"""Generalised least squares for rows that come from one person, with one correlation between them.

Whitened rows can be given to `RobustModel`, whose errors hold even if the correlation is wrong. A
right one gives power, and lets those who stayed in a study stand in for those who left.
"""

import numpy as np
from scipy import linalg, optimize, sparse

from bids_fc.methods.arrays import Array
from bids_fc.methods.families import by_family
from bids_fc.methods.linear_model import RANK_TOLERANCE

# So many features are plenty to estimate the one number that they share.
MOST_FEATURES, HIGHEST_CORRELATION = 1000, 0.99


def whitening(persons: Array, correlation: float) -> sparse.csr_array:
    """Return the matrix (rows, rows) that makes rows independent. `persons` numbers each row's."""
    count = len(persons)
    membership = sparse.csr_array((np.ones(count), (np.arange(count), persons)))
    sizes = np.maximum(np.bincount(persons), 1)
    # A person's mean has the variance `spread`, where their other contrasts have 1 - correlation.
    spread = 1 + (sizes - 1) * correlation
    of_mean = (spread**-0.5 - (1 - correlation) ** -0.5) / sizes
    within = sparse.eye_array(count) / np.sqrt(1 - correlation)
    return (within + membership @ sparse.diags_array(of_mean) @ membership.T).tocsr()


def within_person_correlation(values: Array, design: Array, persons: Array) -> float:
    """Return the restricted maximum-likelihood correlation between two rows of one person.

    `values` is (rows, features) and `design` (rows, terms). Each feature has its own variance.
    Unlike the plain correlation of those who stayed, this is right if dropout depends on earlier
    values.
    """
    some = np.asarray(values[:, :: -(-values.shape[1] // MOST_FEATURES)], float)
    scaled = design / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    basis, sizes = linalg.orth(scaled, RANK_TOLERANCE), np.bincount(persons)
    residuals = (some - basis @ (basis.T @ some))[:, np.ptp(some, axis=0) > 0]
    if not residuals.size or sizes.max() < 2:
        return 0.0

    both = np.hstack([basis, residuals])
    means = (by_family(both, persons) / np.maximum(sizes, 1)[:, None])[persons]

    def deviance(correlation: float) -> float:
        spread = 1 + (sizes[persons, None] - 1) * correlation
        whitened = (both - means) / np.sqrt(1 - correlation) + means / np.sqrt(spread)
        span, triangle = np.linalg.qr(whitened[:, : basis.shape[1]])
        whitened = whitened[:, basis.shape[1] :]
        squares = ((whitened - span @ (span.T @ whitened)) ** 2).sum(axis=0)
        of_rows = (sizes - 1) * np.log(1 - correlation) + np.log(1 + (sizes - 1) * correlation)
        of_design = 2 * np.log(np.abs(np.diag(triangle))).sum()
        of_fit = (len(basis) - basis.shape[1]) * np.log(np.maximum(squares, 1e-300)).mean()
        return float(of_fit + of_rows.sum() + of_design)

    bounds = 0, HIGHEST_CORRELATION
    return float(optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-8}).x)
