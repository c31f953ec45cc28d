"""Each person's connectivity by some measure, averaged over their runs."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import RERUN, StoredRun, read_numbers
from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array
from bids_fc.methods.connectivity import fisher
from bids_fc.methods.resampling import progress
from bids_fc.sample.agreement import agreed, stated
from bids_fc.sample.cohort import Cohort, Regions
from bids_fc.sample.results import Results
from bids_fc.study import Granger, Study

DIRECTED = {
    "sec": "Correlation-purged Granger causality",
    "vdec": "Variance over time of dynamic Granger causality",
    "skew": "Pairwise direction by skewness",
}


def granger_runs(
    cohort: Cohort, study: Study, results: Results
) -> tuple[dict[str, list[StoredRun]], Granger]:
    """The runs that have directed measures, and the settings that all of those share."""
    failed = results.failures(list(cohort.runs), "granger")
    runs = {
        name: [run for run in own if run.name not in failed] for name, own in cohort.runs.items()
    }
    runs = {name: own for name, own in runs.items() if own}
    if not runs:
        raise DataError("granger failed for every run at the participant level", RERUN)
    stored = {}
    for run in (run for own in runs.values() for run in own):
        for atlas in cohort.atlases:
            # The last to be written vouches for the others.
            sidecar = run.current(Name.DIRECTED, atlas=atlas, measure="skew") or {}
            coverage = run.current(Name.COVERAGE, atlas=atlas) or {}
            is_current = sidecar.get("AtlasDigest") == coverage["AtlasDigest"]
            path = run.path(Name.DIRECTED, atlas=atlas, measure="skew")
            stored[path] = sidecar["Settings"]["granger"] if is_current else None
    return runs, Granger(**agreed("granger", stored, stated(study.granger)))


def personal_matrices(
    runs: Mapping[str, Sequence[StoredRun]],
    atlas: str,
    measure: str,
    regions: Regions,
    results: Results,
) -> Iterator[Array]:
    """Per person, a matrix of usable regions with a zero diagonal. Correlation is Fisher z."""
    name = Name.DIRECTED if measure in DIRECTED else Name.CONNECTOME
    paths = {
        who: [run.path(name, atlas=atlas, measure=measure) for run in own]
        for who, own in runs.items()
    }
    results.also_uses(path for own in paths.values() for path in own)
    for own in progress(paths.values(), f"reading {measure}"):
        matrices = np.array(
            [
                read_numbers(path, labelled=True)[np.ix_(regions.usable, regions.usable)]
                for path in own
            ]
        )
        if np.isnan(matrices).any():
            raise DataError("a usable region has no value", RERUN, own[0])
        mean = (matrices if measure in DIRECTED else fisher(matrices)).mean(axis=0)
        np.fill_diagonal(mean, 0)
        yield mean
