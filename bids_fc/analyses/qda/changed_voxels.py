"""The test of which voxels change their connectivity between two conditions."""

from functools import partial

import numpy as np

from bids_fc.analyses.qda.settings import Qda
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import counted, in_words
from bids_fc.features.map_spaces import AnyMapSpace
from bids_fc.methods.compute import Compute
from bids_fc.methods.families import lowest_flip_p
from bids_fc.methods.qda.discriminant import Discriminant
from bids_fc.methods.qda.voxelwise import agreement, voxel_test
from bids_fc.results import EFFECT, Finding, Inferential, Map, Result, Table, with_interval
from bids_fc.sample import Sample
from bids_fc.settings import ALPHA

CHANGE = "How alike people's changes of connectivity are, in SDs"
P_FWE = Inferential("Family-wise p of that change; 1 outside the mask")
COLUMNS = {
    **EFFECT,
    "effect": "How alike people's changes are in the cluster, from 0 (unrelated) to 1 (the same). "
    "The same data chose the cluster, which inflates it",
    "p_fwe": Inferential("The family-wise p of its peak"),
}


def find_changed_voxels(
    sample: Sample, model: Discriminant, space: AnyMapSpace, settings: Qda, compute: Compute
) -> Result:
    """Return the maps of the change and of its p, and the clusters of significant voxels."""
    test = voxel_test(model, settings.permutations, compute)
    path = partial(Name.QDA_TEST.in_group, space=sample.observations.all_runs[0].space)
    change = Map(path(stat="change"), CHANGE, test.statistic, space)
    p_map = Map(path(stat="pfwe"), P_FWE, test.p_fwe, space)
    # Clusters of significant voxels would give away p-values that are withheld.
    p = p_map.withheld(sample.balance).values
    clusters = space.lattice.clusters(p < ALPHA)
    rows, coefficients = space.describe_clusters(test.statistic, clusters), model.differences()
    for row in rows:
        voxels = np.flatnonzero(clusters == row["cluster"])
        effect = agreement(model, coefficients, voxels).columns()
        row |= {name: float(value) for name, value in effect.items()} | {"p_fwe": p[voxels].min()}
    description = f"Clusters of {space.noun}s at family-wise p < {ALPHA}"
    table = Table.of_rows(
        Name.QDA_VOXELS.in_group(), description, rows, space.cluster_columns | COLUMNS
    )
    evidence = f"{(p < ALPHA).sum():,} of {len(p):,} {space.noun}s change"
    if rows:
        evidence += f", in {counted(len(rows), 'cluster')}; in the largest, people's changes "
        evidence += f"agree at {with_interval(rows[0], '.2f')}"
    claim = f"connectivity differs between {in_words(sample.design.conditions)}"
    lowest, topic = lowest_flip_p(model.families), f"The {space.noun}s that change"
    finding = Finding(claim, evidence, p.min(), lowest, "family-wise p", topic=topic)
    return Result(sample, [change, p_map, table], [finding])
