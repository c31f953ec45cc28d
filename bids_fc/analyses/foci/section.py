"""The report's section on disease foci."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_fc.dataset.outputs.names import Name
from bids_fc.features import Edges, find_measure
from bids_fc.report import anatomy, brain, figures, style
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section
from bids_fc.settings import ALPHA

TITLE = "Disease foci"
MOST_PATHS, MOST_NAMED = 3, 5


def draw(section: Section, saved: SavedResults) -> None:
    """Add each atlas's evidence, its final foci and paths, and their relation to behaviour."""
    levels = saved.summary["Levels"]
    for atlas in saved.atlases:
        read = partial(saved.table, atlas=atlas)
        regions, evidence, paths = saved.regions(atlas), read(Name.FOCI), read(Name.PATHS)
        caption = f"{atlas}: each region's evidence, ordered by network. Orange diamonds have "
        section.figure(_plot_evidence(evidence, regions), f"{caption}family-wise p < {ALPHA}.")
        section.table(read(Name.FUNNEL), "How many candidates each step of the intersection left.")
        linear = read(Name.FOCI_REGIONS)
        linear = linear.sort_values(["p_fwe", "statistic"], ascending=[True, False])
        caption = "Beside the paper's model, the clearest regions of the linear model."
        section.table(
            anatomy.name_regions(linear.head(8), regions),
            f"{caption} A focus must pass this test too.",
        )
        foci = read(Name.FINAL_FOCI).query("focus == 1")["region"].tolist()
        # Plain `Edges` are the one kind that has no direction.
        has_arrows = any(find_measure(name).space is not Edges for name in set(evidence["measure"]))
        if figure := brain.paths(regions, foci, paths, has_arrows):
            section.figure(figure, "The final foci and their abnormal paths.")
        if len(paths):
            paths = paths.sort_values(list(paths.filter(like="_p_fdr").columns))
            shown = paths.filter(regex="^source$|^target$|_trend$|_p_fdr$").head(12)
            section.table(anatomy.name_regions(shown, regions), "The clearest final paths.")
            values = read(Name.PATH_VALUES).merge(paths[["source", "target"]].head(MOST_PATHS))
            caption = "Each person's value on the clearest paths; bars are group means."
            section.figure(_plot_values(values, levels), caption)
        if saved.has(Name.BEHAVIOUR, atlas=atlas):
            # Corrected p-values are often all 1, so ties go by the size of r.
            shown = read(Name.BEHAVIOUR).sort_values("r_within", key=np.abs, ascending=False)
            shown = shown.sort_values("p", kind="stable").head(8).drop(columns=["r", "p_paper"])
            section.table(shown, "The clearest relations of paths to behaviour, within the groups.")
        if saved.has(Name.PLS, atlas=atlas):
            figure = _plot_components(read(Name.PLS_SCORES), levels)
            section.figure(figure, "The first pair of PLS components.")
            caption = "Variance explained by PLS. The paths were chosen on these same people."
            section.table(read(Name.PLS), caption)


def _plot_evidence(table: pd.DataFrame, regions: pd.DataFrame) -> Figure:
    """Plot every region's evidence, with a panel for each measure and pair of groups."""
    tests = table.groupby(["measure", "comparison"], sort=False)
    figure, panels = figures.panels(len(tests), 2.7)
    names = regions["name"].iloc[style.network_order(regions)]
    for axes, (test, rows) in zip(panels, tests, strict=True):
        rows = rows.set_index("region").reindex(names).assign(position=np.arange(len(names)))
        foci = rows[rows["p_fwe"] < ALPHA]
        axes.scatter(rows["position"], rows["evidence"], s=8, color=style.GREY)
        axes.scatter(foci["position"], foci["evidence"], s=24, color=style.COLOURS[1], marker="D")
        for name, row in foci.nlargest(MOST_NAMED, "evidence").iterrows():
            place = row["position"], row["evidence"]
            axes.annotate(f"{name}   ", place, fontsize=7, rotation=90, ha="center", va="top")
        figures.label_regions(axes, regions, "x")
        axes.set(title=", ".join(test), ylabel="evidence (SD)")
    return figure


def _plot_values(values: pd.DataFrame, levels: list[str]) -> Figure:
    """Plot the participants' values by group, with a panel for each measure and path."""
    paths = values.groupby(["measure", "source", "target"])
    figure, panels = figures.panels(len(paths), 2.3, len(paths) // values["measure"].nunique())
    for axes, ((measure, source, target), rows) in zip(panels, paths, strict=True):
        for k, level in enumerate(levels):
            figures.strip(axes, k, rows.loc[rows["group"] == level, "value"], style.colour(k))
        axes.set_xticks(range(len(levels)), levels)
        axes.set(title=f"{source} to {target}", ylabel=measure)
    return figure


def _plot_components(scores: pd.DataFrame, levels: list[str]) -> Figure:
    """Plot each participant on the first pair of PLS components, marked by their group."""
    figure, (axes,) = figures.panels(1, 3.4)
    for k, level in enumerate(levels):
        rows, marker = scores[scores["group"] == level], "os^Dv"[k % 5]
        axes.scatter(rows["connectivity"], rows["behaviour"], label=level, marker=marker, s=22)
    axes.set_xlabel("connectivity component (arbitrary units)")
    axes.set_ylabel("behaviour component (arbitrary units)")
    figure.legend(loc="outside right upper")
    return figure
