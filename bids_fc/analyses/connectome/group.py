"""The mean connectome of each condition."""

import numpy as np

from bids_fc.analyses.registry import Analysis
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import listing
from bids_fc.methods.arrays import complete_rows
from bids_fc.methods.connectivity import fisher, pearson
from bids_fc.methods.resampling import progress
from bids_fc.sample.cohort import Cohort
from bids_fc.sample.results import Results
from bids_fc.sample.volumes import joined_series
from bids_fc.signals.conditions import MIN_VOLUMES
from bids_fc.study import Study


def group(cohort: Cohort, study: Study, results: Results) -> None:
    alone = [[name] for name in cohort.conditions]
    for atlas in cohort.atlases:
        results.uses(run.path(Name.SERIES, atlas=atlas) for run in cohort.all_runs)
        names = cohort.all_runs[0].regions(atlas)["name"].tolist()
        totals = {name: np.zeros((2, len(names), len(names))) for name in cohort.conditions}
        people = dict.fromkeys(cohort.conditions, 0)
        for runs in progress(cohort.runs.values(), "connectomes"):
            for name, series in joined_series(runs, atlas, alone).items():
                if complete_rows(series).sum() >= MIN_VOLUMES:
                    z = fisher(pearson(series))
                    totals[name] += np.nan_to_num(z), ~np.isnan(z)
                    people[name] += 1
        for name, (total, count) in totals.items():
            if not people[name]:
                results.note(f"Nobody has {MIN_VOLUMES} usable volumes of '{name}'.")
                continue
            mean = np.tanh(total / np.where(count > 0, count, np.nan)).round(7)
            path = results.path(Name.MEAN_CONNECTOME, atlas=atlas, condition=name)
            measure = "Pearson correlation, averaged as Fisher z"
            results.matrix(path, mean, names, measure, NumberOfParticipants=people[name])
    having = {name: count for name, count in people.items() if count}
    results.facts |= {"Atlases": cohort.atlases, "Conditions": list(having)}
    counts = listing(f"{name} ({count} people)" for name, count in having.items())
    results.findings.append(f"Mean connectomes were formed for {counts}. They test nothing.")
    results.methods = (
        "Each participant's volumes of a condition were z-scored within runs and joined. Pearson "
        "correlations were averaged as Fisher z over the participants who had both regions, and "
        "transformed back."
    )


ANALYSIS = Analysis(group)
