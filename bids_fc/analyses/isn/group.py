"""Intersubject networks, their cohesion, contrasts and dynamics (Najafi 2017)."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bids_fc.analyses.isn.alignment import Timeline
from bids_fc.analyses.isn.cohesion import COLUMNS, Networks, finding, stacked
from bids_fc.analyses.isn.dynamics import MIN_SLICE, write_dynamics
from bids_fc.analyses.registry import Analysis
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import DataError, listing
from bids_fc.methods.arrays import Array
from bids_fc.methods.isn.inference import combination_p, sign_flip_p
from bids_fc.methods.isn.network import personal_networks
from bids_fc.methods.resampling import progress
from bids_fc.methods.statistics import one_sample_t
from bids_fc.sample.cohort import Cohort, Regions
from bids_fc.sample.results import Results
from bids_fc.signals.conditions import MIN_VOLUMES
from bids_fc.study import Study

MIN_PEOPLE = 3


def group(cohort: Cohort, study: Study, results: Results) -> None:
    assert study.isn
    conditions = cohort.named(study.isn.conditions)
    runs = results.runs_in(cohort, conditions)
    timeline = Timeline(runs, conditions)
    volumes = {name: np.flatnonzero(timeline.condition == i) for i, name in enumerate(conditions)}
    every = [run for own in runs.values() for run in own]
    for atlas in cohort.atlases:
        regions = results.regions(cohort, atlas, every)
        networks = Networks.of(regions.kept)
        series = timeline.series(atlas, regions.usable)
        _require_enough(series, volumes, timeline.people, results)
        personal = {
            name: _write_networks(
                series[:, at], timeline.people, regions, networks, results, atlas, name
            )
            for name, at in volumes.items()
        }
        tests = {
            name: _condition(series, at, personal[name], networks, study)
            for name, at in volumes.items()
        }
        for a, b in combinations(conditions, 2):
            p = combination_p(
                series, [volumes[a], volumes[b]], [1, -1], networks.units, networks.means
            )
            difference = np.nanmean(personal[a], axis=0) - np.nanmean(personal[b], axis=0)
            tests[f"{a}-{b}"] = _statistics(personal[a] - personal[b], p) | {"cohesion": difference}
        table = stacked({name: networks.pairs(**each) for name, each in tests.items()})
        results.table(
            results.path(Name.COHESION, atlas=atlas), table, "Cohesion of networks", COLUMNS
        )
        singles = stacked({name: networks.singles(**each) for name, each in tests.items()})
        about = "Cohesion of each region with each network"
        results.table(results.path(Name.REGION_COHESION, atlas=atlas), singles, about, COLUMNS)
        results.findings += [finding(atlas, name, table) for name in reversed(tests)]
        if study.isn.dynamic:
            write_dynamics(
                series, volumes, timeline.position, every[0].tr, networks, results, atlas
            )
    results.facts["Conditions"] = conditions
    results.methods = _methods(study, conditions, len(timeline.people))


def _require_enough(
    series: Array, volumes: dict[str, Array], people: Sequence[str], results: Results
) -> None:
    present = ~np.isnan(series[..., 0])
    shared = present & (present.sum(axis=0) > 1)
    for name, at in volumes.items():
        counts = dict(zip(people, shared[:, at].sum(axis=1), strict=True))
        few = [f"{who} ({n})" for who, n in counts.items() if 0 < n < MIN_VOLUMES]
        lacking = [who for who, n in counts.items() if n == 0]
        if few or len(people) - len(lacking) < MIN_PEOPLE:
            raise DataError(
                f"the condition '{name}' needs {MIN_VOLUMES} usable volumes, shared with others, "
                f"in at least {MIN_PEOPLE} people; there are too few in "
                f"{listing(few + lacking or people)}",
                "Widen the condition, relax the censoring, or change who is included.",
            )
        if lacking:
            results.note(f"{listing(lacking)} share no volume of '{name}' and do not count in it.")


def _write_networks(
    series: Array,
    people: Sequence[str],
    regions: Regions,
    networks: Networks,
    results: Results,
    atlas: str,
    condition: str,
) -> Array:
    """Write a condition's matrices, and return each person's cohesion (people, units, networks)."""
    path = results.path(Name.ISN, atlas=atlas, condition=condition)
    measure = "Intersubject correlation"
    total, cohesion = np.zeros((series.shape[2],) * 2), []
    sources = defaultdict(list)
    for uri in results.metadata["Sources"]:
        sources[uri.rpartition(":")[2].partition("/")[0]].append(uri)
    matrices = progress(personal_networks(series), f"networks in {condition}", len(people))
    for name, matrix in zip(people, matrices, strict=True):
        cohesion.append(networks.cohesion(matrix))
        if not np.isnan(matrix).all():
            total += matrix
            results.matrix(
                results.path(Name.PERSONAL_ISN, participant=name, atlas=atlas, condition=condition),
                regions.padded(matrix),
                regions.names,
                f"{measure} of this person (rows) with the mean of the others (columns)",
                valid_diagonal=True,
                Sources=sources[name],
            )
    count = int((~np.isnan(np.array(cohesion)).all(axis=(1, 2))).sum())
    mean = regions.padded((total + total.T) / (2 * count))
    more = {"NumberOfParticipants": count, "NumberOfVolumes": series.shape[1]}
    results.matrix(path, mean, regions.names, measure, False, True, **more)
    return np.array(cohesion)


def _condition(
    series: Array, volumes: Array, personal: Array, networks: Networks, study: Study
) -> dict[str, Array]:
    assert study.isn
    p = combination_p(series, [volumes], [1], networks.units, networks.means)
    within = sign_flip_p(series[:, volumes], networks.means, study.isn.permutations, study.seed)
    p[np.diag_indices(len(within))] = within
    return _statistics(personal, p)


def _statistics(personal: Array, p: Array) -> dict[str, Array]:
    personal = personal[~np.isnan(personal).all(axis=(1, 2))]
    t, p_paper = one_sample_t(personal)
    n = np.full(p.shape, len(personal))
    return {"cohesion": personal.mean(axis=0), "p": p, "t": t, "p_paper": p_paper, "n": n}


def _methods(study: Study, conditions: list[str], people: int) -> str:
    assert study.isn
    dynamic = (
        f" For dynamics, cohesion was computed at each position that at least {MIN_SLICE} segments "
        "reached, and its linear trend tested likewise."
    )
    return (
        f"Intersubject networks (Najafi 2017) were computed for {listing(conditions)} in {people} "
        "participants, by correlating each one's regions with the mean of the others and "
        "averaging. Cohesion is the mean over a pair of networks. Cohesion within a network was "
        f"tested by {study.isn.permutations:,} sign flips of whole participants (seed "
        f"{study.seed}); cohesion between networks and contrasts by a t-test of the mean pairwise "
        "correlation, with errors clustered by participant and by stretch of time (Cameron "
        f"2011).{dynamic if study.isn.dynamic else ''} The false discovery rate was controlled "
        "within each condition or contrast (Benjamini 1995)."
    )


def _values(cohort: Cohort, study: Study) -> int:
    volumes = sum(run.facts["NumberOfVolumes"] for run in cohort.all_runs)
    return 2 * volumes * cohort.most_regions


ANALYSIS = Analysis(group, values=_values)
