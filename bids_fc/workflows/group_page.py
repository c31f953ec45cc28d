"""The group's page. `analyses/<name>/section.py` gives each section's TITLE and draws it."""

from importlib import import_module
from pathlib import Path

from bids_fc.analyses.registry import EVERY_ANALYSIS
from bids_fc.dataset.files import read_json
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import stored_failures
from bids_fc.report.page import Section, write_page
from bids_fc.report.written import Written
from bids_fc.steps import GROUP


def write_report(output: Path) -> Path:
    failures = stored_failures(output, GROUP)
    sections = []
    for name in EVERY_ANALYSIS:
        path = Name.SUMMARY.at(output, analysis=name)
        failed = [each["Message"] for each in failures if each["Step"] == name]
        if not (failed or path.exists()):
            continue
        module = import_module(f"bids_fc.analyses.{name}.section")
        section = Section(module.TITLE, failures=failed)
        if path.exists():
            summary = read_json(path)
            section = Section(
                module.TITLE, summary["Findings"], summary["Notes"], failed, summary["Methods"]
            )
            if Name.BALANCE.at(output, analysis=name).exists():
                written = Written(output, summary)
                module.draw(section, written)
                _sample(section, written, name)
            else:
                section.notes = [
                    "An earlier release made these results; run the group level again."
                ]
        sections.append(section)
    return write_page(Name.GROUP_REPORT.at(output), "Group results", sections)


def _sample(section: Section, written: Written, name: str) -> None:
    balance = written.table(Name.BALANCE, analysis=name)
    if len(balance):
        coding = "".join(f" The covariate {each}." for each in written.summary["Covariates"])
        section.table(balance, f"The participants on each side: mean (SD), or counts.{coding}")
