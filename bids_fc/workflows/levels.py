"""The participant and group levels, from their plans to their reports."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bids_fc.dataset.files import digest
from bids_fc.dataset.folders import Folders, require_outside_inputs
from bids_fc.dataset.outputs.cache import TableCache
from bids_fc.dataset.outputs.description import describe_dataset
from bids_fc.dataset.outputs.locks import claimed
from bids_fc.dataset.outputs.writer import require_writable, retire
from bids_fc.dataset.query import Selection
from bids_fc.dataset.runs import Named
from bids_fc.errors import UsageError
from bids_fc.methods.progress import bar
from bids_fc.sample.cohort import load_cohort
from bids_fc.steps import Step, files_of_run
from bids_fc.study import Study
from bids_fc.workflows import report_steps
from bids_fc.workflows.execution import Execution, Outcome, StoppedError, execute
from bids_fc.workflows.graphs import init_group_wf, init_participant_wf
from bids_fc.workflows.group import (
    forget_failures,
    plan_group,
    plan_reading,
    retire_other_cohorts,
    retire_outdated,
)
from bids_fc.workflows.participant import Plan

# nipype's bookkeeping grows with the square of a graph's size.
STEPS_PER_WORKFLOW = 600


def prepare_folders(folders: Folders, work_dir: Path | None) -> Path:
    """Make the output folder, and return the part of the work folder that belongs to it."""
    work_dir = (work_dir or folders.output / ".work").resolve()
    require_outside_inputs(work_dir, folders)
    require_writable(folders.output)
    # With the inode in the name, pickles that come with a copied folder are never read.
    own = work_dir / f"bids_fc_{digest(str(folders.output), folders.output.stat().st_ino)}"
    require_writable(own)
    return own


def require_memory(steps: Iterable[Step], memory_mb: int) -> None:
    largest = max(steps, key=lambda step: step.memory_mb)
    if largest.memory_mb > memory_mb:
        raise UsageError(
            f"{largest.task.name} needs about {largest.memory_mb} MB of memory for "
            f"{largest.task.subject}, and the limit is {memory_mb} MB",
            "Give the job more memory, or raise --mem-mb.",
        )


def run_participants(folders: Folders, plan: Plan, execution: Execution, report: bool) -> Outcome:
    steps = {
        name: [*own, report_steps.participant_step(folders, name, own)] if report else own
        for name, own in plan.steps.items()
    }
    resources = execution.resources
    processes = min(resources.workers, len(plan.found.runs))
    describe_dataset(folders)
    outcome = Outcome()
    with suppress(StoppedError), bar("participants", sum(map(len, steps.values()))) as shown:
        for batch in _batches(steps):
            workflow = init_participant_wf(
                batch, resources.with_workers(resources.workers // processes)
            )
            with claimed(folders.output, batch):
                for name in (n for n in plan.found.superseded if Named(n).participant in batch):
                    retire(files_of_run(folders.output, name), folders.output)
                execute(workflow, execution, processes, outcome, shown.update)
                report_steps.withdraw_pages(folders.output, () if report else batch)
    return outcome


def _batches(steps: Mapping[str, Sequence[Step]]) -> list[dict[str, Sequence[Step]]]:
    size = max(STEPS_PER_WORKFLOW // max(map(len, steps.values())), 1)
    items = list(steps.items())
    return [dict(items[start : start + size]) for start in range(0, len(items), size)]


def run_group(
    folders: Folders, study: Study, selection: Selection, execution: Execution, report: bool
) -> Outcome:
    """Analyses run one after another, each spreading its own work over the processors."""
    resources, outcome = execution.resources, Outcome()
    spread = resources.plugin_file is not None
    with claimed(folders.output, [folders.group]), suppress(StoppedError):
        retire_outdated(folders)
        cohort = load_cohort(folders, study, selection, TableCache(execution.work_dir))
        steps = plan_group(cohort, study, selection, execution.work_dir, spread)
        require_memory(steps, resources.memory_mb)
        retire_other_cohorts(cohort, study)
        forget_failures(folders)
        steps.append(report_steps.group_step(folders, steps, draw=report))
        if reading := plan_reading(cohort, execution.work_dir):
            workflow = init_participant_wf(reading, replace(resources, nprocs=1, omp_threads=1))
            with bar("reading", len(reading)) as shown:
                execute(workflow, execution, resources.workers, outcome, shown.update)
        del cohort
        workflow = init_group_wf(folders.group, steps, resources)
        with bar("group", len(steps), is_even=False) as shown:
            execute(workflow, execution, 1, outcome, shown.update)
    return outcome
