"""Paired comparisons in decoding: conditions cell by cell, and atlases by accuracy."""

from itertools import combinations

import numpy as np
import pandas as pd

from bids_fc.analyses.decoding import trials
from bids_fc.analyses.decoding.scans import Scans
from bids_fc.dataset.outputs.names import Name
from bids_fc.methods.resampling import permutation_p, signs
from bids_fc.methods.statistics import fdr, one_sample_t
from bids_fc.sample.cohort import Regions
from bids_fc.sample.results import Results

CONTRASTS = {
    "condition": "a-b: the contrast of a with b",
    "region_a": "A region",
    "region_b": "A region",
    "difference": "The mean difference in Fisher z",
    "t": "Paired t over the training participants",
    "p": "Its two-sided p-value",
    "p_fdr": "p adjusted for the false discovery rate over the contrast's cells",
}
COMPARISON = {key: trials.ACCURACY[key] for key in ("classifier", "evaluation", "duration")} | {
    "atlas_a": "An atlas",
    "atlas_b": "An atlas",
    "n": "Participants",
    "difference": "Best-fit accuracy with atlas_a minus that with atlas_b",
    "p": "By sign flips of each person's difference; n/a without an independent cohort",
    "p_paper": "The paper's paired t-test",
}


def write_contrasts(
    scans: Scans, conditions: list[str], regions: Regions, results: Results, atlas: str
) -> None:
    names = regions.kept["name"].to_numpy()
    rows, columns = np.triu_indices(len(names), 1)
    tables = []
    for (i, a), (j, b) in combinations(enumerate(conditions), 2):
        difference = scans.cells[0, :, i] - scans.cells[0, :, j].astype(float)
        t, p = one_sample_t(difference)
        values = f"{a}-{b}", names[rows], names[columns], difference.mean(axis=0), t, p, fdr(p)
        tables.append(pd.DataFrame(dict(zip(CONTRASTS, values, strict=True))))
    path = results.path(Name.CELL_CONTRASTS, atlas=atlas)
    results.table(path, pd.concat(tables), "Conditions contrasted cell by cell", CONTRASTS)


def compare_atlases(
    predictions: dict[str, pd.DataFrame], permutations: int, seed: int, results: Results
) -> None:
    keys = ["classifier", "evaluation", "duration"]
    accuracy = {
        atlas: table[table["rule"] == "best_fit"]
        .groupby([*keys, "participant_id"], dropna=False)["correct"]
        .mean()
        for atlas, table in predictions.items()
    }
    rows = []
    for a, b in combinations(accuracy, 2):
        for key, own in (accuracy[a] - accuracy[b]).groupby(keys, dropna=False):
            each, row = own.to_numpy(), dict(zip(keys, key, strict=True))
            null = np.abs(signs(np.random.default_rng(seed), permutations, len(each)) @ each)
            # Leave-one-out accuracies share training data, so flipping them is not exact.
            p = (
                float(permutation_p(abs(each.sum()), null))
                if row["evaluation"] == "test"
                else np.nan
            )
            row |= {"atlas_a": a, "atlas_b": b, "n": len(each), "difference": each.mean()}
            rows.append(row | {"p": p, "p_paper": float(one_sample_t(each)[1])})
    results.rows(results.path(Name.ATLAS_COMPARISON), rows, "Atlases compared", COMPARISON)
