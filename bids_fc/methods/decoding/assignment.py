"""From scores (..., scans, conditions) to decisions (..., scans), and permuting their labels."""

import numpy as np

from bids_fc.methods.arrays import Array

UNASSIGNED = -1


def best_fit(scores: Array) -> Array:
    """Each scan goes to the condition that it scores highest on."""
    return np.where(np.isinf(scores).all(axis=-1), UNASSIGNED, scores.argmax(axis=-1))


def winner_take_all(scores: Array) -> Array:
    """One person's scans are assigned uniquely, best score first. Scans left over are UNASSIGNED.

    >>> winner_take_all(np.array([[9.0, 1.0], [8.0, 2.0], [7.0, 0.0]])).tolist()
    [0, 1, -1]
    """
    scans, conditions = scores.shape[-2:]
    left = scores.reshape(-1, scans, conditions).copy()
    decisions = np.full(left.shape[:2], UNASSIGNED)
    for _ in range(conditions):
        scan, condition = np.divmod(left.reshape(len(left), -1).argmax(axis=1), conditions)
        open_ = np.flatnonzero(np.isfinite(left[np.arange(len(left)), scan, condition]))
        decisions[open_, scan[open_]] = condition[open_]
        left[open_, scan[open_], :] = left[open_, :, condition[open_]] = -np.inf
    return decisions.reshape(scores.shape[:-1])


RULES = {"best_fit": best_fit, "winner_take_all": winner_take_all}


def labellings(permutations: int, people: int, scans: int, seed: int) -> Array:
    """(1 + permutations, people, scans): the true labels, then labels permuted within people."""
    true = np.tile(np.arange(scans), (1 + permutations, people, 1))
    return np.concatenate([true[:1], np.random.default_rng(seed).permuted(true[1:], axis=2)])
