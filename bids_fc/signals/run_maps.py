"""One run's voxelwise maps, from one reading of its image."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from bids_fc.dataset.inputs.bold import Bold
from bids_fc.dataset.outputs.maps import SEED
from bids_fc.dataset.regions.networks import Networks
from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array, zscore
from bids_fc.methods.connectivity import fisher
from bids_fc.methods.networks import time_courses, unmixing
from bids_fc.methods.signal.cleaning import Cleaner, drifts
from bids_fc.settings import Denoise, Maps
from bids_fc.signals.design import build_design

PERCENT, OWN_UNITS = "percent of the brain's mean", "the image's"
# Voxels are denoised in blocks that stay in the processor's cache.
_CACHED_VALUES, _FEWEST_VOXELS = 2**16, 64


def smoothings(settings: Maps, denoise: Denoise) -> list[float | None]:
    """Return the widths at which the maps read an image. ReHo takes it unsmoothed."""
    is_only_reho = tuple(settings.names) == ("reho",) and not settings.networks
    widths = [denoise.smoothing_fwhm or None] * (not is_only_reho)
    return list(dict.fromkeys(widths + [None] * ("reho" in settings.names)))


def run_maps(
    bold: Bold,
    voxels: Array,
    seeds: Sequence[sparse.csr_array],
    networks: Networks | None,
    conditions: Mapping[str, Array],
    settings: Maps,
    denoise: Denoise,
    scratch: Path,
) -> tuple[dict[str, Array], str]:
    """For each condition, (maps, voxels): the settings', then the networks'. Also their unit."""
    names = (*settings.names, *(networks.names.values() if networks else ()))
    fwhm = denoise.smoothing_fwhm or None
    design = build_design(bold.run, bold.volumes, denoise)
    maps = {name: np.empty((len(names), len(voxels)), np.float32) for name in conditions}
    with bold.turned(voxels, smoothings(settings, denoise), scratch) as read:

        def blocks(width: float | None) -> Iterator[tuple[slice, Array]]:
            step = max(_CACHED_VALUES // bold.volumes, _FEWEST_VOXELS)
            for chosen in bold.slices(len(voxels)):
                block = read(chosen, width)
                for first in range(0, block.shape[1], step):
                    part, start = block[:, first : first + step], chosen.start + first
                    yield slice(start, start + part.shape[1]), part

        if seeds:
            weights = sparse.vstack(seeds, format="csc")[:, voxels]
            used = (each for each in bold.slices(len(voxels)) if weights[:, each].nnz)
            series = design.clean(
                np.sum([_weighted(read(each, fwhm), weights[:, each]) for each in used], axis=0)
            )
            for name in np.array(list(settings.seeds))[np.isnan(series).all(axis=0)]:
                raise DataError(f"the seed {name} has no signal", "Check its place.", bold.run.bold)
            _seed_maps(blocks(fwhm), series, design.clean, conditions, maps)
        unit = OWN_UNITS
        if {"alff", "falff"} & set(names):
            # With no filter to remove it, a drift would leak into the band.
            trend = drifts(bold.volumes, int(bool(denoise.high_pass) and not denoise.polynomial))
            regressors = np.hstack([design.matrix, trend])
            unfiltered = Cleaner(regressors, design.clean.kept, design.clock.tr)
            unit = _amplitude_maps(
                blocks(fwhm), unfiltered, design.clock.tr, settings, conditions, maps
            )
        if networks:
            courses = _network_courses(blocks(fwhm), networks, bold, voxels, design.clean)
            rows = {name: own[len(settings.names) :] for name, own in maps.items()}
            unit = _network_maps(
                blocks(fwhm), courses, list(networks.names), design.clean, conditions, rows
            )
        if "reho" in names:
            for name, values in _homogeneity(blocks(None), design.clean, bold, voxels, conditions):
                maps[name][names.index("reho")] = values
    return maps, unit


def _weighted(block: Array, weights: sparse.csc_array) -> Array:
    """A voxel that is ever NaN counts as outside the seed."""
    used = np.flatnonzero(np.diff(weights.indptr))
    values = block[:, used].astype(float)
    return np.where(np.isnan(values).any(axis=0), 0, values) @ weights[:, used].T


Blocks = Iterable[tuple[slice, Array]]


def _seed_maps(
    blocks: Blocks,
    seeds: Array,
    clean: Cleaner,
    conditions: Mapping[str, Array],
    maps: Mapping[str, Array],
) -> None:
    standard = {name: zscore(seeds[volumes]).T for name, volumes in conditions.items()}
    rows = {
        name: np.isin(np.flatnonzero(clean.kept), volumes) for name, volumes in conditions.items()
    }
    for chosen, block in blocks:
        residuals = clean.residuals(block)
        for name, own in rows.items():
            values = residuals if own.all() else residuals[own] - residuals[own].mean(axis=0)
            size = np.sqrt(len(values) * np.einsum("tv,tv->v", values, values))
            maps[name][: seeds.shape[1], chosen] = fisher(standard[name] @ values / size)


def _amplitude_maps(
    blocks: Blocks,
    clean: Cleaner,
    tr: float,
    settings: Maps,
    conditions: Mapping[str, Array],
    maps: Mapping[str, Array],
) -> str:
    from bids_fc.methods.voxel_measures import amplitudes

    levels, names = [], settings.names
    for chosen, block in blocks:
        residuals = clean(block)
        levels.append(_levels(block[clean.kept], residuals[clean.kept.argmax()]))
        for name, volumes in conditions.items():
            for measure, values in zip(
                ("alff", "falff"), amplitudes(residuals, volumes, tr, settings.band), strict=True
            ):
                if measure in names:
                    maps[name][names.index(measure), chosen] = values
    scale, unit = _scale(levels)
    for own in maps.values() if "alff" in names else ():
        own[names.index("alff")] *= scale
    return unit


def _levels(series: Array, residual: Array) -> Array:
    """The mean and the spread (2, voxels) of those voxels that have a `residual`."""
    return np.array([series.mean(axis=0, dtype=float), series.std(axis=0)])[:, ~np.isnan(residual)]


def _scale(levels: Sequence[Array]) -> tuple[float, str]:
    """Scanners differ in gain, so amplitudes are scaled by the brain's mean, if it has one."""
    mean, spread = np.hstack(levels).mean(axis=1)
    return (100 / mean, PERCENT) if mean > spread else (1.0, OWN_UNITS)


def _network_courses(
    blocks: Blocks, networks: Networks, bold: Bold, voxels: Array, clean: Cleaner
) -> Array:
    """Denoising is linear and the same at every voxel, so it can follow the spatial regression."""
    maps, courses = networks.on(bold, voxels), np.zeros((bold.volumes, networks.count))
    try:
        courses[clean.kept] = time_courses((block[clean.kept], maps[:, at]) for at, block in blocks)
    except DataError as error:
        raise DataError(error.cause, error.remedy, error.where or networks.path) from None
    return clean(courses)


def _network_maps(
    blocks: Blocks,
    courses: Array,
    wanted: Sequence[int],
    clean: Cleaner,
    conditions: Mapping[str, Array],
    maps: Mapping[str, Array],
) -> str:
    # Each matrix spans all uncensored volumes, and is 0 at those of other conditions.
    matrices, levels = {}, []
    for name, volumes in conditions.items():
        matrix = np.zeros((len(wanted), len(courses)))
        matrix[:, volumes] = unmixing(courses[volumes])[wanted]
        matrices[name] = matrix[:, clean.kept]
    for chosen, block in blocks:
        residuals = clean.residuals(block)
        levels.append(_levels(block[clean.kept], residuals[0]))
        for name, matrix in matrices.items():
            maps[name][:, chosen] = matrix @ residuals
    scale, unit = _scale(levels)
    for name in maps:
        maps[name][:] *= scale
    return unit


def _homogeneity(
    blocks: Blocks, clean: Cleaner, bold: Bold, voxels: Array, conditions: Mapping[str, Array]
) -> Iterator[tuple[str, Array]]:
    from bids_fc.methods.voxel_measures import doubled_ranks, regional_homogeneity

    neighbours = bold.grid.neighbours(voxels, corners=True)
    ranks: dict[str, Array] = {}
    for chosen, block in blocks:
        residuals = clean(block)
        for name, volumes in conditions.items():
            own = doubled_ranks(residuals[volumes])
            if name not in ranks:
                ranks[name] = np.empty((len(voxels), len(volumes)), own.dtype)
            ranks[name][chosen] = own
    return ((name, regional_homogeneity(own, neighbours)) for name, own in ranks.items())


def joined(maps: Sequence[Array], volumes: Sequence[int], names: Sequence[str]) -> Array:
    """Runs' (maps, voxels), weighted by their volumes. Seeds are joined as correlations."""
    is_seed = np.char.startswith(names, SEED)[:, None]
    mean = sum(
        np.where(is_seed, np.tanh(each, dtype=float), each) * count
        for each, count in zip(maps, volumes, strict=True)
    ) / sum(volumes)
    return np.where(is_seed, fisher(np.asarray(mean)), mean).astype(np.float32)
