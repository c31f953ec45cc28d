"""The report's section on intersubject networks."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_fc.analyses.isn.tables import OVER_PEOPLE
from bids_fc.dataset.outputs.names import Name
from bids_fc.report import figures, plots
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section
from bids_fc.settings import ALPHA

TITLE = "Intersubject networks"
PAIR, REGION = ["network_a", "network_b"], ["region", "network"]
TESTED = ["effect", "ci_low", "ci_high", "p", "p_fdr"]
MOST_ROWS, MOST_COURSES = 12, 6


def draw(section: Section, saved: SavedResults) -> None:
    """Add each atlas's mean matrices, its tests of cohesion, and any dynamics."""
    conditions = saved.summary["Conditions"]
    for atlas in saved.atlases:
        named = {name: saved.matrix(Name.ISN, atlas=atlas, condition=name) for name in conditions}
        caption = f"{atlas}: each region's correlation with every region in the other people."
        section.drawing(plots.matrices(named, saved.regions(atlas), "intersubject r"), caption)
        cohesion = saved.table(Name.COHESION, atlas=atlas)
        caption = f"Cohesion within and between networks. * marks FDR-adjusted p < {ALPHA}."
        if "p_people" in cohesion:
            caption += " † marks the same over people alone, for these stretches of time."
        section.figure(_cohesion(cohesion), caption)
        section.table(_lowest_p(cohesion, PAIR), "The tests of cohesion with the lowest p.")
        if "p_people" in cohesion:
            alone = cohesion.dropna(subset="p_people").sort_values("p_people").head(MOST_ROWS)
            caption = "Contrasts over people alone. They hold only for these stretches of time."
            section.table(alone[["condition", *PAIR, "effect", *OVER_PEOPLE]], caption)
        regions = saved.table(Name.REGION_COHESION, atlas=atlas)
        regions = regions[regions["condition"].str.contains("-")] if conditions[1:] else regions
        claim = "differs between conditions" if conditions[1:] else "differs from zero"
        caption = f"The regions whose cohesion with a network most clearly {claim}."
        if regions["p"].notna().any():
            section.table(_lowest_p(regions.query(f"p_fdr < {ALPHA}"), REGION), caption)
        if saved.has(Name.TRENDS, atlas=atlas):
            trends = saved.table(Name.TRENDS, atlas=atlas)
            section.figure(
                _dynamics(saved.table(Name.DYNAMICS, atlas=atlas), trends),
                "The correlation between people within segments, with 95% bands, for the network "
                f"pairs with the clearest trends. Solid lines have a trend at FDR {ALPHA}.",
            )
            text = "The clearest slopes per volume, and differences between two conditions' slopes."
            section.table(_lowest_p(trends, PAIR), text)
            slopes = saved.table(Name.REGION_TRENDS, atlas=atlas).query(f"p_fdr < {ALPHA}")
            text = "The regions whose cohesion with a network changes most clearly within segments."
            section.table(_lowest_p(slopes, REGION), text)


def _lowest_p(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Return the tests with the lowest p, named by their condition and the columns `labels`."""
    return table.sort_values("p").head(MOST_ROWS)[["condition", *labels, *TESTED]]


def _cohesion(table: pd.DataFrame) -> Figure:
    """Plot a grid of networks by networks for each condition and contrast."""
    networks = list(dict.fromkeys(table["network_a"]))
    conditions = table.groupby("condition", sort=False)
    height, columns = (3.4, 3) if len(networks) <= 4 else (4.6, 2)
    figure, panels = figures.panels(len(conditions), height, columns)
    limit = max(table["effect"].abs().max(), 1e-6)
    colours = figures.DIVERGING.with_extremes(bad="white")
    for axes, (name, rows) in zip(panels, conditions, strict=True):
        numbers = rows["effect"].map("{:z.2f}".format) if len(networks) <= 7 else ""
        passed = rows.reindex(columns=["p_fdr", "p_fdr_people"]).to_numpy() < ALPHA
        rows = rows.assign(text=numbers + np.select(list(passed.T), ["*", "†"], "").astype(object))
        grid = rows.pivot(index="network_b", columns="network_a")
        values, text = (grid[column].loc[networks, networks] for column in ("effect", "text"))
        image = figures.annotated(axes, values, text, cmap=colours, vmin=-limit, vmax=limit)
        axes.set_title(name.replace("-", " minus "))
    figures.colour_bar(figure, image, panels, "mean pairwise r")
    return figure


def _dynamics(courses: pd.DataFrame, trends: pd.DataFrame) -> Figure:
    """Plot cohesion against the time in a block, for the network pairs with the clearest trends."""
    pairs = trends.sort_values("p")[PAIR].drop_duplicates().head(MOST_COURSES)
    figure, panels = figures.panels(len(pairs), 2.6, sharey=True)
    passed = trends.set_index(["condition", *PAIR])["p_fdr"] < ALPHA
    for axes, (a, b) in zip(panels, pairs.itertuples(index=False), strict=True):
        of_pair = courses[(courses["network_a"] == a) & (courses["network_b"] == b)]
        for index, (name, rows) in enumerate(of_pair.groupby("condition", sort=False)):
            style = {"linestyle": "-" if passed[name, a, b] else ":", "marker": "os^Dv"[index % 5]}
            axes.plot(rows["time"], rows["effect"], label=name, markersize=4, **style)
            axes.fill_between(rows["time"], rows["ci_low"], rows["ci_high"], alpha=0.15)
        title = f"within {a}" if a == b else f"{a} with {b}"
        axes.set(title=title, xlabel="time in segment (s)", ylabel="mean pairwise r")
    panels[0].legend()
    return figure
