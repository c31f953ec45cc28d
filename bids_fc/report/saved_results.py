"""An analysis's files, as its section of the report reads them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bids_fc.dataset.entities import parse
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.outputs.maps import existing
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import read_frame, read_numbers
from bids_fc.methods.arrays import Array
from bids_fc.report.anatomy import for_display


@dataclass(frozen=True)
class SavedResults:
    """The files that one analysis wrote, and its summary.json."""

    folders: Folders
    summary: dict[str, Any]

    @property
    def atlases(self) -> list[str]:
        return self.summary.get("Atlases", [])

    @property
    def levels(self) -> list[str]:
        """The groups in the study's order, the reference first; none if it gives no order."""
        return self.summary["Settings"]["cohort"].get("levels") or []

    def path(self, name: Name, **fields: str) -> Path:
        return existing(name.at(self.folders.output, group=self.folders.group, **fields))

    def has(self, name: Name, **fields: str) -> bool:
        return self.path(name, **fields).exists()

    def table(self, name: Name, **fields: str) -> pd.DataFrame:
        path = self.path(name, **fields)
        frame = as_written(read_frame(path))
        frame.attrs["path"] = path
        return frame

    def matrix(self, name: Name, **fields: str) -> Array:
        return read_numbers(self.path(name, **fields), labelled=True)

    def regions(self, atlas: str) -> pd.DataFrame:
        """Return an atlas's regions, with the approximate names of `anatomy.for_display`."""
        table = self.table(Name.COVERAGE, run=self._run_with(atlas), atlas=atlas)
        return for_display(table, self.space(atlas))

    def space(self, atlas: str) -> str:
        return parse(self._run_with(atlas)).get("space", "")

    def of_a_run(self, name: Name, atlas: str) -> Path:
        return self.path(name, run=self._run_with(atlas), atlas=atlas)

    def _run_with(self, atlas: str) -> str:
        """A run that the analysis used, since a later group run may have had other atlases."""
        used = next(name for name in self.summary["Inputs"] if f"_atlas-{atlas}_" in name)
        return Path(used).name.partition("_atlas-")[0]


def as_written(frame: pd.DataFrame) -> pd.DataFrame:
    """Return it without the apostrophes that keep a spreadsheet from taking text for a formula."""
    texts = [str(name) for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    return frame.assign(**{n: frame[n].replace(r"^'(?=[=+@-])", "", regex=True) for n in texts})
