from functools import partial

import numpy as np
import pytest
from scipy import stats

from bids_fc.methods import stopping
from bids_fc.methods.resampling import family_wise_p, resample
from bids_fc.methods.stopping import two_stage_p
from bids_fc.workflows.draws import Draws, keeping


def stopped(true_p, total=10000, seed=0):
    """The p of statistics that uniform draws reach with these chances, and the draws taken."""
    counts = []

    def draw(rng, count):
        counts.append(count)
        return rng.random(count)

    p_of = partial(family_wise_p, 1 - np.array(true_p))
    return two_stage_p(p_of, draw, total, 500, seed, ""), sum(counts)


def plain(true_p, total):
    null = resample(lambda rng, count: rng.random(count), total, 500, 0, "")
    return family_wise_p(1 - np.array(true_p), null)


@pytest.mark.parametrize(("total", "drawn"), [(10000, 2000), (2000, 2000), (700, 700)])
def test_clear_results_stop_at_the_first_stage(total, drawn):
    true_p = [-1, 0.005, 0.5, 1, np.nan]
    p, count = stopped(true_p, total)
    assert count == drawn
    np.testing.assert_array_equal(p, plain(true_p, drawn))


def test_a_result_in_doubt_gets_every_draw_and_leaves_the_others_alone():
    p, count = stopped([0.05, 0.005, np.nan])
    assert count == 10000
    assert p[0] == pytest.approx(plain([0.05], 10000)[0], abs=1e-6)
    np.testing.assert_array_equal(p[1:], plain([0.005, np.nan], 2000))


def test_p_is_exact_at_every_level(monkeypatch):
    """Every end of a small test, with its chance when the statistic is one more draw."""
    first, total = 100, 300
    monkeypatch.setattr(stopping, "first_stage", lambda _: first)
    early, late = np.indices((first + 1, total - first + 1)).reshape(2, -1)
    chance = stats.hypergeom.pmf(early, total, early + late, first) / (total + 1)

    def p_of(null):
        return (1 + early + late * (len(null) == total)) / (1 + len(null))

    p = two_stage_p(p_of, lambda _, count: np.zeros(count), total, 50, 0, "")
    levels = np.unique(p)
    assert len(levels) > first + 1
    np.testing.assert_allclose([chance[p <= each].sum() for each in levels], levels, atol=1e-9)


def test_jobs_that_decide_apart_share_their_draws_rightly(tmp_path):
    with keeping(Draws(tmp_path, job=0, jobs=2)):
        stopped([0.5])
        stopped([0.05], seed=1)
    with keeping(Draws(tmp_path)):
        shared = stopped([0.05])[0], stopped([0.05], seed=1)[0]
    np.testing.assert_array_equal(shared, (stopped([0.05])[0], stopped([0.05], seed=1)[0]))
