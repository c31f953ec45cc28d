"""Equalising, families and intervals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bids_fc.methods.equalising import common_pattern, partners
from bids_fc.methods.families import Exchange, renumbered, stratified_folds
from bids_fc.methods.intervals import accuracy_interval, mean_of

PART = st.lists(st.booleans(), min_size=1, max_size=60).map(np.flatnonzero)
SIDE = st.lists(PART, min_size=1, max_size=3)
FAMILIES = st.lists(st.integers(0, 9), min_size=2, max_size=30).map(
    lambda x: renumbered(np.array(x))
)


@given(st.lists(SIDE, min_size=2, max_size=3))
def test_sides_end_with_one_pattern_of_their_own_volumes_each_used_once(sides):
    matched = common_pattern(sides, 2.0)
    assert len({tuple(tuple(np.diff(own) == 1) for _, own in side) for side in matched}) == 1
    for side, parts in zip(sides, matched, strict=True):
        used = [(k, volume) for k, own in parts for volume in own]
        assert len(set(used)) == len(used)
        assert all(volume in side[k] for k, volume in used)


@given(SIDE)
def test_sides_that_are_alike_lose_nothing(side):
    first, _ = common_pattern([side, side], 2.0)
    assert [own.tolist() for _, own in first] == [part.tolist() for part in side if len(part)]


def test_partners_are_of_the_same_rank():
    chosen = partners(np.array([5, 1, 40, 10, 30, 20]), np.array([0, 0, 1, 1, 1, 1]))
    assert chosen.tolist() == [[0, 2], [1, 5], [0, 2], [1, 3], [0, 4], [1, 5]]


@given(FAMILIES, st.integers(0, 99))
def test_families_move_whole_within_their_stratum_and_share_a_fold(families, seed):
    rng, strata = np.random.default_rng(seed), families % 2
    order = Exchange(families, strata).permutation(rng)
    folds = stratified_folds(rng.integers(0, 2, len(families)), 3, rng, families)
    assert sorted(order) == list(range(len(families)))
    assert (strata[order] == strata).all()
    for family in set(families):
        assert len(set(families[order[families == family]])) == 1
        assert len(set(folds[families == family])) == 1


def test_a_mean_is_scipys_and_a_copied_twin_adds_nothing(rng):
    values = rng.normal(size=12)
    theirs = stats.ttest_1samp(values, 0)
    for ours in (mean_of(values, np.arange(12)), mean_of(values.repeat(2), np.arange(24) // 2)):
        assert (ours.p, ours.ci_low, ours.ci_high) == pytest.approx(
            (theirs.pvalue, *theirs.confidence_interval())
        )


def test_an_accuracy_interval_covers_the_truth_and_is_never_a_point(rng):
    people, trials = np.arange(20), np.full(20, 4)
    rows = [
        accuracy_interval(rng.binomial(4, rng.beta(3, 1, 20)), trials, people, False)
        for _ in range(300)
    ]
    assert 0.92 < np.mean([row["ci_low"] <= 0.75 <= row["ci_high"] for row in rows]) < 0.995
    assert accuracy_interval(trials, trials, people, False)["ci_low"] < 0.96
