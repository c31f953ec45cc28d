"""The one way that an analysis writes its group results and says what it found."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_fc.dataset.files import content_digest, digest, read_json
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.names import Name, group_folder, sidecar_of
from bids_fc.dataset.outputs.stored import StoredRun, stored_failures
from bids_fc.dataset.outputs.writer import FORMAT_VERSION, Writer, as_json
from bids_fc.dataset.people import people_files
from bids_fc.dataset.query import participants_in
from bids_fc.errors import DataError, listing
from bids_fc.sample.cohort import Cohort, Regions

logger = logging.getLogger(__name__)


class Results(Writer):
    """A writer that also gathers the sentences which open and close a report section."""

    def __init__(self, folders: Folders, analysis: str, settings: Mapping[str, Any]) -> None:
        super().__init__(folders, [], Settings=settings)
        self.analysis = analysis
        self.findings: list[str] = []
        self.notes: list[str] = []
        self.methods = ""
        self.facts: dict[str, Any] = {}
        self._used: set[Path] = set()
        self.replaces(p for p in group_folder(folders.output, analysis).rglob("*") if p.is_file())

    def path(self, name: Name, **fields: str) -> Path:
        return name.at(self.folders.output, **fields)

    def uses(self, paths: Iterable[Path]) -> None:
        """Name the sources of the files that are written from here on."""
        paths = list(paths)
        self._used.update(paths)
        self.metadata["Sources"] = self.uris(paths)

    def also_uses(self, paths: Iterable[Path]) -> None:
        paths = list(paths)
        self._used.update(path for path in paths if path.is_relative_to(self.folders.output))
        self.metadata["Sources"] = self.metadata["Sources"] + self.uris(paths)

    def failures(self, participants: Sequence[str], step: str) -> set[str]:
        """The runs or people for whom a participant-level step failed, noted with the reason."""
        output = self.folders.output
        failed = [
            f for name in participants for f in stored_failures(output, name) if f["Step"] == step
        ]
        if failed:
            who = listing(each["Subject"] for each in failed)
            self.note(
                f"Left out, because {step} failed: {who}. For instance, {failed[0]['Message']}"
            )
        return {each["Subject"] for each in failed}

    def note(self, text: str) -> None:
        """Something that a reader must know: printed as a warning, and shown in the report."""
        if text not in self.notes:
            self.notes.append(text)
            logger.warning("%s: %s", self.analysis, text)

    def runs_in(self, cohort: Cohort, conditions: Sequence[str]) -> dict[str, list[StoredRun]]:
        """Each participant's runs that have any of some compared conditions, noting overlaps."""
        runs: dict[str, list[StoredRun]] = {name: [] for name in cohort.runs}
        overlapping = set()
        for run in cohort.all_runs:
            count = np.sum([run.segments(name) > 0 for name in conditions], axis=0)
            if count.any():
                runs[run.participant].append(run)
            if (count > 1).any():
                overlapping.add(run.participant)
        if overlapping:
            who = listing(sorted(overlapping), 10)
            self.note(f"In {who}, volumes that two conditions claim were given to neither.")
        if not any(runs.values()):
            remedy = "Check the timeline in a participant's report, and the conditions."
            raise DataError(f"nobody has a volume of {listing(conditions)}", remedy)
        return runs

    def regions(self, cohort: Cohort, atlas: str, runs: Sequence[StoredRun]) -> Regions:
        """Start on an atlas: its series are the sources, and regions that a run lacks are noted."""
        self.uses(run.path(Name.SERIES, atlas=atlas) for run in runs)
        self.facts["Atlases"] = list(dict.fromkeys([*self.facts.get("Atlases", []), atlas]))
        regions = cohort.regions(atlas, runs)
        if dropped := regions.table["name"][~regions.usable].tolist():
            self.note(
                f"{len(dropped)} of {len(regions.table)} regions of {atlas} were dropped "
                f"({listing(dropped, 10)}), being uncovered or constant in "
                f"{listing(regions.lacking, 10)}."
            )
        return regions

    def rows(
        self, path: Path, rows: Sequence[Mapping[str, Any]], about: str, columns: Mapping[str, str]
    ) -> pd.DataFrame:
        """Write rows as a table with exactly `columns`, even if there are none."""
        frame = pd.DataFrame(list(rows), columns=list(columns))
        self.table(path, frame, about, columns)
        return frame

    def summarise(self, cohort: Cohort) -> None:
        used = sorted(str(path.relative_to(self.folders.output)) for path in self._used)
        summary = {
            "FormatVersion": FORMAT_VERSION,
            "Findings": self.findings,
            "Notes": self.notes,
            "Methods": self.methods,
            "Settings": self.metadata["Settings"],
            **self.facts,
            "CohortDigest": cohort.digest,
            "InputsDigest": inputs_digest(self.folders, used),
            "Inputs": used,
        }
        self.text(self.path(Name.SUMMARY, analysis=self.analysis), as_json(summary))


def inputs_digest(folders: Folders, used: Sequence[str]) -> str:
    """Changes when anything that a result rests on does, or when runs come or go."""
    output, record = folders.output, Name.VOLUMES.value.replace("{run}", "sub-*")
    records = [p for name in participants_in(output) for p in sorted((output / name).rglob(record))]
    sidecars = [sidecar_of(path) for path in (*records, *(output / name for name in used))]
    files = [*sidecars, *people_files(folders.raw)]
    return digest(
        [path.exists() and path.stat().st_size and content_digest(path) for path in files]
    )


def is_current(folders: Folders, analysis: str, cohort: Cohort | None) -> bool:
    """Whether a result is of this cohort or, with none given, still rests on the same inputs."""
    path = Name.SUMMARY.at(folders.output, analysis=analysis)
    if not path.exists():
        return False
    summary = read_json(path)
    if cohort:
        return summary["CohortDigest"] == cohort.digest
    return summary["InputsDigest"] == inputs_digest(folders, summary["Inputs"])


def p_text(p: float, name: str = "p") -> str:
    return f"{name} = {p:.2g}"
