"""From parsed flags to a finished level."""

import logging
import re
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bids_fc.dataset.files import read_json
from bids_fc.dataset.folders import Folders, locate
from bids_fc.dataset.query import Selection, participants_in, read_filters
from bids_fc.errors import MissingInputError, counted, listing
from bids_fc.sample.cohort import load_cohort
from bids_fc.study import EVERY_ANALYSIS, Study
from bids_fc.study_file import load_study
from bids_fc.workflows import levels
from bids_fc.workflows.execution import Execution, Outcome
from bids_fc.workflows.local import warm_up
from bids_fc.workflows.participant import plan_participants
from bids_fc.workflows.plugins import submits_jobs
from bids_fc.workflows.report_steps import redraw
from bids_fc.workflows.resources import UNLIMITED, Resources, available_cpus, available_memory_mb

logger = logging.getLogger(__name__)


def run(args: Namespace) -> int:
    study = load_study(
        args.config_file,
        args.analysis or (),
        args.atlas or (),
        args.denoise_strategy,
        args.random_seed,
    )
    if args.verbose > 1:
        logging.getLogger("nipype.workflow").setLevel(logging.INFO)
    is_group = args.analysis_level == "group"
    need_source = not (is_group or args.reports_only)
    folders = locate(args.bids_dir, args.output_dir, args.derivatives, need_source)
    if not need_source and not participants_in(folders.output):
        remedy = "Run the participant level first, with the same OUTPUT_DIR."
        raise MissingInputError("there are no participant-level results", remedy, folders.output)
    if is_group and study.name:
        folders = replace(folders, group=f"{folders.group}_{study.name}")
    selection = _selection(args)
    if args.reports_only and not args.dry_run:
        return _conclude(Outcome(redraw(folders, selection, is_group)), folders)
    return (_group if is_group else _participants)(args, folders, study, selection)


def _participants(args: Namespace, folders: Folders, study: Study, selection: Selection) -> int:
    resources = _resources(args)
    is_local = resources.nprocs >= 2 * resources.omp_threads and not resources.plugin_file
    if is_local and len(selection.participants) != 1 and not args.dry_run:
        warm_up()
    plan = plan_participants(
        folders,
        study,
        selection,
        args.bids_database_dir if not args.dry_run else None,
        not resources.plugin_file,
    )
    levels.require_memory((s for own in plan.steps.values() for s in own), resources.memory_mb)
    logger.info(
        "%s of %s.", counted(len(plan.found.runs), "run"), counted(len(plan.steps), "participant")
    )
    if args.dry_run:
        unusable = [f"{name}: unusable. {error}" for name, error in plan.found.faults.items()]
        return _describe([*(str(run.bold) for run in plan.found.runs), *unusable], plan.study)
    execution = _execution(args, folders, resources)
    return _conclude(
        levels.run_participants(folders, plan, execution, not args.no_reports), folders
    )


def _group(args: Namespace, folders: Folders, study: Study, selection: Selection) -> int:
    if args.dry_run:
        cohort = load_cohort(folders, study, selection)
        absent = [
            f"{each.run or each.participant}: left out. {each.reason}" for each in cohort.absent
        ]
        used = {"denoise": cohort.denoise, "atlas": tuple((label,) for label in cohort.atlases)}
        return _describe(
            [*(run.name for run in cohort.all_runs), *absent], study.model_copy(update=used)
        )
    execution = _execution(args, folders, _resources(args))
    return _conclude(
        levels.run_group(folders, study, selection, execution, not args.no_reports), folders
    )


def _selection(args: Namespace) -> Selection:
    filters = read_filters(args.bids_filter_file) if args.bids_filter_file else {}
    for key, values in (("ses", args.session_label), ("task", args.task_id)):
        if values:
            filters[key] = tuple(value.removeprefix(f"{key}-") for value in values)
    if args.space:
        # fMRIPrep's own spelling, as in MNI152NLin6Asym:res-2.
        space, *modifiers = args.space.split(":")
        filters["space"] = (space,)
        filters |= {key: (value,) for key, _, value in (m.partition("-") for m in modifiers)}
    return Selection(tuple(args.participant_label or ()), tuple(filters.items()))


def _resources(args: Namespace) -> Resources:
    omp_threads = args.omp_nthreads or 1
    if submits_jobs(args.use_plugin):
        # What this machine has says nothing about the nodes that will do the work.
        nprocs, memory = args.nprocs or omp_threads, args.mem_mb or UNLIMITED
    else:
        nprocs, memory = args.nprocs or available_cpus(), args.mem_mb or available_memory_mb()
    return Resources(nprocs, min(omp_threads, nprocs), memory, args.use_plugin)


def _execution(args: Namespace, folders: Folders, resources: Resources) -> Execution:
    work_dir = levels.prepare_folders(folders, args.work_dir)
    return Execution(work_dir, resources, args.write_graph, args.stop_on_first_crash)


def _describe(lines: Iterable[str], study: Study) -> int:
    logger.info("Runs:\n  %s", "\n  ".join(lines))
    logger.info("Settings:\n%s", study.model_dump_json(indent=2, exclude_none=True))
    logger.info("This was a dry run; nothing was written.")
    return 0


def _conclude(outcome: Outcome, folders: Folders) -> int:
    written = [path for path in outcome.files if _is_result(path, folders.output)]
    for message, _ in outcome.failures:
        logger.error("%s", message)
    if outcome.failures:
        logger.info("%s failed, as named above.", counted(len(outcome.failures), "step"))
    logger.info("Written and current in %s: %s.", folders.output, counted(len(written), "file"))
    if pages := sorted(path for path in written if path.suffix == ".html"):
        logger.info("Report: %s", listing(pages, 3))
    summaries = (path for path in written if path.name == "summary.json")
    for summary in sorted(summaries, key=lambda path: EVERY_ANALYSIS.index(path.parent.name)):
        for finding in read_json(summary)["Findings"]:
            # The first sentence has the size, the interval and any caveat; the report has the rest.
            logger.info("%s: %s", summary.parent.name, re.split(r"(?<=\.) (?=[A-Z])", finding)[0])
    return outcome.exit_code


def _is_result(path: Path, output: Path) -> bool:
    return path.is_relative_to(output) and not path.relative_to(output).parts[0].startswith(".")
