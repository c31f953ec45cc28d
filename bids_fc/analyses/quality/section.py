"""The report's section on the cohort."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import listing
from bids_fc.report import plots, style
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section
from bids_fc.report.svg import Drawing

TITLE = "Data quality"
MEASURES = {
    "mean_fd": "mean FD (mm)",
    "volumes_kept": "volumes kept",
    "degrees_of_freedom": "degrees of freedom left",
    "coverage": "share of regions usable",
}


def draw(section: Section, saved: SavedResults) -> None:
    """Show the runs' quality, the motion in each atlas, and who was left out."""
    table = saved.table(Name.QUALITY)
    included = table[table["included"] == 1]
    known = [column for column in MEASURES if included[column].notna().any()]
    section.drawing(
        _histograms(included[known]), "How the runs are spread on each measure of quality."
    )
    worst = included.sort_values(["mean_fd", "volumes_kept"], ascending=[False, True]).head(5)
    caption = "The five runs with the most motion or fewest volumes."
    section.table(worst[["run", "volumes", *known]], caption)
    for atlas in saved.atlases:
        if saved.has(Name.MOTION, atlas=atlas):
            _draw_motion(section, saved, atlas)
        if saved.has(Name.SIMILARITY, atlas=atlas):
            unusual = saved.table(Name.SIMILARITY, atlas=atlas).query("unusual == 1")
            caption = f"{atlas}: people whose connectome is unlike the others'."
            section.table(unusual.drop(columns="unusual").sort_values("similarity"), caption)
    if len(left_out := table[table["included"] == 0]):
        who = left_out["run"].fillna(left_out["participant_id"]).rename("left out")
        reasons = who.groupby(left_out["reason"]).agg(listing).reset_index()
        section.table(
            reasons, "Who was left out, and why. The quality table names them all.", is_folded=True
        )


def _draw_motion(section: Section, saved: SavedResults, atlas: str) -> None:
    """Show each strategy's QC-FC, and how it depends on the distance between regions."""
    scores = saved.table(Name.MOTION, atlas=atlas)
    section.table(
        scores,
        f"{atlas}: motion in connectivity. A good strategy has a QC-FC near chance and no "
        "dependence on distance, yet keeps its degrees of freedom, the segregation of networks "
        "and, where strategies are compared, its reliability between halves of the data.",
    )
    if scores["median_abs_qcfc"].isna().all():
        return
    centres = saved.table(Name.GROUP_REGIONS, atlas=atlas)[list("xyz")].to_numpy(float)
    a, b = np.triu_indices(len(centres), 1)
    distance = pd.Series(np.linalg.norm(centres[a] - centres[b], axis=1))
    qcfc = {
        strategy: pd.Series(saved.matrix(Name.QCFC, atlas=atlas, strategy=strategy)[a, b])
        for strategy in scores["strategy"]
    }
    caption = f"{atlas}: each edge's correlation with head motion, over people."
    section.drawing(_qcfc(qcfc, distance), caption)


def _histograms(runs: pd.DataFrame) -> Drawing:
    drawing = Drawing(205)
    for k, column in enumerate(runs):
        values = runs[column].dropna()
        counts, bins = np.histogram(values, 15, (0, max(values.max(), 1e-3)))
        # With a top of at least six, the ticks are whole numbers.
        x, y = (0, 1.05 * bins[-1]), (0, max(1.05 * counts.max(), 6))
        panel = plots.axes(
            drawing, (70 + 250 * k, 10, 165, 150), x, y, "runs", MEASURES[str(column)]
        )
        plots.steps(panel, counts, bins, style.colour(0), fill=style.colour(0))
    return drawing


def _qcfc(qcfc: Mapping[str, pd.Series], distance: pd.Series) -> Drawing:
    """Draw each strategy's values (edges,), and their mean in each tenth of the distances."""
    drawing = Drawing(265)
    drawing.legend(860, 20, list(qcfc))
    x = plots.span([0, *(end for r in qcfc.values() for end in (r.min(), r.max()))])
    bins = np.linspace(*x, 41)
    shares = [np.histogram(r.dropna(), bins)[0] / max(r.count(), 1) for r in qcfc.values()]
    y = 0.0, 1.05 * float(np.max(shares))
    panel = plots.axes(drawing, (70, 10, 340, 210), x, y, "share of edges", "QC-FC")
    panel.line(np.zeros(2), np.array(y), style.GREY)
    for k, heights in enumerate(shares):
        plots.steps(panel, heights, bins, style.colour(k))
    if distance.nunique() > 1:
        tenths = pd.qcut(distance, 10, labels=False, duplicates="drop")
        across = distance.groupby(tenths).mean().to_numpy()
        means = np.array([r.groupby(tenths).mean() for r in qcfc.values()])
        x, y = plots.span(across), plots.span(np.append(means, 0))
        titles = "mean QC-FC", "distance between regions (mm)"
        panel = plots.axes(drawing, (495, 10, 340, 210), x, y, *titles)
        panel.line(np.array(x), np.zeros(2), style.GREY)
        for k, heights in enumerate(means):
            panel.line(across, heights, style.colour(k), width=1.5)
            panel.dots(across, heights, style.colour(k), 3.5, 1)
    return drawing
