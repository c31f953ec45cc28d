"""Diagnosis by recursive cluster elimination (Rangaprakash 2017)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bids_fc.analyses.registry import Analysis
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import read_frame
from bids_fc.errors import DataError, listing
from bids_fc.methods.arrays import Array
from bids_fc.methods.rce.classifier import RCEClassifier
from bids_fc.methods.rce.diagnosis import Evaluation, compare, evaluate, levelwise_p
from bids_fc.sample.cohort import Cohort, Regions
from bids_fc.sample.groups import Groups, load_groups
from bids_fc.sample.results import Results, p_text
from bids_fc.study import ALPHA, Study

TOP_FEATURES = 10
_LEVEL = {
    "features": "connectivity, or the non-imaging phenotypes",
    "clusters": "Clusters at this level",
}
ACCURACY = _LEVEL | {
    "accuracy": "Held-out accuracy, averaged over repeats",
    "balanced_accuracy": "The mean of the groups' own accuracies",
    "worst_accuracy": "The lowest accuracy in any test fold",
    "largest_group": "The accuracy of always naming the largest group",
    "p": "Of one repeat's balanced accuracy, against the best level under permuted labels",
    "p_paper": "The paper's Bonferroni-corrected binomial test, which assumes equal groups",
}
CONFUSION = _LEVEL | {
    "group": "The true group",
    "predicted": "The predicted group",
    "people": "How many, averaged over repeats",
}
FEATURES = {
    "features": _LEVEL["features"],
    "feature": "The feature's name",
    "measure": "Its measure of connectivity",
    "source": "The region that it starts from",
    "target": "The region that it goes to",
    "survival": "The share of training sets in which it lasted to the last level",
    "selected": "The share of training sets in which it passed the filter",
    "foci_path": "1 if it is a final path of the foci analysis; n/a if that was not run",
}
COMPARISON = {
    "difference": (
        "Balanced accuracy of connectivity minus that of phenotypes, averaged over levels"
    ),
    "p": "By the corrected resampled t-test (Nadeau 2003)",
}


@dataclass(frozen=True)
class Outcome:
    """One set of features, named row by row, and how well it classified."""

    names: pd.DataFrame
    evaluation: Evaluation
    p: Array


def group(cohort: Cohort, study: Study, results: Results) -> None:
    settings = study.rce
    assert settings
    groups = load_groups(cohort, study, settings.measures, results)
    if groups.sizes.min() < max(settings.folds, 4 if settings.folds == 2 else 3):
        cause = f"a group is too small for {settings.folds} folds: {groups}"
        raise DataError(cause, "Lower [rce] folds, or drop the group from [cohort] levels.")
    results.note("This is a research estimate of group differences, not a clinical test.")
    shared = {}
    if settings.phenotypes:
        table = cohort.people.design(settings.phenotypes).loc[groups.people]
        if gaps := int(table.isna().sum(axis=None)):
            results.note(
                f"{gaps} missing phenotype values were filled with each training set's mean."
            )
        names = pd.DataFrame({"feature": table.columns})
        shared["phenotypes"] = _classify(
            "phenotypes", table.to_numpy(), names, groups, study, results
        )
    for atlas in cohort.atlases:
        regions = results.regions(cohort, atlas, groups.all_runs)
        results.also_uses(table.path for table in cohort.people.tables)
        features, names = _connectivity(groups, atlas, settings.measures, regions, results)
        names = _with_foci_paths(names, results, atlas)
        outcomes = {
            "connectivity": _classify(atlas, features, names, groups, study, results),
            **shared,
        }
        _write(outcomes, groups, results, atlas)
    results.facts["Levels"] = groups.levels
    results.methods = _methods(study, groups)


def _connectivity(
    groups: Groups, atlas: str, measures: Sequence[str], regions: Regions, results: Results
) -> tuple[Array, pd.DataFrame]:
    names = regions.kept["name"].to_numpy()
    if len(names) < 2:
        raise DataError(f"{atlas} has a single usable region", "Use another atlas.")
    blocks, tables = [], []
    for measure in measures:
        # Correlation and skew say the same on both sides of the diagonal.
        cells, link = ~np.eye(len(names), dtype=bool), "to"
        if measure in ("correlation", "skew"):
            cells, link = np.triu(cells), "with"
        source, target = (names[each] for each in np.nonzero(cells))
        blocks.append(groups.connectivity(atlas, measure, regions, results)[:, cells])
        feature = [f"{measure}: {a} {link} {b}" for a, b in zip(source, target, strict=True)]
        tables.append(
            pd.DataFrame(
                {"feature": feature, "measure": measure, "source": source, "target": target}
            )
        )
    return np.hstack(blocks), pd.concat(tables, ignore_index=True)


def _with_foci_paths(names: pd.DataFrame, results: Results, atlas: str) -> pd.DataFrame:
    path = results.path(Name.PATHS, atlas=atlas)
    if not path.exists():
        return names
    results.also_uses([path])
    found = set(read_frame(path)[["source", "target"]].itertuples(index=False, name=None))
    shared = [
        (a, b) in found or (measure in ("correlation", "skew") and (b, a) in found)
        for measure, a, b in names[["measure", "source", "target"]].itertuples(index=False)
    ]
    return names.assign(foci_path=np.array(shared, int))


def _classify(
    what: str, features: Array, names: pd.DataFrame, groups: Groups, study: Study, results: Results
) -> Outcome:
    settings = study.rce
    assert settings
    model = RCEClassifier(settings.clusters, settings.folds, groups.covariates.shape[1])
    X = np.ascontiguousarray(np.hstack([features, groups.covariates]))
    evaluation = evaluate(model, X, groups.labels, settings.repeats, study.seed)
    if len(names) < settings.clusters:
        results.note(
            f"{what}: with only {len(names)} features, elimination starts from that many clusters."
        )
    if evaluation.short:
        results.note(
            f"{what}: in {evaluation.short:.0%} of training sets fewer than "
            f"{evaluation.levels[0]} features passed the filter, and the best of the others made "
            "up the number."
        )
    return Outcome(
        names, evaluation, levelwise_p(model, X, evaluation, settings.permutations, study.seed)
    )


def _accuracy(kind: str, outcome: Outcome, groups: Groups) -> pd.DataFrame:
    evaluation, people = outcome.evaluation, len(groups.labels)
    accuracy = (evaluation.predicted == groups.labels).mean(axis=(0, 2))
    binomial = special.bdtrc(
        np.round(accuracy * people).astype(int) - 1, people, 1 / len(groups.levels)
    )
    columns = (
        kind,
        evaluation.levels,
        accuracy,
        evaluation.balanced.mean(axis=0),
        evaluation.by_fold.min(axis=(0, 2)),
        groups.sizes.max() / people,
        outcome.p,
        np.minimum(binomial * len(groups.levels) * len(evaluation.levels), 1),
    )
    return pd.DataFrame(dict(zip(ACCURACY, columns, strict=True)))


def _confusion(kind: str, evaluation: Evaluation, groups: Groups) -> list[dict[str, Any]]:
    return [
        dict(
            zip(
                CONFUSION, (kind, clusters, true, guess, (own == j).sum(axis=1).mean()), strict=True
            )
        )
        for level, clusters in enumerate(evaluation.levels)
        for i, true in enumerate(groups.levels)
        for own in [evaluation.predicted[:, level, groups.labels == i]]
        for j, guess in enumerate(groups.levels)
    ]


def _ranked(kind: str, outcome: Outcome) -> pd.DataFrame:
    survival = outcome.evaluation.survival[:, : len(outcome.names)]
    table = outcome.names.assign(features=kind, survival=survival[-1], selected=survival[0])
    order = np.lexsort((-survival.mean(axis=0), -survival[-1]))
    return table.iloc[order].query("selected > 0").reindex(columns=list(FEATURES))


def _write(outcomes: dict[str, Outcome], groups: Groups, results: Results, atlas: str) -> None:
    accuracy = {kind: _accuracy(kind, each, groups) for kind, each in outcomes.items()}
    path = results.path(Name.RCE_ACCURACY, atlas=atlas)
    results.table(
        path, pd.concat(accuracy.values()), "Accuracy at each level of elimination", ACCURACY
    )
    rows = [
        row for kind, each in outcomes.items() for row in _confusion(kind, each.evaluation, groups)
    ]
    results.rows(
        results.path(Name.RCE_CONFUSION, atlas=atlas), rows, "Confusion matrices", CONFUSION
    )
    ranked = pd.concat(_ranked(kind, each) for kind, each in outcomes.items())
    results.table(
        results.path(Name.RCE_FEATURES, atlas=atlas), ranked, "Features, best first", FEATURES
    )

    for kind, table in accuracy.items():
        verdict = (
            "tells the groups apart" if table["p"].min() < ALPHA else "does no better than chance"
        )
        balanced = table["balanced_accuracy"]
        results.findings.append(
            f"{atlas}: classifying by {kind} {verdict} ({p_text(table['p'].min())}, allowing for "
            f"all levels). Balanced accuracy is {balanced.iloc[0]:.0%} at the first level and "
            f"{balanced.iloc[-1]:.0%} at the last; chance is {1 / len(groups.levels):.0%}."
        )
    top = ranked.head(TOP_FEATURES).query("features == 'connectivity'")
    if top["foci_path"].notna().all():
        results.findings.append(
            f"{atlas}: {top['foci_path'].sum():.0f} of the top {len(top)} features are paths of "
            "the foci."
        )
    if "phenotypes" in outcomes:
        difference, p = compare(
            outcomes["connectivity"].evaluation, outcomes["phenotypes"].evaluation
        )
        path = results.path(Name.RCE_COMPARISON, atlas=atlas)
        results.rows(
            path,
            [{"difference": difference, "p": p}],
            "The two sets of features compared",
            COMPARISON,
        )
        verdict = (
            "not distinguishably from"
            if p >= ALPHA
            else "better than"
            if difference > 0
            else "worse than"
        )
        results.findings.append(
            f"{atlas}: connectivity classifies {verdict} phenotypes "
            f"({100 * difference:+.0f} percentage points, {p_text(p)})."
        )


def _methods(study: Study, groups: Groups) -> str:
    settings = study.rce
    assert settings
    covariates = (
        f" given {listing(study.cohort.covariates)}, which were then regressed out"
        if study.cohort.covariates
        else ""
    )
    phenotypes = (
        f" The same was done with {listing(settings.phenotypes)}." if settings.phenotypes else ""
    )
    return (
        f"{groups} were classified from {listing(settings.measures)} by recursive cluster "
        "elimination (Rangaprakash 2017), each person's runs averaged. Within each training set, "
        f"features were kept that differed in every pair of groups at p < {ALPHA}{covariates}; "
        f"they were grouped by k-means into {settings.clusters} clusters, scored by "
        "cross-validated linear SVMs, and the worst fifth dropped until two remained. Accuracy "
        f"is from {settings.repeats} repeats of stratified {settings.folds}-fold "
        f"cross-validation, and p from {settings.permutations:,} permutations of participants, "
        f"against the best level (seed {study.seed}).{phenotypes}"
    )


def _values(cohort: Cohort, study: Study) -> int:
    assert study.rce
    return 3 * len(cohort.runs) * cohort.most_regions**2 * len(study.rce.measures)


ANALYSIS = Analysis(group, consults=("granger", "foci"), values=_values)
