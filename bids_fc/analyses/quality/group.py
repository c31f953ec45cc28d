"""Who is in the cohort, how good their data are, and how they were denoised."""

import pandas as pd

from bids_fc.analyses.registry import Analysis
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import listing
from bids_fc.sample.cohort import Cohort
from bids_fc.sample.results import Results
from bids_fc.signals.denoise import COLUMNS as REGION_COLUMNS
from bids_fc.signals.description import describe_condition, describe_denoising
from bids_fc.study import Study

COLUMNS = {
    "participant_id": "The participant",
    "run": "The run; n/a if the row is about the whole participant",
    "included": "1 if the run is in the cohort",
    "mean_fd": "Mean framewise displacement, in mm",
    "volumes": "Volumes acquired",
    "volumes_kept": "Volumes left after censoring",
    "degrees_of_freedom": "Degrees of freedom left after censoring, filtering and regression",
    "coverage": "The smallest share of any atlas's regions that is usable",
    "reason": "Why the run or participant was left out",
}


def group(cohort: Cohort, study: Study, results: Results) -> None:
    runs = cohort.all_runs
    results.uses(run.path(Name.VOLUMES) for run in runs)
    shares = {}
    for atlas in cohort.atlases:
        tables = [run.regions(atlas) for run in runs]
        shares[atlas] = [table["usable"].mean() for table in tables]
        means = {c: sum(table[c] for table in tables) / len(runs) for c in ("coverage", "usable")}
        columns = {
            "coverage": "Mean coverage over runs",
            "usable": "The share of runs that have it",
        }
        path = results.path(Name.GROUP_REGIONS, atlas=atlas)
        results.table(path, tables[0].assign(**means), "The regions", REGION_COLUMNS | columns)
    rows = [
        {
            "participant_id": run.participant,
            "run": run.name,
            "included": 1,
            "mean_fd": run.facts["MeanFramewiseDisplacement"],
            "volumes": run.facts["NumberOfVolumes"],
            "volumes_kept": run.facts["NumberOfVolumesKept"],
            "degrees_of_freedom": run.facts["DegreesOfFreedom"],
            "coverage": coverage,
        }
        for run, coverage in zip(runs, pd.DataFrame(shares).min(axis=1), strict=True)
    ]
    rows += [
        {"participant_id": each.participant, "run": each.run, "included": 0, "reason": each.reason}
        for each in cohort.absent
    ]
    table = results.rows(results.path(Name.QUALITY), rows, "The quality of each run", COLUMNS)

    share = table["volumes_kept"].sum() / table["volumes"].sum()
    results.findings.append(
        f"The cohort has {len(cohort.runs)} participants with {len(runs)} runs, "
        f"and {share:.0%} of their volumes were kept."
    )
    if lost := [
        each.run or each.participant for each in cohort.absent if "select" not in each.reason
    ]:
        results.note(f"No results for {listing(lost, 50)}; the quality table gives the reasons.")
    imported = bool(runs[0].facts.get("Imported"))
    results.facts["Atlases"] = cohort.atlases
    results.methods = " ".join(
        [
            describe_denoising(cohort.denoise, cohort.atlases, imported),
            *(describe_condition(name, each) for name, each in cohort.conditions.items()),
        ]
    )


ANALYSIS = Analysis(group)
