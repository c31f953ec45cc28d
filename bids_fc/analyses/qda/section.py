"""The report's section on voxelwise QDA."""

import pandas as pd
from matplotlib.figure import Figure

from bids_fc.dataset.outputs.names import Name
from bids_fc.report import anatomy, brain, figures, style
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section
from bids_fc.settings import ALPHA

TITLE = "Voxelwise QDA"
NOT_SIGNIFICANT = "Not to be interpreted, as accuracy is not significant. "
SIGNS = (
    "In this condition, voxels of the same sign are more strongly coupled, and voxels of opposite "
    "sign less so, than in the other. The overall sign means nothing."
)


def draw(section: Section, saved: SavedResults) -> None:
    """Show the voxels that change, the accuracy, and each condition's weights."""
    changed, space = saved.table(Name.QDA_VOXELS), saved.summary["Space"]
    if len(changed):
        change, p = (saved.path(Name.QDA_TEST, space=space, stat=s) for s in ("change", "pfwe"))
        caption = "The voxels whose connectivity differs between the conditions"
        figure = brain.statistic_map(change, "agreement between people (SD)", p)
        section.figure(figure, f"{caption}, at family-wise p < {ALPHA}.")
    section.table(
        anatomy.name_clusters(changed, space).drop(columns=["volume", "mean"]).head(10),
        "The largest clusters of those voxels. The effect is how alike people's changes are "
        "there, from 0 to 1; choosing the cluster inflates it.",
    )
    caption = "Accuracy against its null distribution and for each person, and the components kept."
    section.figure(_plot_accuracy(saved), caption)
    warning = "" if saved.summary["AccuracyIsSignificant"] else NOT_SIGNIFICANT
    for name in saved.summary["Conditions"]:
        if len(clusters := saved.table(Name.QDA_CLUSTERS, condition=name)):
            path = saved.path(Name.QDA_MAP, space=space, stat="thresholdedz", condition=name)
            caption = f"{warning}The classifier's weights for {name}, which test no voxel. {SIGNS}"
            section.figure(brain.statistic_map(path, "bootstrap z"), caption)
        units = "Peak and mean are z, volume is in mm³, and x, y, z are in mm."
        section.table(
            anatomy.name_clusters(clusters, space), f"{warning}Clusters for {name}. {units}"
        )
        if len(pairs := saved.table(Name.QDA_CONNECTIVITY, condition=name)):
            section.figure(
                _plot_connectivity(pairs),
                f"{warning}Connectivity between these clusters, from the kept components, so "
                "higher than in raw data. It is descriptive only: the same data chose them.",
            )


def _plot_accuracy(saved: SavedResults) -> Figure:
    """Plot accuracy against its null and by participant, and the numbers of components."""
    folds, null = saved.table(Name.QDA_PEOPLE), 100 * saved.table(Name.QDA_NULL)["accuracy"]
    observed, numbers = 100 * saved.table(Name.QDA_ACCURACY)["accuracy"][0], folds.index + 1
    figure, (left, middle, right) = figures.panels(3, 3)
    left.hist(null, bins=min(30, null.nunique()), color=style.GREY, label="permuted")
    left.axvline(observed, color=style.COLOURS[1], label="observed")
    left.set(xlabel="accuracy (%)", ylabel="permutations")
    middle.bar(numbers, 100 * folds["accuracy"])
    middle.axhline(50, color="black", linestyle="--", label="chance")
    middle.set(xlabel="held-out participant", ylabel="accuracy (%)", ylim=(0, 100))
    right.plot(numbers, folds["components"], "o", label="own")
    right.plot(numbers, folds["group_components"], "x", label="group's, in their fold")
    most = folds.filter(like="components").max(axis=None)
    right.set(xlabel="participant", ylabel="components kept", ylim=(0, 1.2 * most))
    for panel in (left, middle, right):
        panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    for panel in (middle, right):
        panel.xaxis.get_major_locator().set_params(integer=True)
    return figure


def _plot_connectivity(pairs: pd.DataFrame) -> Figure:
    """Plot the connectivity between clusters in each condition, and its difference."""
    columns = pairs.columns[2:]
    figure, axes = figures.panels(3, 3.2)
    limit = pairs[columns].abs().max(axis=None)
    scale = {"cmap": figures.DIVERGING.with_extremes(bad="white"), "vmin": -limit, "vmax": limit}
    for panel, column in zip(axes, columns, strict=True):
        table = pairs.pivot(index="cluster_b", columns="cluster_a", values=column)
        text = table.map("{:z.1f}".format, "ignore") if len(table) <= 8 else pd.DataFrame()
        image = figures.annotated(panel, table, text, **scale)
        panel.tick_params(labelsize=min(9, 150 / len(table)))
        panel.set_xticks(range(table.shape[1]), table.columns, rotation=90, ha="center")
        panel.set(title=column.removeprefix("z_"), xlabel="cluster", ylabel="cluster")
    figures.colour_bar(figure, image, axes, "Fisher z")
    return figure
