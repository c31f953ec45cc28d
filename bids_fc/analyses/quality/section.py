"""The report's section on the cohort."""

from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import listing
from bids_fc.report import figures
from bids_fc.report.page import Section
from bids_fc.report.written import Written

TITLE = "Data quality"
MEASURES = {
    "mean_fd": "mean FD (mm)",
    "volumes_kept": "volumes kept",
    "degrees_of_freedom": "degrees of freedom left",
    "coverage": "share of regions usable",
}


def draw(section: Section, written: Written) -> None:
    table = written.table(Name.QUALITY)
    included = table[table["included"] == 1]
    known = [column for column in MEASURES if included[column].notna().any()]
    figure, axes = figures.panels(len(known), 2.2, columns=4)
    for each, column in zip(axes, known, strict=True):
        values = included[column].dropna()
        each.hist(values, bins=15, range=(0, max(values.max(), 1e-3)))
        each.set(xlabel=MEASURES[column], ylabel="runs")
    section.figure(figure, "How the runs are spread on each measure of quality.")
    worst = included.sort_values(["mean_fd", "volumes_kept"], ascending=[False, True]).head(5)
    section.table(
        worst[["run", "volumes", *known]], "The five runs with the most motion or fewest volumes."
    )
    left_out = table[table["included"] == 0]
    if len(left_out):
        who = left_out["run"].fillna(left_out["participant_id"]).rename("left out")
        reasons = who.groupby(left_out["reason"]).agg(listing).reset_index()
        section.table(reasons, "Who was left out, and why. The quality table names them all.")
