"""The report's section on reliability."""

import numpy as np

from bids_fc.dataset.outputs.names import Name
from bids_fc.report import figures
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section

TITLE = "Reliability"


def draw(section: Section, saved: SavedResults) -> None:
    for atlas in saved.atlases:
        table, edges = (saved.table(n, atlas=atlas) for n in (Name.RELIABILITY, Name.EDGE_ICC))
        section.table(table, f"{atlas}: how well each person's two measurements agree.")
        figure, (left, right) = figures.panels(2, 1.2 + 0.4 * len(table), sharey=True)
        places = np.arange(len(table))
        icc = edges.groupby("measure")["icc"].quantile(np.array([0.05, 0.25, 0.75, 0.95])).unstack()
        lowest, low, high, highest = icc.loc[table["measure"]].to_numpy().T
        left.hlines(places, lowest, highest, linewidth=1)
        left.hlines(places, low, high, linewidth=7)
        left.plot(table["mean_icc"], places, "o", color="white", markeredgecolor="black")
        left.axvline(0, color="black", linewidth=0.6)
        left.set_yticks(places, table["measure"])
        left.set(xlabel="ICC(1,1) of the edges", ylim=(len(table) - 0.5, -0.5))
        left.set_xlim(right=1)
        right.barh(places, table["identified"], 0.5)
        right.vlines(1 / table["n"], places - 0.4, places + 0.4, color="black")
        right.set(xlabel="share of people identified", xlim=(0, 1))
        section.figure(
            figure,
            f"{atlas}. Left: the mean edge, with the middle half and the middle 90% of the edges. "
            "Right: identification, with a line at chance.",
        )
