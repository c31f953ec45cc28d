import numpy as np
import pytest
import statsmodels.api as sm

from bids_fc.methods import linear_test
from bids_fc.methods.compute import Compute
from bids_fc.methods.glm.bootstrap import largest_t_test, smallest_detectable
from bids_fc.methods.linear_model import RobustModel, slope_model
from bids_fc.methods.resampling import signs

FAMILIES = np.arange(30) * 2 // 5


@pytest.fixture
def design(rng):
    return np.column_stack([np.ones(30), np.arange(30) < 9, 1e3 * rng.normal(size=30)])


def test_t_equals_statsmodels_hc3(design, rng):
    values = rng.normal(size=(30, 5)) * (1 + design[:, [1]])
    ours = RobustModel(design, [0, 1, 0]).fit(values)
    theirs = [sm.OLS(column, design).fit(cov_type="HC3") for column in values.T]
    np.testing.assert_allclose(ours.t, [fit.tvalues[1] for fit in theirs], atol=1e-9)
    np.testing.assert_allclose(ours.effect, [fit.params[1] for fit in theirs], atol=1e-9)


def test_the_clustered_error_is_the_jackknife_over_families(design, rng):
    values = rng.normal(size=(30, 4))
    ours = RobustModel(design, [0, 1, 0], FAMILIES).fit(values)
    without = [
        np.linalg.lstsq(design[k != FAMILIES], values[k != FAMILIES])[0][1] for k in set(FAMILIES)
    ]
    np.testing.assert_allclose(ours.error, np.linalg.norm(without - ours.effect, axis=0))


@pytest.mark.parametrize("families", [None, FAMILIES])
def test_each_draw_equals_a_refit_of_flipped_left_out_residuals(design, rng, families):
    values, model = rng.normal(size=(30, 1100)), RobustModel(design, [0, 1, 0], families)
    values *= 1 + design[:, [1]]
    residuals, others, noise = values.copy(), design[:, ::2], model.noise(values)[:, None]
    for own in np.unique(model.families)[:, None] == model.families:
        weighted = (others / noise)[~own], (values / noise)[~own]
        residuals[own] -= others[own] @ np.linalg.lstsq(*weighted)[0]
    flips = signs(rng, 3, model.families.max() + 1)
    refits = [model.fit(each[model.families, None] * residuals).t for each in flips]
    np.testing.assert_allclose(model.bootstrap(values, Compute())(flips), refits, atol=1e-4)


def test_a_small_noisy_group_is_not_mistaken_for_an_effect(rng):
    labels = 1 * (np.arange(68) < 8)
    model = RobustModel(np.eye(2)[labels], [-1, 1])
    values = rng.normal(size=(68, 4000)) * (1 + labels[:, None])
    assert 0.03 < (model.fit(values).p < 0.05).mean() < 0.06
    assert (model.fit(values + 4 * labels[:, None]).p < 0.05).mean() > 0.95


def test_each_group_gets_its_own_noise(rng):
    labels = 1 * (np.arange(20) < 5)
    values = rng.normal(size=(20, 3000)) * (1 + labels[:, None]) + 9 * labels[:, None]
    noise = RobustModel(np.eye(2)[labels], [-1, 1]).noise(values)
    assert np.ptp(noise[:5]) + np.ptp(noise[5:]) < 1e-9
    assert 3 < noise[0] / noise[-1] < 4.5


def test_draws_keep_the_chance_mean_of_a_small_noisy_group(rng):
    """Flipping only the quiet people must give t about as wide as that of the data."""
    labels = 1 * (np.arange(14) < 5)
    model = RobustModel(np.eye(2)[labels], [-1, 1])
    values = rng.normal(size=(14, 5000)) * (1 + 3 * labels[:, None])
    flips = np.where(labels, 1, signs(rng, 20, 14))
    ratio = model.bootstrap(values, Compute())(flips).std() / model.fit(values).t.std()
    assert 0.95 < ratio < 1.1


def test_draws_have_the_long_tail_of_skewed_features_in_unequal_groups(rng):
    labels = 1 * (np.arange(120) < 30)
    model, values = RobustModel(np.eye(2)[labels], [-1, 1]), rng.exponential(size=(120, 20000))
    # An exponential has a skewness of 2.
    exact = 2 * (model.weights**3).sum() / np.linalg.norm(model.weights) ** 3
    assert model.skewness(values) == pytest.approx(exact, rel=0.15)
    null = model.bootstrap(values, Compute())(signs(rng, 20, 120))
    tails = [np.quantile(t, [0.002, 0.998]) for t in (null, model.fit(values).t)]
    np.testing.assert_allclose(*tails, atol=0.3)
    assert tails[1].sum() < -0.9


def test_the_detectable_effect_would_have_an_interval_without_zero(rng):
    model = slope_model(np.append(rng.normal(size=19), 30), np.empty((20, 0)))
    for values in rng.normal(size=(10, 20, 1)):
        estimate, _, null = largest_t_test(model, values, 199, Compute())
        assert smallest_detectable(estimate, null, 0.05) > estimate.ci_high - estimate.effect


def test_family_wise_p_is_never_below_p_or_what_so_few_people_allow(rng):
    design = np.column_stack([np.ones(5), rng.normal(size=5)])
    found = linear_test(rng.normal(size=(5, 40)) + 50, design, [1, 0], permutations=1999)
    assert found.p.min() < 0.001 and found.p_fwe.min() > 0.05
    design = np.column_stack([np.ones(9), rng.lognormal(size=9)])
    for values in rng.normal(size=(20, 9, 1)):
        found = linear_test(values, design, [0, 1], permutations=99)
        assert found.p_fwe >= found.p


def test_an_effect_that_repeats_a_covariate_is_refused(design):
    with pytest.raises(ValueError, match="repeats other terms"):
        RobustModel(design[:, [0, 1, 1]], [0, 1, 0])
