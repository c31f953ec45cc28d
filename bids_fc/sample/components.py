"""Several people's stored voxel components."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_fc.dataset.files import content_digest
from bids_fc.dataset.images import Grid, open_image, stream_volumes
from bids_fc.dataset.outputs.names import sidecar_of
from bids_fc.dataset.outputs.stored import read_frame, read_sidecar
from bids_fc.errors import DataError, listing
from bids_fc.methods.arrays import Array
from bids_fc.sample.agreement import agreed
from bids_fc.sample.cohort import Cohort
from bids_fc.sample.results import Results
from bids_fc.sample.volumes import having_all
from bids_fc.signals.components import ONE_GRID, Recipe, component_paths, provenance_of


@dataclass(frozen=True)
class GroupComponents:
    """Several people's stored components, on the voxels that all of them have."""

    files: dict[str, tuple[Path, Path]]
    sidecars: dict[str, dict[str, Any]]
    grid: Grid
    voxels: Array

    def maps(self, participant: str) -> Array:
        return np.array(list(stream_volumes(self.files[participant][0], self.voxels)), np.float32)

    def volumes(self, participant: str) -> pd.DataFrame:
        return read_frame(self.files[participant][1])


def load_components(
    cohort: Cohort, people: Sequence[str], recipe: Recipe, results: Results, fewest: int
) -> GroupComponents:
    relevant = {n: r for n, r in results.runs_in(cohort, recipe.conditions).items() if n in people}
    runs = having_all(relevant, recipe.conditions, results)
    failed = results.failures(list(runs), recipe.purpose)
    runs = {name: own for name, own in runs.items() if name not in failed}
    if len(runs) < fewest:
        cause = f"only {len(runs)} people have {listing(recipe.conditions)}; {fewest} are needed"
        raise DataError(f"{cause}. {' '.join(results.notes)}".rstrip(". "), "Add participants.")
    files = {
        name: component_paths(cohort.folders.output, own[0], recipe.purpose)
        for name, own in runs.items()
    }
    sidecars = {
        name: _current(files[name], provenance_of(own, recipe.conditions))
        for name, own in runs.items()
    }
    wanted: dict[str, Any] = {"conditions": list(recipe.conditions), "components": recipe.count}
    if recipe.own_mask:
        wanted["mask"] = content_digest(recipe.own_mask)
    agreed(
        recipe.purpose, {files[n][0]: each.get("Settings") for n, each in sidecars.items()}, wanted
    )
    results.uses(path for pair in files.values() for path in pair)
    return GroupComponents(files, sidecars, *_shared_voxels(files, results))


def _current(files: tuple[Path, Path], provenance: dict[str, Any]) -> dict[str, Any]:
    if not all(path.exists() and sidecar_of(path).exists() for path in files):
        return {}
    sidecar = read_sidecar(files[0])
    return sidecar if sidecar["Runs"] == provenance else {}


def _shared_voxels(files: Mapping[str, tuple[Path, Path]], results: Results) -> tuple[Grid, Array]:
    grids = {name: Grid.of(open_image(maps)) for name, (maps, _) in files.items()}
    usual = pd.Series(list(grids.values())).value_counts().index[0]
    if odd := [f"{name} ({grid})" for name, grid in grids.items() if not grid.matches(usual)]:
        raise DataError(f"the grid of {listing(odd)} differs from the others' ({usual})", ONE_GRID)
    count, own = np.zeros(usual.size, int), {}
    for name, (maps, _) in files.items():
        present = next(stream_volumes(maps)) != 0
        count, own[name] = count + present, present.sum()
    shared, anywhere = np.flatnonzero(count == len(files)), (count > 0).sum()
    if len(shared) < anywhere:
        smallest = listing(sorted(own, key=own.__getitem__)[:3])
        if not len(shared):
            raise DataError("no voxel is in everyone's mask", f"Check the masks of {smallest}.")
        results.note(
            f"{anywhere - len(shared):,} of {anywhere:,} voxels are lacking in some people and "
            f"were dropped for all; {smallest} have the fewest."
        )
    return usual, shared
