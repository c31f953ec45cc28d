"""Regions from group ICA, and contrasts of conditions within its networks (Shirer 2012)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_fc.analyses.registry import Analysis
from bids_fc.dataset.images import Grid
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.regions.atlases import NO_NETWORK, resolve_atlas
from bids_fc.dataset.regions.masks import is_subcortical
from bids_fc.dataset.regions.weights import atlas_weights
from bids_fc.errors import DataError, UsageError, listing
from bids_fc.methods import ica
from bids_fc.methods.arrays import Array
from bids_fc.methods.resampling import in_parallel, progress
from bids_fc.sample import cluster_table
from bids_fc.sample.cohort import Cohort
from bids_fc.sample.components import GroupComponents, load_components
from bids_fc.sample.results import Results
from bids_fc.signals.components import Recipe, component_step
from bids_fc.signals.person import Person
from bids_fc.steps import Step
from bids_fc.study import ALPHA, Ica, Study

MIN_PAIRED_PEOPLE = 3
COMPONENTS = {
    "component": "The volume of the z map, from 1; [ica] networks selects by this number",
    "network": "The name under which it was kept; n/a if it was not",
    "peak": "Its highest z",
    "regions": "The regions that it gave",
}
REGIONS = {"index": "The label in the image", "name": "The region", "network": "Its network"}
CLUSTERS = (
    {"network": "The network tested"}
    | cluster_table.COLUMNS
    | {"p": "Family-wise p of the extent, over all networks, by sign flips of participants"}
)


def _recipe(settings: Ica, condition: str) -> Recipe:
    # Twice the final number, so that the group's components are not cut short in any one person.
    return Recipe(f"ica{condition}", (condition,), 2 * settings.components, settings.mask)


def participant(person: Person, study: Study) -> list[Step]:
    assert study.ica
    learned = study.ica.conditions or tuple(study.conditions) or person.tasks
    conditions = dict.fromkeys((*learned, *(study.ica.contrast or ())))
    return [component_step(person, _recipe(study.ica, name), study.denoise) for name in conditions]


def group(cohort: Cohort, study: Study, results: Results) -> None:
    settings = study.ica
    assert settings
    if max(settings.networks, default=0) > settings.components:
        raise UsageError(
            f"there are only {settings.components} components", "Correct [ica] networks."
        )
    cohort.named(settings.named_conditions())
    held_out = cohort.people.matching(settings.leave_out) if settings.leave_out else []
    people = [name for name in cohort.runs if name not in held_out]
    conditions, space = cohort.named(settings.conditions), cohort.all_runs[0].space
    stored = _on_shared_voxels(
        [load_components(cohort, people, _recipe(settings, c), results, 1) for c in conditions]
    )
    results.uses(path for each in stored for pair in each.files.values() for path in pair)
    grid, voxels = stored[0].grid, stored[0].voxels
    sources = progress([(each, name) for each in stored for name in each.files], "pooling")
    pooled = ica.pooled_maps((each.maps(name) for each, name in sources), settings.components)
    z = ica.independent_maps(pooled, settings.components, study.seed)
    about = "Group independent components, in standard deviations of each map's background"
    results.image(
        results.path(Name.ICA_MAPS, space=space), grid.image(z.T.astype(np.float32), voxels), about
    )

    names = _select(z, grid, voxels, settings, space)
    labels, owners = _split(z[list(names)], grid, voxels, settings, space)
    networks = np.array(list(names.values()), object)[owners]
    rows = [
        dict(
            zip(
                COMPONENTS,
                (k + 1, names.get(k), z[k].max(), (networks == names.get(k)).sum()),
                strict=True,
            )
        )
        for k in range(len(z))
    ]
    results.rows(results.path(Name.ICA_COMPONENTS), rows, "The components", COMPONENTS)
    learned = sorted({name for each in stored for name in each.files})
    results.facts["Space"] = space
    results.methods = _methods(settings, conditions, len(learned), study.seed)
    if not len(networks):
        results.findings.append(
            f"No region survived the thresholds (the highest z is {z.max():.1f}), so there is no "
            "atlas. Lower [ica] z or min_voxels."
        )
        return
    _write_atlas(labels, networks, grid, learned, space, results)
    if settings.contrast:
        masks = {
            name: np.isin(labels, 1 + np.flatnonzero(networks == name))
            for name in dict.fromkeys(networks)
        }
        _contrast(cohort, people, masks, grid, settings, study.seed, results)


def _on_shared_voxels(sets: Sequence[GroupComponents]) -> list[GroupComponents]:
    if not all(each.grid.matches(sets[0].grid) for each in sets):
        raise DataError(
            "the conditions' runs are on different grids", "Use one resolution for all."
        )
    counts = np.bincount(np.concatenate([each.voxels for each in sets]))
    shared = np.flatnonzero(counts == len(sets))
    return [GroupComponents(each.files, each.sidecars, each.grid, shared) for each in sets]


def _select(z: Array, grid: Grid, voxels: Array, settings: Ica, space: str) -> dict[int, str]:
    """The names of the components that are kept, by their index."""
    if not settings.reference:
        numbers = settings.networks or range(1, len(z) + 1)
        return {number - 1: f"IC{number:02d}" for number in numbers}
    weights = atlas_weights(resolve_atlas([settings.reference], space), grid)
    member = pd.get_dummies(weights.regions["network"]).drop(columns=NO_NETWORK, errors="ignore")
    inside = member.to_numpy(float).T @ weights.matrix[:, voxels] > 0
    names, inside = member.columns[inside.any(axis=1)], inside[inside.any(axis=1)]
    if not len(names):
        cause = "the reference atlas has no network inside the mask"
        raise DataError(cause, "Give one with a network column.", settings.reference)
    return {
        component: names[network] for component, network in ica.match_networks(z, inside).items()
    }


def _split(z: Array, grid: Grid, voxels: Array, settings: Ica, space: str) -> tuple[Array, Array]:
    deep = is_subcortical(grid.coordinates(voxels)) & space.startswith("MNI152")
    is_deep = grid.volume(deep, voxels)
    height = np.where(is_deep, settings.subcortical_z, settings.z)
    smallest = np.where(is_deep, settings.subcortical_min_voxels, settings.min_voxels)
    return ica.split_into_regions(grid.volume(z.T.astype(np.float32), voxels), height, smallest)


def _write_atlas(
    labels: Array, networks: Array, grid: Grid, learned: list[str], space: str, results: Results
) -> None:
    table = pd.DataFrame({"index": np.arange(1, len(networks) + 1), "network": networks})
    table.insert(
        1, "name", table["network"] + "_" + (table.groupby("network").cumcount() + 1).astype(str)
    )
    path, about = results.path(Name.ICA_ATLAS, space=space), "Regions learned by group ICA"
    results.image(path, grid.image(labels.ravel(order="F"), np.arange(grid.size)), about)
    # The image and its table share one sidecar, which this second call completes.
    results.table(
        results.path(Name.ICA_REGIONS, space=space), table, about, REGIONS, LearnedFrom=learned
    )
    results.findings.append(
        f"Group ICA of {len(learned)} people gave {len(table)} regions in "
        f"{table['network'].nunique()} networks. To use them, give --atlas "
        f"{path.relative_to(results.folders.output)} from the output folder."
    )


def _contrast(
    cohort: Cohort,
    people: list[str],
    masks: dict[str, Array],
    grid: Grid,
    settings: Ica,
    seed: int,
    results: Results,
) -> None:
    assert settings.contrast
    recipes = [_recipe(settings, name) for name in settings.contrast]
    pair = _on_shared_voxels(
        [load_components(cohort, people, each, results, MIN_PAIRED_PEOPLE) for each in recipes]
    )
    paired = [name for name in pair[0].files if name in pair[1].files]
    if len(paired) < MIN_PAIRED_PEOPLE or not pair[0].grid.matches(grid):
        cause = (
            f"under {MIN_PAIRED_PEOPLE} people have {listing(settings.contrast)} on the networks' "
            "grid"
        )
        raise DataError(cause, "Add people, or remove [ica] contrast.")
    results.uses(path for each in pair for name in paired for path in each.files[name])
    voxels = pair[0].voxels
    known = grid.volume(np.ones(len(voxels), bool), voxels)
    masks = {name: mask & known for name, mask in masks.items() if (mask & known).any()}
    inside = np.array([mask.ravel(order="F")[voxels] for mask in masks.values()])

    def best_matches(stored: GroupComponents, name: str) -> Array:
        z = ica.independent_maps(stored.maps(name), settings.components, seed)
        return z[ica.goodness_of_fit(z, inside).argmax(axis=0)]

    def difference(name: str) -> list[Array]:
        maps = best_matches(pair[0], name) - best_matches(pair[1], name)
        return [
            grid.volume(each, voxels)[mask] for each, mask in zip(maps, masks.values(), strict=True)
        ]

    by_network = [
        np.array(each)
        for each in zip(*in_parallel(difference, paired, "personal ICA"), strict=True)
    ]
    tests = ica.cluster_test(by_network, list(masks.values()), settings.permutations, seed)
    (a, b), rows = settings.contrast, []
    for number, (name, (t, clusters, p)) in enumerate(zip(masks, tests, strict=True), 1):
        label = "".join(filter(str.isalnum, name.encode("ascii", "ignore").decode())) or str(number)
        path = results.path(Name.ICA_CONTRAST, space=cohort.all_runs[0].space, network=label)
        image = grid.image(t.ravel(order="F").astype(np.float32), np.arange(grid.size))
        results.image(path, image, f"Paired t of {a} minus {b} within the network {name}")
        described = cluster_table.describe_clusters(t, clusters, grid)
        rows += [row | {"network": name, "p": each} for row, each in zip(described, p, strict=True)]
    table = results.rows(
        results.path(Name.ICA_CLUSTERS), rows, f"Clusters of {a} minus {b}", CLUSTERS
    )
    found = table[table["p"] < ALPHA]
    results.findings.append(
        f"{a} and {b} differ within {listing(found['network'].unique())}; significant clusters: "
        f"{len(found)}."
        if len(found)
        else f"There is no evidence that {a} and {b} differ within any network."
    )
    results.methods += (
        f" For {len(paired)} participants, ICA was also run on {a} and on {b} alone, and the "
        "component that best fitted each network was chosen (Greicius 2004). Paired t maps "
        f"within the networks were thresholded at p = {ica.CLUSTER_HEIGHT}, and cluster extents "
        f"tested against the largest in {settings.permutations:,} sign flips."
    )


def _methods(settings: Ica, conditions: list[str], people: int, seed: int) -> str:
    kept = (
        f"The best match to each network of {settings.reference.rpartition('/')[2]} was"
        if settings.reference
        else f"Components {listing(settings.networks)} were"
        if settings.networks
        else "All components, artefacts included, were"
    )
    return (
        f"Regions were made as in Shirer 2012. {settings.components} spatial components were "
        f"estimated by FastICA (Hyvärinen 1999; seed {seed}) from {listing(conditions)} in "
        f"{people} participants. {kept} kept, thresholded at z = {settings.z:g} and "
        f"{settings.min_voxels} voxels in cortex and z = {settings.subcortical_z:g} and "
        f"{settings.subcortical_min_voxels} voxels below it, and split into connected regions."
    )


ANALYSIS = Analysis(group, participant, reads=("mask", "reference"))
