"""Whole null studies, drawn at random and put through denoising, selection, test and wording.

A seed gives a plan, people, a protocol and scans. Each factor, such as motion or the length of the
scans, may or may not go with the effect that is tested. Nothing else does, so a significant result
is a false finding unless its sentence names such a factor.
"""

import pandas as pd

from benchmarks.measure import ROOT, in_parallel
from benchmarks.validity.random_studies.outcome import run_study
from benchmarks.validity.random_studies.rates import null_rows, power_rows

# Faults are mended on seeds below 100,000, so that the published rates are from unseen studies.
NULL_SEEDS = range(7_000_000, 7_003_000)
# Power keeps its seeds from release to release, so that a change in it is not the luck of the draw.
POWER_SEEDS = range(2_000_000, 2_000_400)


def run_studies(seeds, with_effect=False, processes=-1):
    """A table with a row for each study."""
    return pd.DataFrame(in_parallel(run_study, ((seed, with_effect) for seed in seeds), processes))


def rows():
    """Also saves a table of the studies in build/, with each one's seed and sentence."""
    (folder := ROOT / "build").mkdir(exist_ok=True)
    for kind, seeds, rows_of in (
        ("null", NULL_SEEDS, null_rows),
        ("power", POWER_SEEDS, power_rows),
    ):
        studies = run_studies(seeds, with_effect=kind == "power")
        studies.to_csv(folder / f"{kind}_studies.tsv", sep="\t", index=False, na_rep="n/a")
        yield from rows_of(studies)
