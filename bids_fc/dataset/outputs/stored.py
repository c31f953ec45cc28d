"""Reading our own outputs back."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_fc.dataset.files import read_json, require_content
from bids_fc.dataset.outputs.names import Name, sidecar_of
from bids_fc.dataset.outputs.writer import FORMAT_VERSION
from bids_fc.dataset.runs import Named
from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array

RERUN = "Run the participant level again with the same study file and flags."
CONDITION = "condition_"
_TEXT = (
    *("Node", "name", "network", "network_a", "network_b", "region", "region_a", "region_b"),
    *("source", "target", "condition", "predicted", "group", "comparison", "feature", "run"),
)


def read_sidecar(path: Path) -> dict[str, Any]:
    """The sidecar of one of our files, if its format is one that this release knows."""
    content = read_json(sidecar_of(path))
    version = content.get("FormatVersion")
    if not isinstance(version, int):
        raise DataError("bids_fc did not write this file", "Give one that it wrote.", path)
    if version > FORMAT_VERSION:
        cause = f"the file has format {version}, and this release reads up to {FORMAT_VERSION}"
        raise DataError(cause, "Upgrade bids_fc.", path)
    return content


def read_frame(path: Path) -> pd.DataFrame:
    require_content(path)
    try:
        options = {"na_values": ["n/a"], "keep_default_na": False}
        return pd.read_csv(path, sep="\t", dtype=dict.fromkeys(_TEXT, str), **options)
    except ValueError as error:
        raise DataError(f"the file is damaged ({error})", RERUN, path) from None


def read_numbers(path: Path, labelled: bool = False) -> Array:
    """The body of a table of numbers, without the first column if that holds labels."""
    require_content(path)
    lines = path.read_text("utf-8").replace("n/a", "nan").splitlines()[1:]
    lines = [line.partition("\t")[2] for line in lines] if labelled else lines
    try:
        return np.loadtxt(lines, delimiter="\t", ndmin=2)
    except ValueError as error:
        raise DataError(f"the file is damaged ({error})", RERUN, path) from None


@dataclass(frozen=True)
class StoredRun(Named):
    """What the participant level wrote for one run. `facts` is the sidecar of its volumes table."""

    output: Path
    facts: dict[str, Any] = field(repr=False, compare=False)

    @property
    def tr(self) -> float:
        return float(self.facts["RepetitionTime"])

    def path(self, name: Name, **fields: str) -> Path:
        return name.at(self.output, run=self.name, **fields)

    def current(self, name: Name, **fields: str) -> dict[str, Any] | None:
        """A file's sidecar, if the file is there and was made from the run as it is now."""
        path = self.path(name, **fields)
        if not (path.exists() and sidecar_of(path).exists()):
            return None
        sidecar = read_sidecar(path)
        return sidecar if sidecar.get("RunDigest") == self.facts["RunDigest"] else None

    def atlases(self) -> list[str]:
        paths = Name.COVERAGE.find(self.output, run=self.name)
        return [Named(path.name).entities["atlas"] for path in paths]

    @cached_property
    def volumes(self) -> pd.DataFrame:
        return read_frame(self.path(Name.VOLUMES))

    @property
    def kept(self) -> Array:
        return self.volumes["censored"].to_numpy() == 0

    def segments(self, condition: str) -> Array:
        """Each volume's segment of a condition, censored or not; 0 outside the condition."""
        column = self.volumes.get(CONDITION + condition)
        return np.zeros(len(self.volumes), int) if column is None else column.to_numpy()

    def regions(self, atlas: str) -> pd.DataFrame:
        return read_frame(self.path(Name.COVERAGE, atlas=atlas))

    def series(self, atlas: str) -> Array:
        path = self.path(Name.SERIES, atlas=atlas)
        series = read_numbers(path)
        if len(series) != self.facts["NumberOfVolumes"]:
            raise DataError("the file has lost rows", RERUN, path)
        return series


def stored_runs(output: Path, participant: str) -> list[StoredRun]:
    """A participant's runs, in the order of their numbers."""
    ending = Name.VOLUMES.value.removeprefix("{run}")
    runs = [
        StoredRun(path.name.removesuffix(ending), output, read_sidecar(path))
        for path in (output / participant).rglob(f"sub-*{ending}")
        if sidecar_of(path).exists()
    ]
    return sorted(runs, key=lambda run: [v.rjust(12, "0") for v in run.entities.values()])


def stored_failures(output: Path, participant: str) -> list[dict[str, Any]]:
    """The records of steps that failed for a participant, each with a Subject and a Message."""
    return [read_json(path) for path in Name.FAILURE.find(output, participant=participant)]
