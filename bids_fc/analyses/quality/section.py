"""The report's section on the cohort."""

import numpy as np
import pandas as pd

from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import listing
from bids_fc.report import figures
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section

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
    figure, axes = figures.panels(len(known), 2.2, columns=4)
    for panel, column in zip(axes, known, strict=True):
        values = included[column].dropna()
        panel.hist(values, bins=15, range=(0, max(values.max(), 1e-3)))
        panel.set(xlabel=MEASURES[column], ylabel="runs")
    section.figure(figure, "How the runs are spread on each measure of quality.")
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
    figure, axes = figures.panels(1 + int(distance.nunique() > 1), 3)
    for strategy in scores["strategy"]:
        r = pd.Series(saved.matrix(Name.QCFC, atlas=atlas, strategy=strategy)[a, b])
        axes[0].hist(r.dropna(), 40, density=True, histtype="step", linewidth=1.5, label=strategy)
        for panel in axes[1:]:
            tenths = pd.qcut(distance, 10, labels=False, duplicates="drop")
            panel.plot(distance.groupby(tenths).mean(), r.groupby(tenths).mean(), "o-")
            panel.set(xlabel="distance between regions (mm)", ylabel="mean QC-FC")
    axes[0].axvline(0, color="black", linewidth=0.6)
    axes[0].set(xlabel="QC-FC", ylabel="density of edges")
    axes[0].legend()
    section.figure(figure, f"{atlas}: each edge's correlation with head motion, over people.")
