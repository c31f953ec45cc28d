"""Variational EM for the disease-foci model of Venkataraman 2013.

The two groups' latent states sum out exactly, which leaves a pairwise model over regions; the
data enter only through each edge's sum and sum of squares in each group. The loops over edges are
in single precision, constants included, so that they compile to wide vector instructions.

For an edge, `same` and `differ` are its likelihood if the state is kept and if it changes.
"""

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.compiled import compiled

TOLERANCE = 1e-4
MOST_ITERATIONS = 200
# Iterations that fit the states alone: foci chosen under unfitted states are hard to dislodge.
SETTLING = 2
_ZERO, _HALF, _ONE, _FLOOR, _SHRINK = np.array([0, 0.5, 1, -40, 1 / 256], np.float32)
_TAYLOR = np.array([1 / 120, 1 / 24, 1 / 6, 1 / 2, 1, 1], np.float32)
_ATANH, _LOG_2 = np.array([2 / 9, 2 / 7, 2 / 5, 2 / 3, 2], np.float32), np.float32(np.log(2))
_ROOT_HALF = int(np.float32(np.sqrt(0.5)).view(np.int32))


@compiled
def _exponentiate(values: Array) -> None:
    """exp in place, for values <= 0. Unlike the library's it vectorises, and it never reaches 0."""
    for e in range(len(values)):
        x, y = max(values[e], _FLOOR) * _SHRINK, _ZERO
        for k in range(6):
            y = y * x + _TAYLOR[k]
        y = (y * y) * (y * y)
        y = (y * y) * (y * y)
        y = (y * y) * (y * y)
        values[e] = (y * y) * (y * y)


@compiled
def _logarithm(values: Array) -> None:
    """log in place, for values > 0, from each one's exponent and a series in its mantissa."""
    for e in range(len(values)):
        bits = np.float32(values[e]).view(np.int32)
        power = np.int32(bits - _ROOT_HALF) >> 23
        mantissa = np.int32(bits - (power << 23)).view(np.float32)
        x, y = (mantissa - _ONE) / (mantissa + _ONE), _ZERO
        for k in range(5):
            y = y * (x * x) + _ATANH[k]
        values[e] = x * y + np.float32(np.int32(power)) * _LOG_2


@compiled
def _likelihoods(
    n: float, sums: Array, squares: Array, states: Array, prior: Array, out: Array
) -> float:
    """Fill (3, edges) with each state's likelihood, scaled to a top of 1; return the log scale."""
    mean, variance = states[0], states[1]
    constant = np.log(prior) - n / 2 * (np.log(2 * np.pi * variance) + mean**2 / variance)
    linear, quadratic = mean / variance, 0.5 / variance
    # Against the middle state, so that little is lost to rounding.
    c0, _, c2 = (constant - constant[1]).astype(np.float32)
    l0, _, l2 = (linear - linear[1]).astype(np.float32)
    q0, _, q2 = (quadratic - quadratic[1]).astype(np.float32)
    low, middle, high, tops, total, square = out[0], out[1], out[2], _ZERO, _ZERO, _ZERO
    for e in range(len(sums)):
        a, c = c0 + l0 * sums[e] - q0 * squares[e], c2 + l2 * sums[e] - q2 * squares[e]
        top = max(a, _ZERO, c)
        tops, total, square = tops + top, total + sums[e], square + squares[e]
        low[e], middle[e], high[e] = a - top, -top, c - top
    for state in range(3):
        _exponentiate(out[state])
    return tops + len(sums) * constant[1] + linear[1] * total - quadratic[1] * square


@compiled
def _combine(a: Array, b: Array, same: Array, differ: Array) -> None:
    for e in range(len(same)):
        same[e] = a[0, e] * b[0, e] + a[1, e] * b[1, e] + a[2, e] * b[2, e]
    for e in range(len(same)):
        others = a[0, e] * (b[1, e] + b[2, e]) + a[1, e] * (b[0, e] + b[2, e])
        differ[e] = (others + a[2, e] * (b[0, e] + b[1, e])) * _HALF


@compiled
def _change_rate(same: Array, differ: Array, rate: float) -> float:
    """The share of edges that change state, if regions played no part."""
    for _ in range(10):
        total, odds = _ZERO, np.float32((1 - rate) / rate)
        for e in range(len(same)):
            total += differ[e] / (differ[e] + odds * same[e])
        rate = min(max(total / len(same), 1e-4), 0.45)
    return rate


@compiled
def _pairwise_model(
    same: Array, differ: Array, ends: Array, eps: float, eta: float, field: Array, coupling: Array
) -> float:
    """Fill in what one focus and what two add to the log-likelihood; return it with no focus."""
    logs = np.empty((3, len(same)), np.float32)
    none, one, both, slip, reach = logs[0], logs[1], logs[2], np.float32(eps), np.float32(eta)
    for e in range(len(same)):
        healthy = (_ONE - slip) * same[e] + slip * differ[e]
        ill = slip * same[e] + (_ONE - slip) * differ[e]
        none[e], one[e], both[e] = healthy, reach * ill + (_ONE - reach) * healthy, ill
    _logarithm(logs.ravel())
    total, gains = _ZERO, np.zeros((2, len(field), len(field)), np.float32)
    for e in range(len(same)):
        total += none[e]
        one[e], both[e] = one[e] - none[e], both[e] + none[e] - one[e] - one[e]
    for e in range(len(same)):
        gains[0, ends[0, e], ends[1, e]], gains[1, ends[0, e], ends[1, e]] = one[e], both[e]
    for i in range(len(field)):
        gain = _ZERO
        for j in range(len(field)):
            gain += gains[0, i, j] + gains[0, j, i]
            coupling[i, j] = gains[1, i, j] + gains[1, j, i]
        field[i] = gain
    return float(total)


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
    slip, reach, single = np.float32(eps), np.float32(eta), posterior.astype(np.float32)
    for e in range(len(same)):
        keep[e], change[e] = single[ends[0, e]], single[ends[1, e]]
    slips, bordering, spreading = _ZERO, np.float32(1e-9), _ZERO
    for e in range(len(same)):
        p, q = keep[e], change[e]
        both, one = p * q, p * (_ONE - q) + q * (_ONE - p)
        healthy = (_ONE - slip) * same[e] + slip * differ[e]
        ill = slip * same[e] + (_ONE - slip) * differ[e]
        spread = one * reach * ill / (reach * ill + (_ONE - reach) * healthy)
        abnormal[e] = both + spread
        if_healthy, if_ill = max(_ONE - both - spread, _ZERO) / healthy, (both + spread) / ill
        keep[e] = if_healthy * (_ONE - slip) + if_ill * slip
        change[e] = if_healthy * slip + if_ill * (_ONE - slip)
        slips += slip * (if_healthy * differ[e] + if_ill * same[e])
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
        reference, other, total, square = np.float32(1e-9), _ZERO, _ZERO, _ZERO
        for e in range(len(keep)):
            before = a[k, e] * (keep[e] * b[k, e] + change[e] * (b[u, e] + b[v, e]) * _HALF)
            after = b[k, e] * (keep[e] * a[k, e] + change[e] * (a[u, e] + a[v, e]) * _HALF)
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
    sums, squares : (2, edges) in single precision, of values with unit variance overall.
    ends : (2, edges), each edge's regions.
    states, posterior, eta : where to start. `states` has rows of means, variances and priors;
        it and `posterior` (regions,) are updated in place.

    Returns
    -------
    Minus the free energy; each edge's probability of having changed state, whatever its regions;
    and each edge's posterior of being abnormal.
    """
    regions, flat = len(posterior), np.ones(3)
    eps, share, bound = 0.1, 0.05, -np.inf
    work = np.empty((11, ends.shape[1]), np.float32)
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
    return bound, differ / (differ + np.float32((1 - rate) / rate) * same), edges[0].copy()
