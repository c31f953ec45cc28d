"""The groups of people that `foci` and `rce` compare, with their covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_fc.dataset.outputs.stored import StoredRun
from bids_fc.dataset.tables import fold
from bids_fc.errors import DataError, UsageError, listing
from bids_fc.methods.arrays import Array
from bids_fc.sample.cohort import Cohort, Regions
from bids_fc.sample.measures import DIRECTED, granger_runs, personal_matrices
from bids_fc.sample.results import Results
from bids_fc.study import Study

LENGTH_TOLERANCE = 0.05


@dataclass(frozen=True)
class Groups:
    """`labels` is each person's position in `levels`; `covariates` is (people, terms)."""

    runs: dict[str, list[StoredRun]]
    levels: list[str]
    labels: Array
    covariates: Array

    @property
    def people(self) -> list[str]:
        return list(self.runs)

    @property
    def all_runs(self) -> list[StoredRun]:
        return [run for own in self.runs.values() for run in own]

    @property
    def sizes(self) -> Array:
        return np.bincount(self.labels, minlength=len(self.levels))

    def __str__(self) -> str:
        return listing(f"{name} (n = {n})" for name, n in zip(self.levels, self.sizes, strict=True))

    def connectivity(self, atlas: str, measure: str, regions: Regions, results: Results) -> Array:
        """(people, regions, regions), in single precision."""
        matrices = personal_matrices(self.runs, atlas, measure, regions, results)
        shape = (int(regions.usable.sum()),) * 2
        return np.fromiter(matrices, np.dtype((np.float32, shape)))


def load_groups(cohort: Cohort, study: Study, measures: Sequence[str], results: Results) -> Groups:
    settings, people = study.cohort, cohort.people
    if not settings.group:
        raise UsageError(
            "no groups are defined", "Set [cohort] group to a column of participants.tsv."
        )
    levels = list(settings.levels) or sorted(
        people.labels(settings.group).dropna().unique(), key=fold
    )
    if len(levels) < 2:
        raise DataError(
            f"'{settings.group}' gives only the group {listing(levels)}", "Two are needed."
        )
    if len(levels) > 2 and not settings.levels:
        results.note(
            f"The groups were put in alphabetical order, {listing(levels)}; set [cohort] levels."
        )
    runs = granger_runs(cohort, study, results)[0] if set(measures) & set(DIRECTED) else cohort.runs
    labels = people.having(settings.group, levels)[list(runs)]
    covariates = people.design(settings.covariates).loc[list(runs)]
    stated = people.labels(settings.group).fillna("n/a")
    if outside := [f"{name} ({stated[name]})" for name in labels.index[labels < 0]]:
        results.note(f"Left out, being in none of the groups: {listing(outside, 50)}.")
    for column in settings.covariates:
        lacking = people.design([column]).isna().any(axis=1)[list(runs)] & (labels >= 0)
        if lacking.any():
            results.note(f"Left out for a missing {column}: {listing(lacking.index[lacking], 50)}.")
    labels = labels[(labels >= 0) & covariates.notna().all(axis=1)]
    groups = Groups(
        {name: runs[name] for name in labels.index}, levels, labels.to_numpy(int), np.empty(0)
    )
    if groups.sizes.min() < 2:
        cause = f"every group needs at least two people, and there are {groups}"
        raise DataError(
            f"{cause}. {' '.join(results.notes)}".rstrip(". "), "Drop it from [cohort] levels."
        )
    if "vdec" in measures:
        _warn_of_lengths(groups, results)
    return Groups(
        groups.runs, levels, groups.labels, _independent(covariates.loc[labels.index], groups)
    )


def _independent(covariates: pd.DataFrame, groups: Groups) -> Array:
    """Standardised covariates, less any that repeat others. Refuses one that repeats the group."""
    indicators = np.eye(len(groups.levels))[groups.labels]
    kept = np.empty((len(covariates), 0))

    def adds_to(known: Array, column: Array) -> bool:
        residual = column - known @ np.linalg.lstsq(known, column)[0]
        return bool(residual.std() > 1e-6)

    for name, values in covariates.items():
        column = ((values - values.mean()) / (values.std() or 1)).to_numpy()
        if not adds_to(np.column_stack([np.ones(len(kept)), kept]), column):
            continue
        if not adds_to(np.column_stack([indicators, kept]), column):
            cause = (
                f"the covariate {name} duplicates the group, so their effects cannot be told apart"
            )
            raise DataError(cause, "Remove it from [cohort] covariates.")
        kept = np.column_stack([kept, column])
    if len(kept) - kept.shape[1] - len(groups.levels) < 1:
        raise DataError(f"{len(kept)} people are too few for the covariates", "Use fewer.")
    return kept


def _warn_of_lengths(groups: Groups, results: Results) -> None:
    lengths = [
        np.mean([r.facts["NumberOfVolumesKept"] for r in own]) for own in groups.runs.values()
    ]
    means = np.bincount(groups.labels, lengths) / groups.sizes
    if np.ptp(means) > LENGTH_TOLERANCE * means.mean():
        each = listing(f"{name} {n:.0f}" for name, n in zip(groups.levels, means, strict=True))
        results.note(
            f"vDEC depends on run length, and the groups differ in volumes kept ({each}). "
            "A difference in vDEC may reflect only that."
        )
