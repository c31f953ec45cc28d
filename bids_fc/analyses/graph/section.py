"""The report's section on graph measures."""

import pandas as pd
from matplotlib.figure import Figure

from bids_fc.dataset.outputs.names import Name
from bids_fc.features import find_measure
from bids_fc.report import figures, style
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section

TITLE = "Graph measures"


def draw(section: Section, saved: SavedResults) -> None:
    for atlas in saved.atlases:
        section.figure(
            _curves(saved.table(Name.GRAPH, atlas=atlas, table="curves"), saved.levels),
            f"{atlas}: each measure's mean over people and regions, with one SD over people. Scans "
            "are not equalised here, so a gap between lines may be one of length or noise.",
        )


def _curves(table: pd.DataFrame, levels: list[str]) -> Figure:
    groups = style.in_order(table["group"], levels)
    table = table.assign(group=pd.Categorical(table["group"], groups))
    measures = table.groupby("measure", sort=False)
    figure, panels = figures.panels(len(measures), 2.6)
    for axes, (name, rows) in zip(panels, measures, strict=True):
        for k, (side, line) in enumerate(rows.groupby(["condition", "group"])):
            label, colour = ", ".join(map(str, side)).removesuffix(", all"), style.colour(k)
            low, high = line["mean"] - line["sd"], line["mean"] + line["sd"]
            axes.plot(line["density"], line["mean"], "o-", color=colour, label=label, markersize=3)
            axes.fill_between(line["density"], low, high, color=colour, alpha=0.12, linewidth=0)
        axes.set(xlabel="density", ylabel=find_measure(name).unit)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure
