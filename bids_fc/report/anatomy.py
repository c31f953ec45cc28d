"""Approximate names for places in MNI space, from two lists of regions that nilearn ships.

They are for display only. No test uses them, and no result file holds them.
"""

import re
from functools import cache

import numpy as np
import pandas as pd

from bids_fc.dataset.regions.labels import NO_NETWORK
from bids_fc.dataset.regions.templates import nilearn_file
from bids_fc.methods.arrays import Array

MARK = "\N{ALMOST EQUAL TO}"
EXPLANATION = (
    f"Names marked {MARK} are approximate and for display only. They are those of the nearest "
    "region of Dosenbach 2010 (anatomy) and Seitzman 2020 (networks, and below the cortex), and no "
    "test used them."
)
# In mm: how far the nearest listed region may be, and half the width of the midline.
REACH, SUBCORTICAL_REACH, MIDLINE = 18, 10, 4
# Regions that all lie within a cube of so many mm are not at their anatomical places.
SMALLEST_SPAN = 40
_SUBCORTEX = {3: "hippocampus", 4: "amygdala", 5: "basal ganglia", 6: "thalamus", 7: "cerebellum"}
_IN_FULL = {
    "ACC": "anterior cingulate",
    "dACC": "dorsal anterior cingulate",
    "IPL": "inferior parietal",
    "IPS": "intraparietal sulcus",
    "SMA": "supplementary motor",
    "pre-SMA": "pre-supplementary motor",
    "TPJ": "temporoparietal junction",
    "aPFC": "anterior prefrontal",
    "dFC": "dorsal frontal",
    "dlPFC": "dorsolateral prefrontal",
    "mFC": "medial frontal",
    "mPFC": "medial prefrontal",
    "vFC": "ventral frontal",
    "vPFC": "ventral prefrontal",
    "vlPFC": "ventrolateral prefrontal",
    "vmPFC": "ventromedial prefrontal",
    "ant": "anterior",
    "inf": "inferior",
    "post": "posterior",
    "sup": "superior",
    "vent": "ventral",
}


def is_mni(space: str) -> bool:
    return space.startswith("MNI152")


@cache
def _networks() -> pd.DataFrame:
    """Return x, y, z, the network and any subcortical structure of Seitzman's regions."""
    table = pd.read_csv(nilearn_file("seitzman_2018_ROIs_300inVol_MNI_allInfo.txt"), sep=" ")
    codes = np.loadtxt(nilearn_file("seitzman_2018_ROIs_anatomicalLabels.txt"), int, skiprows=1)
    words = table["netName"].map(lambda name: re.sub(r"(?<=[a-np-z])(?=[A-Z])", " ", name).lower())
    words = words.replace("cinguloopercular", "cingulo-opercular")
    return table.assign(network=words, structure=pd.Series(codes).map(_SUBCORTEX))


@cache
def _cortex() -> pd.DataFrame:
    """Return x, y, z and the name of Dosenbach's cortical regions, each in both hemispheres."""
    table = pd.read_csv(nilearn_file("dosenbach_2010.csv"))
    table = table[~table["name"].str.contains("cerebellum|thalamus|basal ganglia")]
    # Near the central sulcus the list's names fall on either side of it, and one posterior
    # cingulate point lies in the midbrain.
    is_central = table["name"].isin(["parietal", "precentral gyrus"]) & (table["y"] > -35)
    table.loc[is_central, "name"] = "sensorimotor cortex"
    table = table[(table["name"] != "post cingulate") | (table["z"] > 10)]
    table["name"] = [" ".join(_IN_FULL.get(w, w) for w in name.split()) for name in table["name"]]
    return pd.concat([table, table.assign(x=-table["x"])])


def _nearest(points: Array, listed: pd.DataFrame, column: str, reach: float) -> pd.Series:
    """Return a column's value at each point's nearest listed region; NaN if out of reach."""
    distances = np.linalg.norm(points[:, None] - listed[list("xyz")].to_numpy(), axis=2)
    values = pd.Series(listed[column].to_numpy(object)[distances.argmin(axis=1)], dtype=object)
    return values.where(distances.min(axis=1) <= reach)


def networks_at(points: Array) -> list[str]:
    """Return a network for each of the points (points, 3), in mm."""
    assigned = _networks().query("network != 'unassigned'")
    networks = _nearest(points, assigned, "network", REACH).fillna("other")
    return [f"{MARK} {name}" for name in networks]


def places_at(points: Array) -> list[str]:
    """Return a place and a network for each of the points (points, 3); empty if none is near.

    >>> places_at(np.array([[-38, -18, 59], [0, 200, 0]]))
    ['≈ left sensorimotor cortex (somatomotor dorsal)', '']
    """
    names = _nearest(points, _networks(), "structure", SUBCORTICAL_REACH)
    # Where the nearest region is below the cortex, a cortical name further off would be wrong.
    is_cortical = _nearest(points, _networks(), "structure", np.inf).isna()
    names = names.where(~is_cortical, _nearest(points, _cortex(), "name", REACH))
    sides = np.select([points[:, 0] < -MIDLINE, points[:, 0] > MIDLINE], ["left ", "right "], "")
    assigned = _networks().query("network != 'unassigned'")
    networks = _nearest(points, assigned, "network", REACH)
    texts = (
        [side + name] * bool(name) + [f"({network})"] * bool(network)
        for side, name, network in zip(sides, names.fillna(""), networks.fillna(""), strict=True)
    )
    return [" ".join([MARK, *words]) if words else "" for words in texts]


def are_placed(regions: pd.DataFrame, space: str) -> bool:
    """Whether the regions' coordinates say where they lie in the MNI template."""
    points = regions[list("xyz")].astype(float)
    return is_mni(space) and bool((points.max() - points.min() >= SMALLEST_SPAN).any())


def for_display(regions: pd.DataFrame, space: str) -> pd.DataFrame:
    """Return an atlas's regions with a column `near`, and with networks if it has none."""
    points = regions[list("xyz")].astype(float)
    if not are_placed(regions, space):
        return regions.assign(near="")
    regions = regions.assign(near=places_at(points.to_numpy()))
    if (regions["network"] == NO_NETWORK).all():
        regions["network"] = networks_at(points.to_numpy())
    return regions


def name_regions(table: pd.DataFrame, regions: pd.DataFrame) -> pd.DataFrame:
    """Return a table with a last column that says where the regions that it names lie."""
    near = regions.set_index("name")["near"]
    ends = table.filter(regex="^(region(_a|_b)?|feature|source|target)$")
    places = [ends[end].map(near).fillna("") for end in ends]
    if not any((each != "").any() for each in places):
        return table
    return table.assign(
        near=["; ".join(p or "?" for p in row) for row in zip(*places, strict=True)]
    )


def name_clusters(table: pd.DataFrame, space: str) -> pd.DataFrame:
    """Return clusters with a last column that names each one's peak, or else its centre."""
    if not is_mni(space):
        return table
    axes = [f"peak_{axis}" if "peak_x" in table else axis for axis in "xyz"]
    return table.assign(near=places_at(table[axes].to_numpy(float)))
