"""Streaming a run's image once, through all atlases."""

import logging
from pathlib import Path

import numpy as np
from scipy import sparse

from bids_fc.dataset.inputs.bold import Bold
from bids_fc.dataset.inputs.voxel_copy import VoxelCopy
from bids_fc.dataset.regions.atlases import Atlas
from bids_fc.dataset.regions.overlay import mosaic, overlay
from bids_fc.dataset.regions.weights import atlas_weights
from bids_fc.dataset.runs import Run
from bids_fc.errors import DataError
from bids_fc.settings import Denoise
from bids_fc.steps import Workspace

logger = logging.getLogger(__name__)


def smoothing_mb(run: Run, greyordinates: int, denoise: Denoise) -> int:
    """The memory of smoothing on a surface, whose weights grow with its width and the density."""
    weights = greyordinates**2 * (denoise.smoothing_fwhm or 0) ** 2 / 20_000
    return int(24 * weights * run.is_surface) // 2**20


def extract(
    workspace: Workspace, run: Run, atlases: tuple[Atlas, ...], fwhm: float | None, copy: VoxelCopy
) -> list[Path]:
    """Save each atlas's undenoised series and its table of regions in the scratch folder."""
    bold = Bold(run)
    weights = [atlas_weights(atlas, bold.grid) for atlas in atlases]
    usable, broken = bold.brain(), np.zeros(bold.grid.size, bool)
    if len(run.data) == 2 and usable.all():
        logger.warning(
            "%s has values on its medial wall, so maps and smoothing include it. fMRIPrep's "
            "--medial-surface-nan removes them.",
            run.name,
        )
    pixels = np.empty((0, 0), int) if bold.is_surface else mosaic(bold.volume_grid, usable)
    # A voxel that is ever NaN counts as outside the brain; finding one costs a second pass.
    for _ in range(2):
        matrices, coverages = zip(*(each.within(usable & ~broken) for each in weights), strict=True)
        for atlas, coverage in zip(atlases, coverages, strict=True):
            if atlas.required and not coverage.any():
                cause = f"no region of the atlas {atlas.label} overlaps the brain mask"
                raise DataError(cause, "Check that the atlas is in the run's space.", run.bold)
        matrix = sparse.vstack(matrices, format="csr")
        matrix = bold.smoothed(matrix, fwhm) if fwhm else matrix
        series, broken, mean = bold.project(matrix, pixels[pixels >= 0], copy, workspace.scratch)
        if not (broken & usable).any():
            break
    parts = np.split(series, np.cumsum([len(coverage) for coverage in coverages])[:-1], axis=1)
    files = []
    for atlas, each, coverage, part in zip(atlases, weights, coverages, parts, strict=True):
        table = each.regions.drop(columns="in_view").assign(coverage=coverage)
        columns = {name: np.array(table[name].tolist()) for name in table}
        columns["overlay"] = overlay(pixels, mean, each.matrix)
        files.append(workspace.scratch / f"{atlas.label}.npz")
        np.savez(files[-1], series=part, **columns)  # type: ignore[arg-type]
    return files
