"""Edges round a circle of regions."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bids_fc.report import figures, style


def edges(regions: pd.DataFrame, chosen: pd.DataFrame) -> Figure:
    """`chosen` has `region_a`, `region_b` and `effect`. Regions go in the order of networks."""
    ordered = regions.iloc[style.network_order(regions)]
    angles = np.pi / 2 - 2 * np.pi * (np.arange(len(ordered)) + 0.5) / len(ordered)
    places = dict(
        zip(ordered["name"], np.column_stack([np.cos(angles), np.sin(angles)]), strict=True)
    )
    figure, (axes,) = figures.panels(1, 5.5)
    figure.set_figwidth(6.5)
    for a, b, effect in chosen[["region_a", "region_b", "effect"]].itertuples(index=False):
        bend = (places[a] + places[b]) / 5
        curve = Path([places[a], bend, places[b]], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        axes.add_patch(
            PathPatch(curve, fill=False, color=style.signed(effect), alpha=0.6, linewidth=0.9)
        )
    shades = [style.colour(k) for k in pd.factorize(ordered["network"])[0]]
    axes.scatter(np.cos(angles), np.sin(angles), s=min(30, 3000 / len(angles)), c=shades, zorder=3)
    for position, label in style.region_ticks(regions)[0].items():
        angle = np.pi / 2 - 2 * np.pi * (position + 0.5) / len(ordered)
        x, y = 1.07 * np.cos(angle), 1.07 * np.sin(angle)
        axes.text(x, y, label, ha="left" if x > 0 else "right", va="center", fontsize=8)
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.2, 1.2), aspect="equal")
    axes.set_axis_off()
    return figure
