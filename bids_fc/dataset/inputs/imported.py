"""Region series that XCP-D or giga_connectome has already made."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_fc.dataset.entities import Inheritance, join, parse, without
from bids_fc.dataset.folders import Folders
from bids_fc.dataset.inputs.discovery import (
    SPACES,
    Found,
    group_by_run,
    run_entities,
    selected_files,
    with_context,
)
from bids_fc.dataset.query import Selection
from bids_fc.dataset.regions.atlases import read_regions, tidy_regions
from bids_fc.dataset.runs import Run
from bids_fc.dataset.tables import read_table
from bids_fc.errors import BidsFcError, DataError, MissingInputError, UsageError, choices, listing
from bids_fc.methods.arrays import Array

# giga_connectome leaves the space out of its names.
NO_SPACE = "unspecified"


@dataclass(frozen=True)
class Imported:
    """Series with censored rows as NaN. `placed` says whether row k is volume k; None: unknown."""

    series: Array
    regions: pd.DataFrame
    placed: bool | None


def atlas_of(path: Path) -> str:
    entities = parse(path.name)
    return entities.get("seg") or entities.get("atlas", "")


def find_series(
    folders: Folders, selection: Selection, database: Path | None, atlases: Sequence[str]
) -> Found:
    """The selected runs, each with a table for every one of `atlases`, or for all there are."""
    files = [
        path
        for path in selected_files(folders, selection, database)
        if path.name.endswith("_timeseries.tsv") and atlas_of(path) and selection.admits(path.name)
    ]
    if not files:
        remedy = "Point timeseries= at the output folder of XCP-D or giga_connectome."
        raise MissingInputError("no region series (*_timeseries.tsv) found", remedy, folders.source)
    offered = sorted({atlas_of(path) for path in files})
    for atlas in atlases:
        if atlas not in offered:
            raise UsageError(f"no series for '{atlas}'", choices(atlas, offered), folders.source)
    spaces = sorted({parse(path.name).get("space", NO_SPACE) for path in files})
    space = next((space for space in SPACES if space in spaces), spaces[0])
    files = [path for path in files if parse(path.name).get("space", NO_SPACE) == space]
    source, context = Inheritance(folders.source), Inheritance(folders.raw, folders.source)
    found = Found([], {})
    for group in group_by_run(files):
        name = join({**run_entities(group[0]), "space": space})
        try:
            tables = tuple(_only(group, atlas) for atlas in atlases or offered)
            found.runs.append(with_context(_series_run(name, tables, source), context))
        except BidsFcError as error:
            found.faults[name] = error
    return found


def _only(group: list[Path], atlas: str) -> Path:
    tables = [path for path in group if atlas_of(path) == atlas]
    if len(tables) != 1:
        raise DataError(
            f"this run has {len(tables)} series for {atlas} ({listing(p.name for p in tables)})",
            "Keep one denoising strategy in the folder, and name with --atlas what all runs have.",
            group[0].parent,
        )
    return tables[0]


def _series_run(name: str, tables: tuple[Path, ...], source: Inheritance) -> Run:
    entities = parse(tables[0].name)
    plain = without(entities, "desc")
    denoised = source.all({**plain, "desc": "denoised"}, "_bold.json", "_bold.dtseries.json")

    def beside(ending: str) -> Path | None:
        descriptions: list[dict[str, str]] = [{}, {"desc": "filtered"}, {"desc": "dcan"}]
        return next((p for d in descriptions if (p := source.nearest(plain | d, ending))), None)

    return Run(
        name,
        data=tables,
        sidecars=(*denoised, *source.all(entities, "_timeseries.json")),
        confounds=beside("_motion.tsv"),
        outliers=beside("_outliers.tsv"),
    )


def read_series(run: Run, path: Path, source: Path) -> Imported:
    """One table, with the rows that were cut put back as NaN wherever their place is known."""
    table = read_table(path)
    regions = tidy_regions(pd.DataFrame({"name": table.header}), path)
    series = np.column_stack([table.numbers(name) for name in table.header])
    metadata = run.metadata()
    scrubbed = metadata.get("NumberOfVolumesDiscardedByMotionScrubbing")
    placed = None if scrubbed is None else not scrubbed
    if run.outliers:
        series, placed = _restore_rows(series, run.outliers, path), True
    leading = metadata.get("NumberOfVolumesDiscardedByNonsteadyStatesDetector", 0)
    series = np.vstack([np.full((int(leading), series.shape[1]), np.nan), series])
    return Imported(series, _with_networks(regions, atlas_of(path), source), placed)


def _restore_rows(series: Array, outliers: Path, path: Path) -> Array:
    flags = read_table(outliers, ["framewise_displacement"]).numbers("framewise_displacement")
    kept = flags == 0
    if len(series) not in (len(kept), kept.sum()):
        raise DataError(
            f"{len(series)} rows match neither the {len(kept)} volumes nor the {kept.sum()} "
            f"uncensored ones of {outliers.name}",
            "Check that both files come from the same XCP-D run.",
            path,
        )
    restored = np.full((len(kept), series.shape[1]), np.nan)
    restored[kept] = series[kept] if len(series) == len(kept) else series
    return restored


def _with_networks(regions: pd.DataFrame, atlas: str, source: Path) -> pd.DataFrame:
    """Take networks from the atlas tables that XCP-D ships with its outputs."""
    for folder in ("atlases", "sourcedata/atlases"):
        for path in sorted(source.glob(f"{folder}/*/*atlas-{atlas}_*dseg.tsv"))[:1]:
            networks = read_regions(path).set_index("name")["network"]
            return regions.assign(network=regions["name"].map(networks).fillna(regions["network"]))
    return regions
