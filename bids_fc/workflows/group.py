"""Planning the group level: one step for each analysis."""

import math
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bids_fc import __version__
from bids_fc.analyses.registry import ALWAYS, EVERY_ANALYSIS, analysis
from bids_fc.dataset.files import digest, identity, stamp
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.cache import caching
from bids_fc.dataset.outputs.names import GROUP, Name, group_folder
from bids_fc.dataset.outputs.ownership import has_our_name, ours_in
from bids_fc.dataset.outputs.writer import retire
from bids_fc.dataset.query import Selection
from bids_fc.errors import BidsFcError
from bids_fc.sample.attempts import sampled
from bids_fc.sample.cohort import Cohort, load_cohort
from bids_fc.sample.freshness import facts_digest, is_current
from bids_fc.sample.results import Rehearsal, Results
from bids_fc.steps import BASE_MEMORY_MB, Step, Task, Workspace
from bids_fc.study import ALPHA, Study
from bids_fc.workflows.draws import Draws, keeping
from bids_fc.workflows.reports import page_files

DRAWS_PER_JOB, MOST_JOBS = 2500, 16


def retire_outdated(folders: Folders, cohort: Cohort | None = None) -> None:
    """Put away group results whose inputs have changed, or that are of another `cohort`."""
    output = folders.output
    for name in EVERY_ANALYSIS:
        files = ours_in(group_folder(output, folders.group, name), output)
        if files and not is_current(folders, name, cohort.digest if cohort else None):
            retire([*files, *page_files(folders)], output)


def forget_failures(folders: Folders) -> None:
    retire(Name.FAILURE.find(folders.output, participant=folders.group), folders.output)


def plan_group(
    cohort: Cohort, study: Study, selection: Selection, work: Path, spread: bool
) -> list[Step]:
    """With `spread`, long resampling is shared among steps that other nodes can run."""
    folders = cohort.folders
    found = (path for name in cohort.runs for path in (folders.output / name).rglob("sub-*"))
    files = [path for path in found if has_our_name(path, folders.output)]
    stamps = [(path.name, stamp(path)) for path in sorted(files)]
    state = digest(stamps, cohort.absent, cohort.atlases, cohort.notes)
    steps: dict[str, Step] = {}
    for name in (*ALWAYS, *study.analyses):
        entry, settings = analysis(name), study.analyses.get(name)
        # An analysis is redone only when its own table, or one that it consults, changes.
        own = study.running([name, *entry.consults])
        reads = [Path(path) for key in entry.reads if (path := getattr(settings, key))]
        inputs = state, facts_digest(folders, own.columns(name)), list(map(identity, reads))
        job = Job(name, own, selection, work, digest(__version__, own, selection, inputs))
        after = [steps[other] for other in entry.consults if other in steps]
        memory = BASE_MEMORY_MB + 8 * entry.values(cohort, settings) // 2**20
        jobs = min(getattr(settings, "permutations", 0) // DRAWS_PER_JOB, MOST_JOBS)
        for k in range(jobs) if spread and entry.splits and jobs > 1 else ():
            task = Task(f"{name}_draws_{k + 1}", GROUP, folders, _rehearse, (job, k, jobs))
            steps[task.name] = Step(task, memory_mb=memory)
            after.append(steps[task.name])
        steps[name] = Step(
            Task(name, GROUP, folders, _analyse, (job,)), after=after, memory_mb=memory
        )
    return list(steps.values())


@dataclass(frozen=True)
class Job:
    """One analysis. `key` changes with its settings and inputs."""

    name: str
    study: Study
    selection: Selection
    work: Path
    key: str

    def draws(self, folders: Folders) -> Path:
        return self.work / "draws" / folders.group / self.name / self.key

    def run(self, folders: Folders, kind: type[Results], draws: Draws) -> Results:
        name, study = self.name, self.study
        cohort, own = load_cohort(folders, study, self.selection), study.analyses.get(name)
        settings = {
            **study.model_dump(mode="json", include={name, "cohort", "seed"}),
            "denoise": cohort.denoise.model_dump(mode="json"),
            "conditions": {
                n: each.model_dump(mode="json") for n, each in cohort.conditions.items()
            },
        }

        def start() -> Results:
            results = kind(folders, name, settings, study.columns(name))
            if 1 / (getattr(own, "permutations", math.inf) + 1) >= ALPHA:
                results.note(f"There are too few permutations for their p to fall below {ALPHA}.")
            return results

        with caching(self.work / "tables"), keeping(draws):
            return sampled(analysis(name).group, own, cohort, study, start)


def _analyse(workspace: Workspace, job: Job) -> list[Path]:
    folder = job.draws(workspace.folders)
    files = job.run(workspace.folders, Results, Draws(folder)).files
    shutil.rmtree(folder.parent, ignore_errors=True)
    return files


def _rehearse(workspace: Workspace, job: Job, part: int, parts: int) -> list[Path]:
    # The analysis's own step reports whatever is wrong with its data.
    with suppress(BidsFcError):
        job.run(workspace.folders, Rehearsal, Draws(job.draws(workspace.folders), part, parts))
    return []
