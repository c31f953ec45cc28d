"""The report's section on dynamic states."""

from bids_fc.dataset.outputs.names import Name
from bids_fc.report import figures
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section

TITLE = "Dynamic states"


def draw(section: Section, saved: SavedResults) -> None:
    for atlas in saved.atlases:
        states, surrogate = (
            saved.table(Name.STATES_OF, atlas=atlas, table=name) for name in ("states", "surrogate")
        )
        caption = f"{atlas}: each state's pattern, the commonest first."
        section.picture(figures.states(states, saved.regions(atlas)), caption)
        section.table(surrogate, f"{atlas}: the time in each state, beside stationary noise.")
