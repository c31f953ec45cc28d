"""The group's principal components under any weighting of the maps, from their Gram matrix."""

import numpy as np
from scipy.sparse.linalg import eigsh

from bids_fc.methods.arrays import Array
from bids_fc.methods.components import broken_stick

_LARGEST_DENSE, _SPARE, _MOST_STEPS, _TOLERANCE = 700, 8, 12, 1e-4


class GroupAxes:
    """Components that beat the broken stick; at least one.

    A fold or a bootstrap has nearly the components of the whole group. So past a few hundred maps,
    those are refined, at two or three products with the Gram matrix for each weighting.
    """

    def __init__(self, gram: Array, voxels: int) -> None:
        self._gram, self._voxels, self._start = gram, voxels, None
        self.whole = self.exact(np.ones(len(gram)))
        size = self.whole[0].shape[1] * 5 // 4 + _SPARE
        if len(gram) > max(_LARGEST_DENSE, 8 * size):
            self._single = gram.astype(np.float32)
            self._start = _top(gram, size)[1].astype(np.float32)

    def __call__(self, weights: Array) -> tuple[Array, Array]:
        """(maps, components) twice: the axes as sums of maps, and each map's place on them."""
        return self._refined(weights) or self.exact(weights)

    def exact(self, weights: Array) -> tuple[Array, Array]:
        used = np.flatnonzero(weights)
        root = np.sqrt(weights[used])
        block = self._gram[np.ix_(used, used)]
        block *= root
        block *= root[:, None]
        wanted = 32
        while True:
            variances, vectors = _top(block, wanted)
            kept = self._kept(variances, weights)
            if kept < len(variances) or kept == len(used):
                break
            wanted *= 2
        axes = np.zeros((len(weights), kept))
        axes[used] = root[:, None] * vectors[:, :kept] / np.sqrt(variances[:kept])
        return axes, self._gram @ axes

    def _kept(self, variances: Array, weights: Array) -> int:
        rank = min(int(np.count_nonzero(weights)), self._voxels)
        return max(broken_stick(variances, float(weights @ self._gram.diagonal()), rank), 1)

    def _refined(self, weights: Array) -> tuple[Array, Array] | None:
        """Block Lanczos in single precision. None if it does not settle."""
        if self._start is None:
            return None
        root = np.sqrt(weights, dtype=np.float32)[:, None]
        block, size = root * self._start, self._start.shape[1]
        basis = products = block[:, :0]
        for _ in range(_MOST_STEPS):
            for _ in range(2):
                block = _orthonormal(block - basis @ (basis.T @ block))
            basis = np.hstack([basis, block])
            products = np.hstack([products, self._single @ (root * block)])
            variances, rotation = np.linalg.eigh(((root * basis).T @ products).astype(float))
            variances, rotation = variances[::-1][:size], rotation[:, ::-1][:, :size].astype("f4")
            vectors, loadings = basis @ rotation, products @ rotation
            block = root * loadings - vectors * variances.astype(np.float32)
            errors, kept = np.linalg.norm(block, axis=0), self._kept(variances, weights)
            if kept + _SPARE // 2 > len(variances):
                break
            # The first one left out must still lose if it is as large as its error allows.
            is_decided = self._kept(variances + errors, weights) == kept
            if is_decided and (errors < _TOLERANCE * variances)[:kept].all():
                spread = np.sqrt(variances[:kept])
                return root * vectors[:, :kept] / spread, loadings[:, :kept] / spread
        return None


def _top(matrix: Array, count: int) -> tuple[Array, Array]:
    """At least the `count` leading eigenpairs, the largest first."""
    if len(matrix) <= _LARGEST_DENSE or 4 * count > len(matrix):
        values, vectors = np.linalg.eigh(matrix)
    else:
        values, vectors = eigsh(matrix, count, v0=np.cos(np.arange(len(matrix))))
    return values[::-1], vectors[:, ::-1]


def _orthonormal(block: Array) -> Array:
    """Several times as fast as QR. Columns that add nothing are dropped."""
    block = block / np.maximum(np.linalg.norm(block, axis=0), 1e-30)
    values, vectors = np.linalg.eigh(block.T @ block)
    real = values > 1e-5
    return block @ (vectors[:, real] / np.sqrt(values[real]))
