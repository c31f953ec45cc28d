"""Axes, histograms and matrices as plain SVG, for the figures that most reports have."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bids_fc.methods.arrays import Array
from bids_fc.report import style
from bids_fc.report.svg import INK, Drawing, Panel, Span, round_ticks, shade

# The left, top, width and height of a panel, in pixels.
Box = tuple[float, float, float, float]
MOST_NUMBERED, LONGEST_NAME = 10, 24


def span(values: Sequence[float] | pd.Series | Array) -> Span:
    """Return the range of some values, with a margin."""
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.06 * (high - low) or 1.0
    return float(low - margin), float(high + margin)


def axes(drawing: Drawing, box: Box, x: Span, y: Span, y_title: str, x_title: str = "") -> Panel:
    """Return a framed panel. Its x axis is left bare unless it has a title."""
    panel = Panel(drawing, *box, x, y[::-1])
    panel.frame()
    panel.y_axis(round_ticks(*y, 6), textwrap.shorten(y_title, 48), margin=56)
    if x_title:
        panel.x_axis(round_ticks(*x, int(box[2] / 45) + 1), x_title)
    return panel


def steps(panel: Panel, heights: Array, bins: Array, colour: str, fill: str = "none") -> None:
    """Draw the outline of a histogram, from what `numpy.histogram` returns."""
    panel.line(bins.repeat(2), np.pad(heights.repeat(2), 1), colour, fill, width=1.5)


def matrices(named: Mapping[str, Array], regions: pd.DataFrame, unit: str) -> Drawing:
    """Draw matrices (regions, regions), ordered by network, on one colour scale."""
    order, limit = style.network_order(regions), style.colour_limit(list(named.values()))
    (ticks, borders), extent = style.region_ticks(regions), (-0.5, len(regions) - 0.5)
    room = 20 + 7 * max(map(len, ticks.values()))
    side = 520 if len(named) == 1 else (890 - room) / 2
    row = side + room + 25
    drawing, scale = Drawing(row * -(-len(named) // 2)), (-limit, limit)
    for k, (title, matrix) in enumerate(named.items()):
        left, top = room + k % 2 * (side + 20), 25 + k // 2 * row
        panel = Panel(drawing, left, top, side, side, extent, extent)
        panel.image(matrix[np.ix_(order, order)], scale, style.BLUE_TO_RED, style.MISSING)
        for border in borders:
            panel.line(np.array(extent), np.full(2, border), INK, width=0.4)
            panel.line(np.full(2, border), np.array(extent), INK, width=0.4)
        drawing.text(left + side / 2, top - 12, title)
        panel.x_axis(ticks, upright=True)
        panel.y_axis({} if k % 2 else ticks)
    is_edge = ~np.eye(len(regions), dtype=bool)
    peak = max(np.nanmax(np.abs(matrix[is_edge]), initial=0) for matrix in named.values())
    unit += f" (edges reach {peak:.2g} in size)" * bool(peak > limit)
    beside = room + (side + 20) * min(len(named), 2) + 30
    Panel(drawing, 0, 60, 0, side, extent, extent).colour_bar(
        beside, scale, style.BLUE_TO_RED, unit
    )
    return drawing


def network_pairs(
    table: pd.DataFrame, column: str, marks: pd.Series | str, unit: str, directed: bool
) -> Drawing:
    """Draw a value for each `network_a` and `network_b`, with any marks after it."""
    networks = list(dict.fromkeys([*table["network_a"], *table["network_b"]]))
    count, ticks = len(networks), {float(k): n[:LONGEST_NAME] for k, n in enumerate(networks)}
    cell, room = min(64, 620 / count), 20 + 7 * max(map(len, ticks.values()))
    drawing, extent = Drawing(max(count * cell + room + 30, 220)), (-0.5, count - 0.5)
    panel = Panel(drawing, room + 20, 10, count * cell, count * cell, extent, extent)
    limit = max(table[column].abs().max(), 1e-12)
    places = max(1 - int(np.floor(np.log10(limit))), 0)
    numbers = table[column].map(f"{{:z.{places}f}}".format) if count <= MOST_NUMBERED else ""
    rows = table.assign(text=numbers + marks).dropna(subset=column)
    ends = ["network_a", "network_b"][:: 1 if directed else -1]
    for down, across, value, text in rows[[*ends, column, "text"]].itertuples(index=False):
        x, y = panel.left + cell * networks.index(across), panel.top + cell * networks.index(down)
        fill = shade(0.5 + value / limit / 2, style.BLUE_TO_RED)
        drawing.add("rect", x=x, y=y, width=cell, height=cell, fill=fill, stroke="#e3e7ed")
        look = {"text_anchor": "middle", "fill": "white" if abs(value) > 0.55 * limit else INK}
        drawing.add("text", text, x=x + cell / 2, y=y + cell / 2 + 4, **look)
    panel.y_axis(ticks, "source" * directed, margin=room + 5)
    panel.x_axis(ticks, upright=True)
    drawing.text(panel.left + panel.width / 2, panel.height + room + 15, "target" * directed)
    panel.colour_bar(panel.left + panel.width + 80, (-limit, limit), style.BLUE_TO_RED, unit)
    return drawing
