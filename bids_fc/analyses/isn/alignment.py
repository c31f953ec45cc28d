"""Lining people up in time, by run and volume index."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bids_fc.dataset.entities import comparable, without
from bids_fc.dataset.outputs.stored import StoredRun
from bids_fc.errors import DataError, listing
from bids_fc.methods.arrays import Array, zscore
from bids_fc.methods.resampling import progress
from bids_fc.methods.signal.timing import number_segments, position_in_segment
from bids_fc.signals.conditions import claims


@dataclass(frozen=True)
class Showing:
    """One run as several people saw it.

    `condition` is each volume's condition for most of them (-1 for none), and `position` its
    place in its segment.
    """

    runs: dict[str, StoredRun]
    condition: Array
    position: Array


class Timeline:
    """The volumes of some conditions, in one order for everyone."""

    def __init__(self, runs: Mapping[str, Sequence[StoredRun]], conditions: Sequence[str]) -> None:
        self.people = list(runs)
        self._conditions = conditions
        self._showings = [_showing(same, conditions) for same in _same_runs(runs)]
        self.condition = np.concatenate([s.condition[s.condition >= 0] for s in self._showings])
        self.position = np.concatenate([s.position[s.condition >= 0] for s in self._showings])

    def series(self, atlas: str, usable: Array) -> Array:
        """(people, volumes, regions), z-scored within each run; NaN where a person has none."""
        shape = len(self.people), len(self.condition), int(usable.sum())
        aligned = np.full(shape, np.nan, np.float32)
        for row, name in enumerate(progress(self.people, "reading series")):
            start = 0
            for showing in self._showings:
                volumes = np.flatnonzero(showing.condition >= 0)
                if run := showing.runs.get(name):
                    own = claims(run, self._conditions)
                    at = np.flatnonzero(volumes < own.shape[1])
                    at = at[own[showing.condition[volumes[at]], volumes[at]]]
                    aligned[row, start + at] = zscore(run.series(atlas)[:, usable])[volumes[at]]
                start += len(volumes)
        return aligned


def _same_runs(runs: Mapping[str, Sequence[StoredRun]]) -> list[dict[str, StoredRun]]:
    """Match runs by task and number, and by whatever else tells one person's runs apart."""

    def entities(run: StoredRun) -> dict[str, str]:
        return {"run": "1"} | comparable(without(run.entities, "sub", "space"))

    keys = {"task", "run"}
    for own in runs.values():
        for task in {run.task for run in own}:
            alike = [entities(run) for run in own if run.task == task]
            keys |= {k for each in alike for k in each if len({e.get(k) for e in alike}) > 1}
    same: dict[tuple[str, ...], dict[str, StoredRun]] = defaultdict(dict)
    for name, own in runs.items():
        for run in own:
            same[tuple(entities(run).get(key, "").rjust(12) for key in sorted(keys))][name] = run
    return [same[key] for key in sorted(same)]


def _showing(runs: dict[str, StoredRun], conditions: Sequence[str]) -> Showing:
    _require_same_clock(runs)
    own = {name: claims(run, conditions) for name, run in runs.items()}
    length = max(each.shape[1] for each in own.values())
    votes, voters = np.zeros((len(conditions), length)), np.zeros(length)
    for each in own.values():
        votes[:, : each.shape[1]] += each
        voters[: each.shape[1]] += 1
    usual = votes > voters / 2
    if odd := [
        n for n, each in own.items() if not _within_a_volume(each, usual[:, : each.shape[1]])
    ]:
        raise DataError(
            f"the timing of {listing(odd)} differs from the others' by more than a volume, as in "
            f"{runs[odd[0]].name}, so they did not see the same stimulus",
            "Correct their events, or leave them out with --participant-label or [cohort] select.",
        )
    condition = np.where(usual.any(axis=0) & (voters > 1), usual.argmax(axis=0), -1)
    # Back-to-back events of one condition are separate segments; a typical person says where.
    typical = runs[max(own, key=lambda name: (own[name] == usual[:, : own[name].shape[1]]).sum())]
    starts = np.zeros(length, int)
    for segments in (typical.segments(name) for name in conditions):
        starts[1 : len(segments)] |= (np.diff(segments) > 0) & (segments[:-1] > 0)
    labels = np.where(condition >= 0, 1 + condition + len(conditions) * np.cumsum(starts), 0)
    return Showing(runs, condition, position_in_segment(number_segments(labels)))


def _within_a_volume(own: Array, usual: Array) -> bool:
    """Whether every disagreement lies next to a volume that bears it out.

    That allows any edge to move by one volume, and nothing to appear, vanish or move further.
    """

    def widened(claimed: Array) -> Array:
        padded = np.pad(claimed, ((0, 0), (1, 1)), mode="edge")
        return padded[:, :-2] | claimed | padded[:, 2:]

    strays = (own & ~widened(usual)) | (usual & ~widened(own))
    # Before the first volume and after the last there may be one that would bear it out.
    return not strays[:, 1:-1].any()


def _require_same_clock(runs: Mapping[str, StoredRun]) -> None:
    usual_tr = Counter(run.tr for run in runs.values()).most_common(1)[0][0]
    usual_start = np.median([run.facts["StartTime"] for run in runs.values()])
    if odd := [
        name
        for name, run in runs.items()
        if abs(run.tr - usual_tr) * run.facts["NumberOfVolumes"] > usual_tr
        or abs(run.facts["StartTime"] - usual_start) > usual_tr
    ]:
        cause = f"the RepetitionTime or StartTime of {listing(odd)} differs from the others'"
        raise DataError(cause, "Volumes cannot be lined up; leave these people out.")
    same_length = len({run.facts["NumberOfVolumes"] for run in runs.values()}) == 1
    placed = {name: run.facts.get("VolumesPlaced", True) for name, run in runs.items()}
    if cut := [n for n, known in placed.items() if not (known or (known is None and same_length))]:
        raise DataError(
            f"censored rows were cut from the series of {listing(cut)} and cannot be placed again",
            "Keep XCP-D's _outliers.tsv beside them, do without scrubbing, or start from fMRIPrep.",
        )
