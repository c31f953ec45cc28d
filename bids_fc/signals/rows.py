"""Which of a person's volumes their voxel components are made from."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_fc.dataset.outputs.stored import StoredRun
from bids_fc.methods.equalising import are_uneven, common_pattern
from bids_fc.signals.conditions import MIN_VOLUMES_IN_RUN, claims

COLUMNS = {
    "run": "The run",
    "volume": "The volume's index in the run, from 0",
    "condition": "The volume's condition",
    "segment": "The volume's block of that condition; blocks are renumbered if they were cut",
    "piece": "The volumes of a run and condition that share a piece were z-scored together",
}


def volumes_of(run: StoredRun, conditions: Sequence[str]) -> pd.DataFrame:
    rows = [
        (run.name, volume, name, segment, 1)
        for name, own in zip(conditions, claims(run, conditions) & run.kept, strict=True)
        if own.sum() >= MIN_VOLUMES_IN_RUN
        for volume, segment in zip(np.flatnonzero(own), run.segments(name)[own], strict=True)
    ]
    types = dict.fromkeys(("volume", "segment", "piece"), int)
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(types)


def _sides(table: pd.DataFrame) -> list[list[pd.DataFrame]]:
    keys = [name for name in ("run", "piece") if name in table]
    return [
        [part for _, part in side.groupby(keys, sort=False)]
        for _, side in table.groupby("condition")
    ]


def is_uneven(table: pd.DataFrame) -> bool:
    sides = _sides(table)
    blocks = [sum(part["segment"].nunique() for part in side) for side in sides]
    return are_uneven([[part["volume"].to_numpy() for part in side] for side in sides], blocks)


def evened(table: pd.DataFrame, tr: float) -> pd.DataFrame:
    """The table itself, or with uneven conditions cut to the same pieces, blocks and gaps.

    Z-scoring a few autocorrelated volumes distorts their covariance, and ICA finds more in a
    longer scan, so a short condition is not comparable with a long one.
    """
    if not is_uneven(table):
        return table
    sides = _sides(table)
    matched = common_pattern([[part["volume"].to_numpy() for part in side] for side in sides], tr)
    kept, blocks = [], 0
    for piece, chosen in enumerate(zip(*matched, strict=True), 1):
        parts = [
            side[k][side[k]["volume"].isin(own)]
            for side, (k, own) in zip(sides, chosen, strict=True)
        ]
        if len(parts[0]) >= MIN_VOLUMES_IN_RUN:
            starts = np.any([np.diff(part["segment"], prepend=0) != 0 for part in parts], axis=0)
            kept += [part.assign(piece=piece, segment=blocks + np.cumsum(starts)) for part in parts]
            blocks += starts.sum()
    return pd.concat(kept, ignore_index=True) if kept else table
