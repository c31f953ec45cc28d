"""A self-contained HTML page of sections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from jinja2 import Environment, PackageLoader

from bids_fc import __version__
from bids_fc.report.anatomy import EXPLANATION
from bids_fc.report.sections import Section
from bids_fc.results.numbers import THRESHOLDS

_TEMPLATES = Environment(loader=PackageLoader("bids_fc.report"), autoescape=True)


@dataclass(frozen=True)
class Front:
    """What only the group's page has: the sections that it opens with, and what it links to."""

    opening: Sequence[Section]
    pages: Mapping[str, Path]
    files: Sequence[Path]
    references: Sequence[str]


def render(
    title: str, sections: Sequence[Section], output: Path, front: Front | None = None
) -> str:
    def link(path: Path) -> str:
        return quote(path.relative_to(output).as_posix())

    return _TEMPLATES.get_template("page.html").render(
        title=title,
        sections=sections,
        front=front,
        link=link,
        thresholds=THRESHOLDS,
        approximate_names=EXPLANATION,
        version=__version__,
    )
