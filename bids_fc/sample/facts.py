"""The facts about a scan that can pass for an effect on connectivity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bids_fc.methods.arrays import Array
from bids_fc.methods.connectivity import fisher_connectome
from bids_fc.methods.equalising import successive
from bids_fc.sample.observations import Observations
from bids_fc.sample.regions import Regions
from bids_fc.sample.segments import Segment, SeriesReader, count_volumes, runs_of
from bids_fc.sample.trials import count_trials, mean_duration, mean_spacing

LENGTH, RUNS, CENSORED = "usable volumes", "runs", "share censored"
IN_SUCCESSION = "share of volumes in succession"
DEGREES, DEGREES_PER_VOLUME = "degrees of freedom", "degrees of freedom for each volume"
MOTION, TR, TASKS, SESSIONS = "head motion", "repetition time", "tasks", "sessions"
TIME, MASK, MISSED = "time in the scan", "brain mask", "missed visits"
PEAKS, SPREAD = f"peaks of {MOTION}", f"spread of {MOTION}"
VOXEL_SIZE, ACTIVATION, MEAN_CONNECTIVITY = "voxel size", "activation", "mean connectivity"
TRIALS, DURATION, SPACING = "usable trials", "duration of trials", "spacing of trials"
STIMULUS = "parts of the stimulus seen"
# The facts that equalising makes alike. They mislead only the measures that say so.
AMOUNTS = (TRIALS, LENGTH, CENSORED, IN_SUCCESSION, RUNS, DEGREES_PER_VOLUME, DEGREES)
# What misleads a measure unless it is known not to.
EVERY_BIAS = (*AMOUNTS, ACTIVATION)
# Repetition times within this ratio count as the same.
_SAME_TR = 1.05
# Another tool's series do not say how many regressors were removed; this is a usual number.
_USUAL_REGRESSORS = 30


@dataclass(frozen=True)
class Fact:
    """One fact, with a value for each observation: a number, or labels joined by "+".

    Attributes
    ----------
    scale : takes numbers to the scale on which they are compared.
    negligible : a difference on that scale that is too small to matter, however certain it is.
    is_of_scan : false for a column of the participants' tables.
    by_region : (observations, regions), for a mean that one region, or one stretch, could hide in.
    """

    name: str
    values: pd.Series
    scale: Callable[[Array], Array] = np.asarray
    negligible: float = 0.0
    is_of_scan: bool = True
    by_region: Array | None = None

    @property
    def is_labels(self) -> bool:
        return not pd.api.types.is_numeric_dtype(self.values)

    @cached_property
    def terms(self) -> Array:
        """(observations, terms): the scaled number or an indicator for each label."""
        if not self.is_labels:
            return self.scale(self.values.to_numpy(float))[:, None]
        labels = self.values.fillna("")
        indicators = labels.str.get_dummies("+") if self.is_of_scan else pd.get_dummies(self.values)
        return np.where(self.values.isna().to_numpy()[:, None], np.nan, indicators.to_numpy(float))


def scan_facts(observations: Observations, atlas: str) -> dict[str, Fact]:
    """Return every fact of the scans by name. The mask's size is judged by its cover of `atlas`."""
    tr_labels = _tr_labels({run.tr for run in observations.all_runs})
    table = pd.DataFrame([_of_scan(row.segments, tr_labels) for row in observations])
    # A group with both very still and very restless people can have the others' mean.
    log_motion = np.log(table[MOTION] + 0.01)
    table[SPREAD] = (log_motion - log_motion.mean()) ** 2
    scales: dict[str, tuple[Callable[[Array], Array], float]] = {
        LENGTH: (np.log, 0.005),
        TRIALS: (np.log, 0.005),
        # The response blurs a trial over some seconds, however brief it is.
        DURATION: (lambda seconds: np.log(seconds + 4), 0.1),
        SPACING: (lambda seconds: np.log(seconds + 4), 0.1),
        CENSORED: (np.sqrt, 0.01),
        IN_SUCCESSION: (lambda share: np.sqrt(np.maximum(1 - share, 0)), 0.01),
        DEGREES_PER_VOLUME: (np.log, 0.02),
        # The bias of a correlation goes with the inverse, and is slight until very few are left.
        DEGREES: (np.reciprocal, 0.01),
        MOTION: (lambda mm: np.log(mm + 0.01), 0.02),
        TIME: (np.asarray, 0.2),
        VOXEL_SIZE: (np.log, 0.02),
        PEAKS: (np.asarray, 0.01),
        SPREAD: (np.asarray, 0.05),
    }
    facts = {name: Fact(name, table[name], *scales.get(name, ())) for name in table}
    return facts | {MASK: _mask(observations, atlas)}


def mean_connectivity(observations: Observations, atlas: str) -> Fact:
    """Return the mean Fisher z of all edges. It takes a reading of everyone's series."""
    usable = Regions.of(atlas, observations.all_runs).usable
    series = (SeriesReader(atlas, usable).joined(row.segments) for row in observations)
    means = [np.nanmean(fisher_connectome(own)) for own in series]
    return Fact(MEAN_CONNECTIVITY, pd.Series(means), negligible=0.005)


def _mask(observations: Observations, atlas: str) -> Fact:
    """Return the share of each region in the brain mask, over the regions that every run has."""
    # (observations, regions, 2), as in `StoredRun.coverage`.
    means = np.array(
        [
            np.mean([run.coverage(atlas) for run in runs_of(row.segments)], axis=0, dtype="f4")
            for row in observations
        ]
    )
    shares = means[..., 0]
    is_used = (means[..., 1] == 1).all(axis=0) & ~np.isnan(shares).any(axis=0)
    return Fact(
        MASK,
        pd.Series(shares.mean(axis=1), dtype=float),
        negligible=0.005,
        by_region=shares[:, is_used],
    )


def _of_scan(segments: Sequence[Segment], tr_labels: dict[float, str]) -> dict[str, Any]:
    runs, volumes = runs_of(segments), count_volumes(segments)
    motion = np.concatenate([s.run.volumes["framewise_displacement"][s.acquired] for s in segments])
    if np.isnan(motion).all():
        motion = np.array([run.facts["MeanFramewiseDisplacement"] for run in runs], float)
    used = np.concatenate([s.run.volumes["framewise_displacement"][s.volumes] for s in segments])
    degrees = sum(len(segment.volumes) * _degrees_per_volume(segment) for segment in segments)
    of_trials = {TRIALS: count_trials, DURATION: mean_duration, SPACING: mean_spacing}
    return {
        **{name: fact(segments) for name, fact in of_trials.items() if segments[0].trials},
        LENGTH: volumes,
        CENSORED: 1 - np.concatenate([s.run.kept[s.acquired] for s in segments]).mean(),
        IN_SUCCESSION: sum(successive(s.volumes) for s in segments)
        / max(volumes - len(segments), 1),
        RUNS: len(segments),
        DEGREES_PER_VOLUME: degrees / volumes,
        DEGREES: degrees,
        MOTION: np.nan if np.isnan(motion).all() else np.nanmean(motion),
        PEAKS: np.nan if np.isnan(used).all() else np.sqrt(np.nanmean(used**2)),
        TR: "+".join(sorted({tr_labels[run.tr] for run in runs})),
        TIME: sum((s.acquired.mean() + 0.5) / len(s.run.kept) for s in segments) / len(segments),
        VOXEL_SIZE: np.mean([np.prod(run.facts.get("VoxelSize") or np.nan) for run in runs])
        ** (1 / 3),
        TASKS: "+".join(sorted({run.task for run in runs})),
        SESSIONS: "+".join(sorted({run.session for run in runs})) or None,
    }


def _degrees_per_volume(segment: Segment) -> float:
    if again := segment.denoised_again:
        return again.degrees_of_freedom / len(again.volumes)
    kept = segment.run.kept.sum()
    return (segment.run.facts["DegreesOfFreedom"] or kept**2 / (kept + _USUAL_REGRESSORS)) / kept


def _tr_labels(trs: set[float]) -> dict[float, str]:
    """Return a label for each repetition time, which those that are nearly equal share."""
    labels, shortest = {}, 0.0
    for tr in sorted(trs):
        shortest = tr if tr > _SAME_TR * shortest else shortest
        labels[tr] = f"{shortest:.3g} s"
    return labels
