"""Studies held in memory, which go through the very code of the group level."""

import json
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from bids_fc.analyses.registry import analysis
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.names import Name, sidecar_of
from bids_fc.dataset.outputs.stored import CONDITION, StoredRun
from bids_fc.dataset.outputs.writer import FORMAT_VERSION, write_file
from bids_fc.dataset.runs import Clock
from bids_fc.dataset.tables import Table as TextTable
from bids_fc.methods import dynamic_granger, skew_direction, static_granger
from bids_fc.methods.compute import Compute
from bids_fc.methods.granger.deconvolution import deconvolve
from bids_fc.methods.signal.cleaning import Cleaner
from bids_fc.results.outputs import Table
from bids_fc.results.writer import ResultWriter
from bids_fc.sample.cohort import Cohort
from bids_fc.sample.inputs import Inputs
from bids_fc.settings import Condition, Denoise, Granger
from bids_fc.signals.conditions import Conditions, segments
from bids_fc.signals.design import Design, build_design
from bids_fc.signals.person import Person
from bids_fc.signals.task import task_steps
from bids_fc.signals.trials import trial_steps
from bids_fc.steps import Workspace
from bids_fc.study import Study

ATLAS = "A"


@dataclass(frozen=True, eq=False)
class MemoryRun(StoredRun):
    """`data` and `raw` are the series after and before denoising; `design` has the regressors."""

    data: np.ndarray
    raw: np.ndarray
    design: dict
    table: pd.DataFrame
    covered: np.ndarray
    columns: dict
    granger: Granger

    @cached_property
    def volumes(self):
        return self.columns

    def series(self, atlas):
        return self.data

    def raw_series(self, atlas):
        return self.raw

    @cached_property
    def regressor_names(self):
        return list(self.design)

    def regressors(self):
        return pd.DataFrame(np.transpose(list(self.design.values())), columns=self.regressor_names)

    def coverage(self, atlas):
        return np.column_stack([self.covered, ~np.isnan(self.data).all(axis=0)])

    def regions(self, atlas):
        return self.table.assign(coverage=self.covered, usable=self.coverage(atlas)[:, 1])

    def current(self, name, **fields):
        if name in (Name.TASK, Name.TRIALS):
            return super().current(name)
        lacking = np.flatnonzero(np.isnan(self.data).all(axis=0)).tolist()
        settings = self.facts["Settings"] | {"granger": self.granger.model_dump(mode="json")}
        about = {"AtlasDigest": "", "AtlasLearnedFrom": [], "Settings": settings}
        return about | {"UnusableRegions": lacking}

    def latent(self, atlas):
        if self.granger.deconvolve == "none":
            return self.data
        latent = self._recalled("latent", lambda: deconvolve(self.data, self.tr).latent)
        return np.where(np.isnan(self.data), np.nan, latent)

    def directed(self, atlas, measure):
        if measure == "skew":
            return skew_direction(self.data)
        if measure == "sec":
            return static_granger(self.latent(atlas))
        return dynamic_granger(self.latent(atlas)).variance


class MemoryWriter(ResultWriter):
    """Keeps the results, and tables by the end of their name. It writes nothing.

    `sentences` has each finding with its sample and its words.
    """

    def __init__(self, cohort, name):
        super().__init__(cohort, name, {}, [])
        self.tables, self.sentences = {}, []

    @property
    def findings(self):
        return self.summary["Findings"]

    @property
    def notes(self):
        return self.summary["Notes"]

    @property
    def methods(self):
        return self.summary["Methods"]

    def _add_result(self, result):
        earlier = len(self.findings)
        super()._add_result(result)
        for finding, words in zip(result.findings, self.findings[earlier:], strict=True):
            self.sentences.append((finding, result.sample, words))

    def _write_output(self, output):
        if isinstance(output, Table):
            self.tables[output.path.stem.removeprefix(f"atlas-{ATLAS}_")] = output.frame

    def _write_summary(self):
        pass


def inputs_of(cohort, study):
    return Inputs(cohort, study.cohort, Compute(study.seed), study.analyses)


def analyse(cohort, study, name):
    """Run one analysis's group level, and return the writer that holds its results."""
    writer = MemoryWriter(cohort, name)
    writer.write(analysis(name).group(inputs_of(cohort, study), study.analyses[name]))
    return writer


class Memory:
    """A study whose series are added as they would be after denoising."""

    def __init__(self, networks=None):
        self.runs, self.networks, self._table = {}, networks, None
        self.denoise, self.granger = Denoise(), Granger(deconvolve="none")
        self._folder = tempfile.TemporaryDirectory()
        root = Path(self._folder.name)
        self.folders = Folders(root, root, "fmriprep", root / "out")

    def add(self, person, series, task="rest", tr=2.0, kept=None, run=1, fd=0.1, ses="", **blocks):
        """`blocks` numbers each condition's blocks; without any, the session or task is one."""
        volumes = len(series)
        kept = np.ones(volumes, bool) if kept is None else kept
        name = f"sub-{person:04d}{f'_ses-{ses}' * bool(ses)}_task-{task}_run-{run}_space-S"
        constant = np.ones((volumes, 1))
        design = Design(
            Clock(tr, 0, volumes),
            {"constant": constant[:, 0]},
            [],
            np.full(volumes, fd),
            Cleaner(constant, kept, tr),
        )
        data = np.where(kept[:, None], series, np.nan)
        claims = blocks or {ses or task: np.ones(volumes)}
        return self._store(name, data, series, design, claims, np.ones(series.shape[1]))

    def _store(self, name, data, raw, design, claims, coverage):
        if self._table is None:
            regions = range(data.shape[1])
            networks = [k % 2 for k in regions] if self.networks is None else self.networks
            names = {"name": [f"r{k}" for k in regions], "network": list(map(str, networks))}
            self._table = pd.DataFrame(names)
        clock, kept = design.clock, design.clean.kept
        columns = {"time": clock.times, "censored": ~kept}
        columns["framewise_displacement"] = design.displacement
        columns |= {CONDITION + condition: blocks for condition, blocks in claims.items()}
        facts = {
            "RepetitionTime": clock.tr,
            "StartTime": clock.start,
            "NumberOfVolumes": clock.volumes,
            "NumberOfVolumesKept": int(kept.sum()),
            "DegreesOfFreedom": design.clean.dof,
            "MeanFramewiseDisplacement": float(design.displacement[1:].mean()),
            "Settings": {"denoise": self.denoise.model_dump(mode="json")},
        }
        contents = data, raw, design.regressors, self._table, coverage, columns, self.granger
        stored = MemoryRun(name, self.folders.output, facts, *contents)
        self.runs.setdefault(stored.participant, []).append(stored)
        return stored

    def people(self, **columns):
        table = pd.DataFrame({"participant_id": list(self.runs), **columns})
        table.to_csv(self.folders.raw / "participants.tsv", sep="\t", index=False, na_rep="n/a")

    def visits(self, **columns):
        """Columns with a value for each run, in the order of `runs`, as a table by session."""
        runs = [run for own in self.runs.values() for run in own]
        keys = {"participant_id": [r.participant for r in runs]}
        table = pd.DataFrame(keys | {"session_id": [r.session for r in runs]} | columns)
        (folder := self.folders.raw / "phenotype").mkdir(exist_ok=True)
        table.to_csv(folder / "visits.tsv", sep="\t", index=False, na_rep="n/a")

    def conditions(self):
        conditions = {}
        for run in (run for own in self.runs.values() for run in own):
            for name in (k.removeprefix(CONDITION) for k in run.columns if k.startswith(CONDITION)):
                key = {run.task: "task", run.session: "session"}.get(name, "trial_type")
                conditions[name] = Condition(**{key: name})
        return conditions

    def cohort(self):
        return Cohort(self.folders, self.runs, [], [ATLAS], self.denoise, self.conditions(), "")

    def inputs(self, **study):
        return inputs_of(self.cohort(), Study(**study))

    def analyse(self, name, **study):
        return analyse(self.cohort(), Study(**{name: {}} | study), name)


@dataclass(frozen=True)
class ConfoundsTable(TextTable):
    """fMRIPrep's confounds as arrays, since writing and parsing them is slow."""

    columns: dict

    def __len__(self):
        return len(self.columns["framewise_displacement"])

    def __contains__(self, column):
        return column in self.columns

    def numbers(self, column):
        return self.columns[column].copy()


class RawMemory(Memory):
    """A study whose series are denoised here, by the participant level's own functions."""

    def __init__(self, study, networks=None):
        super().__init__(networks)
        self.study, self.denoise = study, study.denoise
        self.granger = study.granger or self.granger

    def conditions(self):
        return self.study.conditions or super().conditions()

    def add_raw(self, run, raw, confounds, coverage):
        """The run's sidecars and events are files. Its image and its confounds need not exist."""
        study, table = self.study, ConfoundsTable(run.confounds, list(confounds), [], [], confounds)
        with mock.patch("bids_fc.dataset.inputs.confounds.read_table", lambda path: table):
            design = build_design(run, len(raw), self.denoise)
            claims = segments(run, design.clock, Conditions(study.conditions, (), {}))
            stored = self._store(run.name, design.clean(raw), raw, design, claims, coverage)
            if study.needed_steps & {"task", "trials"}:
                self._write_task_regressors(run, stored)
        return stored

    def _write_task_regressors(self, run, stored):
        declared = self.study.conditions
        conditions = {name: each.model_dump(mode="json") for name, each in declared.items()}
        stored.facts.update(FormatVersion=FORMAT_VERSION, RunDigest="", Conditions=conditions)
        write_file(sidecar_of(stored.record), json.dumps(stored.facts))
        person = Person(run.participant, self.folders, (), {run: None}, {}, self.denoise, declared)
        for step in (task_steps if "task" in self.study.needed_steps else trial_steps)(person):
            step.task.function(Workspace(self.folders, self.folders.raw, []), *step.task.arguments)
