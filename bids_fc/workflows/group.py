"""Planning the group level: one step for each analysis."""

import math
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from bids_fc import __version__
from bids_fc.analyses.registry import ALWAYS, analysis
from bids_fc.dataset.files import digest, identity, read_json, stamps_in
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.cache import TableCache
from bids_fc.dataset.outputs.names import GROUP, LOGS, Name, group_folder
from bids_fc.dataset.outputs.ownership import is_our_name, is_ours, ours_in
from bids_fc.dataset.outputs.stored import stored_runs
from bids_fc.dataset.outputs.writer import retire
from bids_fc.dataset.people import people_files, sessions_file
from bids_fc.dataset.query import Selection
from bids_fc.dataset.reads import listening
from bids_fc.errors import BidsFcError
from bids_fc.methods.compute import Compute
from bids_fc.results import Result
from bids_fc.results.freshness import Summary, is_current, is_of_cohort
from bids_fc.results.writer import ResultWriter
from bids_fc.sample import Inputs
from bids_fc.sample.cohort import Cohort, load_cohort
from bids_fc.settings import ALPHA
from bids_fc.steps import BASE_MEMORY_MB, Step, Task, Workspace, state_of
from bids_fc.study import EVERY_ANALYSIS, Study
from bids_fc.workflows.disk_arrays import disk_allocator
from bids_fc.workflows.permutation_store import PermutationStore
from bids_fc.workflows.report_steps import page_files

MOST_JOBS = 16
MANY_PEOPLE, PEOPLE_PER_READ = 1000, 250
RUNS_PER_MB = 30


def retire_outdated(folders: Folders) -> None:
    """Put away group results whose inputs have changed. Their steps then run again."""
    _retire_unless(folders, lambda summary: is_current(folders, summary))


def retire_other_cohorts(cohort: Cohort, study: Study) -> None:
    _retire_unless(cohort.folders, lambda summary: is_of_cohort(summary, cohort, study.cohort))


def _retire_unless(folders: Folders, stays: Callable[[Summary], bool]) -> None:
    output = folders.output
    for name in EVERY_ANALYSIS:
        summary = Name.SUMMARY.at(output, group=folders.group, analysis=name)
        if is_ours(summary, output) and stays(read_json(summary)):
            continue
        if files := ours_in(summary.parent, output):
            retire([*files, *page_files(folders)], output)


def forget_failures(folders: Folders) -> None:
    retire(Name.FAILURE.find(folders.output, participant=folders.group), folders.output)


def _state(output: Path, people: Iterable[str]) -> str:
    """Changes with any of these people's results."""
    return digest(
        *(
            digest(
                [entry for entry in stamps_in(output / name) if is_our_name(f"{name}/{entry[0]}")]
            )
            for name in people
        )
    )


def plan_reading(cohort: Cohort, work: Path) -> dict[str, list[Step]]:
    """Steps that fill the cache side by side. A small study's analyses fill it as they go."""
    folders, people, steps = cohort.folders, list(cohort.runs), {}
    for start in range(0, len(people), PEOPLE_PER_READ) if len(people) >= MANY_PEOPLE else ():
        batch = people[start : start + PEOPLE_PER_READ]
        arguments = batch, cohort.atlases, work, _state(folders.output, batch)
        name = f"reading_from_{batch[0]}"
        steps[name] = [Step(Task(name, GROUP, folders, _read, arguments))]
    return steps


def _read(
    workspace: Workspace, people: list[str], atlases: list[str], work: Path, _results: str
) -> list[Path]:
    output, cache = workspace.folders.output, TableCache(work)
    for run in (run for name in people for run in stored_runs(output, name, cache)):
        # An analysis reports whatever is wrong with a run that it uses.
        with suppress(BidsFcError):
            run.read_tables(atlases)
    return []


def plan_group(
    cohort: Cohort, study: Study, selection: Selection, work: Path, spread: bool
) -> list[Step]:
    """With `spread`, long resampling is shared among steps that other nodes can run."""
    folders = cohort.folders
    state = digest(_state(folders.output, cohort.runs), cohort.absent, cohort.atlases, cohort.notes)
    tables = [*people_files(folders.raw), *(sessions_file(folders.raw, n) for n in cohort.runs)]
    people = digest(list(map(identity, tables)))
    steps: dict[str, Step] = {}
    for name in (*ALWAYS, *study.analyses):
        entry, settings = analysis(name), study.analyses.get(name)
        # An analysis is redone only when its own table, or one that it consults, changes.
        relevant = study.running([name, *entry.consults])
        reads = [Path(path) for key in entry.reads if (path := getattr(settings, key))]
        key = digest(
            __version__, relevant, selection, state, list(map(identity, reads)), *study.surfaces
        )
        after = [steps[other] for other in entry.consults if other in steps]
        shared, per_thread = (
            8 * count(cohort, settings) >> 20
            for count in (entry.floats_held, entry.floats_per_thread)
        )
        memory = BASE_MEMORY_MB + shared + per_thread
        job = Job(name, relevant, selection, work, key, people, memory, per_thread)
        jobs = min(entry.batch_jobs(cohort, settings), MOST_JOBS)
        for k in range(jobs) if spread and jobs > 1 else ():
            task = Task(f"{name}_permutations_{k + 1}", GROUP, folders, _permute, (job, k, jobs))
            steps[task.name] = Step(task, tables, memory_mb=memory)
            after.append(steps[task.name])
        steps[name] = Step(
            Task(name, GROUP, folders, _analyse, (job,)), after=after, memory_mb=memory
        )
    return list(steps.values())


@dataclass(frozen=True)
class Job:
    """One analysis. `key` changes with its settings and the participants' results.

    `people` changes with any table about people. It guards unfinished permutations, since the
    columns that matter are known only when the analysis ends. It needs `needs_mb` of memory
    with one thread, and `per_thread_mb` for each further one.
    """

    name: str
    study: Study
    selection: Selection
    work: Path
    key: str
    people: str = field(repr=False)
    needs_mb: int = field(repr=False)
    per_thread_mb: int = field(repr=False)

    def store_folder(self, folders: Folders) -> Path:
        return (
            self.work / "permutations" / folders.group / self.name / digest(self.key, self.people)
        )

    def inputs(self, workspace: Workspace, store: PermutationStore) -> Inputs:
        study, threads, spill_mb = self.study, workspace.threads, workspace.memory_mb // 8
        cohort = load_cohort(workspace.folders, study, self.selection, TableCache(self.work))
        if self.per_thread_mb:
            # An analysis has at most three arrays that can spill.
            used_mb = self.needs_mb + 3 * spill_mb + len(cohort.all_runs) // RUNS_PER_MB
            threads = min(threads, 1 + max(workspace.memory_mb - used_mb, 0) // self.per_thread_mb)
        compute = Compute(study.seed, threads, store, disk_allocator(self.work, spill_mb))
        return Inputs(cohort, study.cohort, compute, study.analyses, study.surfaces)

    def results(self, inputs: Inputs) -> Iterator[Result]:
        settings = self.study.analyses.get(self.name)
        if 1 / (getattr(settings, "permutations", math.inf) + 1) >= ALPHA:
            yield Result(
                notes=[f"There are too few permutations for their p to fall below {ALPHA}."]
            )
        yield from analysis(self.name).group(inputs, settings)


def _analyse(workspace: Workspace, job: Job) -> list[Path]:
    columns: set[str] = set()
    with listening(_file_noter(workspace, job.name), columns.add):
        files = _write_results(workspace, job, columns)
    _retire_dependants(workspace.folders, job.name)
    return files


def _file_noter(workspace: Workspace, name: str) -> Callable[[Path], None]:
    """Note what an analysis reads besides its own files, participants' results and their tables.

    The job's key stands for those results, and the columns that were read for those tables.
    """
    folders = workspace.folders
    own = group_folder(folders.output, folders.group, name)
    known = f"{folders.output}/sub-", f"{folders.output / LOGS}/", f"{own}/"
    tables = set(people_files(folders.raw))

    def note(path: Path) -> None:
        if not (str(path).startswith(known) or path in tables or path.match("*_sessions.tsv")):
            workspace.inputs.setdefault(str(path), state_of(path))

    return note


def _write_results(workspace: Workspace, job: Job, columns: set[str]) -> list[Path]:
    folder, name, study = job.store_folder(workspace.folders), job.name, job.study
    inputs = job.inputs(workspace, PermutationStore(folder))
    cohort = inputs.cohort
    settings = {
        **study.model_dump(mode="json", include={name, "cohort", "seed"}),
        "denoise": cohort.denoise.model_dump(mode="json"),
        "conditions": {n: c.model_dump(mode="json") for n, c in cohort.conditions.items()},
    }
    writer = ResultWriter(cohort, name, settings, columns)
    writer.write(job.results(inputs))
    shutil.rmtree(folder.parent, ignore_errors=True)
    return writer.files


def _retire_dependants(folders: Folders, name: str) -> None:
    """Put away what rests on an analysis's earlier results, since it may not be run this time."""
    output = folders.output
    own = str(Name.SUMMARY.at(output, group=folders.group, analysis=name).relative_to(output))
    for path in Name.SUMMARY.find(output, group=folders.group):
        summary = read_json(path) if is_ours(path, output) else {}
        if own in summary.get("Inputs", ()) and not is_current(folders, summary):
            retire([*ours_in(path.parent, output), *page_files(folders)], output)


def _permute(workspace: Workspace, job: Job, part: int, parts: int) -> list[Path]:
    """Run the analysis only to store some of its permutations or folds, and drop its results."""
    store = PermutationStore(job.store_folder(workspace.folders), part, parts)
    # The analysis's own step reports whatever is wrong with its data.
    with suppress(BidsFcError):
        deque(job.results(job.inputs(workspace, store)), maxlen=0)
    return []
