"""A run's events."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_fc.dataset.runs import Clock
from bids_fc.dataset.tables import fold, read_table
from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Events:
    """Events in the order of time. A duration of n/a is 0."""

    onsets: Array
    durations: Array
    types: Array

    def of(self, trial_types: Sequence[str]) -> "Events":
        wanted = set(map(fold, trial_types))
        chosen = np.array([fold(name) in wanted for name in self.types], bool)
        return Events(self.onsets[chosen], self.durations[chosen], self.types[chosen])


NO_EVENTS = Events(np.empty(0), np.empty(0), np.empty(0, str))


def read_events(path: Path, clock: Clock | None = None) -> Events:
    """Read an events file and, given the run's clock, check that it fits the run."""
    table = read_table(path, ["onset"])
    onsets = table.numbers("onset")
    durations = np.nan_to_num(table.numbers("duration"))
    types = np.array([name or "" for name in table.text("trial_type")], str)
    if (durations < 0).any():
        line = table.lines[int(np.argmax(durations < 0))]
        raise DataError(f"line {line} has a negative duration", "Correct it.", path)
    if clock:
        _check_fit(onsets, clock, path)
    order = [index for index in np.lexsort((durations, onsets)) if not np.isnan(onsets[index])]
    return Events(onsets[order], durations[order], types[order])


def _check_fit(onsets: Array, clock: Clock, path: Path) -> None:
    if unplaced := int(np.isnan(onsets).sum()):
        logger.warning("%s: %d events have no onset and were ignored.", path, unplaced)
    late = onsets[onsets >= clock.end]
    if not len(late):
        return
    cause = (
        f"{len(late)} of {len(onsets)} onsets are past the end of the run "
        f"(up to {late.max():g}, in a run of {clock.end:g} s)"
    )
    # A scan that was stopped early loses its last few events; anything more is a wrong clock.
    if 2 * len(late) >= len(onsets) or late.max() > 2 * clock.end:
        remedy = "Give onsets in seconds from the run's start, not milliseconds or session time."
        raise DataError(cause, remedy, path)
    logger.warning("%s: %s; they were ignored.", path, cause)
