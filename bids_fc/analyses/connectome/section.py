"""The report's section on mean connectomes."""

from bids_fc.dataset.outputs.names import Name
from bids_fc.report import figures
from bids_fc.report.page import Section
from bids_fc.report.written import Written

TITLE = "Mean connectomes"


def draw(section: Section, written: Written) -> None:
    for atlas in written.atlases if written.summary["Conditions"] else ():
        named = {
            name: written.matrix(Name.MEAN_CONNECTOME, atlas=atlas, condition=name)
            for name in written.summary["Conditions"]
        }
        figure = figures.matrices(named, written.regions(atlas), "Pearson r")
        section.figure(figure, f"{atlas}, ordered by network. Grey marks regions that nobody has.")
