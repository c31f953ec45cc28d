"""The group's page. `analyses/<name>/section.py` gives each section's TITLE and draws it."""

from importlib import import_module
from pathlib import Path

from bids_fc.analyses.registry import EVERY_ANALYSIS
from bids_fc.dataset.files import read_json
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import stored_failures
from bids_fc.report.page import Section, write_page
from bids_fc.report.written import Written
from bids_fc.sample.freshness import is_current


def write_report(folders: Folders) -> Path:
    output, group = folders.output, folders.group
    failures, sections = stored_failures(output, group), []
    for name in EVERY_ANALYSIS:
        path = Name.SUMMARY.at(output, group=group, analysis=name)
        failed = [each["Message"] for each in failures if each["Step"] == name]
        if not (failed or path.exists()):
            continue
        module = import_module(f"bids_fc.analyses.{name}.section")
        section = Section(module.TITLE, failures=failed)
        if path.exists() and not is_current(folders, name):
            section.notes = ["These results are out of date. Run the group level again."]
        elif path.exists():
            written = Written(folders, read_json(path))
            section.findings, section.notes = written.summary["Findings"], written.summary["Notes"]
            section.methods = written.summary["Methods"]
            module.draw(section, written)
            _sample(section, written, name)
        sections.append(section)
    return write_page(Name.GROUP_REPORT.at(output, group=group), "Group results", sections, output)


def _sample(section: Section, written: Written, name: str) -> None:
    balance = written.table(Name.BALANCE, analysis=name)
    if len(balance):
        coding = "".join(f" The covariate {each}." for each in written.summary["Covariates"])
        section.table(balance, f"The participants on each side: mean (SD), or counts.{coding}")
