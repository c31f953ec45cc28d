"""Variational EM for the disease-foci model of Venkataraman 2013.

The two groups' latent states sum out exactly, which leaves a pairwise model over regions; the
data enter only through each edge's sum and sum of squares in each group. The loops over edges are
written so that they compile to vector instructions.

For an edge, `same` and `differ` are its likelihood if the state is kept and if it changes.
"""

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.compiled import compiled

TOLERANCE = 1e-4
MOST_ITERATIONS = 200
# Iterations that fit the states alone: foci chosen under unfitted states are hard to dislodge.
SETTLING = 2


@compiled
def _exponentiate(values: Array) -> None:
    """exp in place, for values <= 0. Unlike the library's it vectorises, and it never reaches 0."""
    for e in range(len(values)):
        y = max(values[e], -40.0) / 256
        y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
        y = (y * y) * (y * y)
        y = (y * y) * (y * y)
        y = (y * y) * (y * y)
        values[e] = (y * y) * (y * y)


@compiled
def _likelihoods(
    n: float, sums: Array, squares: Array, states: Array, prior: Array, out: Array
) -> float:
    """Fill (3, edges) with each state's likelihood, scaled to a top of 1; return the log scale."""
    mean, variance = states[0], states[1]
    c0, c1, c2 = np.log(prior) - n / 2 * (np.log(2 * np.pi * variance) + mean**2 / variance)
    l0, l1, l2 = mean / variance
    q0, q1, q2 = 0.5 / variance
    low, middle, high, total = out[0], out[1], out[2], 0.0
    for e in range(len(sums)):
        a = c0 + l0 * sums[e] - q0 * squares[e]
        b = c1 + l1 * sums[e] - q1 * squares[e]
        c = c2 + l2 * sums[e] - q2 * squares[e]
        top = max(a, b, c)
        total += top
        low[e], middle[e], high[e] = a - top, b - top, c - top
    for state in range(3):
        _exponentiate(out[state])
    return total


@compiled
def _combine(a: Array, b: Array, same: Array, differ: Array) -> None:
    for e in range(len(same)):
        same[e] = a[0, e] * b[0, e] + a[1, e] * b[1, e] + a[2, e] * b[2, e]
    for e in range(len(same)):
        others = a[0, e] * (b[1, e] + b[2, e]) + a[1, e] * (b[0, e] + b[2, e])
        differ[e] = (others + a[2, e] * (b[0, e] + b[1, e])) / 2


@compiled
def _change_rate(same: Array, differ: Array, rate: float) -> float:
    """The share of edges that change state, if regions played no part."""
    for _ in range(10):
        total = 0.0
        for e in range(len(same)):
            total += rate * differ[e] / (rate * differ[e] + (1 - rate) * same[e])
        rate = min(max(total / len(same), 1e-4), 0.45)
    return rate


@compiled
def _pairwise_model(
    same: Array, differ: Array, ends: Array, eps: float, eta: float, field: Array, coupling: Array
) -> float:
    """Fill in what one focus and what two add to the log-likelihood; return it with no focus."""
    one, both = np.empty(len(same), np.float32), np.empty(len(same), np.float32)
    healthy = (1 - eps) * same + eps * differ
    for e in range(len(same)):
        ill = eps * same[e] + (1 - eps) * differ[e]
        mixed = eta * ill + (1 - eta) * healthy[e]
        one[e], both[e] = mixed / healthy[e], ill * healthy[e] / (mixed * mixed)
    # An edge and its reverse are multiplied first, which halves the logarithms.
    ratios = np.ones((2, len(field), len(field)), np.float32)
    total, product = 0.0, 1.0
    for e in range(len(same)):
        i, j = min(ends[e, 0], ends[e, 1]), max(ends[e, 0], ends[e, 1])
        ratios[0, i, j] *= one[e]
        ratios[1, i, j] *= both[e]
        product *= healthy[e]
        if not 1e-200 < product < 1e200:
            total, product = total + np.log(product), 1.0
    field[:], coupling[:] = 0.0, 0.0
    for i in range(len(field)):
        for j in range(i + 1, len(field)):
            gain = np.log(ratios[0, i, j])
            field[i] += gain
            field[j] += gain
            coupling[i, j] = coupling[j, i] = np.log(ratios[1, i, j])
    return total + np.log(product)


@compiled
def _mean_field(field: Array, coupling: Array, posterior: Array) -> None:
    # The likeliest foci go first, so that they explain their neighbours' changes, not the reverse.
    order = np.argsort(-field)
    for _ in range(20):
        moved = 0.0
        for i in order:
            odds = field[i]
            for j in range(len(field)):
                odds += coupling[i, j] * posterior[j]
            updated = 1 / (1 + np.exp(-min(max(odds, -30.0), 30.0)))
            moved, posterior[i] = max(moved, abs(updated - posterior[i])), updated
        if moved < 1e-3:
            return


@compiled
def _edge_posteriors(
    same: Array, differ: Array, ends: Array, posterior: Array, eps: float, eta: float, out: Array
) -> tuple[float, float]:
    """Fill (3, edges) with P(abnormal) and the weights of keeping and changing; give eps, eta."""
    abnormal, keep, change = out[0], out[1], out[2]
    for e in range(len(same)):
        p, q = posterior[ends[e, 0]], posterior[ends[e, 1]]
        keep[e], change[e] = p * q, p + q - 2 * p * q
    slips, bordering, spreading = 0.0, 1e-9, 0.0
    for e in range(len(same)):
        both, one = keep[e], change[e]
        healthy, ill = (1 - eps) * same[e] + eps * differ[e], eps * same[e] + (1 - eps) * differ[e]
        spread = one * eta * ill / (eta * ill + (1 - eta) * healthy)
        abnormal[e] = both + spread
        if_healthy, if_ill = (1 - both - spread) / healthy, (both + spread) / ill
        keep[e] = if_healthy * (1 - eps) + if_ill * eps
        change[e] = if_healthy * eps + if_ill * (1 - eps)
        slips += eps * (if_healthy * differ[e] + if_ill * same[e])
        bordering += one
        spreading += spread
    # Past a half, "healthy" and "focus" would swap their meanings.
    return min(max(slips / len(same), 1e-4), 0.45), min(max(spreading / bordering, 0.01), 0.99)


@compiled
def _update_states(
    a: Array, b: Array, edges: Array, counts: Array, sums: Array, squares: Array, states: Array
) -> None:
    """Each state's mean, variance and prior, in the rows of `states`."""
    keep, change = edges[1], edges[2]
    for k in range(3):
        u, v = (k + 1) % 3, (k + 2) % 3
        reference, other, total, square = 1e-9, 0.0, 0.0, 0.0
        for e in range(len(keep)):
            before = a[k, e] * (keep[e] * b[k, e] + change[e] * (b[u, e] + b[v, e]) / 2)
            after = b[k, e] * (keep[e] * a[k, e] + change[e] * (a[u, e] + a[v, e]) / 2)
            reference += before
            other += after
            total += before * sums[0, e] + after * sums[1, e]
            square += before * squares[0, e] + after * squares[1, e]
        people = reference * counts[0] + other * counts[1]
        states[0, k] = total / people
        states[1, k] = max(square / people - states[0, k] ** 2, 1e-6)
        states[2, k] = (reference + 1e-3) / (len(keep) + 3e-3)


@compiled
def fit_once(
    counts: Array,
    sums: Array,
    squares: Array,
    ends: Array,
    states: Array,
    posterior: Array,
    eta: float,
) -> tuple[float, Array, Array]:
    """One start of EM.

    Parameters
    ----------
    counts : (2,), people in the reference and the other group.
    sums, squares : (2, edges), of values with unit variance overall.
    ends : (edges, 2), each edge's regions.
    states, posterior, eta : where to start. `states` has rows of means, variances and priors;
        it and `posterior` (regions,) are updated in place.

    Returns
    -------
    Minus the free energy; each edge's probability of having changed state, whatever its regions;
    and each edge's posterior of being abnormal.
    """
    regions, flat = len(posterior), np.ones(3)
    eps, share, bound = 0.1, 0.05, -np.inf
    work = np.empty((11, len(ends)))
    first, second, edges, same, differ = work[:3], work[3:6], work[6:9], work[9], work[10]
    field, coupling = np.empty(regions), np.empty((regions, regions))
    for iteration in range(MOST_ITERATIONS):
        previous = bound
        bound = _likelihoods(counts[0], sums[0], squares[0], states, states[2], first)
        bound += _likelihoods(counts[1], sums[1], squares[1], states, flat, second)
        _combine(first, second, same, differ)
        if iteration <= SETTLING:
            eps = _change_rate(same, differ, eps)
        if iteration >= SETTLING:
            bound += _pairwise_model(same, differ, ends, eps, eta, field, coupling)
            _mean_field(field + np.log(share / (1 - share)), coupling, posterior)
            bound += np.sum(posterior * (field + coupling @ posterior / 2))
            bound += np.sum(posterior * np.log(share / posterior))
            bound += np.sum((1 - posterior) * np.log((1 - share) / (1 - posterior)))
        updated = _edge_posteriors(same, differ, ends, posterior, eps, eta, edges)
        if iteration > SETTLING and abs(bound - previous) < TOLERANCE * abs(bound):
            break
        _update_states(first, second, edges, counts, sums, squares, states)
        if iteration >= SETTLING:
            eps, eta = updated
            share = min(max(posterior.mean(), 0.1 / regions), 0.5)
    rate = _change_rate(same, differ, max(eps, 0.01))
    return bound, rate * differ / (rate * differ + (1 - rate) * same), edges[0].copy()
