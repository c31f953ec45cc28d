"""Disease foci, and their intersection over measures and pairs of groups (Rangaprakash 2017)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd

from bids_fc.analyses.foci import columns
from bids_fc.analyses.foci.behaviour import add_behaviour
from bids_fc.analyses.foci.paths import select_paths
from bids_fc.analyses.foci.region_tests import Measured, fit_regions, lowest_p
from bids_fc.analyses.foci.settings import Foci
from bids_fc.analyses.registry import Analysis, by_permutations
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import DataError, counted, in_words, listing
from bids_fc.features import Edges, extract_features, find_measure
from bids_fc.methods.compute import Compute
from bids_fc.report.methods_paragraphs import paragraph
from bids_fc.results import Finding, Result, Table, with_interval
from bids_fc.results.findings import EXCHANGEABLE
from bids_fc.sample import Cohort, Inputs, Sample, Variable
from bids_fc.sample.exchangeable_samples import select_groups
from bids_fc.settings import ALPHA

MIN_REGIONS = 4
FUNNEL = "How many candidates each step of the intersection left"
OPTIONAL = {"paths": Name.PATHS, "behaviour": Name.BEHAVIOUR, "pls": Name.PLS}


def analyse(inputs: Inputs, settings: Foci) -> Iterator[Result]:
    """Yield the foci of each atlas, and then the methods."""
    sample = select_groups(inputs, settings.condition, settings.needed_steps(), _require_enough)
    compute, measures = inputs.compute, list(map(find_measure, settings.measures))
    scores = pd.DataFrame({name: sample.phenotypes.numbers(name) for name in settings.behaviours})
    typos = [typo for name in scores for typo in Variable(name, scores[name], False).likely_typos()]
    yield Result(sample, notes=typos, summary={"Levels": list(sample.levels)})
    ran: set[str] = set()
    for regions in (sample.regions(atlas, MIN_REGIONS) for atlas in inputs.cohort.atlases):
        measured = [extract_features(sample, measure, regions, compute) for measure in measures]
        named = compute.named(regions.atlas)
        result, steps = foci_of_atlas(measured, scores, sample, settings, named)
        ran |= steps
        yield result
    methods = paragraph(__package__, settings=settings, sample=sample, seed=compute.seed, ran=ran)
    yield Result(methods=methods)


def _require_enough(sample: Sample) -> None:
    """Refuse groups that are too small to be permuted, or to be modelled."""
    for a, b in combinations(sample.group_sizes.tolist(), 2):
        if comb(a + b, a) <= (2 if a == b else 1) / ALPHA:
            cause = f"groups of {a} and {b} allow too few permutations to reach p < {ALPHA}"
            raise DataError(cause, "Add people.")
    _ = sample.design.models


def foci_of_atlas(
    measured: Measured, scores: pd.DataFrame, sample: Sample, settings: Foci, compute: Compute
) -> tuple[Result, set[str]]:
    """Find the foci and their paths from each measure's features, and relate those to `scores`.

    `scores` is (participants, behaviours), and may be empty. Also return which of the steps that
    depend on the data ran.
    """
    regions, atlas = measured[0].space.regions, measured[0].space.regions.atlas
    result = Result.on_atlas(sample, regions, (path for f in measured for path in f.sources))

    def add(name: Name, text: str, frame: pd.DataFrame, described: dict[str, str]) -> pd.DataFrame:
        """Add a table, and return it as it will be published: no focus rests on an invalid p."""
        key = "comparison" if "comparison" in frame else None
        table = Table(name.in_group(atlas=atlas), text, frame, described, key)
        result.outputs.append(table)
        return table.withheld(sample.balance).frame

    evidence, linear, abnormal, was_flipped = fit_regions(measured, sample, settings, compute)
    evidence = add(Name.FOCI, "Each region's evidence", evidence, columns.EVIDENCE)
    linear = add(Name.FOCI_REGIONS, "The linear model's regions", linear, columns.LINEAR_MODEL)
    final, steps = _intersect(evidence)
    final = add(Name.FINAL_FOCI, "The final foci", final, columns.FINAL_FOCI)
    tables, values, counts = select_paths(measured, abnormal, final["focus"], sample, settings)
    steps += [("paths", step, count) for step, count in counts.items()]
    funnel = Table.of_rows(Name.FUNNEL.in_group(atlas=atlas), FUNNEL, steps, columns.FUNNEL)
    result.outputs += [*tables, funnel]
    if settings.behaviours:
        add_behaviour(result, values, scores, sample, compute.seed, atlas)
    finding = _finding(final, evidence, min(counts.values()), sample, atlas)
    if not final["focus"].any() and (details := _describe_linear(linear)):
        despite = "the linear model finds regions that differ"
        finding = replace(finding, despite=despite, details=(details,))
    result.findings.append(finding)
    filled = {
        table.path for table in result.outputs if isinstance(table, Table) and len(table.frame)
    }
    ran = {step for step, name in OPTIONAL.items() if name.in_group(atlas=atlas) in filled}
    return result, ran | ({"flips"} if was_flipped else set())


def _intersect(evidence: pd.DataFrame) -> tuple[pd.DataFrame, list[tuple[str, str, int]]]:
    """Return which regions are foci in every test, and how many remain after each test in turn."""
    tests = dict(iter(evidence.groupby(["measure", "comparison"], sort=False)))
    p = np.array([table["p_fwe"] for table in tests.values()])  # (tests, regions)
    final = evidence[["region"]][: p.shape[1]].assign(significant=(p < ALPHA).sum(axis=0))
    final = final.assign(p_fwe=p.max(axis=0), focus=p.max(axis=0) < ALPHA)
    remaining = zip(tests, (p < ALPHA).cumprod(axis=0).sum(axis=1), strict=True)
    steps = [("regions", f"focus in {', '.join(test)}", count) for test, count in remaining]
    return final, [("regions", "usable", len(final)), *steps]


def _finding(
    final: pd.DataFrame, evidence: pd.DataFrame, path_count: int, sample: Sample, atlas: str
) -> Finding:
    """Name the foci, and give the evidence for the clearest one in its weakest test."""
    foci, best = final["region"][final["focus"]], final.loc[final["p_fwe"].fillna(1).idxmin()]
    tests = evidence[evidence["region"] == best["region"]]
    weakest = tests.nsmallest(1, "effect").iloc[0]
    text = (
        f"{in_words(foci)}, with {counted(path_count, 'abnormal path')}; the excess of changed "
        f"connections at {best['region']} is at least {with_interval(weakest, '.1f')} SD"
        if len(foci)
        else "no region is a focus in every measure and pair of groups"
    )
    claim = "the groups differ at disease foci"
    details = _describe_direction(tests, sample.levels[0], sample.levels[-1]) if len(foci) else ""
    return Finding(
        claim,
        text,
        best["p_fwe"],
        p_name="family-wise p",
        lowest_p=lowest_p(sample),
        too_few=EXCHANGEABLE,
        scope=atlas,
        details=(details,),
        topic="Foci",
    )


def _describe_direction(tests: pd.DataFrame, first: str, last: str) -> str:
    """Return a sentence on which way a focus differs between two groups, from its evidence."""
    rows = tests[tests["comparison"] == f"{first}-{last}"]
    clauses = []
    for row in rows.to_dict("records"):
        inputs, outputs = (
            f"{row[f'{end}_higher']} higher and {row[f'{end}_lower']} lower"
            for end in ("inputs", "outputs")
        )
        has_direction = find_measure(row["measure"]).space is not Edges
        counts = (
            f"{inputs} inputs, and {outputs} outputs" if has_direction else f"{inputs} connections"
        )
        clauses.append(f"in {row['measure']}, {counts}")
    return (
        f"At an uncorrected p < {ALPHA}, {rows['region'].iloc[0]} has in {last} against {first}: "
        f"{'; '.join(clauses)}."
    )


def _describe_linear(linear: pd.DataFrame) -> str:
    """Return a sentence on the regions that the linear model finds, if there are any."""
    passed = linear[linear["p_fwe"] < ALPHA].sort_values("p_fwe", kind="stable")
    if passed.empty:
        return ""
    best, tests = passed.iloc[0], linear.groupby(["measure", "comparison"]).ngroups
    among = f", not corrected for the {tests} tests of measures and pairs of groups" * (tests > 1)
    return (
        "The linear model's test of regions, which also sees smaller shifts, is significant at "
        f"{listing(passed['region'].unique(), 5)} (lowest family-wise p = {best['p_fwe']:.2g}, in "
        f"{best['measure']} for {best['comparison']}{among})."
    )


def _floats_held(cohort: Cohort, settings: Foci) -> int:
    """Everyone's edges in each measure, and the copies of them that one fit works on."""
    return len(cohort.runs) * cohort.most_regions**2 * (9 + len(settings.measures)) // 2


ANALYSIS = Analysis(
    analyse, consults=("granger",), floats_held=_floats_held, batch_jobs=by_permutations
)
