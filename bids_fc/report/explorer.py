"""What the page's explorer shows of one test.

Every number is sent as the text that is shown, so the browser computes and rounds nothing.
"""

import base64
import gzip
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import orjson
import pandas as pd
from nibabel.affines import apply_affine

from bids_fc.dataset.images import open_image
from bids_fc.methods.arrays import Array
from bids_fc.report.slices import anatomy_at
from bids_fc.results.numbers import number_text, p_text

Data = dict[str, Any]
SHADES_OF_GREY = 15


def packed(data: Mapping[str, Any]) -> str:
    """Return JSON, compressed and in base64, in which no user's text can pass for markup."""
    content = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY)
    return base64.b64encode(gzip.compress(content, 5, mtime=0)).decode()


def texts(values: pd.Series | Array, is_p: bool = False) -> list[str]:
    """Return numbers as the report's tables show them."""
    return list(map(p_text if is_p else number_text, np.asarray(values, float).tolist()))


def estimates(table: pd.DataFrame) -> Data:
    """Return a table's effects, intervals, corrected p-values and contrasts, by column."""
    data: Data = {name: texts(table[name]) for name in ("effect", "ci_low", "ci_high")}
    data |= {name: texts(table[name], is_p=True) for name in ("p_fwe", "p_fdr") if name in table}
    data["contrast"] = table["contrast"].fillna("").tolist()
    return data


def volume(effect: Path, p: Path, on_template: bool) -> Data:
    """Return the voxels that were tested, on a grid whose axes run right, forward and up.

    `steps` leads from each one's place in the flattened grid to the next one's.
    """
    effects, p_values = (nib.as_closest_canonical(open_image(path)) for path in (effect, p))
    values, p_fwe = effects.get_fdata(), p_values.get_fdata()
    inside = (np.nan_to_num(values) != 0) | (p_fwe < 1)
    points = apply_affine(effects.affine, np.argwhere(inside))
    grey = anatomy_at(points) if on_template else np.ones(len(points))
    return {
        "shape": values.shape,
        "affine": effects.affine.tolist(),
        "steps": np.diff(np.flatnonzero(inside), prepend=0),
        "grey": (np.rint(grey * SHADES_OF_GREY) / SHADES_OF_GREY).round(2),
        "effect": texts(values[inside]),
        "p_fwe": texts(p_fwe[inside], is_p=True),
    }
