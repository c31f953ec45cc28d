"""One participant's report: motion, conditions, denoising, coverage and connectomes."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_fc.dataset.entities import join, without
from bids_fc.dataset.images import open_image
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import (
    CONDITION,
    StoredRun,
    read_numbers,
    stored_failures,
    stored_runs,
)
from bids_fc.dataset.outputs.writer import write_signed
from bids_fc.methods.arrays import Array, zscore
from bids_fc.methods.connectivity import fisher, pearson, triangle
from bids_fc.report import style
from bids_fc.report.page import render
from bids_fc.report.sections import Section
from bids_fc.report.svg import Drawing, Panel, round_ticks
from bids_fc.settings import Denoise
from bids_fc.signals.description import describe_denoising

CARPET, CENSORED = ("black", "white"), style.COLOURS[4]
LEFT, WIDTH, ROW, CARPET_HEIGHT = 120, 800, 20, 130
HIGH_INFLATION = 10


class _Shown(NamedTuple):
    """One run's series in one atlas."""

    atlas: str
    regions: pd.DataFrame
    series: Array
    connectome: Array

    @classmethod
    def of(cls, run: StoredRun, atlas: str) -> "_Shown":
        series = run.series(atlas)
        return cls(atlas, run.regions(atlas), series, pearson(series))


def write_report(output: Path, participant: str) -> Path:
    runs = stored_runs(output, participant)
    failures = [each["Message"] for each in stored_failures(output, participant)]
    sections, by_atlas = [_overview(runs, failures)], defaultdict(list)
    for run in runs:
        shown = [_Shown.of(run, atlas) for atlas in run.atlases()]
        sections.append(_run(run, shown[0]))
        for each in shown:
            by_atlas[each.atlas].append((each.regions, each.connectome))
    sections += [_atlas(atlas, *zip(*own, strict=True)) for atlas, own in by_atlas.items()]
    path = Name.PARTICIPANT_REPORT.at(output, participant=participant)
    write_signed({path: render(participant, sections, output)}, output)
    return path


def _title(run: StoredRun) -> str:
    return join(without(run.entities, "sub", "space")).replace("_", " ")


def _overview(runs: list[StoredRun], failures: list[str]) -> Section:
    section = Section("Overview", [f"Runs with results: {len(runs)}."], failures=failures)
    if not runs:
        return section
    columns = {
        "MeanFramewiseDisplacement": "mean FD (mm)",
        "NumberOfVolumes": "volumes",
        "NumberOfVolumesKept": "kept",
        "DegreesOfFreedom": "degrees of freedom",
    }
    rows = [
        {"run": _title(run), "space": run.space} | {v: run.facts[k] for k, v in columns.items()}
        for run in runs
    ]
    section.table(pd.DataFrame(rows), "Motion, and what is left of each run.")
    denoise = Denoise(**runs[0].facts["Settings"]["denoise"])
    section.methods = describe_denoising(denoise, runs[0].atlases(), "Imported" in runs[0].facts)
    return section


def _run(run: StoredRun, shown: _Shown) -> Section:
    section = Section(_title(run))
    atlas, raw = shown.atlas, run.path(Name.RAW_SERIES, atlas=shown.atlas)
    before = {"before": read_numbers(raw)} if raw.exists() else {}
    section.drawing(
        _timeline(run, shown.regions, before | {"after": shown.series}),
        f"Head motion, each volume's conditions, and the regions of {atlas} ordered by network. "
        "Orange marks censored volumes and missing regions; black, volumes that two compared "
        "conditions claim and neither gets.",
    )
    for label in run.atlases():
        if (path := run.path(Name.OVERLAY, atlas=label)).exists():
            section.drawing(
                _overlay(path),
                f"The borders of {label}, in orange, over the run's mean image. Its left is on "
                "the left.",
            )
    section.drawing(
        _distributions({k: pearson(v) for k, v in before.items()} | {"after": shown.connectome}),
        f"The correlations between regions of {atlas}. Denoising should narrow them, and move "
        "them towards zero.",
    )
    if inflation := {
        k: v for k, v in run.facts.get("VarianceInflation", {}).items() if v is not None
    }:
        worst = max(inflation, key=inflation.__getitem__)
        text = (
            f"The largest variance inflation of a task regressor is {inflation[worst]:.3g}, for "
            f"{worst}."
        )
        if inflation[worst] > HIGH_INFLATION:
            text += (
                " It is nearly redundant, which harms no residual but costs a degree of freedom."
            )
        section.findings = [text]
    return section


def _overlay(path: Path) -> Drawing:
    mean, labels = np.asarray(open_image(path).dataobj).transpose(2, 0, 1)
    zoom = max(min(WIDTH // mean.shape[1], 300 // len(mean)), 1)
    high = max(np.quantile(mean, 0.99), 1e-9)
    above, beside = (labels != np.roll(labels, 1, axis) for axis in (0, 1))
    mean = mean.repeat(zoom, 1).repeat(zoom, 0)
    mean[::zoom][above.repeat(zoom, 1)] = mean[:, ::zoom][beside.repeat(zoom, 0)] = np.nan
    scale = min(WIDTH / mean.shape[1], 300 / len(mean))
    drawing = Drawing(scale * len(mean) + 10)
    Panel(drawing, LEFT, 5, scale * mean.shape[1], scale * len(mean), (0, 1), (0, 1)).image(
        mean, (0, high), CARPET, CENSORED
    )
    return drawing


def _distributions(connectomes: dict[str, Array]) -> Drawing:
    bins, drawing, shares = np.linspace(-1, 1, 41), Drawing(175), {}
    for when, matrix in connectomes.items():
        r = matrix[triangle(len(matrix))]
        shares[when] = 100 * np.histogram(r, len(bins) - 1, (-1, 1))[0] / max(len(r), 1)
    highest = 1.05 * max(*(each.max() for each in shares.values()), 1)
    panel = Panel(drawing, LEFT, 8, WIDTH, 120, (-1, 1), (highest, 0))
    panel.frame()
    for k, (when, values) in enumerate(reversed(shares.items())):
        panel.line(np.repeat(bins, 2), np.pad(np.repeat(values, 2), 1), style.COLOURS[k], width=1.5)
        drawing.add(
            "path", d=f"M{LEFT + 10} {22 + 16 * k}h20", stroke=style.COLOURS[k], stroke_width=2
        )
        drawing.text(LEFT + 36, 22 + 16 * k, f"{when} denoising", "start")
    panel.x_axis(round_ticks(-1, 1, 5), "Pearson r")
    panel.y_axis(round_ticks(0, highest, 3), "% of pairs")
    return drawing


def _timeline(run: StoredRun, regions: pd.DataFrame, carpets: dict[str, Array]) -> Drawing:
    volumes, times = run.volumes, run.volumes["time"]
    conditions = [name for name in volumes if name.startswith(CONDITION)]
    top = 105 + ROW * (1 + len(conditions)) + 10
    drawing = Drawing(top + (CARPET_HEIGHT + 10) * len(carpets) + 35)
    span = times[0] - run.tr / 2, times[-1] + run.tr / 2

    displacement = volumes["framewise_displacement"]
    highest = 1.05 * np.nanmax(displacement, initial=0.5)
    motion = Panel(drawing, LEFT, 8, WIDTH, 87, span, (highest, 0))
    motion.frame()
    motion.line(times, displacement)
    motion.y_axis(round_ticks(0, highest, 3), "FD (mm)")
    if np.isnan(displacement).all():
        drawing.text(LEFT + WIDTH / 2, 50, "no motion estimates")

    rows = [("censored", volumes["censored"], CENSORED)] + [
        (
            name.removeprefix(CONDITION),
            (volumes[name] > 0) * (1 + volumes["contested"]),
            style.COLOURS[k % 4],
        )
        for k, name in enumerate(conditions)
    ]
    for k, (label, values, shade) in enumerate(rows):
        row = Panel(drawing, LEFT, 105 + ROW * k, WIDTH, ROW, span, (0, 1))
        row.image(values[None], (0, 2), ("white", shade, "black"))
        row.y_axis({0.5: label[:16]})

    order = style.network_order(regions)
    for k, (when, series) in enumerate(carpets.items()):
        carpet = Panel(
            drawing, LEFT, top + (CARPET_HEIGHT + 10) * k, WIDTH, CARPET_HEIGHT, span, (0, 1)
        )
        carpet.image(zscore(series)[:, order].T, (-2, 2), CARPET, CENSORED)
        carpet.y_axis({0.42: f"regions {when}", 0.58: "denoising"})
    carpet.x_axis(round_ticks(*span, 12), "time (s)")
    carpet.colour_bar(LEFT + WIDTH + 35, (-2, 2), CARPET, "z")
    return drawing


def _atlas(atlas: str, tables: Sequence[pd.DataFrame], connectomes: Sequence[Array]) -> Section:
    usable = np.all([table["usable"] for table in tables], axis=0)
    regions = tables[0].assign(coverage=np.min([table["coverage"] for table in tables], axis=0))
    section = Section(
        f"Atlas {atlas}", [f"{usable.sum()} of {len(usable)} regions are usable in every run."]
    )
    section.drawing(
        _connectome(np.tanh(fisher(np.array(connectomes)).mean(axis=0)), regions),
        "The connectome, averaged over runs and ordered by network; grey marks missing regions. "
        "Beside each row, the region's lowest coverage in any run.",
    )
    if not usable.all():
        section.table(
            regions.loc[~usable, ["name", "network", "coverage"]], "Regions that some run lacks."
        )
    return section


def _connectome(matrix: Array, regions: pd.DataFrame) -> Drawing:
    order, limit = style.network_order(regions), style.colour_limit([matrix])
    ticks, borders = style.region_ticks(regions)
    span = -0.5, len(regions) - 0.5
    drawing = Drawing(555 + 7 * max(map(len, ticks.values())) + 10)
    cells = Panel(drawing, 180, 10, 540, 540, span, span)
    cells.image(matrix[np.ix_(order, order)], (-limit, limit), style.BLUE_TO_RED, style.MISSING)
    for border in borders:
        cells.line(np.full(2, border), np.array(span), "black", width=0.4)
        cells.line(np.array(span), np.full(2, border), "black", width=0.4)
    cells.x_axis(ticks, upright=True)
    cells.y_axis(ticks)
    cells.colour_bar(940, (-limit, limit), style.BLUE_TO_RED, "Pearson r")

    coverage = 100 * regions["coverage"].to_numpy(float)[order]
    bars = Panel(drawing, 735, 10, 140, 540, (0, 100), span)
    outline = np.pad(np.repeat(np.nan_to_num(coverage), 2), 1)
    bars.line(outline, np.repeat(np.arange(len(order) + 1) - 0.5, 2), "none", style.COLOURS[5])
    bars.frame()
    bars.x_axis(
        round_ticks(0, 100, 2), "coverage unknown" if np.isnan(coverage).all() else "coverage (%)"
    )
    return drawing
