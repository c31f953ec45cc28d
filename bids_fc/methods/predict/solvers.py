"""Ridge fits at any penalty, from a square matrix over people or features, whichever are fewer.

Both solvers are given a training set's edges, and remove its `known` terms (the mean and the
covariates) from them. A large matrix is kept in single precision, like the edges themselves.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bids_fc.methods.arrays import Array
from bids_fc.methods.blocks import blocks
from bids_fc.methods.compute import Allocator, Compute

# With more people and more features than this, a matrix counts as large.
LARGE = 2000
_TILE = 2048
# LAPACK's faster decomposition needs a workspace that it cannot address beyond this side.
_MOST_FOR_DIVIDE_AND_CONQUER = 32_000


def is_large(people: int, features: int) -> bool:
    return min(people, features) > LARGE


def precision_for(edges: Array) -> type:
    return np.float32 if is_large(*edges.shape) else float


@contextmanager
def threads_for(edges: Array, compute: Compute) -> Iterator[Compute]:
    """Large folds take much memory, so they run one at a time and share out their arithmetic."""
    if not is_large(*edges.shape) or (compute.threads or 1) == 1:
        yield compute
        return
    with threadpool_limits(compute.threads, "blas"):
        yield replace(compute, threads=1)


def kernel_of(edges: Array, zeros: Allocator) -> Array:
    """Return (people, people), the products of their edges."""
    kernel = zeros((len(edges),) * 2, precision_for(edges))
    for down, across in product(blocks(len(edges), 1, _TILE), repeat=2):
        if across.start < down.start:
            kernel[down, across] = kernel[across, down].T
            continue
        total = np.zeros(kernel[down, across].shape)
        for features in blocks(edges.shape[1], 1, _TILE):
            left = edges[down, features].astype(float)
            total += left @ (left if across == down else edges[across, features]).T
        kernel[down, across] = total
    return kernel


@dataclass(frozen=True)
class PenalisedFit:
    """The fit at one penalty.

    Attributes
    ----------
    hats : for the members (families, size) of some families, their blocks of the hat matrix.
    solve : for some columns of the targets, their residuals (people, columns) and their weights.
    """

    hats: Callable[[Array], Array]
    solve: Callable[[slice], tuple[Array, Array]]


class OverPeople:
    """For more features than people. A fit's weights are one for each training person.

    Each penalty inverts the kernel in place, which needs a fifth of an eigendecomposition's memory.
    """

    def __init__(self, edges: Array, kernel: Array, train: Array, known: Array) -> None:
        self._edges, self._kernel, self._train, self._known = edges, kernel, train, known
        self._along = np.vstack([block @ known for _, block in self._rows(train)])
        squares = kernel[train, train].sum(dtype=float)
        # If the known terms explain everything, what is left is rounding error and must not count.
        self.total_variance = squares - (known * self._along).sum()
        if self.total_variance < 1e3 * np.finfo(kernel.dtype).eps * squares:
            self.total_variance = squares

    def _rows(self, people: Array) -> Iterator[tuple[slice, Array]]:
        for rows in blocks(len(people), len(self._train)):
            yield rows, self._kernel[np.ix_(people[rows], self._train)].astype(float, copy=False)

    def fits(self, targets: Array, penalties: Array) -> Iterator[PenalisedFit]:
        """Yield each penalty's fit of (people, columns). It holds only until the next one."""
        known, count = self._known, len(self._train)
        along = self._along - known @ (known.T @ self._along) / 2
        matrix = np.empty((count, count), self._kernel.dtype)
        factorise, invert = linalg.get_lapack_funcs(("potrf", "potri"), (matrix,))
        for penalty in penalties:
            for rows, block in self._rows(self._train):
                matrix[rows] = block - known[rows] @ along.T - along[rows] @ known.T
            matrix.flat[:: count + 1] += penalty
            factor, has_failed = factorise(matrix.T, overwrite_a=True)
            # A penalty that rounding errors outweigh has no fit.
            if has_failed:
                continue
            inverse = invert(factor, overwrite_c=True)[0].T
            for rows in blocks(count, count):
                inverse[rows, rows.stop :] = inverse[rows.stop :, rows].T
                inverse[rows, rows] += np.tril(inverse[rows, rows], -1).T
            yield self._fit(inverse, targets, penalty)

    def _fit(self, inverse: Array, targets: Array, penalty: float) -> PenalisedFit:
        def hats(members: Array) -> Array:
            block = inverse[members[:, :, None], members[:, None]].astype(float)
            return np.eye(members.shape[1]) - penalty * block

        def solve(columns: slice) -> tuple[Array, Array]:
            weights = _times(inverse, targets[:, columns]).astype(float, copy=False)
            weights -= self._known @ (self._known.T @ weights)
            return penalty * weights, weights

        return PenalisedFit(hats, solve)

    def outputs(self, people: Array, weights: Array) -> Array:
        """Return (people, columns) from their edges as they are."""
        return np.vstack([block @ weights for _, block in self._rows(people)])

    def known_outputs(self, weights: Array) -> Array:
        """Return (known terms, columns): the training set's outputs, projected on those terms."""
        return self._along.T @ weights

    def edge_weights(self, weights: Array) -> Array:
        """Return (features, columns)."""
        return weighted_sums(self._edges, self._train, weights)


class OverFeatures:
    """For more people than features. A fit's weights are one for each principal axis."""

    def __init__(self, edges: Array, train: Array, known: Array, zeros: Allocator) -> None:
        self._edges, precision = edges, precision_for(edges)
        self._along = weighted_sums(edges, train, known)

        def residuals() -> Iterator[tuple[slice, Array]]:
            for rows, block in edges_in_blocks(edges, train):
                yield rows, (block - known[rows] @ self._along.T).astype(precision, copy=False)

        gram: Array = np.zeros((edges.shape[1],) * 2, precision)
        for _, block in residuals():
            for part in blocks(*gram.shape):
                gram[part, part.start :] += block[:, part].T @ block[:, part.start :]
        self._variance, self._axes = _principal_axes(gram)
        self.total_variance = self._variance.sum()
        self._basis = zeros((len(train), len(self._variance)), precision)
        for rows, block in residuals():
            self._basis[rows] = block @ self._axes / np.sqrt(self._variance)

    def fits(self, targets: Array, penalties: Array) -> Iterator[PenalisedFit]:
        """Yield each penalty's fit of (people, columns)."""
        projected = _times(self._basis.T, targets)
        return (self._fit(targets, projected, penalty) for penalty in penalties)

    def _fit(self, targets: Array, projected: Array, penalty: float) -> PenalisedFit:
        shrinkage = (self._variance / (self._variance + penalty)).astype(self._basis.dtype)

        def hats(members: Array) -> Array:
            parts = (
                self._basis[members[rows]]
                for rows in blocks(len(members), members.shape[1] * len(shrinkage))
            )
            return np.vstack([own * shrinkage @ own.mT for own in parts])

        def solve(columns: slice) -> tuple[Array, Array]:
            shrunk = shrinkage[:, None] * projected[:, columns]
            weights = shrunk / np.sqrt(self._variance)[:, None]
            return targets[:, columns] - self._basis @ shrunk, weights

        return PenalisedFit(hats, solve)

    def outputs(self, people: Array, weights: Array) -> Array:
        """Return (people, columns) from their edges as they are."""
        of_edges = self.edge_weights(weights)
        return np.vstack([block @ of_edges for _, block in edges_in_blocks(self._edges, people)])

    def known_outputs(self, weights: Array) -> Array:
        """Return (known terms, columns): the training set's outputs, projected on those terms."""
        return self._along.T @ self.edge_weights(weights)

    def edge_weights(self, weights: Array) -> Array:
        """Return (features, columns)."""
        return _times(self._axes, weights)


def edges_in_blocks(edges: Array, people: Array) -> Iterator[tuple[slice, Array]]:
    for rows in blocks(len(people), edges.shape[1]):
        yield rows, edges[people[rows]].astype(float)


def weighted_sums(edges: Array, people: Array, weights: Array) -> Array:
    """Return (features, sums) of these people's edges, for `weights` (people, sums)."""
    return np.asarray(
        sum(block.T @ weights[rows] for rows, block in edges_in_blocks(edges, people))
    )


def _principal_axes(gram: Array) -> tuple[Array, Array]:
    """Return the eigenvalues that are clearly above zero, and their vectors as columns.

    Only the upper triangle of `gram` is read, and it may be overwritten.
    """
    if gram.dtype == np.float32:
        driver = "evd" if len(gram) <= _MOST_FOR_DIVIDE_AND_CONQUER else "evr"
        options = {"overwrite_a": True, "check_finite": False, "driver": driver}
        (variance, vectors), tolerance = linalg.eigh(gram.T, **options), 1e-6
    else:
        # Unlike scipy's, this lets other folds run meanwhile.
        (variance, vectors), tolerance = np.linalg.eigh(gram.T), 1e-9
    first = np.searchsorted(variance, max(tolerance * variance[-1], 1e-12), "right")
    return variance[first:].astype(float), vectors[:, first:]


def _times(matrix: Array, values: Array) -> Array:
    """Return their product in the precision of `matrix`, which may be too large to convert."""
    return matrix @ values.astype(matrix.dtype, copy=False)
