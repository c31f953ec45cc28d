"""Figures on the brain. A map on a surface is drawn on the cortex instead."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from nibabel.affines import apply_affine

from bids_fc.dataset.images import is_on_surface, open_image
from bids_fc.report import cortex, figures, style
from bids_fc.report.anatomy import is_mni
from bids_fc.report.slices import three_cuts
from bids_fc.report.svg import Drawing
from bids_fc.settings import ALPHA

VIEWS = {"z": ("x", "y"), "x": ("y", "z"), "y": ("x", "z")}


def _canvas(height: float) -> Figure:
    # nilearn draws through pyplot, which must not look for a screen.
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(figures.WIDTH, height))
    pyplot.close(figure)
    return figure


def statistic_map(path: Path, unit: str, p: Path | None = None) -> Figure:
    """A signed map on the glass brain; or, given `p`, the significant part of a positive one."""
    image = open_image(path)
    values = np.nan_to_num(image.get_fdata()) * (open_image(p).get_fdata() < ALPHA if p else 1)
    limit = max(float(np.abs(values).max()), 1.0)
    scale = ScalarMappable(Normalize(-limit, limit), figures.DIVERGING)
    if p:
        lowest = values.min(where=values > 0, initial=0.99 * limit)
        scale = ScalarMappable(Normalize(lowest, limit), figures.SEQUENTIAL)
    if is_on_surface(path):
        return cortex.values_on(path, np.where(values == 0, np.nan, values)[0], scale, unit)
    figure = _canvas(3)
    from nilearn.image import new_img_like
    from nilearn.plotting import plot_glass_brain

    plot_glass_brain(
        new_img_like(image, values),
        axes=figure.add_axes((0, 0, 0.88, 1)),
        colorbar=False,
        threshold=1e-6,
        cmap=scale.cmap.with_extremes(bad="none"),
        vmin=scale.norm.vmin,
        vmax=limit,
        plot_abs=bool(p),
    )
    figure.colorbar(scale, figure.add_axes((0.9, 0.15, 0.015, 0.7)), label=unit)
    return figure


def networks(path: Path, regions: pd.DataFrame) -> Figure:
    """Each network of a label image on a glass brain of its own."""
    if is_on_surface(path):
        return cortex.networks(path, regions)
    by_network = regions.groupby("network", sort=False)["index"]
    rows = -(-len(by_network) // 3)
    figure, image = _canvas(1.45 * rows), open_image(path)
    from nilearn.image import new_img_like
    from nilearn.plotting import plot_glass_brain

    labels = np.asarray(image.dataobj)
    for position, (name, indices) in enumerate(by_network):
        row, column = divmod(position, 3)
        box = (column / 3, 1 - (row + 1) / rows, 0.32, 0.85 / rows)
        member = new_img_like(image, np.isin(labels, indices).astype(np.float32))
        look = {
            "cmap": "Blues",
            "threshold": 0.5,
            "vmin": 0,
            "vmax": 1.2,
            "colorbar": False,
            "annotate": False,
        }
        plot_glass_brain(
            member, axes=figure.add_axes(box), resampling_interpolation="nearest", **look
        )
        figure.text(
            box[0] + 0.16, box[1] + box[3], f"{name} (regions: {len(indices)})", ha="center"
        )
    return figure


def paths(
    regions: pd.DataFrame, foci: list[str], edges: pd.DataFrame, directed: bool
) -> Figure | None:
    """Foci, and paths between a `source` and a `target`. None without coordinates."""
    places = regions.set_index("name")[["x", "y", "z"]].dropna()
    ends = {*foci, *edges["source"], *edges["target"]}
    if not ends or not ends <= set(places.index):
        return None
    figure = _canvas(3.8)
    from nilearn.plotting import plot_glass_brain

    display = plot_glass_brain(None, axes=figure.add_axes((0, 0.08, 1, 0.92)), colorbar=False)
    arrow = {"arrowstyle": "-|>" if directed else "-", "color": style.COLOURS[0], "shrinkB": 5}
    others = sorted(ends - set(foci))
    for view, plane in VIEWS.items():
        axes, at = display.axes[view].ax, places[list(plane)]
        axes.scatter(*at.loc[others].to_numpy().T, s=14, color=style.GREY, zorder=1000)
        axes.scatter(*at.loc[foci].to_numpy().T, s=80, color=style.COLOURS[1], zorder=1002)
        for source, target in edges[["source", "target"]].itertuples(index=False):
            axes.annotate(
                "", tuple(at.loc[target]), tuple(at.loc[source]), arrowprops=arrow, zorder=1001
            )
    keys = {"path": Line2D([], [], color=style.COLOURS[0])}
    if foci:
        keys["focus"] = Line2D([], [], color=style.COLOURS[1], marker="o", linestyle="")
    figure.legend(keys.values(), keys, loc="lower center", ncols=2)
    return figure


def slices(
    path: Path, space: str, unit: str, centre: list[float] | None, p: Path | None = None
) -> Figure | Drawing:
    """Three cuts through `centre`, on anatomy if the space has one.

    A signed map shows only its stronger half or, given a map of `p`, what is significant. Its
    colours run up to its peak, and it is cut there if there is no `centre`.
    """
    image = open_image(path)
    values = np.nan_to_num(image.get_fdata())
    inside = values != 0
    sizes = np.abs(values[inside]) if inside.any() else np.ones(1)
    if is_signed := bool(p) or centre is not None or values.min() < 0:
        shown = open_image(p).get_fdata() < ALPHA if p else np.abs(values) >= np.median(sizes)
        values = values * shown
        colours = ScalarMappable(Normalize(-sizes.max(), sizes.max()), figures.DIVERGING)
    else:
        lowest = min(np.quantile(sizes, 0.01), 0.99 * sizes.max())
        colours = ScalarMappable(Normalize(lowest, sizes.max()), figures.SEQUENTIAL)
    if is_on_surface(path):
        return cortex.values_on(path, np.where(values == 0, np.nan, values)[0], colours, unit)
    if is_signed or not inside.any():
        voxel = np.array(np.unravel_index(np.abs(values).argmax(), values.shape))
    else:
        voxel = np.argwhere(inside).mean(axis=0)
    return three_cuts(
        np.where(inside, values, np.nan),
        image.affine,
        apply_affine(image.affine, voxel) if centre is None else np.array(centre),
        colours,
        f"{unit} (the largest is {sizes.max():.3g} in size)",
        on_template=is_mni(space),
        cross=centre is not None,
    )
