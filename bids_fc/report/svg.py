"""Plain SVG panels, for participants' reports and for the figures that most groups' reports have.

matplotlib takes a fifth of a second or more for a figure, and a study may have thousands.
"""

import base64
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from html import escape

import numpy as np
from PIL import Image, ImageColor

from bids_fc.dataset.outputs.ownership import SIGNATURE
from bids_fc.methods.arrays import Array
from bids_fc.report.style import COLOURS, colour

WIDTH, INK = 1000, "#1c2430"
_SHADES, _MANY_DOTS = 241, 150
# Images up to this many pixels are mostly noise, which compression cannot shrink.
_FEW_PIXELS = 50_000
Span = tuple[float, float]


def round_ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Labels at round numbers.

    >>> list(round_ticks(0, 45, 5).values())
    ['0', '10', '20', '30', '40']
    """
    decade = 10 ** np.floor(np.log10((high - low) / most))
    step = next(decade * k for k in (1, 2, 5, 10) if (high - low) / (decade * k) <= most)
    return {
        k * step: f"{k * step:g}" for k in range(int(np.ceil(low / step)), int(high // step) + 1)
    }


class Drawing:
    def __init__(self, height: float) -> None:
        self._parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
            f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12" fill="{INK}">',
            f"<desc>{SIGNATURE}</desc>",
        ]

    def add(self, tag: str, content: str = "", /, **attributes: object) -> None:
        """Only the `content` may come from a user, since it alone is escaped."""
        listed = " ".join(f'{k.replace("_", "-")}="{v}"' for k, v in attributes.items())
        self._parts.append(f"<{tag} {listed}>{escape(printable(content), quote=False)}</{tag}>")

    def text(
        self, x: float, y: float, text: str, anchor: str = "middle", upright: bool = False
    ) -> None:
        place = f"translate({x:.1f} {y:.1f}) rotate({-90 * upright})"
        self.add("text", text, transform=place, text_anchor=anchor, dominant_baseline="central")

    def dot(self, x: float, y: float, fill: str, radius: float) -> None:
        self.add("circle", cx=f"{x:.1f}", cy=f"{y:.1f}", r=radius, fill=fill)

    def legend(self, left: float, top: float, names: Sequence[str]) -> None:
        """List the names, each beside the colour that has its position."""
        for k, name in enumerate(names):
            self.dot(left, top + 18 * k, colour(k), 5)
            self.text(left + 12, top + 18 * k, name, "start")

    def __str__(self) -> str:
        return "".join([*self._parts, "</svg>"])


def printable(text: str) -> str:
    """XML has no way to write a control character."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", text)


@cache
def _palette(colours: tuple[str, ...], missing: str) -> bytes:
    anchors, places = np.array([ImageColor.getrgb(each) for each in colours]), range(len(colours))
    shades = [np.interp(np.linspace(0, places[-1], _SHADES), places, own) for own in anchors.T]
    return np.column_stack(shades).round().astype("u1").tobytes() + bytes(
        ImageColor.getrgb(missing)
    )


def shade(share: float, colours: Sequence[str]) -> str:
    """Return the colour at a share of the way along a scale.

    >>> shade(0.5, ("black", "white"))
    '#808080'
    """
    start = 3 * round(share * (_SHADES - 1))
    return "#" + _palette(tuple(colours), "white")[start : start + 3].hex()


@dataclass(frozen=True)
class Panel:
    """A box in a drawing. `x` spans its data from left to right, and `y` from top to bottom."""

    drawing: Drawing
    left: float
    top: float
    width: float
    height: float
    x: Span
    y: Span

    def across(self, x: Array | float) -> Array:
        return np.asarray(self.left + (x - self.x[0]) / (self.x[1] - self.x[0]) * self.width)

    def _down(self, y: Array | float) -> Array:
        return np.asarray(self.top + (y - self.y[0]) / (self.y[1] - self.y[0]) * self.height)

    @property
    def _box(self) -> dict[str, float]:
        return {"x": self.left, "y": self.top, "width": self.width, "height": self.height}

    def frame(self) -> None:
        self.drawing.add("rect", fill="none", stroke=INK, stroke_width=0.6, **self._box)

    def line(
        self,
        x: Array,
        y: Array,
        colour: str = COLOURS[0],
        fill: str = "none",
        width: float = 1,
        opacity: float = 1,
    ) -> None:
        points = np.column_stack([self.across(x), self._down(y)])
        text = " ".join(
            f"{a:.1f},{b:.1f}" for a, b in points[np.isfinite(points).all(axis=1)].tolist()
        )
        self.drawing.add(
            "polyline",
            points=text,
            stroke=colour,
            stroke_width=width,
            fill=fill,
            opacity=f"{opacity:.2g}",
        )

    def dots(
        self, x: Array, y: Array, colour: str, radius: float = 2.6, opacity: float = 0.75
    ) -> None:
        points = np.column_stack([self.across(x), self._down(y)])
        known = points[np.isfinite(points).all(axis=1)].tolist()
        # Lines of no length with round ends: a browser opens one path far faster than many circles.
        self.drawing.add(
            "path",
            d="".join(f"M{across:.1f} {down:.1f}h0" for across, down in known),
            stroke=colour,
            stroke_width=radius * (2 if len(known) < _MANY_DOTS else 1.2),
            stroke_linecap="round",
            opacity=f"{opacity:.2g}",
        )

    def picture(self, colours: Array, smooth: bool = False) -> None:
        """Fill the panel with colours (rows, columns, 3), from 0 to 1."""
        self._png(Image.fromarray(np.rint(255 * colours).astype(np.uint8)), 3, smooth)

    def _png(self, picture: Image.Image, compression: int, smooth: bool = False) -> None:
        buffer = io.BytesIO()
        picture.save(buffer, "png", compress_level=compression)
        self.drawing.add(
            "image",
            href=f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}",
            preserveAspectRatio="none",
            style=f"image-rendering:{'auto' if smooth else 'pixelated'}",
            **self._box,
        )

    def image(
        self, values: Array, span: Span, colours: Sequence[str], missing: str = "white"
    ) -> None:
        """Fill the panel with a matrix, coloured evenly from one end of `span` to the other."""
        levels = np.ascontiguousarray(values).clip(*span) - span[0]
        levels *= (_SHADES - 1) / (span[1] - span[0])
        picture = Image.fromarray(np.fmin(np.rint(levels), _SHADES).astype(np.uint8))
        picture.putpalette(_palette(tuple(colours), missing))
        # Pixels beyond what a screen can show would only swell the page.
        width, height = (max(2 * int(side), 1) for side in (self.width, self.height))
        size = min(picture.width, width), min(picture.height, height)
        self._png(
            picture.resize(size, Image.Resampling.NEAREST), int(size[0] * size[1] > _FEW_PIXELS)
        )
        self.frame()

    def x_axis(self, ticks: Mapping[float, str], title: str = "", upright: bool = False) -> None:
        bottom = self.top + self.height
        for value, label in ticks.items():
            x = float(self.across(value))
            self.drawing.add("path", d=f"M{x:.1f} {bottom}v4", stroke=INK)
            self.drawing.text(
                x, bottom + (7 if upright else 13), label, "end" if upright else "middle", upright
            )
        self.drawing.text(self.left + self.width / 2, bottom + 30, title)

    def y_axis(self, ticks: Mapping[float, str], title: str = "", margin: float = 42) -> None:
        for value, label in ticks.items():
            y = float(self._down(value))
            self.drawing.add("path", d=f"M{self.left} {y:.1f}h-4", stroke=INK)
            self.drawing.text(self.left - 7, y, label, "end")
        self.drawing.text(self.left - margin, self.top + self.height / 2, title, upright=True)

    def colour_bar(self, left: float, span: Span, colours: Sequence[str], unit: str) -> None:
        bar = Panel(self.drawing, left, self.top, 12, min(self.height, 200), (0, 1), span[::-1])
        bar.image(np.linspace(span[1], span[0], 100)[:, None], span, colours)
        bar.y_axis(round_ticks(*span, 6), unit, margin=-24)
