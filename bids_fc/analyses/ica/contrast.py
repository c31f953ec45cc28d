"""Two conditions compared voxel by voxel within each network (Shirer 2012)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_fc.analyses.ica import participant_components as pca
from bids_fc.analyses.ica.settings import Ica
from bids_fc.dataset.outputs.maps import Layout
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import counted, in_words
from bids_fc.features.map_spaces import AnyMapSpace
from bids_fc.features.voxel_components import narrowed
from bids_fc.methods import ica
from bids_fc.methods.arrays import Array
from bids_fc.methods.compute import Compute
from bids_fc.methods.families import lowest_flip_p
from bids_fc.methods.intervals import mean_of
from bids_fc.results import EFFECT, Finding, Inferential, Map, Result, Table, with_interval
from bids_fc.sample import Inputs, Needs, Question, Sample, select_sample
from bids_fc.sample.facts import EVERY_BIAS
from bids_fc.settings import ALPHA

# For each network: the differences in z (participants, voxels), and those voxels' positions.
Differences = dict[str, tuple[Array, Array]]
MIN_PARTICIPANTS = 3
P_OF_EXTENT = "Family-wise p of the extent, over all networks, by sign flips of participants"
CLUSTERS = {
    **EFFECT,
    "effect": "The mean difference in z over the cluster. The same data chose it, which "
    "inflates it",
    "p": Inferential(P_OF_EXTENT),
}


def compare_conditions(
    inputs: Inputs,
    set_aside: Mapping[str, str],
    masks: dict[str, Array],
    grid: Layout,
    settings: Ica,
) -> Result:
    """Unmix each participant's two conditions alone, and compare their maps of each network.

    `masks` has the numbers on `grid` of each network's voxels.
    """
    conditions, compute = list(settings.contrast or ()), inputs.compute.named("contrast")
    makers = pca.equalised_recipe, pca.whole_recipe
    recipes = [[make(settings, condition) for make in makers] for condition in conditions]
    needs = Needs(
        [recipe.purpose for pair in recipes for recipe in pair],
        EVERY_BIAS,
        "participant level",
        voxels=True,
    )
    question = Question(conditions, "paired", name="contrast")
    check = partial(pca.require_participants, fewest=MIN_PARTICIPANTS)
    sample = select_sample(inputs, question, needs, set_aside, check=check)
    sides, sources = pca.load_conditions(sample, recipes, grid)
    space = sides[0].space
    volumes = [pd.concat(side.volumes(name) for side in sides) for name in sample.participants]
    sample = narrowed(sample, volumes, sides[0].resampling)
    inside = {
        name: row for name, mask in masks.items() if (row := np.isin(space.indices, mask)).any()
    }

    def best_matches(name: str) -> list[Array]:
        """Return for each network z (conditions, its voxels) of the best-fitting components."""
        maps = (side.maps(name) for side in sides)
        unmixed = [ica.independent_maps(x, settings.components, compute.seed) for x in maps]
        networks = np.array(list(inside.values()))
        best = np.array([z[ica.goodness_of_fit(z, networks).argmax(axis=0)] for z in unmixed])
        return [best[:, k, voxels] for k, voxels in enumerate(networks)]

    matches = list(compute.map(best_matches, sample.participants, "personal ICA"))
    differences: Differences = {}
    for k, (name, voxels) in enumerate(inside.items()):
        first, second = np.stack([by_network[k] for by_network in matches], axis=1)
        if (shared := ica.in_both_states(first, second)).any():
            differences[name] = (first - second)[:, shared], np.flatnonzero(voxels)[shared]
    result = _test_clusters(sample, differences, space, settings.permutations, compute)
    return replace(result, sources=sources)


def _test_clusters(
    sample: Sample, networks: Differences, space: AnyMapSpace, permutations: int, compute: Compute
) -> Result:
    """Return each network's map of paired t, and its clusters with their family-wise p."""
    conditions, families = sample.design.conditions, sample.families
    contrast, template = " minus ".join(conditions), sample.observations.all_runs[0].space
    differences, masks = ([pair[k] for pair in networks.values()] for k in (0, 1))
    lattices = [space.subset(mask).lattice for mask in masks]
    tests = (
        ica.cluster_test(differences, lattices, permutations, compute, families) if masks else []
    )
    maps, rows = [], []
    for k, (name, (t, clusters, p_values)) in enumerate(zip(networks, tests, strict=True)):
        label = "".join(filter(str.isalnum, name.encode("ascii", "ignore").decode())) or str(k + 1)
        path = Name.ICA_CONTRAST.in_group(space=template, network=label)
        text = f"Paired t of {contrast} within the network {name}"
        network = space.subset(masks[k])
        maps.append(Map(path, text, t, network, t_dof=[len(families) - 1]))
        for row in network.describe_clusters(t, clusters):
            means = differences[k][:, clusters == row["cluster"]].mean(axis=1)
            effect = {key: float(x) for key, x in mean_of(means, families).columns().items()}
            rows.append(row | effect | {"network": name, "p": p_values[row["cluster"] - 1]})
    columns = {"network": "The network tested"} | space.cluster_columns | CLUSTERS
    table = Table.of_rows(Name.ICA_CLUSTERS.in_group(), f"Clusters of {contrast}", rows, columns)
    finding = _finding(table.withheld(sample.balance).frame, conditions, families)
    return Result(sample, [*maps, table], [finding])


def _finding(clusters: pd.DataFrame, conditions: Sequence[str], families: Array) -> Finding:
    """Return the finding of the cluster with the lowest p."""
    p, evidence = clusters["p"].astype(float).fillna(1), "no cluster is significant"
    if len(networks := clusters["network"][p < ALPHA]):
        count, names = counted(len(networks), "significant cluster"), in_words(networks.unique())
        effect = with_interval(clusters.loc[p.idxmin()])
        evidence = f"{count}, in {names}; in the clearest, z differs by {effect}"
    claim = f"{in_words(conditions)} differ within a network"
    lowest, topic = lowest_flip_p(families), "Conditions within networks"
    return Finding(claim, evidence, min(p, default=1), lowest, "family-wise p", topic=topic)
