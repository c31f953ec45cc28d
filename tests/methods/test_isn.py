import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_fc.methods import intersubject_network
from bids_fc.methods.isn.inference import combination_p, sign_flip_p
from tests import oracles
from tests.studies import FIRST, NETWORKS, POSITION, intersubject

A, B = np.flatnonzero(FIRST), np.flatnonzero(~FIRST)
SLICES = [A[POSITION[A] == k] for k in range(6)]


def p_values(series):
    return [
        sign_flip_p(series[:, A], NETWORKS, 99, 0)[0],
        combination_p(series, [A, B], [1, -1], NETWORKS, NETWORKS)[0, 0],
        combination_p(series, SLICES, np.arange(6) - 2.5, NETWORKS, NETWORKS)[0, 0],
    ]


@pytest.mark.parametrize("censor", [False, True])
def test_network_equals_the_transcription(rng, censor):
    series = intersubject(rng, 0.5, people=5, censor=censor)
    untouched = series.copy()
    np.testing.assert_allclose(
        intersubject_network(series), oracles.intersubject_network(series), atol=1e-6
    )
    np.testing.assert_array_equal(series, untouched)


@given(st.permutations(range(5)))
def test_the_order_of_people_does_not_matter(order):
    series = intersubject(np.random.default_rng(0), 0.5, people=5, censor=True)
    np.testing.assert_allclose(
        intersubject_network(series[order]), intersubject_network(series), atol=1e-6
    )


def test_planted_cohesion_contrast_and_trend_are_found(rng):
    amplitude = np.where(FIRST, 0.2 + 0.25 * POSITION, 0.2)[:, None]
    assert max(p_values(intersubject(rng, amplitude, censor=True))) <= 0.01


def test_nothing_is_found_in_noise(rng):
    p = np.array([p_values(intersubject(rng, censor=True)) for _ in range(60)])
    assert (p < 0.05).mean() < 0.1
    assert 0.4 < p.mean() < 0.7
