"""The group's page. `analyses/<name>/section.py` gives each section's TITLE and draws it."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from bids_fc.dataset.files import read_json
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import stored_failures
from bids_fc.dataset.outputs.writer import write_signed
from bids_fc.dataset.query import participants_in
from bids_fc.report.manuscript import as_markdown, software
from bids_fc.report.page import Front, render
from bids_fc.report.references import as_bibtex, cited_in
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section
from bids_fc.results.freshness import is_current, is_of_first_release
from bids_fc.study import EVERY_ANALYSIS
from bids_fc.workflows.report_sample import DESCRIPTIVE, add_balance, who_was_analysed

OUT_OF_DATE = "These results are out of date. Run the group level again."


def write_report(folders: Folders, earlier: Sequence[Path]) -> list[Path]:
    """Write the page, its figures, the methods and the references, in place of the `earlier`."""
    output, group = folders.output, folders.group
    sections, current = _sections(folders)
    texts = {}
    for name, section in sections.items():
        for number, picture in enumerate(section.pictures, 1):
            picture.path = Name.FIGURE.at(output, group=group, analysis=name, number=str(number))
            texts[picture.path] = picture.svg
    used = next((part.summary.get("Software") for part in current.values()), None) or software()
    works = cited_in(" ".join([used, *(part.methods for part in sections.values())]))
    methods, bibliography = (
        name.at(output, group=group) for name in (Name.METHODS, Name.REFERENCES)
    )
    texts[methods] = as_markdown(_without_repeats(list(sections.values())), used, works)
    texts[bibliography] = as_bibtex(works)
    # What tests nothing comes last, and of that only the quality is among the findings.
    ordered = sorted(
        sections.values(), key=lambda part: (part.name in DESCRIPTIVE, not part.has_answers)
    )
    pages = {
        name: Name.PARTICIPANT_REPORT.at(output, participant=name)
        for name in participants_in(output)
    }
    front = Front(
        [part for part in ordered if part.name not in DESCRIPTIVE[1:] or part.failures],
        {name: page for name, page in pages.items() if page.exists()},
        [methods, bibliography],
        list(map(str, works)),
    )
    page = render("Group results", [who_was_analysed(current), *ordered], output, front)
    texts[path := Name.GROUP_REPORT.at(output, group=group)] = page
    if any(OUT_OF_DATE in part.notes and not part.failures for part in sections.values()):
        # Results that are out of date keep their figures and methods until they are made again.
        texts, earlier = {path: page}, [path]
    write_signed(texts, output, earlier)
    return list(texts)


def _sections(folders: Folders) -> tuple[dict[str, Section], dict[str, SavedResults]]:
    """Each analysis's section, and the results of those that are current."""
    failures, sections, current = stored_failures(folders.output, folders.group), {}, {}
    for name in EVERY_ANALYSIS:
        path = Name.SUMMARY.at(folders.output, group=folders.group, analysis=name)
        failed = [failure["Message"] for failure in failures if failure["Step"] == name]
        if not (failed or path.exists()):
            continue
        module = import_module(f"bids_fc.analyses.{name}.section")
        section = sections[name] = Section(module.TITLE, failures=failed, name=name)
        if not path.exists():
            continue
        if not is_current(folders, summary := read_json(path)):
            section.notes = [OUT_OF_DATE]
        elif is_of_first_release(summary):
            section.notes = [
                f"Version 0.1 made the results in {folders.group}/{name}/, without today's checks "
                "of the sample. Run this analysis again to see them here."
            ]
        else:
            saved = current[name] = SavedResults(folders, summary)
            section.read_summary(summary)
            module.draw(section, saved)
            add_balance(section, saved)
    return sections, current


def _without_repeats(sections: Sequence[Section]) -> list[Section]:
    """Return the sections without their account of the sample, if it repeats the first's."""
    first = sections[0].methods.partition("The sample had")
    said = first[1] + first[2]
    return [
        sections[0],
        *(replace(section, methods=section.methods.removesuffix(said)) for section in sections[1:]),
    ]
