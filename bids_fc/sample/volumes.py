"""Each person's volumes of a condition."""

from collections.abc import Mapping, Sequence

import numpy as np

from bids_fc.dataset.outputs.stored import StoredRun
from bids_fc.errors import listing
from bids_fc.methods.arrays import Array, zscore
from bids_fc.sample.results import Results
from bids_fc.signals.conditions import MIN_VOLUMES, claims, usable_volumes


def joined_series(
    runs: Sequence[StoredRun], atlas: str, comparisons: Sequence[Sequence[str]]
) -> dict[str, Array]:
    """One person's series in each condition: z-scored within the run, joined over runs.

    A volume that two conditions of a comparison claim goes to neither. Censored rows stay, as NaN.
    """
    parts: dict[str, list[Array]] = {name: [] for each in comparisons for name in each}
    for run in runs:
        series = run.series(atlas)
        for conditions in comparisons:
            for name, volumes in zip(conditions, claims(run, conditions), strict=True):
                parts[name].append(zscore(series[volumes]))
    return {name: np.vstack(own) for name, own in parts.items() if own}


def having_all(
    runs: Mapping[str, list[StoredRun]], conditions: Sequence[str], results: Results
) -> dict[str, list[StoredRun]]:
    """The people with enough of every condition. The others are named, and left out."""
    complete, lacking = {}, []
    for name, own in runs.items():
        counts = zip(conditions, usable_volumes(own, conditions), strict=True)
        if short := [
            f"{count} of {condition}" for condition, count in counts if count < MIN_VOLUMES
        ]:
            lacking.append(f"{name} ({listing(short)})")
        else:
            complete[name] = own
    if lacking:
        results.note(
            f"Left out, with under {MIN_VOLUMES} volumes of a condition: {listing(lacking, 50)}."
        )
    return complete
