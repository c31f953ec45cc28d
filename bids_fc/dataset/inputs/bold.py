"""A preprocessed run, in a volume or on a surface, read in bounded memory."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bids_fc.dataset.images import Grid, open_image, read_volume, smooth, volume_readers
from bids_fc.dataset.inputs.surface_series import SurfaceSeries, slices
from bids_fc.dataset.inputs.voxel_copy import VoxelCopy
from bids_fc.dataset.regions.weights import smoothed
from bids_fc.dataset.runs import Run
from bids_fc.dataset.surfaces import Greyordinates
from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array


class Bold:
    """The image of one run. "Voxels" are greyordinates on a surface."""

    def __init__(self, run: Run) -> None:
        self.run, self.is_surface = run, run.is_surface
        self.grid: Grid | Greyordinates
        if self.is_surface:
            self._surface = SurfaceSeries(run)
            self.volumes, self.grid = self._surface.volumes, self._surface.layout
            return
        self.image = open_image(run.bold)
        if len(self.image.shape) != 4:
            raise DataError("the image is one volume, not a series", "Check the file.", run.bold)
        self.volumes, self.grid = int(self.image.shape[3]), Grid.of(self.image)

    @property
    def volume_grid(self) -> Grid:
        assert isinstance(self.grid, Grid), "surfaces are never resampled"
        return self.grid

    def brain(self) -> Array:
        """Which voxels are inside fMRIPrep's brain mask. On a surface, those with a signal."""
        if self.is_surface:
            return self._surface.usable.copy()
        if self.run.mask is None:
            remedy = "Restore the run's desc-brain_mask file from fMRIPrep's output."
            raise DataError("the run has no brain mask in this space", remedy, self.run.bold)
        mask, grid = read_volume(self.run.mask)
        if not grid.matches(self.volume_grid):
            cause = f"the mask ({grid}) is not on the grid of its run ({self.grid})"
            raise DataError(cause, "Use the mask that fMRIPrep wrote for it.", self.run.mask)
        return mask.ravel(order="F") > 0

    def smoothed(self, matrix: sparse.csr_array, fwhm: float) -> sparse.csr_array:
        """Weights (rows, voxels) that give of the image what `matrix` gives of the smoothed one."""
        if isinstance(self.grid, Grid):
            return smoothed(matrix, self.grid, fwhm)
        return matrix @ self.grid.geometry.smoothing(self.brain(), fwhm)

    def project(
        self, matrix: sparse.csr_array, watched: Array, copy: VoxelCopy, scratch: Path
    ) -> tuple[Array, Array, Array]:
        """Series (volumes, rows of the matrix), and the voxels used that are ever not finite.

        The third result is the mean of the `watched` voxels of a volume. A `copy` is left
        on the way.
        """
        used = np.unique(matrix.indices)
        compact, mean = matrix[:, used], np.zeros(len(watched))
        series = np.zeros((self.volumes, matrix.shape[0]))
        broken = np.zeros(self.grid.size, bool)
        if self.is_surface:
            by_column = matrix.tocsc()
            for volumes, span, values in self._surface.tiles():
                series[volumes] += values.astype(float) @ by_column[:, span].T
            return series, broken, mean
        brain = np.flatnonzero(self.brain()) if copy.fwhms else used
        size = 4 * self.volumes * len(brain) * len(copy.fwhms)
        with copy.writing(self.run, scratch, size) as write:
            for index, pick in enumerate(volume_readers(self.image)):
                mean += pick(watched)
                series[index] = compact @ (values := pick(used).astype(float))
                if not np.isfinite(series[index]).all():
                    broken[used[~np.isfinite(values)]] = True
                    series[index] = compact @ np.nan_to_num(values, posinf=0, neginf=0)
                if write:
                    for version in self._versions(pick, brain, copy.fwhms):
                        write(version)
        mean /= self.volumes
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
        For the whole brain, that is the copy that extraction left, if there is one.
        """

        def from_surface(chosen: slice, _fwhm: float | None) -> Array:
            return self._surface.columns(voxels[chosen])

        def from_spill(chosen: slice, fwhm: float | None) -> Array:
            block = np.empty((self.volumes, chosen.stop - chosen.start), np.float32)
            for index, row in enumerate(block):
                spill.seek(
                    4 * ((index * len(fwhms) + fwhms.index(fwhm)) * len(voxels) + chosen.start)
                )
                spill.readinto(row.data.cast("B"))
            block[np.isinf(block)] = np.nan
            return block

        if self.is_surface and self._surface.is_cifti and not any(fwhms):
            yield from_surface
            return
        copy = VoxelCopy(fwhms).path(self.run, scratch)
        with ExitStack() as stack:
            spill: Any = None
            if not self.is_surface and np.array_equal(voxels, np.flatnonzero(self.brain())):
                with suppress(FileNotFoundError):
                    spill = stack.enter_context(copy.open("rb", buffering=0))
            if spill is None:
                spill = stack.enter_context(tempfile.TemporaryFile(dir=scratch))
                for values in self._each_volume(voxels, fwhms, scratch):
                    spill.write(np.ascontiguousarray(values, np.float32).data)
            yield from_spill

    def slices(self, count: int) -> list[slice]:
        return slices(count, self.volumes)

    def _versions(
        self, pick: Callable[[Array | slice], Array], voxels: Array, fwhms: Sequence[float | None]
    ) -> Iterator[Array]:
        """Yield the (voxels,) of one volume at each smoothing."""
        for fwhm in fwhms:
            if fwhm:
                yield _blurred(pick(slice(None)).astype(float), self.volume_grid, fwhm)[voxels]
            else:
                yield pick(voxels)

    def _each_volume(
        self, voxels: Array, fwhms: Sequence[float | None], scratch: Path
    ) -> Iterator[Array]:
        """Yield (voxels,) for each volume, and within it for each smoothing."""
        if isinstance(self.grid, Grid):
            for pick in volume_readers(self.image):
                yield from self._versions(pick, voxels, fwhms)
            return
        kernels = {f: self.grid.geometry.smoothing(self.brain(), f) for f in fwhms if f}
        for stack in self._surface.stacks(scratch):
            versions = [(kernels[f] @ stack.T).T if f else stack for f in fwhms]
            yield from (each[k, voxels] for k in range(len(stack)) for each in versions)


def _blurred(values: Array, grid: Grid, fwhm: float) -> Array:
    finite = np.isfinite(values)
    volume = np.where(finite, values, 0).reshape(grid.shape, order="F")
    return np.where(finite, smooth(volume, grid, fwhm).ravel(order="F"), np.nan)
