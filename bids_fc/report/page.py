"""A self-contained HTML page of sections."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader

from bids_fc import __version__
from bids_fc.dataset.outputs.writer import write_signed
from bids_fc.report.svg import Drawing

MOST_ROWS = 40
_TEMPLATES = Environment(loader=PackageLoader("bids_fc.report"), autoescape=True)


@dataclass(frozen=True)
class Picture:
    caption: str
    kind: str
    data: str


@dataclass(frozen=True)
class Listing:
    caption: str
    header: list[str]
    rows: list[list[str]]
    total: int


@dataclass
class Section:
    """Findings first, then what a reader must know, figures and tables, and the methods."""

    title: str
    findings: Sequence[str] = ()
    notes: Sequence[str] = ()
    failures: Sequence[str] = ()
    methods: str = ""
    blocks: list[Picture | Listing] = field(default_factory=list)

    def figure(self, figure: Any, caption: str) -> None:
        """Add a matplotlib figure."""
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
        self.blocks.append(Picture(caption, "png", base64.b64encode(buffer.getvalue()).decode()))

    def drawing(self, drawing: Drawing, caption: str) -> None:
        self.blocks.append(
            Picture(caption, "svg+xml", base64.b64encode(drawing.encoded()).decode())
        )

    def table(self, frame: pd.DataFrame, caption: str) -> None:
        rows = [list(map(_cell, row)) for row in frame.head(MOST_ROWS).itertuples(index=False)]
        self.blocks.append(Listing(caption, list(map(str, frame.columns)), rows, len(frame)))


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def write_page(path: Path, title: str, sections: Sequence[Section], output: Path) -> Path:
    template = _TEMPLATES.get_template("page.html")
    write_signed(path, template.render(title=title, sections=sections, version=__version__), output)
    return path
