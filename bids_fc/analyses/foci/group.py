"""Disease foci, and their intersection over measures and pairs of groups (Rangaprakash 2017)."""

import logging
from itertools import combinations, product
from math import comb

import numpy as np
import pandas as pd

from bids_fc.analyses.foci.paths import select_paths, write_behaviour
from bids_fc.analyses.registry import Analysis
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import DataError, listing
from bids_fc.methods.arrays import Array
from bids_fc.methods.foci.search import find_foci
from bids_fc.methods.statistics import without_covariates
from bids_fc.sample.cohort import Cohort
from bids_fc.sample.groups import Groups, load_groups
from bids_fc.sample.measures import DIRECTED
from bids_fc.sample.results import Results
from bids_fc.study import ALPHA, Study

logger = logging.getLogger(__name__)
MIN_REGIONS = 4
FOCI = {
    "measure": "The measure of connectivity",
    "comparison": "a-b: the reference group a against the group b",
    "region": "The region",
    "posterior": "The model's probability that the region is a focus",
    "evidence": "Its changed connections, in standard deviations above the background rate",
    "p": "Permutation p of the evidence",
    "p_fwe": "The same against the maximum over regions",
    "p_paper": "The paper's Bonferroni-corrected permutation p of the posterior",
}
INTERSECTION = {
    "region": "The region",
    "significant": "In how many measures and comparisons p_fwe is below 0.05",
    "p_fwe": "Its largest p_fwe",
    "focus": "1 if it is significant in all of them",
}
STEPS = {
    "kind": "regions or paths",
    "step": "What is required, on top of the steps before",
    "remaining": "How many are left",
}


def group(cohort: Cohort, study: Study, results: Results) -> None:
    settings = study.foci
    assert settings
    groups = load_groups(cohort, study, settings.measures, results)
    _require_permutable(groups)
    scores = pd.DataFrame(
        {name: cohort.people.numbers(name)[groups.people] for name in settings.behaviours}
    )
    for atlas in cohort.atlases:
        regions = results.regions(cohort, atlas, groups.all_runs)
        results.also_uses(table.path for table in cohort.people.tables)
        names = regions.kept["name"].to_numpy()
        if len(names) < MIN_REGIONS:
            raise DataError(f"{atlas} has under {MIN_REGIONS} usable regions", "Use another atlas.")
        values: dict[str, Array] = {
            m: groups.connectivity(atlas, m, regions, results) for m in settings.measures
        }
        tables, abnormal = _fit_every_pair(values, names, groups, study)
        is_focus, steps = _intersect(tables, results, atlas)
        paths, counts = select_paths(
            values, abnormal, is_focus, names, groups, settings, results, atlas
        )
        steps += [("paths", step, count) for step, count in counts.items()]
        about = "How many candidates each step of the intersection left"
        results.table(
            results.path(Name.FUNNEL, atlas=atlas),
            pd.DataFrame(steps, columns=list(STEPS)),
            about,
            STEPS,
        )
        write_behaviour(paths, scores, groups, study.seed, results, atlas)
        results.findings.append(
            f"{atlas}: the foci in every measure and pair of groups are "
            f"{listing(names[is_focus])}; abnormal paths that pass every step: {steps[-1][2]}."
            if is_focus.any()
            else f"{atlas}: no region is a focus in every measure and pair of groups."
        )
    results.facts["Levels"] = groups.levels
    results.methods = _methods(study, groups)


def _fit_every_pair(
    values: dict[str, Array], names: Array, groups: Groups, study: Study
) -> tuple[list[pd.DataFrame], dict[str, Array]]:
    """A table for each measure and pair of groups; and each edge's lowest posterior over pairs."""
    assert study.foci
    options = study.foci.permutations, study.foci.restarts, study.seed
    tables, abnormal = [], dict.fromkeys(values, np.array(1.0))
    fits = list(product(values, combinations(range(len(groups.levels)), 2)))
    for number, (measure, (a, b)) in enumerate(fits, 1):
        key = {"measure": measure, "comparison": f"{groups.levels[a]}-{groups.levels[b]}"}
        logger.info("  %d of %d: %s, %s", number, len(fits), *key.values())
        pair = np.isin(groups.labels, (a, b))
        flat = values[measure][pair].reshape(pair.sum(), -1)
        adjusted = without_covariates(flat, groups.covariates[pair].astype(np.float32))
        matrices, is_reference = (
            adjusted.reshape(-1, len(names), len(names)),
            groups.labels[pair] == a,
        )
        found = find_foci(
            matrices[is_reference], matrices[~is_reference], measure in DIRECTED, *options
        )
        statistics = {column: getattr(found, column) for column in list(FOCI)[3:]}
        tables.append(pd.DataFrame(key | {"region": names} | statistics))
        abnormal[measure] = np.minimum(abnormal[measure], found.abnormal)
    return tables, abnormal


def _intersect(
    tables: list[pd.DataFrame], results: Results, atlas: str
) -> tuple[Array, list[tuple[str, str, int]]]:
    """Write the regions' tables. Returns which are foci in all, and how many each table left."""
    results.table(
        results.path(Name.FOCI, atlas=atlas), pd.concat(tables), "Each region's evidence", FOCI
    )
    p = np.array([table["p_fwe"] for table in tables])
    is_focus = p.max(axis=0) < ALPHA
    final = tables[0][["region"]].assign(
        significant=(p < ALPHA).sum(axis=0), p_fwe=p.max(axis=0), focus=is_focus
    )
    results.table(results.path(Name.FINAL_FOCI, atlas=atlas), final, "The final foci", INTERSECTION)
    steps = [
        ("regions", f"focus in {table['measure'][0]}, {table['comparison'][0]}", count)
        for table, count in zip(tables, (p < ALPHA).cumprod(axis=0).sum(axis=1), strict=True)
    ]
    return is_focus, [("regions", "usable", len(final)), *steps]


def _require_permutable(groups: Groups) -> None:
    for a, b in combinations(groups.sizes.tolist(), 2):
        if comb(a + b, a) <= (2 if a == b else 1) / ALPHA:
            cause = f"groups of {a} and {b} allow too few permutations to reach p < {ALPHA}"
            raise DataError(cause, "Add people.")


def _methods(study: Study, groups: Groups) -> str:
    settings = study.foci
    assert settings
    covariates = (
        f", after removing {listing(study.cohort.covariates)}" if study.cohort.covariates else ""
    )
    behaviour = (
        f" Paths were correlated with {listing(settings.behaviours)} (Bonferroni), and related to "
        "all scores at once by partial least squares."
    )
    return (
        f"Foci were sought in {listing(settings.measures)} between {groups}{covariates}, with the "
        "model of Venkataraman 2013 as used by Rangaprakash 2017, fitted by variational EM from "
        f"{settings.restarts} starts. Each region's excess of changed connections was tested "
        f"against the maximum over regions in {settings.permutations:,} permutations of "
        f"participants (seed {study.seed}). Final foci were significant in every measure and pair "
        "of groups. Final paths touched a focus, were abnormal throughout, differed between "
        f"groups at a whole-brain FDR of {ALPHA}, and were monotonic over the "
        f"groups.{behaviour if settings.behaviours else ''}"
    )


def _values(cohort: Cohort, study: Study) -> int:
    assert study.foci
    return len(cohort.runs) * cohort.most_regions**2 * (9 + len(study.foci.measures)) // 2


ANALYSIS = Analysis(group, consults=("granger",), values=_values)
