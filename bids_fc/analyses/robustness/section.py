"""The report's section on robustness."""

import textwrap

import pandas as pd
from matplotlib.figure import Figure

from bids_fc.analyses.robustness.variants import PLANNED
from bids_fc.analyses.robustness.verdict import KEPT, describe
from bids_fc.dataset.outputs.names import Name
from bids_fc.report import figures, style
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section

TITLE = "Robustness"
MOST_FEATURES = 3


def draw(section: Section, saved: SavedResults) -> None:
    leave_out = saved.summary["Settings"]["robustness"]["leave_out"]
    for test in saved.summary["Tests"]:
        name, atlas = test["Name"], test["Atlas"]
        fields = {"atlas": atlas} if atlas else {}
        table = saved.table(Name.VARIANTS if atlas else Name.VARIANTS_OF_MAP, test=name, **fields)
        scope = ", ".join(filter(None, [atlas, name]))
        part = section.question(name, scope)
        part.figure(
            _forest(table, test["Unit"], test["Target"], leave_out),
            "Each variant with its 95% interval. The solid line is "
            f"{'chance' if test['Target'] else 'no effect'}, the dashed one the planned estimate, "
            "and orange marks a variant that keeps under half of it.",
        )
        if len(noted := table.dropna(subset="note").drop_duplicates("variant")):
            part.table(noted[["variant", "n", "note"]], "Notes on the variants.")


def _forest(table: pd.DataFrame, unit: str, target: str | None, leave_out: str | None) -> Figure:
    variants = table.drop_duplicates("variant").set_index("variant")["n"]
    features = list(table.groupby("feature", sort=False))[:MOST_FEATURES]
    figure, panels = figures.panels(len(features), 1.1 + 0.24 * len(variants), sharey=True)
    for axes, (feature, rows) in zip(panels, features, strict=True):
        rows = rows.set_index("variant").reindex(variants.index).reset_index()
        shares = (sizes := rows["effect"] - rows["chance"]) / sizes[0]
        colours = [style.COLOURS[int(share < KEPT)] for share in shares]
        axes.hlines(rows.index, rows["ci_low"], rows["ci_high"], colours)
        axes.scatter(rows["effect"], rows.index, 20, colours, zorder=3)
        axes.axvline(rows["chance"][0], color="black", linewidth=0.8)
        axes.axvline(rows["effect"][0], color=style.GREY, linewidth=0.8, linestyle="--")
        axes.set(
            title=textwrap.fill(f"predicting {target}" if target else str(feature), 36), xlabel=unit
        )
        axes.locator_params(axis="x", nbins=5)
    labels = [
        f"{name if name == PLANNED else describe(str(name), leave_out)} "
        + ("(not estimated)" if pd.isna(n) else f"(n = {n:.0f})")
        for name, n in variants.items()
    ]
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].set_ylim(len(labels) - 0.5, -0.5)
    return figure
