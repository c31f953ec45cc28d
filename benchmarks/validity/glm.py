"""The four levels of `glm` on the real edges of `abide`: false positives, and power."""

from functools import cache

import numpy as np
import pandas as pd

from benchmarks.measure import HIGHEST_RATE, Row, share, simulate
from benchmarks.validity.sources import source
from bids_fc.methods import connectome_test
from bids_fc.methods.connectivity import fisher, pearson

HEADER = ["Study", "Edges", "Networks", "Regions", "Components"]
COUNT, REGIONS, DRAWS = 1000, 60, 199
NETWORKS = np.arange(REGIONS) // 10


@cache
def connectomes(name):
    return np.array([fisher(pearson(each)) for each in source(name).series], "f4")


def drawn(rng, name, among, count, short=0):
    """Random people's matrices over random regions, and their facts."""
    people, regions = rng.permutation(among)[:count], rng.permutation(200)[:REGIONS]
    matrices = connectomes(name)[np.ix_(people, regions, regions)]
    for k, series in enumerate(source(name).series[each][:, regions] for each in people[:short]):
        # Any third, since the start of a scan truly differs from the rest.
        matrices[k] = fisher(
            pearson(np.roll(series, rng.integers(len(series)), axis=0)[: len(series) // 3])
        )
    return matrices, source(name).people.iloc[people]


def lowest(rng, matrices, effect, *covariates):
    design = np.column_stack([effect, np.ones(len(effect)), *covariates])
    found = connectome_test(
        matrices,
        design,
        np.eye(design.shape[1])[0],
        NETWORKS,
        permutations=DRAWS,
        seed=rng.integers(2**31),
    )
    return [
        each.min()
        for each in (found.edges.p_fwe, found.networks.p_fwe, found.region_p_fwe, found.tfnbs_p_fwe)
    ]


def groups(rng, first, second, is_adjusted=False, is_short=False, shift=0):
    matrices, people = drawn(
        rng, "abide", len(source("abide").series), first + second, first * is_short
    )
    matrices[:first] += shift * matrices.std(axis=0)
    covariates = [people["age"], people["motion"]] * is_adjusted
    return lowest(rng, matrices, np.arange(first + second) < first, *covariates)


def sites(rng):
    names = source("abide-sites").people["site"]
    matrices, people = drawn(
        rng, "abide-sites", np.flatnonzero(names.isin(names.value_counts().index[:6])), 200
    )
    codes = pd.factorize(people["site"])[0]
    return lowest(
        rng, matrices, rng.random(200) < np.linspace(0.2, 0.8, 6)[codes], np.eye(6)[codes, 1:]
    )


def skewed(rng):
    return lowest(
        rng, drawn(rng, "abide", len(source("abide").series), 60)[0], rng.lognormal(size=60)
    )


def interaction(rng):
    matrices, _ = drawn(rng, "abide", len(source("abide").series), 80)
    is_noisy, score = np.arange(80) < 15, rng.normal(size=80)
    matrices[is_noisy] = 2 * matrices[is_noisy] - matrices.mean(axis=0)
    return lowest(rng, matrices, is_noisy * score, is_noisy, score)


def planted(where, size):
    shift = np.zeros((REGIONS, REGIONS), "f4")
    shift[where] = size
    return groups, 40, 40, False, False, shift


INTERACTION = "a score's slope in 15 with twice the SD, against that in 65"
NULLS = {
    "12 against 12, with age and motion": (groups, 12, 12, True),
    "40 against 40, with age and motion": (groups, 40, 40, True),
    "20 with a third of the scan against 120": (groups, 20, 120, False, True),
    "20 against 120": (groups, 20, 120),
    "8 against 60": (groups, 8, 60),
    "200 from six sites, the groups unbalanced by site": (sites,),
    "a log-normal score, 60 people": (skewed,),
    INTERACTION: (interaction,),
}
NEAR_THE_LIMIT = ("20 against 120", INTERACTION)
EFFECTS = {
    "one edge by 1 SD": planted((0, 10), 1),
    "all 100 edges between two networks by 0.4 SD": planted(np.s_[:10, 10:20], 0.4),
}


def rows():
    for kind, studies in (("Null", NULLS), ("Power, 40 against 40", EFFECTS)):
        for what, (study, *arguments) in studies.items():
            count = COUNT * (1 + (what in NEAR_THE_LIMIT)) if kind == "Null" else COUNT // 5
            p = simulate(study, count, *arguments)
            what += f" ({count:,} studies)" * (count > COUNT)
            # The lowest p that counts is 0.05 itself.
            *cells, last = map(share, p.T - 1e-9)
            holds = kind != "Null" or (p <= 0.05).mean(axis=0).max() <= HIGHEST_RATE
            yield Row(f"{kind}: {what}", " | ".join(cells), last, holds)
