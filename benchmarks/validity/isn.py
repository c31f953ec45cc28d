import numpy as np

from benchmarks.measure import Row, false_positives, power, share, simulate
from bids_fc.analyses.isn.dynamics import MIN_SLICE
from bids_fc.methods.isn.inference import combination_p, sign_flip_p
from bids_fc.methods.isn.network import intersubject_network, personal_networks, standardised
from bids_fc.methods.resampling import permutation_p, signs
from bids_fc.methods.signal.timing import position_in_segment
from bids_fc.methods.statistics import linear_trend, one_sample_t
from tests.studies import FIRST, NETWORKS, POSITION, intersubject

TESTS = ("within a network", "between networks", "contrast", "trend")


def p_values(series, rng):
    """(p, p_paper) for each of TESTS."""
    a, b = np.flatnonzero(FIRST), np.flatnonzero(~FIRST)
    slices, steps = [a[POSITION[a] == k] for k in range(6)], np.arange(6) - 2.5
    first, second = (
        NETWORKS.T @ np.array(list(personal_networks(series[:, at]))) @ NETWORKS for at in (a, b)
    )
    course = np.array([intersubject_network(series[:, at])[:4, :4].mean() for at in slices])

    def combined(sets, weights):
        return combination_p(series, sets, weights, NETWORKS, NETWORKS)

    return [
        (
            sign_flip_p(series[:, a], NETWORKS, 199, rng.integers(2**31))[0],
            one_sample_t(first[:, 0, 0])[1],
        ),
        (combined([a], [1])[0, 1], one_sample_t(first[:, 0, 1] + first[:, 1, 0])[1]),
        (combined([a, b], [1, -1])[0, 0], one_sample_t((first - second)[:, 0, 0])[1]),
        (combined(slices, steps)[0, 0], linear_trend(steps, course)[2]),
    ]


def study(rng, amplitude, censor=False, varied=0.0, people=12):
    amplitude = amplitude * np.exp(varied * rng.normal(size=(people, 2, 1)))[:, FIRST * 1]
    return p_values(intersubject(rng, amplitude, people, censor), rng)


def uneven_trend(rng):
    """Segments of random length, so that later positions have ever fewer volumes."""
    lengths = rng.geometric(0.25, len(FIRST))
    segment = np.repeat(np.arange(len(lengths)), lengths)[: len(FIRST)]
    position = position_in_segment(segment + 1)
    reached = np.flatnonzero(np.bincount(position) >= MIN_SLICE)
    slices = [np.flatnonzero(position == step) for step in reached]
    series = intersubject(rng, 0.7)
    return combination_p(series, slices, reached - reached.mean(), NETWORKS, NETWORKS)[0, 0]


def simpler_tests(rng):
    """Sign flips between networks, and a jackknife over people alone for a contrast."""
    series = intersubject(rng, np.array([0.7, 0]))
    first, second = (standardised(series[:, at])[0] @ NETWORKS for at in (FIRST, ~FIRST))
    people = len(series)
    apart = 1 - np.eye(people)
    between = first[..., 0] @ first[..., 1].T * apart
    flips = signs(rng, 199, people)
    flipped = permutation_p(abs(between.sum()), np.abs(((flips @ between) * flips).sum(axis=1)))
    contrast = (first[..., 0] @ first[..., 0].T - second[..., 0] @ second[..., 0].T) * apart
    left_out = (contrast.sum() - 2 * contrast.sum(axis=0)) / (people - 2)
    return flipped, one_sample_t(contrast.sum() - (people - 1) * left_out)[1]


def rows():
    nulls = {
        "no shared signal": ((0.0,), (0, 1, 2, 3)),
        "no shared signal, censored": ((0.0, True), (0, 1, 2, 3)),
        "equal shared signal": ((0.7,), (1, 2, 3)),
        "equal shared signal, censored": ((0.7, True), (1, 2, 3)),
        "signal in one network only": ((np.array([0.7, 0]),), (1,)),
        "people who differ by condition": ((0.7, False, 0.3), (2,)),
        "equal shared signal, five people": ((0.7, False, 0.0, 5), (1, 2, 3)),
    }
    for name, (arguments, tests) in nulls.items():
        p = simulate(study, 1000, *arguments)
        for test in tests:
            yield false_positives(f"{TESTS[test]}; {name}", *p[:, test].T)
    uneven = simulate(uneven_trend, 1000)
    yield false_positives("trend; equal shared signal, segments of random length", uneven)
    effects = {
        "within a network; amplitude 0.2": (0.2, 0),
        "contrast; amplitude 0.6 against 0.4": (np.where(FIRST, 0.6, 0.4)[:, None], 2),
        "trend; amplitude from 0.3 to 0.7": ((0.3 + 0.08 * POSITION)[:, None], 3),
    }
    for name, (amplitude, test) in effects.items():
        yield power(name, *simulate(study, 300, amplitude)[:, test].T)
    flipped, jackknifed = simulate(simpler_tests, 500).T
    yield Row("Not used: sign flips between networks; signal in one network only", share(flipped))
    yield Row(
        "Not used: a jackknife over people for a contrast; equal shared signal", share(jackknifed)
    )
