"""The report's section on mean connectomes."""

from bids_fc.dataset.outputs.names import Name
from bids_fc.report import plots
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section

TITLE = "Mean connectomes"


def draw(section: Section, saved: SavedResults) -> None:
    for atlas in saved.atlases if saved.summary["Conditions"] else ():
        named = {
            name: saved.matrix(Name.MEAN_CONNECTOME, atlas=atlas, condition=name)
            for name in saved.summary["Conditions"]
        }
        drawing = plots.matrices(named, saved.regions(atlas), "Pearson r")
        section.drawing(
            drawing, f"{atlas}, ordered by network. Grey marks regions that nobody has."
        )
