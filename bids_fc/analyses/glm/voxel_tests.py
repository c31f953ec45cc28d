"""Testing a map, with threshold-free cluster enhancement."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_fc.analyses.glm.clearest import SHOWN, Clearest, effect_on
from bids_fc.analyses.glm.correction import Tested, corrected_table
from bids_fc.analyses.glm.finding import conclude
from bids_fc.analyses.glm.observation_values import FEWEST_ROWS, observations_table
from bids_fc.analyses.glm.settings import Glm
from bids_fc.analyses.glm.tested_features import TestedFeatures
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import counted
from bids_fc.methods.compute import Compute
from bids_fc.methods.glm.bootstrap import as_z
from bids_fc.methods.glm.tfce import map_test
from bids_fc.results import EFFECT, Inferential, Map, Result, Table
from bids_fc.settings import ALPHA

MAPS = {
    "effect": "The effect",
    "t": "The effect over its robust (HC3) error",
    "p_fwe": Inferential(
        "Family-wise p of its TFCE, over all voxels and both signs; 1 outside the mask"
    ),
}
COLUMNS = {
    **EFFECT,
    "peak": "Its most extreme t",
    "mean": "Its mean t",
    **{f"peak_{axis}": f"The {axis} coordinate of that peak, in mm" for axis in "xyz"},
    "region": (
        "The region of the first atlas whose centre is nearest the peak; on a surface, the one "
        "that holds it"
    ),
    "contrast": "What the effect is of, at the peak",
    "effect": "The effect on the mean of its voxels. The same data chose them, which inflates it",
    "p_fwe": Inferential("The lowest family-wise p of its voxels"),
}


def fit_voxels(features: TestedFeatures, settings: Glm, compute: Compute, atlas: str) -> Result:
    """Test a design on each voxel or vertex. Peaks are named after the regions of the `atlas`."""
    test, values, fits, space = (
        features.test,
        features.values,
        features.fits,
        features.features.space,
    )
    template = test.sample.observations.all_runs[0].space
    result, tested, singly = Result(test.sample, sources=list(features.features.sources)), {}, {}
    for name, fit in fits.items():
        outcome, permutations = fit.outcome(values, compute), settings.permutations
        estimate, scores, null = map_test(
            fit.model,
            outcome,
            space.lattice.neighbours,
            permutations,
            compute.named(name),
            space.areas,
        )
        z, highest = as_z(estimate.t, fit.model.dof), as_z(null[:, 1], fit.model.dof)
        singly[name] = Tested({"effect": estimate.effect}, z, highest, estimate)
        columns = {
            "effect": estimate.effect,
            "t": np.nan_to_num(estimate.t),
            "tfce": np.abs(scores),
        }
        tested[name] = Tested(columns, scores, null[:, 0])
    for label, names in test.labels.items():
        voxels = corrected_table({name: tested[name] for name in names})
        for column, description in MAPS.items():
            path = Name.GLM_MAP.in_group(space=template, test=label, stat=column.replace("_", ""))
            dof = [fits[name].model.dof for name in names if column == "t"]
            image = Map(path, description, voxels[column].to_numpy(), space, t_dof=dof)
            result.outputs.append(image)
        # Clusters of significant voxels would give away p-values that are withheld.
        is_significant = image.withheld(test.sample.balance).values < ALPHA
        clusters = space.lattice.signed_clusters(
            np.sign(voxels["t"].to_numpy()) * is_significant, 1
        )
        rows = space.describe_clusters(voxels["t"].to_numpy(), clusters)
        members = [voxels[clusters == row["cluster"]] for row in rows]
        described = _describe(members or [voxels.nlargest(1, "tfce")], features, atlas)
        rows = [row | more for row, (more, _) in zip(rows, described, strict=False)]
        path = Name.GLM_OF_MAP.in_group(test=label, table="clusters")
        result.outputs.append(
            Table.of_rows(
                path,
                f"Clusters of significant {space.noun}s",
                rows,
                space.cluster_columns | COLUMNS,
            )
        )
    clearest = sorted((cluster for _, cluster in described), key=lambda each: each.p)[:SHOWN]
    where = " of the search volume" * bool(test.settings.mask)
    count = f"{is_significant.sum():,} of {len(voxels):,} {space.noun}s{where} are significant"
    count += f", in {counted(len(rows), 'cluster')}" * bool(rows)
    detectable = corrected_table(singly)["detectable"].to_numpy()
    path_of = partial(Name.GLM_OF_MAP.in_group, test=test.name)
    found = [cluster for _, cluster in described[: len(rows)]]
    kept = {
        int(row): found[row].mean_of(values)
        for row in np.argsort([cluster.p for cluster in found], kind="stable")[:FEWEST_ROWS]
    }
    path = path_of(table="observations")
    result.outputs.append(observations_table(path, test, {"clusters": kept}))
    conclude(result, features, clearest, count, detectable, path_of, Space=template)
    return result


def _describe(
    clusters: Sequence[pd.DataFrame], features: TestedFeatures, atlas: str
) -> list[tuple[dict[str, Any], Clearest]]:
    """Return each cluster's peak and mean effect, as columns of its row and as a result."""
    space, run = features.features.space, features.test.sample.observations.all_runs[0]
    peaks, described = [voxels["t"].abs().idxmax() for voxels in clusters], []
    for voxels, peak, region in zip(
        clusters, peaks, space.regions_at(peaks, run, atlas), strict=True
    ):
        contrast, p = voxels["contrast"][peak], voxels["p_fwe"].min()
        place = space.place(len(voxels), peak) + f", near {region}" * bool(region)
        columns = dict(zip(("peak_x", "peak_y", "peak_z"), space.coordinates[peak], strict=True))
        columns |= effect_on(features.values[:, voxels.index].mean(axis=1), features.fits[contrast])
        columns |= {"region": region, "contrast": contrast, "p_fwe": p}
        described.append((columns, Clearest(place, contrast, p, list(voxels.index))))
    return described
