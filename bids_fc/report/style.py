"""What all figures share: colours that colour-blind readers can tell apart, and region order."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bids_fc.dataset.tables import fold
from bids_fc.methods.arrays import Array

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Atlases have more networks than that. These are from Paul Tol's palettes.
MORE_COLOURS = ("#332288", "#DDCC77", "#882255", "#44AA99", "#999933", "#AA4499", "#BBBBBB")
GREY, MISSING = "#8a8f98", "#c9c9c9"
BLUE_TO_RED = ("#053061", "#4393c3", "#ffffff", "#d6604d", "#67001f")
MOST_NAMED_REGIONS = 30


def colour(index: int) -> str:
    return (COLOURS + MORE_COLOURS)[index % len(COLOURS + MORE_COLOURS)]


def in_order(groups: Iterable[str], levels: Sequence[str]) -> list[str]:
    """Return each group once: in the order of the study's `levels`, and else of the alphabet.

    A group of several factors has its labels joined by commas.

    >>> in_order(["drug, M", "Placebo, M", "drug, F", "drug, M"], ["placebo", "drug"])
    ['Placebo, M', 'drug, F', 'drug, M']
    """
    places = {fold(level): k for k, level in enumerate(levels)}

    def place(group: str) -> list[tuple[int, str]]:
        labels = [fold(group)] if fold(group) in places else map(fold, group.split(", "))
        return [(places.get(label, len(places)), label) for label in labels]

    return sorted(dict.fromkeys(groups), key=place)


def signed(value: float) -> str:
    return "#b2182b" if value > 0 else "#2166ac"


def network_order(regions: pd.DataFrame) -> Array:
    return np.argsort(pd.factorize(regions["network"])[0], kind="stable")


def region_ticks(regions: pd.DataFrame) -> tuple[dict[float, str], Array]:
    """Labels by position, and network borders, for an axis of regions in `network_order`."""
    codes, networks = pd.factorize(regions["network"])
    sizes = np.bincount(codes[codes >= 0])
    borders = sizes.cumsum() - 0.5
    ticks: dict[float, str] = {}
    if len(sizes) > 1:
        # Where labels would collide, the larger network gets one.
        for k in np.argsort(-sizes, kind="stable"):
            centre = borders[k] - sizes[k] / 2
            if all(abs(centre - taken) >= len(regions) / 30 for taken in ticks):
                ticks[centre] = networks[k]
    elif len(regions) <= MOST_NAMED_REGIONS:
        ticks = dict(enumerate(regions["name"]))
    else:
        shown = np.linspace(0, len(regions) - 1, 8).round().astype(int).tolist()
        ticks = {k: regions["name"].iloc[k] for k in shown}
    return {position: label[:24] for position, label in ticks.items()}, borders[:-1]


def colour_limit(matrices: Sequence[Array]) -> float:
    """A limit that the few largest cells may exceed, so that the rest are not washed out."""
    cells = np.abs(np.concatenate([each[~np.eye(len(each), dtype=bool)] for each in matrices]))
    cells = cells[cells > 0]
    return float(np.percentile(cells, 99.5)) if len(cells) else 1.0
