"""A preprocessed run, NIfTI or CIFTI, read in bounded memory."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import sparse

from bids_fc.dataset.images import Grid, open_image, read_volume, reading, smooth, volumes_of
from bids_fc.dataset.runs import Run
from bids_fc.dataset.surfaces import Greyordinates
from bids_fc.errors import DataError, UsageError
from bids_fc.methods.arrays import Array

BLOCK_VALUES = 2**21


class Bold:
    """The image of one run. "Voxels" are greyordinates in a CIFTI file."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.image = open_image(run.bold)
        if len(self.image.shape) == 3:
            raise DataError("the image is one volume, not a series", "Check the file.", run.bold)
        self.is_surface = len(self.image.shape) == 2
        self.volumes = int(self.image.shape[0 if self.is_surface else 3])
        self.grid = (
            Greyordinates.of(self.image, run.bold) if self.is_surface else Grid.of(self.image)
        )

    @property
    def volume_grid(self) -> Grid:
        if not isinstance(self.grid, Grid):
            cause = "smoothing and voxelwise analyses need volumes, and this run is CIFTI"
            raise UsageError(cause, "Drop them, or use a volume atlas and space.", self.run.bold)
        return self.grid

    def brain(self) -> Array:
        """Which voxels are inside fMRIPrep's brain mask."""
        if self.is_surface:
            return np.ones(self.grid.size, bool)
        if self.run.mask is None:
            remedy = "Restore the run's desc-brain_mask file from fMRIPrep's output."
            raise DataError("the run has no brain mask in this space", remedy, self.run.bold)
        mask, grid = read_volume(self.run.mask)
        if not grid.matches(self.volume_grid):
            cause = f"the mask ({grid}) is not on the grid of its run ({self.grid})"
            raise DataError(cause, "Use the mask that fMRIPrep wrote for it.", self.run.mask)
        return mask.ravel(order="F") > 0

    def project(self, matrix: sparse.csr_array, watched: Array) -> tuple[Array, Array, Array]:
        """Series (volumes, rows of the matrix), and the voxels used that are ever not finite.

        The third result is the mean of the `watched` voxels of a volume.
        """
        used = np.unique(matrix.indices)
        compact, mean = matrix[:, used], np.zeros(len(watched))
        series = np.zeros((self.volumes, matrix.shape[0]))
        broken = np.zeros(self.grid.size, bool)
        if self.is_surface:
            for chosen, values in self._surface_blocks(used):
                # A greyordinate outside the field of view is stored as a constant.
                flat = np.ptp(values, axis=0) == 0
                broken[used[chosen]] = ~np.isfinite(values).all(axis=0) | flat
                series += np.nan_to_num(values) @ compact[:, chosen].T
            return series, broken, mean
        for index, both in enumerate(volumes_of(self.image, np.append(used, watched))):
            values = both[: len(used)]
            mean += both[len(used) :] / self.volumes
            if not np.isfinite(values.sum()):
                broken[used[~np.isfinite(values)]] = True
                values = np.nan_to_num(values, posinf=0, neginf=0)
            series[index] = compact @ values
        return series, broken, mean

    def blocks(
        self, voxels: Array, fwhm: float | None, scratch: Path
    ) -> Iterator[tuple[slice, Array]]:
        """The series (volumes, a slice of `voxels`) of sorted voxels, a block at a time."""
        with self.turned(voxels, [fwhm], scratch) as read:
            for chosen in self.slices(len(voxels)):
                yield chosen, read(chosen, fwhm)

    @contextmanager
    def turned(
        self, voxels: Array, fwhms: Sequence[float | None], scratch: Path
    ) -> Iterator[Callable[[slice, float | None], Array]]:
        """Read the image once, for a function that gives any block at any of these smoothings.

        An image stores volume after volume, so it is turned round through a file in `scratch`.
        """

        def from_surface(chosen: slice, _fwhm: float | None) -> Array:
            return np.hstack([values for _, values in self._surface_blocks(voxels[chosen])])

        def from_spill(chosen: slice, fwhm: float | None) -> Array:
            block = np.empty((self.volumes, chosen.stop - chosen.start), np.float32)
            for index, row in enumerate(block):
                spill.seek(
                    4 * ((index * len(fwhms) + fwhms.index(fwhm)) * len(voxels) + chosen.start)
                )
                spill.readinto(row.data.cast("B"))
            block[np.isinf(block)] = np.nan
            return block

        if self.is_surface and not any(fwhms):
            yield from_surface
            return
        grid = self.volume_grid
        with tempfile.TemporaryFile(dir=scratch) as spill:
            for values in volumes_of(self.image, slice(None) if any(fwhms) else voxels):
                for fwhm in fwhms:
                    own = _blurred(values, grid, fwhm) if fwhm else values
                    spill.write((own[voxels] if any(fwhms) else own).astype(np.float32).data)
            yield from_spill

    def slices(self, count: int) -> list[slice]:
        step = max(BLOCK_VALUES // self.volumes, 1)
        return [slice(start, min(start + step, count)) for start in range(0, count, step)]

    def _surface_blocks(self, voxels: Array) -> Iterator[tuple[slice, Array]]:
        for span in self.slices(self.grid.size):
            chosen = slice(*np.searchsorted(voxels, [span.start, span.stop]))
            if chosen.stop > chosen.start:
                with reading(self.run.bold):
                    values = np.asarray(self.image.dataobj[:, span], float)
                yield chosen, values[:, voxels[chosen] - span.start]


def _blurred(values: Array, grid: Grid, fwhm: float) -> Array:
    finite = np.isfinite(values)
    volume = np.where(finite, values, 0).reshape(grid.shape, order="F")
    return np.where(finite, smooth(volume, grid, fwhm).ravel(order="F"), np.nan)
