"""The report's section on mean maps."""

from bids_fc.dataset.outputs.maps import NETWORK, SEED, entities
from bids_fc.dataset.outputs.names import Name
from bids_fc.features import find_measure
from bids_fc.report import brain
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section

TITLE = "Maps"


def draw(section: Section, saved: SavedResults) -> None:
    space = saved.summary["Space"]
    for each in saved.summary["Maps"]:
        name, centre = each["Name"], each["Centre"]
        path = saved.path(
            Name.MEAN_MAP, space=space, map=entities(name), condition=each["Condition"]
        )
        if name.startswith((SEED, NETWORK)):
            caption = f"the stronger half of the mean map of the {name.replace(':', ' ')}"
            caption += ", at the cross" * bool(centre)
        else:
            caption = f"mean {find_measure(name).unit}"
        figure = brain.slices(path, space, find_measure(name).unit, centre)
        section.picture(figure, f"{each['Condition']}: {caption}.")
