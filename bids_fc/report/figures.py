"""The matplotlib figures that the group report's sections share."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from bids_fc.report import plots, style
from bids_fc.report.svg import Drawing
from bids_fc.settings import ALPHA

DIVERGING = LinearSegmentedColormap.from_list("", style.BLUE_TO_RED, 255).with_extremes(
    bad=style.MISSING
)
SEQUENTIAL = mpl.colormaps["cividis"].with_extremes(bad=style.MISSING)
# In inches.
WIDTH, BAR_HEIGHT = 10, 2.8

mpl.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=style.COLOURS),
        "legend.frameon": False,
        # A dollar sign in a user's name is text.
        "text.parse_math": False,
        # Text stays editable, and the same figure gives the same file.
        "svg.fonttype": "none",
        "svg.hashsalt": "bids_fc",
    }
)


def panels(count: int, height: float, columns: int = 3, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure with `count` axes in rows of at most `columns`, each row `height` inches tall."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((WIDTH, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def colour_bar(figure: Figure, image: Any, axes: Any, label: str, **options: Any) -> None:
    """Add one bar for all the `axes`. It is no taller in a tall figure."""
    shrink = min(0.7, BAR_HEIGHT / figure.get_figheight())
    figure.colorbar(image, ax=axes, label=label, shrink=shrink, **options)


def label_regions(axes: Any, regions: pd.DataFrame, which: str = "xy") -> None:
    ticks, borders = style.region_ticks(regions)
    line = {"colors": "#333333", "linewidths": 0.4}
    if "x" in which:
        axes.set_xticks(list(ticks), list(ticks.values()), rotation=90, fontsize=7)
        axes.vlines(borders, 0, 1, transform=axes.get_xaxis_transform(), **line)
    if "y" in which:
        axes.set_yticks(list(ticks), list(ticks.values()), fontsize=7)
        axes.hlines(borders, 0, 1, transform=axes.get_yaxis_transform(), **line)


def strip(axes: Any, position: int, values: pd.Series, shade: str) -> None:
    """One dot per value, spread sideways, with a bar at their mean."""
    axes.scatter(position + np.linspace(-0.2, 0.2, len(values)), values, s=10, color=shade)
    axes.hlines(values.mean(), position - 0.3, position + 0.3, color="black")


def annotated(axes: Any, table: pd.DataFrame, text: pd.DataFrame, **scale: Any) -> Any:
    """A small labelled matrix with `text` in its cells."""
    image = axes.imshow(table.to_numpy(float), **scale)
    axes.set_xticks(
        range(table.shape[1]), [str(c)[:24] for c in table.columns], rotation=45, ha="right"
    )
    axes.set_yticks(range(table.shape[0]), [str(c)[:24] for c in table.index])
    for (row, column), label in np.ndenumerate(text.to_numpy()):
        if isinstance(label, str) and label:
            red, green, blue, _ = image.cmap(image.norm(table.iloc[row, column]))
            ink = "white" if 0.3 * red + 0.59 * green + 0.11 * blue < 0.5 else "black"
            axes.text(column, row, label, ha="center", va="center", color=ink, fontsize=8)
    return image


def confusions(named: Mapping[str, pd.DataFrame], what: str) -> Figure:
    """Counts with true classes as rows, drawn as shares of each row."""
    figure, axes = panels(len(named), 3.2, columns=2)
    figure.set_figwidth(WIDTH if len(named) > 1 else WIDTH / 2)
    for each, (title, counts) in zip(axes, named.items(), strict=True):
        shares = 100 * counts.div(counts.sum(axis=1), axis=0)
        image = annotated(each, shares, shares.map("{:.0f}".format), cmap="Blues", vmin=0, vmax=100)
        each.set(title=title, xlabel=f"predicted {what}", ylabel=f"true {what}")
    colour_bar(figure, image, axes, f"% of the true {what}")
    return figure


def states(table: pd.DataFrame, regions: pd.DataFrame) -> Figure | Drawing:
    """Each `state`'s `value`: a matrix if it has edges, and else bars for the regions."""
    names, order = regions["name"].astype(str), style.network_order(regions)
    table = table.astype({"region_a": str})
    if table["region_b"].notna().any():
        named = {}
        for state, rows in table.astype({"region_b": str}).groupby("state", sort=False):
            half = rows.pivot(index="region_a", columns="region_b", values="value")
            half = half.reindex(index=names, columns=names)
            named[str(state)] = half.fillna(half.T).to_numpy()
        return plots.matrices(named, regions, "Fisher z")
    figure, axes = panels(table["state"].nunique(), 1.1, columns=1, sharex=True, sharey=True)
    figure.set_figheight(figure.get_figheight() + 1)
    for each, (state, rows) in zip(axes, table.groupby("state", sort=False), strict=True):
        values = rows.set_index("region_a")["value"].reindex(names.iloc[order]).to_numpy()
        each.bar(range(len(values)), values, 1, color=DIVERGING(np.where(values > 0, 0.9, 0.1)))
        each.set(ylabel=f"{state}\n(SD)")
        label_regions(each, regions, "x")
    return figure


def feature_values(table: pd.DataFrame, column: str, regions: pd.DataFrame, unit: str) -> Figure:
    """A value for each `feature`, with any intervals and significant ones marked.

    Regions are put in the order of their networks.
    """
    table, names = table.astype({"feature": str}), regions["name"].astype(str)
    are_regions = table["feature"].isin(names).all()
    names = names.iloc[style.network_order(regions)] if are_regions else table["feature"]
    rows = table.set_index("feature").reindex(names).reset_index(drop=True)
    figure, (axes,) = panels(1, 3.4 if are_regions else 2.4)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.scatter(rows.index, rows[column], s=12, color=style.COLOURS[0])
    if "p_fwe" in rows:
        axes.vlines(
            rows.index, rows["ci_low"], rows["ci_high"], style.GREY, linewidth=0.8, zorder=0
        )
        found = rows[rows["p_fwe"] < ALPHA]
        axes.scatter(found.index, found[column], s=30, color=style.COLOURS[1], marker="D")
    if are_regions:
        label_regions(axes, regions, "x")
    else:
        axes.set_xticks(rows.index, names)
        figure.set_figwidth(min(2.5 + 0.6 * len(rows), WIDTH))
    axes.set(ylabel=unit)
    return figure
