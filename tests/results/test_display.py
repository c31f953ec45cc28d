"""Numbers, names and places as the report shows them."""

import base64
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from PIL import Image

from bids_fc.dataset.people import People
from bids_fc.report import anatomy, figures, slices
from bids_fc.report.blocks import Blocks
from bids_fc.report.participants_table import participants_table
from bids_fc.results.numbers import THRESHOLDS, p_text
from tests.datasets import write

MNI = "MNI152NLin2009cAsym"
LANDMARKS = {
    "left amygdala": (-22, -4, -16),
    "right thalamus": (10, -16, 8),
    "right anterior insula": (36, 20, 2),
    "left sensorimotor cortex": (-38, -20, 56),
    "posterior cingulate": (0, -50, 22),
    "left cerebellum": (-30, -70, -34),
}


@given(st.floats(0, 1))
@example(np.nextafter(0.05, 0))
@example(0.00996)
def test_a_rounded_p_stays_on_its_side_of_every_threshold(p):
    shown = 0 if p_text(p).startswith("<") else float(p_text(p))
    assert [shown < limit for limit in THRESHOLDS] == [p < limit for limit in THRESHOLDS]


def test_a_table_shows_neither_a_tiny_p_nor_a_rounding_error():
    part = Blocks()
    part.table(pd.DataFrame({"sd": [3.4e-16, 1.2345], "sec_p_fdr": [1 / 1001, np.nan]}), "")
    assert part.blocks[0].rows == [["0", "< 0.001"], ["1.23", "n/a"]]


def atlas(network="unassigned", scale=1):
    places = pd.DataFrame(scale * np.array(list(LANDMARKS.values())), columns=list("xyz"))
    return places.assign(name=[f"cc{k}" for k in range(len(places))], network=network)


def test_regions_get_names_that_are_said_to_be_approximate():
    regions = anatomy.for_display(atlas(), MNI)
    assert [near.partition(" (")[0] for near in regions["near"]] == [f"≈ {n}" for n in LANDMARKS]
    assert regions["network"].tolist()[3:5] == ["≈ somatomotor dorsal", "≈ default mode"]
    part = Blocks()
    part.table(anatomy.name_regions(pd.DataFrame({"region": ["cc1"]}), regions), "Regions.")
    assert part.blocks[0].rows[0][1].startswith("≈ right thalamus")
    assert "approximate and for display only" in part.blocks[0].caption
    assert set(anatomy.for_display(atlas("mine"), MNI)["network"]) == {"mine"}


@pytest.mark.parametrize(("space", "scale"), [("T1w", 1), (MNI, 0.1), (MNI, np.nan)])
def test_regions_that_are_not_placed_in_the_template_get_no_names(space, scale):
    regions = anatomy.for_display(atlas(scale=scale), space)
    assert set(regions["near"]) == {""}
    assert set(regions["network"]) == {"unassigned"}


@pytest.mark.parametrize(("flip", "on_template"), [(1, True), (-1, True), (-1, False)])
def test_a_slice_has_the_left_on_the_left_however_the_image_is_stored(flip, on_template):
    affine, values = np.diag([10.0 * flip, 10, 10, 1]), np.zeros((11, 11, 11))
    affine[:3, 3] = -50 * flip, -50, -50
    values[5 - 4 * flip, 8, 5] = 1
    colours = ScalarMappable(Normalize(-1, 1), figures.DIVERGING)
    drawing = slices.three_cuts(
        values, affine, np.array([-40, 30, 0]), colours, "t", on_template=on_template, cross=False
    )
    axial = re.findall(r"base64,([^\"]+)", str(drawing))[2]
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(axial))), int)
    row, column = np.argwhere(pixels[..., 0] > pixels[..., 1] + 50).mean(axis=0)
    (left, right), (back, front) = slices.BOX[:2] if on_template else [(-55, 55)] * 2
    x = left + (right - left) * column / pixels.shape[1]
    y = front - (front - back) * row / pixels.shape[0]
    assert (x, y) == pytest.approx((-40, 30), abs=1.5)


def test_the_table_of_participants_counts_each_session(tmp_path):
    names = ["sub-1", "sub-2", "sub-3", "sub-4"]
    write(tmp_path / "participants.tsv", pd.DataFrame({"participant_id": names, "arm": [*"aabb"]}))
    people, minutes = People(tmp_path, dict.fromkeys(names, ()), {}), pd.Series(5.0, names)
    sessions = {"first": names, "second": names[:3]}
    table = participants_table(people, names, [], {"group": "arm"}, minutes, sessions).set_index("")
    assert table.loc["Analysed in session second"].tolist() == ["2 (100%)", "1 (50%)", "3 (75%)"]
