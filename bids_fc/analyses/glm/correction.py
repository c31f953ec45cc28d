"""Correcting over features and over a test's contrasts, such as all pairs of three groups."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_fc.methods.arrays import Array
from bids_fc.methods.compute import Compute
from bids_fc.methods.glm.bootstrap import largest_t_test, smallest_detectable
from bids_fc.methods.intervals import Estimate
from bids_fc.methods.resampling import family_wise_p
from bids_fc.methods.statistics import fdr
from bids_fc.results import EFFECT, Inferential
from bids_fc.sample.fits import Fit
from bids_fc.settings import ALPHA

COLUMNS = {
    "contrast": "What the effect is of; of several, the one that differs most clearly",
    **EFFECT,
    "t": "The effect over its robust (HC3) error",
    "p": Inferential(
        "Its p-value, two-sided unless the test has a tail; of several contrasts, the lowest "
        "times their number"
    ),
    "p_fdr": Inferential("p adjusted for the false discovery rate over this table's rows"),
    "p_fwe": Inferential(
        "Family-wise p, against the largest statistic of this level in each draw; at least p"
    ),
    "detectable": Inferential("The smallest effect whose family-wise p passes with a power of 80%"),
}


class Tested(NamedTuple):
    """One contrast on some features.

    `columns` and `statistic` are (features,). `null` has each permutation's largest statistic. An
    `estimate` is given where that statistic is its z.
    """

    columns: Mapping[str, Array]
    statistic: Array
    null: Array
    estimate: Estimate | None = None


def largest_t_tests(
    fits: Mapping[str, Fit], values: Array, permutations: int, compute: Compute
) -> dict[str, Tested]:
    """Test each contrast on `values` (observations, features), against the largest t of any."""
    tested = {}
    for name, fit in fits.items():
        outcome = fit.outcome(values, compute)
        estimate, z, null = largest_t_test(fit.model, outcome, permutations, compute.named(name))
        tested[name] = Tested(estimate.columns("t", "p"), z, null, estimate)
    return tested


def corrected_table(contrasts: Mapping[str, Tested]) -> pd.DataFrame:
    """Return a row for each feature: its clearest contrast, with p corrected over all of them."""
    sizes = np.abs([tested.statistic for tested in contrasts.values()])
    clearest = np.nan_to_num(sizes).argmax(axis=0)
    null = np.max([tested.null for tested in contrasts.values()], axis=0)
    parts = []
    for k, (name, tested) in enumerate(contrasts.items()):
        part = pd.DataFrame({"contrast": name, **tested.columns})
        if tested.estimate:
            part["detectable"] = smallest_detectable(tested.estimate, null, ALPHA, len(contrasts))
        parts.append(part[clearest == k])
    table = pd.concat(parts).sort_index()
    p_fwe = family_wise_p(sizes[clearest, np.arange(len(table))], null)
    if "p" in table:
        table["p"] = np.minimum(table["p"] * len(contrasts), 1)
        table["p_fdr"] = fdr(table["p"].to_numpy())
        # The bootstrap is another reference than the interval's, and must not overrule it.
        p_fwe = np.maximum(p_fwe, table["p"])
    table["p_fwe"] = p_fwe
    return table[sorted(table, key="detectable".__eq__)]
