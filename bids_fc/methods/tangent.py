"""Connectomes in the tangent space. A scan is given as its `fisher_connectome`."""

from collections.abc import Callable

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.connectivity import square

SHRINKAGE = 0.1


def _correlation(cells: Array) -> Array:
    """Shrunk towards the identity, so that even a short scan's matrix has a logarithm."""
    return square((1 - SHRINKAGE) * np.tanh(cells.astype(float)), diagonal=1)


def _apply(function: Callable[[Array], Array], matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * function(values) @ vectors.T


def _log(matrix: Array) -> Array:
    return _apply(lambda values: np.log(np.maximum(values, 1e-6)), matrix)


def log_sum(scans: Array) -> Array:
    return np.asarray(sum(_log(_correlation(cells)) for cells in scans))


def whitener_of(mean_log: Array) -> Array:
    """The inverse square root of the log-Euclidean mean."""
    return _apply(lambda values: np.exp(-values / 2), mean_log)


def tangent(scans: Array, whitener: Array) -> Array:
    upper = np.triu_indices(len(whitener))
    scale = np.where(upper[0] == upper[1], 1, np.sqrt(2))
    features = np.empty((len(scans), len(scale)), np.float32)
    for row, cells in zip(features, scans, strict=True):
        row[:] = _log(whitener @ _correlation(cells) @ whitener)[upper] * scale
    return features
