"""Connectomes in the tangent space. A scan is given as its `fisher_connectome`."""

from collections.abc import Callable

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.connectivity import fisher_connectome, square, triangle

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


def flattened(matrix: Array) -> Array:
    """The upper triangle with its diagonal, scaled to keep the distances between matrices."""
    rows, columns = triangle(len(matrix), 0)
    return (matrix[rows, columns] * np.where(rows == columns, 1, np.sqrt(2))).astype(np.float32)


def tangent(scans: Array, whitener: Array) -> Array:
    rows = (flattened(_log(whitener @ _correlation(cells) @ whitener)) for cells in scans)
    size = len(whitener) * (len(whitener) + 1) // 2
    return np.fromiter(rows, np.dtype((np.float32, (size,))), len(scans))


def windowed_log(series: Array, window: int) -> Array:
    """The mean logarithm over windows that cover (volumes, regions).

    A logarithm depends strongly on the number of volumes, and so is taken of equal numbers.
    """
    window = min(window, len(series))
    starts = np.linspace(0, len(series) - window, -(-len(series) // window)).round().astype(int)
    scans = np.array([fisher_connectome(series[k : k + window]) for k in starts])
    return log_sum(np.nan_to_num(scans)) / len(starts)
