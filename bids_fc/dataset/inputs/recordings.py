"""Continuous recordings: stimuli and physiology."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_fc.dataset.entities import merged_metadata
from bids_fc.dataset.files import read_text
from bids_fc.dataset.runs import Recording
from bids_fc.dataset.tables import fold
from bids_fc.errors import DataError, choices
from bids_fc.methods.arrays import Array


@dataclass(frozen=True)
class Trace:
    """One column of a recording, with times on the clock of the events."""

    path: Path
    samples: Array
    times: Array


def column_names(recording: Recording) -> list[str]:
    return [str(name) for name in merged_metadata(recording.sidecars).get("Columns", [])]


def read_trace(recordings: Sequence[Recording], column: str) -> Trace:
    """A column, from whichever of a run's recordings has it."""
    known = []
    for recording in recordings:
        names = column_names(recording)
        known += names
        if fold(column) in map(fold, names):
            return _read(recording, names, list(map(fold, names)).index(fold(column)))
    remedy = choices(column, known) if known else "List its Columns in a JSON sidecar."
    raise DataError(f"the recording has no column '{column}'", remedy, recordings[0].path)


def _read(recording: Recording, names: list[str], index: int) -> Trace:
    path, metadata = recording.path, merged_metadata(recording.sidecars)
    rate, start = metadata.get("SamplingFrequency"), metadata.get("StartTime")
    if not (isinstance(rate, int | float) and rate > 0 and isinstance(start, int | float)):
        remedy = "Give both as numbers in its JSON sidecar."
        raise DataError("SamplingFrequency or StartTime is missing", remedy, path)
    # Headerless and long, these are written by machines; only a stray header row is forgiven.
    text = read_text(path).removeprefix("\t".join(names) + "\n")
    try:
        values = pd.read_csv(io.StringIO(text), sep="\t", header=None, dtype=float).to_numpy()
    except ValueError as error:
        remedy = "Write tab-separated numbers with decimal points, and no header."
        raise DataError(f"cannot read the recording ({error})", remedy, path) from None
    if values.shape[1] != len(names) or np.isfinite(values[:, index]).sum() < 2:
        cause = f"the file does not hold values for the {len(names)} Columns of its sidecar"
        raise DataError(cause, "Correct the file or the sidecar.", path)
    return Trace(path, values[:, index], start + np.arange(len(values)) / rate)
