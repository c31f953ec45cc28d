"""The figures and tables of a report."""

import base64
import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bids_fc.dataset.outputs.ownership import SIGNATURE
from bids_fc.dataset.outputs.stored import read_sidecar
from bids_fc.report.anatomy import EXPLANATION, MARK
from bids_fc.report.column_labels import heading
from bids_fc.report.svg import Drawing, printable
from bids_fc.results.numbers import MISSING, number_text, p_text

MOST_ROWS, MOST_FOLDED_ROWS, DPI = 40, 500, 200
# A number this much smaller than the largest of its column is a rounding error.
NEGLIGIBLE = 1e-10
_IS_P = re.compile(r"(^|_)p(_|$)")


@dataclass
class Picture:
    """`path` is where it is also saved."""

    caption: str
    svg: str
    path: Path | None = None

    @property
    def encoded(self) -> str:
        return base64.b64encode(self.svg.encode()).decode()


@dataclass(frozen=True)
class Listing:
    """`header` has each column's heading and meaning, and `path` is the file that it is from."""

    caption: str
    header: list[tuple[str, str]]
    rows: list[list[str]]
    total: int
    path: Path | None = None
    is_folded: bool = False
    is_sortable: bool = True


@dataclass
class Blocks:
    """Figures and tables, in the order in which they are added."""

    blocks: list[Picture | Listing] = field(default_factory=list, kw_only=True)

    def figure(self, figure: Any, caption: str) -> None:
        """Add a matplotlib figure."""
        if layout := figure.get_layout_engine():
            # Left to itself, savefig would draw everything once more just to lay it out.
            layout.execute(figure)
            figure.set_layout_engine(None)
        buffer = io.StringIO()
        figure.savefig(buffer, format="svg", dpi=DPI, metadata={"Creator": SIGNATURE, "Date": None})
        self._picture(printable(buffer.getvalue()), caption)

    def drawing(self, drawing: Drawing, caption: str) -> None:
        self._picture(str(drawing), caption)

    def picture(self, picture: Any, caption: str) -> None:
        """Add what may be either a drawing or a matplotlib figure."""
        (self.drawing if isinstance(picture, Drawing) else self.figure)(picture, caption)

    def _picture(self, svg: str, caption: str) -> None:
        self.blocks.append(Picture(_explained(caption, svg), svg))

    def table(self, frame: pd.DataFrame, caption: str, is_folded: bool = False) -> None:
        """A frame that comes from `SavedResults.table` is linked to its file, and explained."""
        path, frame = frame.attrs.get("path"), _for_readers(frame)
        sidecar = read_sidecar(path) if path else {}
        entries = [(str(name), sidecar.get(name)) for name in frame.columns]
        header = [
            (heading(name), each["Description"] if isinstance(each, dict) else "")
            for name, each in entries
        ]
        shown = frame.head(MOST_FOLDED_ROWS if is_folded else MOST_ROWS)
        columns = [_cells(str(name), column) for name, column in shown.items()]
        rows = list(map(list, zip(*columns, strict=True)))
        caption = _explained(caption, str(rows))
        self.blocks.append(Listing(caption, header, rows, len(frame), path, is_folded))

    def text_table(self, frame: pd.DataFrame, caption: str) -> None:
        """Add a table of text, with its headings and its order of rows as they are."""
        header, rows = [(str(name), "") for name in frame], frame.to_numpy().tolist()
        self.blocks.append(Listing(caption, header, rows, len(rows), is_sortable=False))


def _explained(caption: str, content: str) -> str:
    return f"{caption} {EXPLANATION}" if MARK in content else caption


def _for_readers(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the paper's uncalibrated p, and without an effect that repeats another column."""
    is_twice = (
        "effect" in frame
        and sum(
            frame[name].equals(frame["effect"]) for name in frame if not str(name).startswith("ci_")
        )
        > 1
    )
    return frame.drop(columns=["p_paper", *["effect"] * is_twice], errors="ignore")


def _cells(name: str, column: pd.Series) -> list[str]:
    if column.dtype.kind != "f":
        return [MISSING if pd.isna(value) else str(value) for value in column]
    if _IS_P.search(name):
        return list(map(p_text, column))
    return list(map(number_text, column.mask(column.abs() < NEGLIGIBLE * column.abs().max(), 0)))
