from itertools import combinations
from unittest.mock import patch

import numpy as np

from benchmarks.measure import speedup, timed
from bids_fc.methods.foci import search as foci
from bids_fc.methods.foci.regions import Pairs
from tests import oracles
from tests.studies import two_groups

SIZES, SAMPLE = (28, 17, 42), 50


def rows():
    rng, ours, plain = np.random.default_rng(0), 0, 0
    for skewed in (False, True):
        values = two_groups(rng, 0, people=44, regions=125, skewed=skewed)
        for a, b in combinations(SIZES, 2):
            groups = values[:a], values[a : a + b]
            starts = []

            def recording(*arguments, starts=starts, fit=foci.fit_once):
                starts.append([np.copy(each) for each in arguments[3:]])
                return fit(*arguments)

            # The transcription is given the very same three starts.
            with patch.object(foci, "fit_once", recording):
                foci.find_foci(*groups, permutations=1)
            ours += timed(lambda groups=groups: foci.find_foci(*groups, permutations=SAMPLE)) / (
                SAMPLE + 1
            )
            ends = Pairs.of(125).edges(directed=True)
            for start in starts[:3]:
                edges = np.tanh(values[: a + b, *ends])
                both = np.split((edges - edges.mean()) / edges.std(), [a])
                plain += timed(
                    lambda arguments=(*both, ends.T, *start): oracles.foci_em(*arguments)
                )
    what = (
        "87 people, 2 measures, 3 comparisons, 10,000 permutations, against the per-person "
        "transcription"
    )
    yield speedup(what, 10_001 * ours, 10_001 * plain, 20)
