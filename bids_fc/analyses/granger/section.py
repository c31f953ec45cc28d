"""The report's section on directed connectivity."""

import numpy as np
from matplotlib.figure import Figure

from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import read_numbers, read_sidecar
from bids_fc.report import figures, style
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section

TITLE = "Directed connectivity"
UNITS = {
    "sec": "summed lagged coefficient",
    "vdec": "variance of the coefficient",
    "skew": "skew measure",
}


def draw(section: Section, saved: SavedResults) -> None:
    """Add each atlas's mean responses, if the series were deconvolved, and its mean matrices."""
    for atlas in saved.atlases:
        if saved.has(Name.MEAN_HRF, atlas=atlas):
            caption = f"{atlas}: each region's response, averaged over runs."
            section.figure(_plot_responses(saved, atlas), caption)
        caption = f"{atlas}: mean directed connectivity, from each row to each column."
        section.figure(_plot_matrices(saved, atlas), caption)


def _plot_matrices(saved: SavedResults, atlas: str) -> Figure:
    """Plot each measure's mean matrix, with the regions ordered by network."""
    regions = saved.regions(atlas)
    order = style.network_order(regions)
    figure, panels = figures.panels(3, 3.6)
    for axes, (measure, unit) in zip(panels, UNITS.items(), strict=True):
        matrix = saved.matrix(Name.MEAN_DIRECTED, atlas=atlas, measure=measure)[order][:, order]
        limit = style.colour_limit([matrix])
        colours, low = (figures.SEQUENTIAL, 0) if measure == "vdec" else (figures.DIVERGING, -limit)
        image = axes.imshow(matrix, colours, vmin=low, vmax=limit, interpolation="nearest")
        figures.label_regions(axes, regions, "xy" if axes is panels[0] else "x")
        axes.set(xlabel="target", ylabel="source")
        axes.yaxis.set_visible(axes is panels[0])
        extend = "max" if measure == "vdec" else "both"
        label = f"{measure}: {unit}\n(edges reach {np.nanmax(np.abs(matrix)):.2g} in size)"
        bar = figure.colorbar(image, location="top", label=label, shrink=0.8, extend=extend)
        bar.ax.locator_params(nbins=3)
    return figure


def _plot_responses(saved: SavedResults, atlas: str) -> Figure:
    """Plot every region's haemodynamic response, beside a histogram of their times to peak."""
    path = saved.path(Name.MEAN_HRF, atlas=atlas)
    shapes = read_numbers(path)
    shapes = shapes[:, ~np.isnan(shapes).any(axis=0)]
    times = np.arange(len(shapes)) / read_sidecar(path)["SamplingFrequency"]
    figure, (left, right) = figures.panels(2, 2.8)
    left.plot(times, shapes, color=style.COLOURS[0], alpha=0.25, linewidth=0.8)
    left.set(xlabel="time from the event (s)", ylabel="response (SD of the signal)")
    right.hist(times[shapes.argmax(axis=0)], bins=np.arange(1.75, 10.5, 0.5))
    right.set(xlabel="time to peak (s)", ylabel="regions")
    return figure
