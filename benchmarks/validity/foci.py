import numpy as np

from benchmarks.measure import false_positives, power, simulate
from bids_fc.methods import find_foci
from bids_fc.methods.foci.behaviour import correlate
from bids_fc.methods.statistics import group_difference, without_covariates
from tests.studies import two_groups

GROUP = np.repeat([0, 1], 15)


def study(rng, effect, runs=1, confounded=False, skewed=False):
    values = two_groups(rng, effect, runs=runs, skewed=skewed)
    if confounded:
        age = GROUP + rng.normal(size=30)
        values[:, 0] += 0.2 * age[:, None]
        values = without_covariates(values.reshape(30, -1), age[:, None]).reshape(values.shape)
    found = find_foci(values[:15], values[15:], permutations=99, seed=rng.integers(2**31))
    return (
        found.p_fwe.min(),
        found.p_paper.min(),
        found.p_fwe[0],
        found.p_paper[0],
        found.p_fwe[1:].min(),
    )


def large_study(rng, effect):
    """1,000 in each group, with connections that vary smoothly rather than in three states."""
    reference = rng.normal(0.1, 0.2, (30, 30))
    values = reference + 0.15 * rng.standard_normal((2, 1000, 30, 30), np.float32)
    values[1, :, 0] += (rng.random(30) < 0.5) * np.where(reference[0] > 0.1, -effect, effect)
    p = find_foci(*values, directed=False, permutations=99, seed=rng.integers(2**31)).p_fwe
    return p.min(), p[0]


def paths(rng):
    age = GROUP + rng.normal(size=30)
    confounded, grouped = (cause[:, None] + rng.normal(size=(30, 1)) for cause in (age, 2 * GROUP))
    score = 2 * GROUP + rng.normal(size=30)
    given = (GROUP[:, None] * 1.0, np.empty((30, 0)))
    return group_difference(confounded, GROUP, age[:, None])[2][0], *(
        correlate(grouped, score, each)[1][0] for each in given
    )


def rows():
    nulls = {
        "one run each": (),
        "two runs each, and a covariate that differs by group": (2, True),
        "positive, skewed values": (1, False, True),
    }
    for name, arguments in nulls.items():
        yield false_positives(f"family-wise; {name}", *simulate(study, 400, 0, *arguments)[:, :2].T)
    for effect in (0.1, 0.15, 0.3):
        p = simulate(study, 200 if effect == 0.3 else 100, effect)
        yield power(f"half of a region's edges shifted by {effect}", *p[:, 2:4].T)
    yield false_positives("family-wise among the other regions, beside a true focus", p[:, 4])
    large = "1,000 in each group"
    yield false_positives(f"family-wise; {large}", simulate(large_study, 200, 0)[:, 0])
    yield power(f"a shift of 0.15; {large}", simulate(large_study, 100, 0.15)[:, 1])
    p = simulate(paths, 2000)
    yield false_positives("a path that follows a covariate which differs by group", p[:, 0])
    yield false_positives("a path and a score that both differ by group", p[:, 1], p[:, 2])
