"""Slices on which an atlas can be checked against a run's mean image."""

import numpy as np
from nibabel import orientations
from scipy import sparse

from bids_fc.dataset.images import Grid
from bids_fc.methods.arrays import Array


def mosaic(grid: Grid, inside: Array) -> Array:
    """The voxel at each square pixel of a sagittal, a coronal and an axial slice; -1 for none.

    They pass a little to one side of the middle of the voxels `inside`, to miss the midline.
    """
    turn = orientations.io_orientation(grid.affine)
    numbers = orientations.apply_orientation(
        np.arange(grid.size, dtype=np.int32).reshape(grid.shape, order="F"), turn
    )
    sizes = grid.voxel_sizes[np.argsort(turn[:, 0])]
    places, slices = np.nonzero(inside[numbers]), []
    for axis, own in enumerate(places):
        plane = numbers.take(int(np.quantile(own, 0.55)) if len(own) else 0, axis)
        steps = (
            np.arange(0, n, sizes.min() / size).astype(int).clip(0, n - 1)
            for n, size in zip(plane.shape, np.delete(sizes, axis), strict=True)
        )
        slices.append(plane[np.ix_(*steps)].T[::-1])
    height = max(map(len, slices))
    return np.hstack(
        [np.pad(each, ((height - len(each), 0), (0, 1)), constant_values=-1) for each in slices]
    )


def overlay(pixels: Array, mean: Array, regions: sparse.csr_array) -> Array:
    """(rows, columns, 2): the `mean` of each pixel that is a voxel, and its region from 1."""
    layers, shown = np.zeros((*pixels.shape, 2), np.float32), pixels >= 0
    own = regions[:, pixels[shown]].tocoo()
    labels, order = np.zeros(shown.sum()), np.argsort(own.data, kind="stable")
    labels[own.col[order]] = own.row[order] + 1
    layers[shown] = np.column_stack([np.nan_to_num(mean, posinf=0, neginf=0), labels])
    return layers
