"""What a dataset holds, as far as a first study file needs to know."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_fc.dataset.entities import parse
from bids_fc.dataset.folders import Folders, Kind, locate, series_folders
from bids_fc.dataset.inputs.events import read_events
from bids_fc.dataset.people import People
from bids_fc.dataset.query import Selection
from bids_fc.dataset.runs import Run, read_clock
from bids_fc.dataset.tables import fold
from bids_fc.errors import BidsFcError, MissingInputError, UsageError, listing
from bids_fc.sample import Variable
from bids_fc.sample.by_condition import varies_within
from bids_fc.settings import Denoise, Strategy
from bids_fc.signals.design import Design, build_design
from bids_fc.study import Study
from bids_fc.workflows.participant import find_runs

MOST_READ, ENOUGH_FREEDOM, MOST_VISITS, MOST_ATLASES = 24, 15, 20, 5
PREFERRED: tuple[Strategy, ...] = ("simple", "24P")
ON_SURFACE = ("*_bold.dtseries.nii", "*_space-fs[aL]*_bold.func.gii")


@dataclass(frozen=True)
class Survey:
    """`events` has each trial type's count and median duration, in the runs that were read.

    `repeats` is its usual count in a run that has it, and `freedom` the degrees of freedom that the
    strategy leaves in a usual run. `changing` has the columns that differ between a person's
    sessions, indexed by person and session.
    """

    runs: Sequence[Run]
    spaces: list[str]
    has_surfaces: bool
    volumes: list[int]
    trs: list[float]
    strategy: Strategy
    has_motion: bool
    events: dict[str, tuple[int, float]]
    repeats: dict[str, float]
    freedom: float
    columns: list[Variable]
    changing: list[Variable]
    problems: list[str]
    own_atlases: list[Path]

    @property
    def people(self) -> list[str]:
        return sorted({run.participant for run in self.runs})

    @property
    def attendance(self) -> Counter[str]:
        """The number of participants in each session."""
        visits = sorted({(run.session, run.participant) for run in self.runs if run.session})
        return Counter(session for session, _ in visits)

    def labels(self, entity: str) -> Counter[str]:
        return Counter(run.entities[entity] for run in self.runs if entity in run.entities)


def locate_inputs(bids_dir: Path, derivatives: tuple[Kind, Path] | None) -> Folders:
    """The derivatives that were given, else fMRIPrep's, else the only ready-made series."""
    unused = bids_dir / "derivatives" / "bids_fc" / "unused"
    try:
        return locate(bids_dir, unused, derivatives, True)
    except MissingInputError:
        if derivatives or not (series := series_folders(bids_dir)):
            raise
    if len(series) > 1:
        cause = f"there are several folders of ready-made series: {listing(series)}"
        raise UsageError(cause, "Choose one with -d timeseries=PATH.", bids_dir)
    return locate(bids_dir, unused, ("timeseries", series[0]), True)


def survey(folders: Folders, study: Study) -> Survey:
    found, _, _, sizes = find_runs(folders, study, Selection(), None)
    runs, problems = found.runs, [str(error) for error in found.faults.values()]
    # A spread of runs from the shortest to the longest stands for a large dataset.
    ranked = sorted(runs, key=lambda run: sizes[run][1])
    read = list(
        dict.fromkeys(ranked[k] for k in np.linspace(0, len(runs) - 1, MOST_READ).astype(int))
    )
    read += {run.task: run for run in runs if run.task not in {each.task for each in read}}.values()
    trs, durations, counts = set(), defaultdict(list), defaultdict(list)
    spellings: dict[str, str] = {}
    for run in read:
        try:
            trs.add(round(read_clock(run, 1).tr, 3))
            if run.events:
                events = read_events(run.events)
                types = [spellings.setdefault(fold(name), name) for name in events.types.tolist()]
                for name, duration in zip(types, events.durations, strict=True):
                    durations[name].append(duration)
                for name, count in Counter(types).items():
                    counts[name].append(count)
        except BidsFcError as error:
            problems.append(str(error))
    people = People(folders.raw, dict.fromkeys(sorted({run.participant for run in runs}), ()), {})
    changing = _changing(folders.raw, runs, people)
    columns, faults = _columns(people, [each.name for each in changing if each.is_labels])
    designs = {each: _designs(read, sizes, each) for each in (*PREFERRED, "none")}
    suits = (
        s
        for s in PREFERRED
        if 2 * sum(d.clean.dof >= ENOUGH_FREEDOM for d in designs[s]) > len(read)
    )
    strategy: Strategy = next(suits, "none")
    return Survey(
        runs,
        sorted({parse(p.name)["space"] for p in runs[0].bold.parent.glob("*_space-*_bold.*")}),
        any(any(run.bold.parent.glob(name)) for run in read for name in ON_SURFACE),
        sorted({volumes for _, volumes in sizes.values() if volumes}),
        sorted(trs),
        strategy,
        any(np.nanmax(each.displacement, initial=0) > 0 for each in designs["none"]),
        {name: (len(own), float(np.median(own))) for name, own in durations.items() if name},
        {name: float(np.median(own)) for name, own in counts.items()},
        float(np.median([each.clean.dof for each in designs[strategy]] or [0])),
        [each for each in columns if each.values.nunique() > 1],
        changing,
        list(dict.fromkeys(faults + problems)),
        sorted(folders.raw.absolute().glob("derivatives/atlas*/**/*_dseg.nii*"))[:MOST_ATLASES],
    )


def _changing(raw: Path, runs: Sequence[Run], everyone: People) -> list[Variable]:
    came: dict[str, dict[str, set[str]]] = defaultdict(dict)
    for run in (run for run in runs if run.session):
        came[run.session][run.participant] = {run.session}
    tables, found = {name: People(raw, own, {}) for name, own in came.items()}, []
    # Labels such as dates are no visits, and would each need a reading of the tables.
    with suppress(BidsFcError):
        for name in everyone.columns if 1 < len(tables) <= MOST_VISITS else ():
            with suppress(BidsFcError):
                is_labels = not everyone.is_numeric(name)
                parts = {
                    visit: (table.labels if is_labels else table.numbers)(name)
                    for visit, table in tables.items()
                }
                values = pd.concat(parts).swaplevel()
                if varies_within(values.map(fold, "ignore") if is_labels else values):
                    found.append(Variable(name, values, is_labels, is_change=True))
    return found


def _columns(people: People, skipped: Sequence[str]) -> tuple[list[Variable], list[str]]:
    """The columns that can be read, each in one spelling, and what is wrong with the others."""
    columns, faults = {}, []
    try:
        names = people.columns
    except BidsFcError as error:
        return [], [str(error)]
    for name in (name for name in names if name not in skipped):
        try:
            columns[fold(name)] = Variable.of(people, name, ())
        except BidsFcError as error:
            faults.append(str(error))
    return list(columns.values()), faults


def _designs(
    runs: Sequence[Run], sizes: dict[Run, tuple[int, int]], strategy: Strategy
) -> list[Design]:
    designs = []
    for run in (run for run in runs if run.is_image):
        with suppress(BidsFcError):
            designs.append(build_design(run, sizes[run][1], Denoise(strategy=strategy)))
    return designs
