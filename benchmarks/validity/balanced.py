"""Power on balanced simulations, and how often the papers' tests reject where there is nothing."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import bdtrc

from benchmarks.measure import Row, false_positives, power, share, simulate
from bids_fc.methods import RCEClassifier, find_foci
from bids_fc.methods.compute import Compute
from bids_fc.methods.decoding import linear, template
from bids_fc.methods.decoding.assignment import RULES, labellings
from bids_fc.methods.foci.behaviour import correlate
from bids_fc.methods.ica import cluster_test
from bids_fc.methods.isn.inference import combination, sign_flip_p
from bids_fc.methods.isn.network import intersubject_network, personal_networks
from bids_fc.methods.linear_model import slope_model
from bids_fc.methods.qda.voxelwise import voxel_test
from bids_fc.methods.rce.diagnosis import compare, evaluate, levelwise_p
from bids_fc.methods.resampling import permutation_p
from bids_fc.methods.statistics import linear_trend, one_sample_t
from tests import studies
from tests.methods.test_ica import lattice
from tests.studies import FIRST, NETWORKS, POSITION, TIMING

ISN = ("within a network", "between networks", "contrast", "trend")
DECODING = [f"{classifier}, {rule}" for classifier in ("template", "linear") for rule in RULES]
LABELS = np.repeat([0, 1], [14, 22])


def isn(rng, amplitude, varied=0.0):
    """(p, p_paper) for each of ISN."""
    amplitude = amplitude * np.exp(varied * rng.normal(size=(12, 2, 1)))[:, FIRST * 1]
    series, a, b = (
        studies.intersubject(rng, amplitude),
        np.flatnonzero(FIRST),
        np.flatnonzero(~FIRST),
    )
    slices, steps = [a[POSITION[a] == k] for k in range(6)], np.arange(6) - 2.5
    first, second = (
        NETWORKS.T @ np.array(list(personal_networks(series[:, at]))) @ NETWORKS for at in (a, b)
    )
    course = np.array([intersubject_network(series[:, at])[:4, :4].mean() for at in slices])

    def combined(sets, weights):
        return combination(series, sets, weights, NETWORKS, NETWORKS, TIMING).p

    return [
        (
            sign_flip_p(series[:, a], NETWORKS, 199, Compute(rng.integers(2**31)))[0],
            one_sample_t(first[:, 0, 0])[1],
        ),
        (combined([a], [1])[0, 1], one_sample_t(first[:, 0, 1] + first[:, 1, 0])[1]),
        (combined([a, b], [1, -1])[0, 0], one_sample_t((first - second)[:, 0, 0])[1]),
        (combined(slices, steps)[0, 0], linear_trend(steps, course)[2]),
    ]


def decoding(rng, effect):
    scans = studies.connectomes(rng, effect, people=10)[None]
    labels, results = labellings(99, 10, 3, rng.integers(2**31)), []
    for scores in (
        template.held_out_scores(scans, labels, 0.01, Compute()),
        linear.held_out_scores(scans, labels, Compute()),
    ):
        for rule in RULES.values():
            correct = (rule(scores[:, 0]) == labels).sum(axis=(1, 2))
            results.append(
                (permutation_p(correct[0], correct[1:]), bdtrc(correct[0] - 1, 30, 1 / 3))
            )
    return results


def ica_contrast(rng):
    cube = lattice(6, 6, 6)
    maps = gaussian_filter(rng.normal(size=(2, 12, 6, 6, 6)), (0, 0, 1, 1, 1))
    maps[0, :, :3, :3, :3] += maps.std()
    tests = cluster_test(
        list(maps.reshape(2, 12, -1)), [cube, cube], 99, Compute(rng.integers(2**31))
    )
    return min(p.min(initial=1) for _, _, p in tests)


def qda(rng, effect, personal=0.0):
    model = studies.discriminant(*studies.voxel_blocks(rng, effect, personal=personal)[:3])
    p = studies.qda_test(model, rng)[1]
    folds = model.cross_validate(np.zeros((1, 10)), Compute(), model.shuffles(99, rng))
    paper = permutation_p(sum(f.null[0] for f in folds), sum(f.shuffled for f in folds))
    return p, paper, voxel_test(model, 99, Compute()).p_fwe.min()


def foci(rng, effect):
    values = studies.two_groups(rng, effect)
    found = find_foci(values[:15], values[15:], permutations=99, seed=rng.integers(2**31))
    chosen = slice(1) if effect else slice(None)
    return found.p_fwe[chosen].min(), found.p_paper[chosen].min(), found.p_fwe[1:].min()


def large_foci(rng):
    """1,000 in each group, with connections that vary smoothly rather than in three states."""
    reference = rng.normal(0.1, 0.2, (30, 30))
    values = reference + 0.15 * rng.standard_normal((2, 1000, 30, 30), np.float32)
    values[1, :, 0] += (rng.random(30) < 0.5) * np.where(reference[0] > 0.1, -0.15, 0.15)
    return find_foci(*values, directed=False, permutations=99, seed=rng.integers(2**31)).p_fwe[0]


def behaviour(rng):
    path, score = 2 * LABELS + rng.normal(size=(2, 36))
    return slope_model(score, LABELS).fit(path[:, None]).p[0], correlate(
        path[:, None], score, np.empty((36, 0))
    )[1][0]


def rce(rng, repeats):
    features, seed = rng.normal(size=(36, 100)), rng.integers(2**31)
    features[:, :5] += 1.2 * LABELS[:, None]
    model = RCEClassifier(4, 3)
    return levelwise_p(
        model,
        features,
        evaluate(model, features, LABELS, repeats, Compute(seed)),
        39,
        Compute(seed),
    ).min()


def comparison(rng):
    sets = rng.normal(size=(2, 36, 10)) + 0.5 * LABELS[:, None]
    return compare(
        *(evaluate(RCEClassifier(4, 6), each, LABELS, 5, Compute()) for each in sets), 36
    ).p


def powers():
    for test, name, amplitude in (
        (0, "amplitude 0.2", 0.2),
        (2, "amplitude 0.6 against 0.4", np.where(FIRST, 0.6, 0.4)[:, None]),
        (3, "amplitude from 0.3 to 0.7", (0.3 + 0.08 * POSITION)[:, None]),
    ):
        yield power(f"`isn` {ISN[test]}; {name}", simulate(isn, 300, amplitude)[:, test, 0])
    for name, p in zip(DECODING, simulate(decoding, 100, 0.6)[..., 0].T, strict=True):
        yield power(f"`decoding` {name}; three regions coupled at 0.6", p)
    yield power("`ica` contrast; 1 SD in 27 voxels", simulate(ica_contrast, 100))
    for effect in (0.1, 0.2, 0.4):
        p, _, voxels = simulate(qda, 200, effect).T
        row = power(f"`qda` accuracy; one source {np.exp(effect) - 1:.0%} stronger", p)
        yield Row(row.what, f"{row.result}; any voxel {share(voxels)}")
    for effect in (0.1, 0.15, 0.3):
        p = simulate(foci, 200 if effect == 0.3 else 100, effect)
        yield power(f"`foci`; half of a region's edges shifted by {effect}", p[:, 0])
    yield false_positives("`foci`; the other regions, beside that last focus", p[:, 2])
    yield power("`foci`; a shift of 0.15, 1,000 in each group", simulate(large_foci, 100))
    for repeats in (1, 10):
        yield power(
            f"`rce`; 5 of 100 features shifted by 1.2 SD, repeats = {repeats}",
            simulate(rce, 60, repeats),
        )


def rows():
    yield from powers()
    for name, arguments, tests in (
        ("no shared signal", (0.0,), (0,)),
        ("equal shared signal", (0.7,), (1, 2, 3)),
        ("people who differ by condition", (0.7, 0.3), (2,)),
    ):
        p = simulate(isn, 1000, *arguments)
        for test in tests:
            yield false_positives(f"`isn` {ISN[test]}; {name}", *p[:, test].T)
    yield false_positives(f"`decoding` {DECODING[3]}", *simulate(decoding, 500, 0.0)[:, 3].T)
    own = simulate(qda, 500, 0.0, 0.5)[:, :2].T
    yield false_positives("`qda` accuracy; differences of each person's own sign", *own)
    yield false_positives("`foci`, family-wise", *simulate(foci, 400, 0)[:, :2].T)
    yield false_positives(
        "`foci`; a path and a score that both differ by group", *simulate(behaviour, 2000).T
    )
    yield false_positives(
        "`rce`; two equally informative sets of features", simulate(comparison, 500)
    )
