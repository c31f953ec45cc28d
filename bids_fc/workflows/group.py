"""Planning the group level: one step for each analysis."""

import math
from pathlib import Path

from bids_fc.analyses.registry import ALWAYS, EVERY_ANALYSIS, analysis
from bids_fc.dataset.files import digest, stamp
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.names import GROUP, Name, group_folder
from bids_fc.dataset.outputs.ownership import has_our_name, ours_in
from bids_fc.dataset.outputs.writer import retire
from bids_fc.dataset.query import Selection
from bids_fc.sample.attempts import sampled
from bids_fc.sample.cohort import Cohort, load_cohort
from bids_fc.sample.freshness import facts_digest, is_current
from bids_fc.sample.results import Results
from bids_fc.steps import BASE_MEMORY_MB, Step, Task, Workspace
from bids_fc.study import ALPHA, Study
from bids_fc.workflows.reports import page_files


def retire_outdated(folders: Folders, cohort: Cohort | None = None) -> None:
    """Put away group results whose inputs have changed, or that are of another `cohort`."""
    output = folders.output
    for name in EVERY_ANALYSIS:
        files = ours_in(group_folder(output, folders.group, name), output)
        if files and not is_current(folders, name, cohort.digest if cohort else None):
            retire([*files, *page_files(folders)], output)


def forget_failures(folders: Folders) -> None:
    retire(Name.FAILURE.find(folders.output, participant=folders.group), folders.output)


def plan_group(cohort: Cohort, study: Study, selection: Selection) -> list[Step]:
    folders = cohort.folders
    found = (path for name in cohort.runs for path in (folders.output / name).rglob("sub-*"))
    files = [path for path in found if has_our_name(path, folders.output)]
    stamps = [(path.name, stamp(path)) for path in sorted(files)]
    state = digest(stamps, cohort.absent, cohort.atlases, cohort.notes)
    steps: dict[str, Step] = {}
    for name in (*ALWAYS, *study.analyses):
        entry = analysis(name)
        # An analysis is redone only when its own table, or one that it consults, changes.
        own = study.running([name, *entry.consults])
        named = [getattr(study.analyses[name], key) for key in entry.reads]
        facts = facts_digest(folders, own.columns(name))
        steps[name] = Step(
            Task(name, GROUP, folders, _analyse, (name, own, selection, (state, facts))),
            reads=list(map(Path, filter(None, named))),
            after=[steps[other] for other in entry.consults if other in steps],
            memory_mb=BASE_MEMORY_MB + 8 * entry.values(cohort, study.analyses.get(name)) // 2**20,
        )
    return list(steps.values())


def _analyse(
    workspace: Workspace, name: str, study: Study, selection: Selection, _state: object
) -> list[Path]:
    cohort, own = load_cohort(workspace.folders, study, selection), study.analyses.get(name)
    settings = {
        **study.model_dump(mode="json", include={name, "cohort", "seed"}),
        "denoise": cohort.denoise.model_dump(mode="json"),
        "conditions": {n: each.model_dump(mode="json") for n, each in cohort.conditions.items()},
    }

    def start() -> Results:
        results = Results(workspace.folders, name, settings, study.columns(name))
        if 1 / (getattr(own, "permutations", math.inf) + 1) >= ALPHA:
            results.note(f"There are too few permutations for their p to fall below {ALPHA}.")
        return results

    return sampled(analysis(name).group, own, cohort, study, start).files
