"""The tables and findings that follow from an atlas's classifications."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bids_fc.analyses.rce.classification import Classification
from bids_fc.dataset.outputs.names import Name
from bids_fc.methods.intervals import balanced_interval
from bids_fc.methods.rce.diagnosis import compare
from bids_fc.results import EFFECT, Description, Finding, Inferential, Result, Table, with_interval
from bids_fc.results.findings import EXCHANGEABLE
from bids_fc.sample import Sample
from bids_fc.sample.exchangeable_samples import exchange_of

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
    **EFFECT,
    "effect": "The balanced accuracy",
    "p": Inferential("Of the mean over repeats, against the best level under permuted labels"),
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
    **EFFECT,
    "p": Inferential("By the corrected resampled t-test (Nadeau 2003)"),
}
STABILITY = _LEVEL | {
    "shared": "The share of their features that two separate halves of the people both keep",
    "chance": "The share that they would by chance",
}


def add_tables(
    result: Result, fits: Mapping[str, Classification], sample: Sample, atlas: str
) -> None:
    """Add tables and findings to a result. `fits` has "connectivity", and perhaps "phenotypes"."""

    def add(name: Name, description: str, rows: Any, columns: Mapping[str, str]) -> None:
        """Add rows to a table. The writer stacks those of the two kinds of feature."""
        result.outputs.append(Table.of_rows(name.in_group(atlas=atlas), description, rows, columns))

    for kind, fit in fits.items():
        accuracy = list(_accuracy_rows(kind, fit, sample))
        add(Name.RCE_ACCURACY, "Accuracy at each level of elimination", accuracy, ACCURACY)
        add(Name.RCE_CONFUSION, "Confusion matrices", _confusion_rows(kind, fit, sample), CONFUSION)
        result.findings.append(_finding(kind, accuracy, sample, atlas))
    ranked = pd.concat(_ranked_features(kind, fit) for kind, fit in fits.items())
    path = Name.RCE_FEATURES.in_group(atlas=atlas)
    result.outputs.append(Table(path, "Features, best first", ranked, FEATURES))
    shares = [
        (kind, clusters, *fit.stability[level])
        for kind, fit in fits.items()
        if fit.stability is not None
        for level, clusters in enumerate(fit.evaluation.levels)
    ]
    add(Name.RCE_STABILITY, "How stable the choice of features is", shares, STABILITY)
    for text in _describe(ranked, fits["connectivity"]):
        result.findings.append(Description(text, atlas))
    if "phenotypes" in fits:
        evaluations = fits["connectivity"].evaluation, fits["phenotypes"].evaluation
        estimate = compare(*evaluations, sample.families.max() + 1)
        row = {name: float(value) for name, value in estimate.columns("p").items()}
        row["difference"] = row["effect"]
        add(Name.RCE_COMPARISON, "The two sets of features compared", [row], COMPARISON)
        topic = "Connectivity against phenotypes"
        claim = "connectivity and phenotypes classify unequally well"
        evidence = f"connectivity's balanced accuracy minus theirs is {with_interval(row, '+.0%')}"
        result.findings.append(Finding(claim, evidence, row["p"], scope=atlas, topic=topic))


def _accuracy_rows(kind: str, fit: Classification, sample: Sample) -> Iterator[dict[str, Any]]:
    """Yield a row of ACCURACY for each level of elimination."""
    evaluation, labels, groups = fit.evaluation, sample.labels, len(sample.levels)
    balanced, worst = evaluation.balanced.mean(axis=0), evaluation.by_fold.min(axis=(0, 2))
    # Each participant's share of correct predictions over the repeats, level by level.
    for level, correct in enumerate((evaluation.predicted == labels).mean(axis=0)):
        binomial = special.bdtrc(round(correct.mean() * len(labels)) - 1, len(labels), 1 / groups)
        yield {
            "features": kind,
            "clusters": evaluation.levels[level],
            "accuracy": correct.mean(),
            "balanced_accuracy": balanced[level],
            "worst_accuracy": worst[level],
            "largest_group": sample.group_sizes.max() / len(labels),
            **balanced_interval(correct, labels, sample.families, cross_validated=True),
            "p": fit.p[level],
            "p_paper": min(binomial * groups * len(evaluation.levels), 1.0),
        }


def _confusion_rows(kind: str, fit: Classification, sample: Sample) -> Iterator[tuple[Any, ...]]:
    """Yield a row of CONFUSION for each level, true group and predicted group."""
    for level, clusters in enumerate(fit.evaluation.levels):
        for (i, true), (j, guess) in product(enumerate(sample.levels), repeat=2):
            predicted = fit.evaluation.predicted[:, level, sample.labels == i]
            yield kind, clusters, true, guess, (predicted == j).sum(axis=1).mean()


def _ranked_features(kind: str, fit: Classification) -> pd.DataFrame:
    """Return the features that ever passed the filter, with the longest lasting first."""
    survival = fit.evaluation.survival[:, : len(fit.names)]
    table = fit.names.assign(features=kind, survival=survival[-1], selected=survival[0])
    order = np.lexsort((-survival.mean(axis=0), -survival[-1]))
    return table.iloc[order].query("selected > 0").reindex(columns=list(FEATURES))


def _finding(kind: str, accuracy: list[dict[str, Any]], sample: Sample, atlas: str) -> Finding:
    """Say whether one kind of feature tells the groups apart, from its rows of ACCURACY."""
    first, last = (with_interval(accuracy[k], ".0%") for k in (0, -1))
    evidence = (
        f"balanced accuracy is {first} at the first level and {last} at the last, where chance "
        f"is {1 / len(sample.levels):.0%}"
    )
    claim, p = f"the groups can be told apart by {kind}", min(row["p"] for row in accuracy)
    lowest = exchange_of(sample, sample.labels).lowest_p(sample.labels)
    return Finding(
        claim,
        evidence,
        p,
        lowest,
        "p over all levels",
        scope=atlas,
        too_few=EXCHANGEABLE,
        topic=f"From {kind}",
    )


def _describe(ranked: pd.DataFrame, fit: Classification) -> Iterator[str]:
    """Yield sentences on how stable the best connections are, and how many belong to the foci."""
    if (halves := fit.stability) is None:
        yield "there are too few people to tell how stable the ranking of features is."
    else:
        yield (
            f"two separate halves of the people agree on {halves[0, 0]:.0%} of their features at "
            f"the first level and {halves[-1, 0]:.0%} at the last (by chance, {halves[0, 1]:.0%} "
            f"and {halves[-1, 1]:.0%})."
        )
    is_path = ranked.head(TOP_FEATURES).query("features == 'connectivity'")["foci_path"]
    if is_path.notna().all():
        yield f"{is_path.sum():.0f} of the top {len(is_path)} features are paths of the foci."
