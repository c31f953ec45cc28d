"""Reports as steps of a workflow. Nothing here imports matplotlib until a page is drawn."""

from collections.abc import Sequence
from pathlib import Path

from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.writer import retire
from bids_fc.dataset.query import Selection, participants_in
from bids_fc.errors import MissingInputError
from bids_fc.methods.resampling import progress
from bids_fc.steps import GROUP, Step, Task, Workspace
from bids_fc.workflows.group import retire_outdated


def participant_step(folders: Folders, participant: str, after: Sequence[Step]) -> Step:
    return Step(Task("report", participant, folders, _participant, (participant,)), after=after)


def group_step(folders: Folders, after: Sequence[Step], draw: bool) -> Step:
    """Draws the page, or else puts away an earlier one that no longer shows the results."""
    present = [path.parent.name for path in Name.SUMMARY.find(folders.output)]
    shown = sorted({*present, *(step.task.name for step in after)})
    task = Task("report", GROUP, folders, _group if draw else _withdraw, (shown, draw))
    return Step(task, after=list(after))


def _participant(workspace: Workspace, participant: str) -> list[Path]:
    from bids_fc.report.participant import write_report

    return [write_report(workspace.folders.output, participant)]


def _group(workspace: Workspace, *_shown: object) -> list[Path]:
    from bids_fc.workflows.group_page import write_report

    return [write_report(workspace.folders.output)]


def _withdraw(workspace: Workspace, *_shown: object) -> list[Path]:
    output = workspace.folders.output
    page = Name.GROUP_REPORT.at(output)
    newest = max((path.stat().st_mtime_ns for path in Name.SUMMARY.find(output)), default=0)
    if page.exists() and page.stat().st_mtime_ns < newest:
        retire([page], output)
    return []


def redraw(folders: Folders, selection: Selection, is_group: bool) -> list[Path]:
    """Draw one level's reports from whatever is written."""
    workspace = Workspace(folders, folders.output, [])
    if not is_group:
        names = selection.among(participants_in(folders.output), folders.output)
        return [
            path for name in progress(names, "reports") for path in _participant(workspace, name)
        ]
    retire_outdated(folders)
    if not Name.SUMMARY.find(folders.output):
        remedy = "Run the group level without --reports-only."
        raise MissingInputError("there are no current group results", remedy, folders.output)
    return _group(workspace)
