"""Maps and edges on the MNI template, as plain SVG, which takes a tenth of nilearn's time."""

from functools import cache

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex
from nibabel.affines import apply_affine

from bids_fc.dataset.images import open_image
from bids_fc.dataset.regions.templates import nilearn_file
from bids_fc.methods.arrays import Array
from bids_fc.report import style
from bids_fc.report.svg import INK, Drawing, Panel

# The box around the template's brain, in mm.
BOX = np.array([[-76.0, 76], [-110, 78], [-74, 86]])
# The axis that each view looks along, then those that run across it and up it.
VIEWS = ((0, 1, 2), (1, 0, 2), (2, 0, 1))
HEIGHT, TOP, LENGTH = 320, 24, 810
FADES_BELOW = 0.15


@cache
def _template() -> tuple[Array, Array]:
    """Return the template's T1 image, from 0 to 1, and its affine."""
    image = open_image(nilearn_file("mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"))
    values = np.asarray(image.dataobj.get_unscaled())
    return values / np.float32(values.max()), image.affine


def _sample(values: Array, affine: Array, points: Array) -> Array:
    """Return the nearest voxel's value at points (..., 3), in mm; NaN outside the image."""
    voxels = np.rint(apply_affine(np.linalg.inv(affine), points)).astype(int)
    inside = ((voxels >= 0) & (voxels < values.shape)).all(axis=-1)
    return np.where(inside, values[*np.moveaxis(voxels * inside[..., None], -1, 0)], np.nan)


def anatomy_at(points: Array) -> Array:
    """Return the template's brightness, from 0 to 1, at points (..., 3) in mm."""
    return np.nan_to_num(_sample(*_template(), points))


def _views(drawing: Drawing, box: Array) -> list[Panel]:
    """Return a panel for each of VIEWS, all on one scale, with the left on the left."""
    sizes = np.ptp(box, axis=1)
    scale = min(LENGTH / (2 * sizes[0] + sizes[1]), (HEIGHT - TOP) / sizes[1:].max())
    panels, left = [], 10.0
    for _, across, up in VIEWS:
        width, height = scale * sizes[across], scale * sizes[up]
        x, y = tuple(box[across]), tuple(box[up][::-1])
        panels.append(Panel(drawing, left, (HEIGHT + TOP - height) / 2, width, height, x, y))
        for place, letter in zip((8, width - 8), "PA" if across else "LR", strict=True):
            drawing.text(left + place, TOP / 2, letter)
        left += width + 25
    return panels


def _plane(box: Array, view: tuple[int, int, int], cut: float) -> Array:
    """Return the points (rows, columns, 3) of a cut through the box, in mm."""
    _, across, up = view
    step = np.ptp(box, axis=1).max() / 188
    heights, widths = (np.arange(box[k, 0] + step / 2, box[k, 1], step) for k in (up, across))
    points = np.full((len(heights), len(widths), 3), float(cut))
    points[..., up], points[..., across] = heights[::-1, None], widths
    return points


def three_cuts(
    values: Array,
    affine: Array,
    centre: Array,
    colours: ScalarMappable,
    unit: str,
    *,
    on_template: bool,
    cross: bool,
) -> Drawing:
    """Draw a volume through `centre`. NaN is outside the mask, and 0 has no colour."""
    corners = apply_affine(affine, np.argwhere(np.ones((2, 2, 2))) * values.shape - 0.5)
    box = BOX if on_template else np.column_stack([corners.min(axis=0), corners.max(axis=0)])
    drawing = Drawing(HEIGHT)
    for panel, view in zip(_views(drawing, box), VIEWS, strict=True):
        along, across, up = view
        points = _plane(box, view, centre[along])
        shown = _sample(values, affine, points)
        grey = anatomy_at(points) if on_template else np.where(np.isnan(shown), 0, 0.8)
        grey = np.where(grey > 0.05, 0.15 + 0.7 * grey, 1)[..., None]
        # Values near zero would hide the anatomy under white, so they fade into it.
        cover = (np.abs(np.nan_to_num(shown)) / (FADES_BELOW * colours.get_clim()[1])).clip(0, 1)
        colour = colours.to_rgba(shown)[..., :3]
        panel.picture(grey + cover[..., None] * (colour - grey))
        label = f"{'xyz'[along]} = {centre[along]:z.0f} mm"
        drawing.text(panel.left + panel.width / 2, TOP / 2, label)
        if cross:
            panel.line(box[across], np.full(2, centre[up]), INK, width=0.5)
            panel.line(np.full(2, centre[across]), box[up], INK, width=0.5)
    shades = [to_hex(shade) for shade in colours.cmap(np.linspace(0, 1, 21))]
    Panel(drawing, 0, 70, 0, 200, (0, 1), (0, 1)).colour_bar(940, colours.get_clim(), shades, unit)
    return drawing


@cache
def _silhouettes() -> list[Array]:
    """Return for each of VIEWS the brain's depth along the line of sight, from 0 to 1."""
    grid = np.meshgrid(*(np.arange(low + 1.5, high, 3) for low, high in BOX), indexing="ij")
    volume = anatomy_at(np.stack(grid, axis=-1))
    depths = [np.sqrt(volume.sum(axis=along)).T[::-1] for along, _, _ in VIEWS]
    return [depth / depth.max() for depth in depths]


def edges(regions: pd.DataFrame, chosen: pd.DataFrame) -> Drawing | None:
    """Draw edges between a `region_a` and a `region_b`, by the sign of their `effect`.

    Return None if there are none, or if a region has no coordinates.
    """
    places = regions.set_index("name")[["x", "y", "z"]].dropna()
    ends = sorted({*chosen["region_a"], *chosen["region_b"]})
    if not ends or not set(ends) <= set(places.index):
        return None
    lines = np.stack([places.loc[chosen[end]] for end in ("region_a", "region_b")], axis=1)
    drawing = Drawing(HEIGHT)
    panels, points = _views(drawing, BOX), places.loc[ends].to_numpy()
    for panel, depth, (_, across, up) in zip(panels, _silhouettes(), VIEWS, strict=True):
        panel.picture(np.dstack([1 - 0.22 * depth] * 3), smooth=True)
        for line, effect in zip(lines, chosen["effect"], strict=True):
            panel.line(line[:, across], line[:, up], style.signed(effect), opacity=0.6)
        panel.dots(points[:, across], points[:, up], INK)
    return drawing
