"""The report's section on diagnosis."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from bids_fc.dataset.outputs.names import Name
from bids_fc.features import DirectedEdges, find_measure
from bids_fc.report import brain, figures, style
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section
from bids_fc.settings import ALPHA

TITLE = "Diagnosis"
TOP = 10


def draw(section: Section, saved: SavedResults) -> None:
    """Add each atlas's accuracy, its confusion matrices, and its best features."""
    levels = saved.summary["Levels"]
    for atlas in saved.atlases:
        read = partial(saved.table, atlas=atlas)
        accuracy, counts = read(Name.RCE_ACCURACY), {}
        caption = f"{atlas}: held-out accuracy as clusters are eliminated."
        section.figure(_plot_accuracy(accuracy, len(levels)), caption)
        for kind, rows in read(Name.RCE_CONFUSION).groupby("features", sort=False):
            last = rows[rows["clusters"] == rows["clusters"].min()]
            confusion = last.pivot(index="group", columns="predicted", values="people")
            counts[kind] = confusion.loc[levels, levels]
        section.figure(figures.confusions(counts, "group"), "Predictions at the last level.")
        top = read(Name.RCE_FEATURES).query("features == 'connectivity'").head(TOP)
        is_significant = accuracy.query("features == 'connectivity'")["p"].min() < ALPHA
        warning = (
            ""
            if is_significant
            else "Accuracy is not shown to be above chance, so these may be noise. "
        )
        shown = top[["feature", "survival", "selected", "foci_path"]]
        section.table(shown, f"{warning}The features that lasted most often.")
        if len(halves := read(Name.RCE_STABILITY)):
            ends = halves[halves["clusters"].isin(halves["clusters"].agg(["min", "max"]))]
            section.table(ends, "How many features two separate halves of the people share.")
        has_arrows = all(find_measure(name).space is DirectedEdges for name in top["measure"])
        if figure := brain.paths(saved.regions(atlas), [], top, has_arrows):
            section.figure(figure, f"{warning}The same paths on the brain.")


def _plot_accuracy(table: pd.DataFrame, groups: int) -> Figure:
    """Plot accuracy against the number of clusters, with a panel for each kind of feature."""
    kinds = table.groupby("features", sort=False)
    figure, panels = figures.panels(len(kinds), 3.2, sharey=True)
    for axes, (kind, rows) in zip(panels, kinds, strict=True):
        axes.plot(100 * rows["balanced_accuracy"].to_numpy(), marker="o", label="balanced")
        axes.plot(100 * rows["accuracy"].to_numpy(), marker="x", label="mean")
        axes.plot(100 * rows["worst_accuracy"].to_numpy(), marker="v", label="worst fold")
        axes.axhline(100 / groups, color=style.GREY, linestyle="--", label="chance (balanced)")
        largest = 100 * rows["largest_group"].iloc[0]
        axes.axhline(largest, color="black", linestyle=":", label="largest group")
        axes.set_xticks(range(len(rows)), rows["clusters"])
        axes.set(title=kind, xlabel="clusters", ylabel="accuracy (%)", ylim=(0, 103))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
