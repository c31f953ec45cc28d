"""Where connectivity differs between two conditions, by voxelwise QDA (McMenamin 2015)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from bids_fc.analyses.registry import Analysis
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import UsageError, listing
from bids_fc.methods.arrays import Array
from bids_fc.methods.clusters import signed_clusters
from bids_fc.methods.connectivity import fisher, pearson
from bids_fc.methods.qda import Discriminant, Fold, Participant
from bids_fc.methods.resampling import permutation_p
from bids_fc.sample import cluster_table
from bids_fc.sample.cohort import Cohort
from bids_fc.sample.components import GroupComponents, load_components
from bids_fc.sample.results import Results, p_text
from bids_fc.signals.components import Recipe, component_step
from bids_fc.signals.person import Person
from bids_fc.steps import Step
from bids_fc.study import ALPHA, Qda, Study

MIN_PEOPLE, MOST_CONNECTED_CLUSTERS = 3, 30
# Swapping everyone's labels changes nothing, so n people give 2^(n - 1) distinct permutations.
FEWEST_FOR_SIGNIFICANCE = 6
CAUTION = (
    "Aligning each bootstrap's arbitrary sign inflates z where there is no effect, so the map "
    "counts only if accuracy is significant"
)
ACCURACY = {
    "n": "Blocks classified",
    "accuracy": "The share classified correctly, leaving out one participant at a time",
    "p": "From swapping the two labels in all runs of randomly chosen participants",
    "participants": "Participants",
    "voxels": "Voxels that all of them have",
}
PEOPLE = {
    "participant_id": "The held-out participant",
    "n": "Their blocks",
    "accuracy": "The share of those classified correctly",
    "components": "Their own principal components",
    "group_components": "The group's components in their fold",
}
BLOCKS = {
    "participant_id": "The held-out participant",
    "run": "The run",
    "condition": "The block's condition",
    "segment": "The block's number among that condition's in the run",
    "decision": "The mean of w over the block; above 0 favours the first condition",
}


def _recipe(settings: Qda, conditions: Sequence[str]) -> Recipe:
    if len(conditions) != 2:
        cause = (
            f"qda needs exactly two conditions, and has {len(conditions)}: {listing(conditions)}"
        )
        raise UsageError(cause, "Name two in [qda] conditions.")
    return Recipe("qda", tuple(conditions), None, settings.mask)


def participant(person: Person, study: Study) -> list[Step]:
    assert study.qda
    conditions = study.qda.conditions or tuple(study.conditions) or person.tasks
    return [component_step(person, _recipe(study.qda, conditions), study.denoise)]


def group(cohort: Cohort, study: Study, results: Results) -> None:
    settings = study.qda
    assert settings
    recipe = _recipe(settings, cohort.named(settings.conditions))
    stored = load_components(cohort, list(cohort.runs), recipe, results, MIN_PEOPLE)
    volumes = {name: stored.volumes(name) for name in stored.files}
    blocks = {name: _blocks(table) for name, table in volumes.items()}
    people = [
        Participant(
            table.filter(like="component_").to_numpy(),
            table.groupby(_BLOCK, sort=False).ngroup().to_numpy(),
            (blocks[name]["condition"] == recipe.conditions[0]).to_numpy(),
        )
        for name, table in volumes.items()
    ]
    model = Discriminant(people, np.vstack([stored.maps(name) for name in stored.files]))
    swaps = np.random.default_rng(study.seed).integers(0, 2, (settings.permutations, len(people)))
    folds = model.cross_validate(swaps)
    is_significant = _write_accuracy(folds, people, blocks, stored, recipe, results)

    z = model.bootstrap_z(settings.bootstraps, study.seed)
    space = cohort.all_runs[0].space
    validity = {"AccuracyIsSignificant": is_significant, "Caution": CAUTION}
    for condition, vector, own in zip(
        recipe.conditions, model.diagnostic_vectors(), z, strict=True
    ):
        volume = stored.grid.volume(own, stored.voxels)
        clusters = signed_clusters(volume, settings.z, settings.min_voxels)
        labels = clusters.ravel(order="F")[stored.voxels]
        for stat, values, about in (
            ("weight", vector, "The diagnostic vector, fitted on everyone"),
            ("z", own, "The bootstrap z of the diagnostic vector"),
            ("thresholdedz", own * (labels > 0), "The bootstrap z within its clusters"),
        ):
            path = results.path(Name.QDA_MAP, space=space, stat=stat, condition=condition)
            results.image(
                path, stored.grid.image(values.astype(np.float32), stored.voxels), about, **validity
            )
        rows = cluster_table.describe_clusters(volume, clusters, stored.grid)
        table = pd.DataFrame(rows, columns=list(cluster_table.COLUMNS))
        path = results.path(Name.QDA_CLUSTERS, condition=condition)
        results.table(path, table, "Clusters of the bootstrap z", cluster_table.COLUMNS, **validity)
        largest = (
            np.sort(table.nlargest(MOST_CONNECTED_CLUSTERS, "voxels")["cluster"])
            if rows
            else np.empty(0)
        )
        _write_connectivity(model, labels, largest, recipe, condition, results)
    results.facts |= {"Conditions": recipe.conditions, "Space": space, **validity}
    results.methods = _methods(settings, recipe, stored, folds, study.seed)


_BLOCK = ["run", "condition", "segment"]


def _blocks(volumes: pd.DataFrame) -> pd.DataFrame:
    return volumes[_BLOCK].drop_duplicates(ignore_index=True)


def _write_accuracy(
    folds: list[Fold],
    people: list[Participant],
    blocks: dict[str, pd.DataFrame],
    stored: GroupComponents,
    recipe: Recipe,
    results: Results,
) -> bool:
    correct = [
        (fold.decisions > 0) == person.in_first for fold, person in zip(folds, people, strict=True)
    ]
    n, hits = sum(map(len, correct)), sum(map(np.sum, correct))
    null = np.sum([fold.null for fold in folds], axis=0)
    p = float(permutation_p(hits, null))
    summary = dict(zip(ACCURACY, (n, hits / n, p, len(people), len(stored.voxels)), strict=True))
    results.rows(results.path(Name.QDA_ACCURACY), [summary], "Classification of blocks", ACCURACY)
    each = [
        dict(
            zip(
                PEOPLE,
                (name, len(own), own.mean(), person.series.shape[1], fold.components),
                strict=True,
            )
        )
        for name, own, person, fold in zip(blocks, correct, people, folds, strict=True)
    ]
    results.rows(results.path(Name.QDA_PEOPLE), each, "Each held-out participant", PEOPLE)
    decisions = pd.concat(
        table.assign(participant_id=name, decision=fold.decisions)
        for (name, table), fold in zip(blocks.items(), folds, strict=True)
    )
    results.table(
        results.path(Name.QDA_BLOCKS), decisions[list(BLOCKS)], "Each held-out block", BLOCKS
    )
    described = {"accuracy": "Accuracy under one permutation"}
    results.table(
        results.path(Name.QDA_NULL), pd.DataFrame({"accuracy": null / n}), "The null", described
    )

    a, b = recipe.conditions
    figures = f"{hits / n:.1%} of {n} held-out blocks were classified correctly ({p_text(p)})"
    results.findings.append(
        f"Connectivity differs between {a} and {b}: {figures}."
        if p < ALPHA
        else f"There is no evidence that connectivity differs between {a} and {b}: {figures}. "
        "The maps and clusters must not be interpreted."
    )
    if len(people) < FEWEST_FOR_SIGNIFICANCE:
        results.note(f"With under {FEWEST_FOR_SIGNIFICANCE} people, no result can be significant.")
    if forced := [name for name, sidecar in stored.sidecars.items() if sidecar["Forced"]]:
        results.note(
            f"In {listing(forced)} no component beat the broken stick, so the first was kept."
        )
    if min(fold.components for fold in folds) == 1:
        results.note(
            "Some folds kept a single group component, so the two maps may be one pattern."
        )
    return p < ALPHA


def _write_connectivity(
    model: Discriminant,
    labels: Array,
    clusters: Array,
    recipe: Recipe,
    condition: str,
    results: Results,
) -> None:
    a, b = (f"z_{name}" for name in recipe.conditions)
    columns = {
        "cluster_a": "A cluster",
        "cluster_b": "A cluster",
        **dict.fromkeys((a, b), "Mean Fisher z between their denoised series in this condition"),
        "difference": f"{a} minus {b}",
    }
    rows = []
    if len(clusters) > 1:
        means = np.column_stack([model.maps[:, labels == each].mean(axis=1) for each in clusters])
        loadings = np.split(means, np.cumsum([p.series.shape[1] for p in model.people])[:-1])
        first, second = np.mean(
            [
                [
                    fisher(pearson(p.series[p.in_first[p.block] == side] @ own))
                    for side in (True, False)
                ]
                for p, own in zip(model.people, loadings, strict=True)
            ],
            axis=0,
        )
        for i, j in combinations(range(len(clusters)), 2):
            values = clusters[i], clusters[j], first[i, j], second[i, j], first[i, j] - second[i, j]
            rows.append(dict(zip(columns, values, strict=True)))
    about = "Connectivity between clusters. Descriptive only: the same data chose the clusters"
    results.rows(results.path(Name.QDA_CONNECTIVITY, condition=condition), rows, about, columns)


def _methods(
    settings: Qda, recipe: Recipe, stored: GroupComponents, folds: list[Fold], seed: int
) -> str:
    own = [sidecar["NumberOfComponents"] for sidecar in stored.sidecars.values()]
    shared = [fold.components for fold in folds]
    return (
        "Voxelwise quadratic discriminant analysis (McMenamin 2015) compared "
        f"{' with '.join(recipe.conditions)} in {len(own)} participants, over "
        f"{len(stored.voxels):,} voxels of {next(iter(stored.sidecars.values()))['Mask']}. "
        "Residuals were z-scored within condition and run, and reduced by PCA with the "
        f"broken-stick rule for each participant ({min(own)} to {max(own)} components) and then "
        f"within each training fold ({min(shared)} to {max(shared)}). Leave-one-participant-out "
        f"accuracy over blocks was tested by {settings.permutations:,} swaps of labels by "
        f"participant. Diagnostic vectors were bootstrapped {settings.bootstraps:,} times (seed "
        f"{seed}) and thresholded at |z| = {settings.z:g} and {settings.min_voxels} voxels."
    )


def _values(cohort: Cohort, study: Study) -> int:
    """At a typical 20 maps of 100,000 single-precision voxels for each person."""
    assert study.qda
    maps = 20 * len(cohort.runs)
    return maps * (50_000 + 4 * maps + 4 * study.qda.bootstraps)


ANALYSIS = Analysis(group, participant, reads=("mask",), values=_values)
