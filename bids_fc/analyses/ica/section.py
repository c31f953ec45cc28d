"""The report's section on ICA."""

from bids_fc.dataset.outputs.names import Name
from bids_fc.report import anatomy, brain
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section

TITLE = "ICA regions"


def draw(section: Section, saved: SavedResults) -> None:
    """Show the networks' regions, their components, and the clusters of any contrast."""
    if saved.has(Name.ICA_ATLAS, space=(space := saved.summary["Space"])):
        regions = saved.table(Name.ICA_REGIONS, space=space)
        caption = "Each network's regions. Look for artefacts, and choose with [ica] networks."
        section.figure(brain.networks(saved.path(Name.ICA_ATLAS, space=space), regions), caption)
    components = saved.table(Name.ICA_COMPONENTS)
    section.table(components[components["regions"] > 0], "The components that gave regions.")
    if saved.has(Name.ICA_CLUSTERS):
        section.table(
            anatomy.name_clusters(saved.table(Name.ICA_CLUSTERS).sort_values("p").head(10), space),
            "The clearest clusters of the contrast. Peak and mean are t, volume is in mm³, "
            "x, y, z are in mm, and p is family-wise.",
        )
