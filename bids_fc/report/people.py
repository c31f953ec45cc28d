"""Each person's values on a few results, with a panel for each result."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from bids_fc.report import plots, style
from bids_fc.report.svg import INK, WIDTH, Drawing, Panel, round_ticks

ROW, COLUMNS, MOST_LINES = 320, 3, 200
EVERYONE = "everyone"


def by_group(
    values: pd.DataFrame, levels: Sequence[str], unit: str, score: str, zero: bool
) -> Drawing:
    """Draw the `value` of each `result` by `group`, or against any `score`.

    `levels` orders the groups, and `zero` asks for a line there.
    """
    values = values.fillna({"group": EVERYONE})
    groups, has_score = style.in_order(values["group"], levels), values["score"].notna().any()
    drawing = _canvas(values, groups if has_score else [])
    for box, rows in _boxes(drawing, values):
        x = plots.span(rows["score"]) if has_score else (-0.5, len(groups) - 0.5)
        panel = plots.axes(drawing, box, x, plots.span([*rows["value"], *[0] * zero]), unit)
        if zero:
            panel.line(np.array(x), np.zeros(2), style.GREY)
        for k, group in enumerate(groups):
            own = rows[rows["group"] == group]
            across = own["score"] if has_score else k + np.linspace(-0.2, 0.2, len(own))
            panel.dots(np.asarray(across), own["value"].to_numpy(), style.colour(k))
            if not has_score:
                mean = np.full(2, own["value"].mean())
                panel.line(k + np.array([-0.3, 0.3]), mean, INK, width=2)
        if has_score:
            panel.x_axis(round_ticks(*x, 5), score)
        else:
            _categories(panel, groups)
    return drawing


def by_condition(
    course: pd.DataFrame, levels: Sequence[str], unit: str, conditions: Sequence[str]
) -> Drawing:
    """Draw each group's course over the conditions. A person's line skips any that they lack."""
    course = course.fillna({"group": EVERYONE})
    course["place"] = course["condition"].map(conditions.index)
    groups = style.in_order(course["group"], levels)
    drawing = _canvas(course, groups)
    for box, rows in _boxes(drawing, course):
        means = rows.groupby(["group", "place"])["value"].agg(["mean", "sem", "count"])
        margin = means["sem"] * special.stdtrit(means["count"] - 1, 0.975)
        means = means.assign(low=means["mean"] - margin, high=means["mean"] + margin)
        y = plots.span([*rows["value"], *means["low"], *means["high"]])
        panel = plots.axes(drawing, box, (-0.4, len(conditions) - 0.6), y, unit)
        shifts = 0.08 * (np.arange(len(groups)) - (len(groups) - 1) / 2)
        for k, group in enumerate(groups):
            own = rows[rows["group"] == group]
            people = own.pivot(index="participant_id", columns="place", values="value")
            across, faint = (
                people.columns.to_numpy() + shifts[k],
                min(0.35, 1.5 / len(people) ** 0.5),
            )
            for person in people.to_numpy()[:MOST_LINES]:
                if np.isfinite(person).sum() > 1:
                    panel.line(across, person, style.colour(k), opacity=faint)
                else:
                    panel.dots(across, person, style.colour(k), 2, faint)
        for k, group in enumerate(groups):
            own = means.loc[[group]].droplevel("group")
            across = own.index.to_numpy() + shifts[k]
            panel.line(across, own["mean"].to_numpy(), style.colour(k), width=3)
            panel.dots(across, own["mean"].to_numpy(), style.colour(k), 4.5, 1)
            for place, ends in zip(across, own[["low", "high"]].to_numpy(), strict=True):
                panel.line(np.full(2, place), ends, style.colour(k), width=3)
        _categories(panel, conditions)
    return drawing


def _canvas(values: pd.DataFrame, legend: Sequence[str]) -> Drawing:
    height = ROW * -(-values["result"].nunique() // COLUMNS)
    entries = legend if len(legend) > 1 else []
    drawing = Drawing(height + 18 * len(entries))
    drawing.legend(70, height + 6, entries)
    return drawing


def _boxes(drawing: Drawing, values: pd.DataFrame) -> Iterator[tuple[plots.Box, pd.DataFrame]]:
    """Write each result's title, and yield the box of its panel with its rows."""
    for k, (title, rows) in enumerate(values.groupby("result", sort=False)):
        left, top = 70 + k % COLUMNS * WIDTH / COLUMNS, 52 + k // COLUMNS * ROW
        lines = textwrap.wrap(str(title), 42, max_lines=3)
        for above, line in enumerate(reversed(lines), 1):
            drawing.text(left + 125, top - 14 * above, line)
        yield (left, top, 250, ROW - 112), rows


def _categories(panel: Panel, names: Sequence[str]) -> None:
    """Label the x axis. Names that would collide are wrapped."""
    room = max(int(panel.width / len(names) / 6.5), 3)
    panel.x_axis(dict.fromkeys(range(len(names)), ""))
    for k, name in enumerate(names):
        for below, line in enumerate(textwrap.wrap(name, room)[:4]):
            panel.drawing.text(
                float(panel.across(k)), panel.top + panel.height + 13 * (below + 1), line
            )
