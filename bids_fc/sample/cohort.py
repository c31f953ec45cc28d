"""The one way that the group level loads its participants."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_fc.dataset.files import digest
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import StoredRun, stored_failures, stored_runs
from bids_fc.dataset.people import ID, People
from bids_fc.dataset.query import VARIANT_KEYS, Selection, participant_key, participants_in
from bids_fc.dataset.regions.atlases import atlas_label, resolve_atlas
from bids_fc.dataset.runs import Named
from bids_fc.dataset.tables import read_table
from bids_fc.errors import DataError, MissingInputError, UsageError, choices, listing
from bids_fc.methods.arrays import Array
from bids_fc.sample.agreement import agreed, stated
from bids_fc.study import Condition, Denoise, Study

FIRST = "Run the participant level first, with the same OUTPUT_DIR. "


@dataclass(frozen=True)
class Absence:
    """A participant or run that is not in the cohort, and why."""

    participant: str
    run: str | None
    reason: str


@dataclass(frozen=True)
class Regions:
    """An atlas's regions; `usable` are those that every run of an analysis has."""

    table: pd.DataFrame
    usable: Array
    lacking: list[str]

    @property
    def names(self) -> list[str]:
        return self.table["name"].tolist()

    @property
    def kept(self) -> pd.DataFrame:
        return self.table[self.usable].reset_index(drop=True)

    def padded(self, matrix: Array) -> Array:
        """A matrix of the usable regions in the atlas's full size, so that columns never shift."""
        full = np.full((len(self.table),) * 2, np.nan)
        full[np.ix_(self.usable, self.usable)] = matrix
        return full


@dataclass(frozen=True)
class Cohort:
    """The selected participants' runs, all made with the settings held here."""

    folders: Folders
    runs: dict[str, list[StoredRun]]
    absent: list[Absence]
    people: People
    atlases: list[str]
    denoise: Denoise
    conditions: dict[str, Condition]
    digest: str

    @cached_property
    def all_runs(self) -> list[StoredRun]:
        return [run for runs in self.runs.values() for run in runs]

    @cached_property
    def most_regions(self) -> int:
        return max(len(self.all_runs[0].regions(atlas)) for atlas in self.atlases)

    def named(self, conditions: Sequence[str]) -> list[str]:
        """The conditions that an analysis lists, or all if it lists none."""
        for name in conditions:
            if name not in self.conditions:
                raise UsageError(f"unknown condition '{name}'", choices(name, self.conditions))
        return list(conditions or self.conditions)

    def regions(self, atlas: str, runs: Iterable[StoredRun]) -> Regions:
        table = self.all_runs[0].regions(atlas).drop(columns=["coverage", "usable"])
        usable, lacking = np.ones(len(table), bool), set()
        for run in runs:
            if unusable := (run.current(Name.COVERAGE, atlas=atlas) or {})["UnusableRegions"]:
                usable[unusable] = False
                lacking.add(run.participant)
        if not usable.any():
            raise DataError(
                f"no region of {atlas} is usable in everyone; see {listing(sorted(lacking))}",
                "Leave out the people with poor coverage, or lower min_coverage.",
            )
        return Regions(table, usable, sorted(lacking))


def load_cohort(folders: Folders, study: Study, selection: Selection) -> Cohort:
    output = folders.output
    written = participants_in(output)
    if not written:
        raise MissingInputError("there are no participant-level results", FIRST.strip(), output)
    chosen = selection.among(sorted({*written, *participants_in(output / "logs")}), output, FIRST)
    everyone = chosen if selection.participants else _everyone(folders, chosen)

    def admitted(name: str) -> bool:
        return selection.admits(name, ignoring=VARIANT_KEYS)

    runs = {n: [r for r in stored_runs(output, n) if admitted(r.name)] for n in everyone}
    mean_fd = {name: _mean_displacement(own) for name, own in runs.items()}
    selected = set(People(folders.raw, everyone, mean_fd).matching(study.cohort.select))
    absent = []
    for name in everyone:
        if name not in selected:
            absent.append(Absence(name, None, "not in [cohort] select"))
            continue
        failed = [
            Absence(name, failure["Subject"], failure["Message"])
            for failure in stored_failures(output, name)
            if failure["Step"] in ("extract", "denoise", "import")
            and admitted(failure["Subject"])
            and all(run.name != failure["Subject"] for run in runs[name])
        ]
        absent += failed or ([] if runs[name] else [Absence(name, None, "no participant results")])
    runs = {name: own for name, own in runs.items() if own and name in selected}
    if not runs:
        raise MissingInputError("no participant's results match the selection", FIRST, output)
    every = [run for own in runs.values() for run in own]
    if len(spaces := sorted({run.space for run in every})) > 1:
        users = "; ".join(
            f"{space}: {listing(sorted({r.participant for r in every if r.space == space}))}"
            for space in spaces
        )
        raise DataError(f"the results are in several spaces ({users})", "Choose one with --space.")
    denoise = _agreed_denoise(every, study)
    people = People(folders.raw, list(runs), mean_fd)
    conditions = _agreed_conditions(every, study)
    return Cohort(
        folders,
        runs,
        absent,
        people,
        _agreed_atlases(every, study),
        denoise,
        conditions,
        digest([run.name for run in every], study.cohort),
    )


def _everyone(folders: Folders, processed: list[str]) -> list[str]:
    """Those with results, and those in the dataset who have none."""
    known = set(processed) | set(participants_in(folders.source))
    keys = set(map(participant_key, known))
    for path in folders.raw.glob("participants.tsv"):
        try:
            labels = read_table(path, [ID]).text(ID)
        except DataError:
            continue  # Whatever needs the table will say what is wrong with it.
        unseen = [label for label in labels if label and participant_key(label) not in keys]
        known |= {f"sub-{label.removeprefix('sub-')}" for label in unseen if _is_label(label)}
    return sorted(known)


def _is_label(label: str) -> bool:
    return label.removeprefix("sub-").isalnum()


def _mean_displacement(runs: list[StoredRun]) -> float:
    means = np.array([run.facts["MeanFramewiseDisplacement"] for run in runs], float)
    weights = [run.facts["NumberOfVolumes"] for run in runs]
    return float(np.average(means, weights=weights)) if runs else np.nan


def _by_record(runs: Iterable[StoredRun], *keys: str) -> dict[Path, dict[str, Any]]:
    return {run.path(Name.VOLUMES): {key: run.facts.get(key) for key in keys} for run in runs}


def _agreed_denoise(runs: list[StoredRun], study: Study) -> Denoise:
    agreed("the kind of input", _by_record(runs, "Imported"), {})
    stored = {run.path(Name.VOLUMES): run.facts["Settings"]["denoise"] for run in runs}
    return Denoise(**agreed("denoising", stored, stated(study.denoise)))


def _agreed_conditions(runs: list[StoredRun], study: Study) -> dict[str, Condition]:
    wanted = {name: each.model_dump(mode="json") for name, each in study.conditions.items()}
    if wanted:
        stored = {run.path(Name.VOLUMES): run.facts["Conditions"] for run in runs}
        agreed("conditions", {p: {n: s.get(n) for n in wanted} for p, s in stored.items()}, wanted)
    declared = wanted or agreed("conditions", _by_record(runs, "Conditions"), {})["Conditions"]
    tasks = sorted({run.task for run in runs})
    for task in tasks:
        agreed("conditions", _by_record((r for r in runs if r.task == task), "SignalMaxima"), {})
    return {n: Condition(**each) for n, each in declared.items()} or {
        task: Condition(task=task) for task in tasks
    }


def _agreed_atlases(runs: list[StoredRun], study: Study) -> list[str]:
    """The atlases that the study names, or else all that were extracted."""
    existing = sorted({label for run in runs for label in run.atlases()})
    wanted: dict[str, dict[str, str]] = {label: {} for label in existing}
    if "atlas" in study.model_fields_set:
        wanted = {atlas_label(parts): _digest_now(parts, runs[0]) for parts in study.atlas}
    for label, now in wanted.items():
        if label not in existing:
            remedy = f"Run the participant level with it, or choose from: {listing(existing)}."
            raise MissingInputError(f"no participant has series for the atlas {label}", remedy)
        stored = {}
        for run in runs:
            sidecar = run.current(Name.SERIES, atlas=label) and run.current(
                Name.COVERAGE, atlas=label
            )
            content = {"its content": sidecar["AtlasDigest"]} if sidecar else None
            stored[run.path(Name.SERIES, atlas=label)] = content
        agreed(f"the atlas {label}", stored, now)
    return list(wanted)


def _digest_now(parts: Sequence[str], run: Named) -> dict[str, str]:
    """The group level needs no atlas file, but notices if one that it can see has changed."""
    if all(Path(part).is_file() for part in parts):
        return {"its content": resolve_atlas(parts, run.space).digest}
    return {}
