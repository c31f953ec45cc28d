"""Each person's connectome in each condition, whole and cut short, ready for decoding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_fc.dataset.outputs.stored import StoredRun
from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array, complete_rows
from bids_fc.methods.connectivity import fisher_connectome
from bids_fc.methods.resampling import progress
from bids_fc.sample.volumes import joined_series
from bids_fc.signals.conditions import MIN_VOLUMES

MIN_SHORT_VOLUMES = 5


@dataclass(frozen=True)
class Scans:
    """`cells` is (1 + durations, people, conditions, cells); a novel condition comes last."""

    people: list[str]
    cells: Array
    has_novel: Array


def load_scans(
    runs: Mapping[str, list[StoredRun]],
    atlas: str,
    usable: Array,
    conditions: list[str],
    novel: str | None,
    durations: Sequence[float],
) -> Scans:
    names = [*conditions, novel] if novel else conditions
    count = int(usable.sum())
    cells = np.zeros(
        (1 + len(durations), len(runs), len(names), count * (count - 1) // 2), np.float32
    )
    has_novel = np.zeros(len(runs), bool)
    for person, (who, own) in enumerate(progress(runs.items(), "connectomes")):
        joined = joined_series(own, atlas, [conditions, [novel]] if novel else [conditions])
        for scan, name in enumerate(names):
            series = joined[name][:, usable]
            if name == novel:
                has_novel[person] = complete_rows(series).sum() >= MIN_VOLUMES
                cells[:, person, scan] = fisher_connectome(series) if has_novel[person] else 0
                continue
            tr = next(run.tr for run in own if run.segments(name).any())
            versions = [series, *(_first(series, d, tr, f"{name} in {who}") for d in durations)]
            cells[:, person, scan] = [fisher_connectome(each) for each in versions]
        if np.isnan(cells[:, person]).any():
            raise DataError(f"a region of {who} is constant within a condition", "Leave them out.")
    return Scans(list(runs), cells, has_novel)


def _first(series: Array, seconds: float, tr: float, what: str) -> Array:
    volumes = round(seconds / tr)
    if volumes > len(series):
        cause = f"the duration {seconds:g} s is longer than the {len(series) * tr:g} s of {what}"
        raise DataError(cause, "Remove it from [decoding] durations.")
    if (kept := complete_rows(series[:volumes]).sum()) < MIN_SHORT_VOLUMES:
        cause = f"the first {seconds:g} s of {what} hold only {kept} uncensored volumes"
        raise DataError(cause, "Remove it from [decoding] durations.")
    return series[:volumes]
