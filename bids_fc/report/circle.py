"""Edges round a circle of regions."""

import numpy as np
import pandas as pd

from bids_fc.report import style
from bids_fc.report.svg import WIDTH, Drawing

RADIUS, MOST_NAMED, MOST_NETWORKS, LONGEST_NAME = 190, 60, 22, 28
# The width of a letter, in pixels.
LETTER = 6.8


def edges(regions: pd.DataFrame, chosen: pd.DataFrame) -> Drawing:
    """`chosen` has `region_a`, `region_b` and `effect`. Regions go in the order of networks."""
    ordered = regions.iloc[style.network_order(regions)]
    angles = pd.Series(2 * np.pi * (np.arange(len(ordered)) + 0.5) / len(ordered), ordered["name"])
    named = _to_name(angles, chosen)
    labels = {name: _shortened(name) for name in named}
    # How far each label reaches upwards.
    heights = [(RADIUS + 10 + LETTER * len(labels[name])) * np.cos(angles[name]) for name in named]
    middle = max([RADIUS, *heights]) + 15
    drawing = Drawing(round(middle - min([-RADIUS, *heights]) + 15))

    def place(angle: float, radius: float = RADIUS) -> complex:
        return complex(WIDTH * 0.4 + radius * np.sin(angle), middle - radius * np.cos(angle))

    for a, b, effect in chosen[["region_a", "region_b", "effect"]].itertuples(index=False):
        start, end = place(angles[a]), place(angles[b])
        bend = 0.6 * place(0, 0) + 0.2 * (start + end)
        first, second, third = (f"{at.real:.1f} {at.imag:.1f}" for at in (start, bend, end))
        look = {"fill": "none", "stroke": style.signed(effect), "stroke_width": 1.2, "opacity": 0.6}
        drawing.add("path", d=f"M{first}Q{second} {third}", **look)
    codes, networks = pd.factorize(ordered["network"])
    size = max(min(5, 650 / len(angles)), 2)
    for angle, code in zip(angles, codes, strict=True):
        drawing.dot(place(angle).real, place(angle).imag, style.colour(code), size)
    for name in named:
        at, is_right = place(angles[name], RADIUS + 10), angles[name] < np.pi
        turn = np.degrees(angles[name]) + (-90 if is_right else 90)
        drawing.add(
            "text",
            labels[name],
            transform=f"translate({at.real:.1f} {at.imag:.1f}) rotate({turn:.1f})",
            text_anchor="start" if is_right else "end",
            dominant_baseline="central",
            font_size=11,
        )
    if 1 < len(networks) <= MOST_NETWORKS:
        drawing.legend(815, middle - 9 * len(networks), list(networks))
    return drawing


def _shortened(name: str) -> str:
    """The end of a name is kept, since it often gives the side or a number."""
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 7]}…{name[-6:]}"


def _to_name(angles: pd.Series, chosen: pd.DataFrame) -> list[str]:
    """Return the regions with the most chosen edges, as far as their names do not collide."""
    named: list[str] = []
    for name in pd.concat([chosen["region_a"], chosen["region_b"]]).value_counts().index:
        gaps = np.abs(angles[named].to_numpy() - angles[name])
        if len(named) < MOST_NAMED and (np.minimum(gaps, 2 * np.pi - gaps) * RADIUS > 11).all():
            named.append(name)
    return named
