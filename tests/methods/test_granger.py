import numpy as np
import pytest

from bids_fc.errors import DataError
from bids_fc.methods import deconvolve, dynamic_granger, skew_direction, static_granger
from bids_fc.methods.signal.cleaning import Cleaner
from bids_fc.simulate.scanner import autocorrelated, haemodynamic
from tests import oracles


@pytest.fixture
def series(rng):
    values = autocorrelated(rng, (120, 5)) @ rng.normal(size=(5, 5))
    values[[0, 30, 31, 77]] = np.nan
    return values


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("ridge", [0, 10])
def test_sec_equals_least_squares_for_each_target(series, order, ridge):
    np.testing.assert_allclose(
        static_granger(series, order, ridge),
        oracles.static_granger(series, order, ridge),
        atol=1e-8,
        rtol=0,
    )


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("forgetting", [1.0, 0.97])
def test_dec_equals_a_kalman_filter_for_each_target(series, order, forgetting):
    ours = dynamic_granger(series, order, 2.0, forgetting, burn_in=7, keep_course=True)
    expected = oracles.dynamic_granger(series, order, 2.0, forgetting)
    updated = ~np.isnan(ours.course[:, 0, 0])
    np.testing.assert_allclose(ours.course[updated], expected, atol=1e-8, rtol=0)
    np.testing.assert_allclose(ours.variance, expected[7:].var(axis=0), atol=1e-8, rtol=0)
    assert not updated[30 : 32 + order].any()


def test_rows_are_sources_and_a_shared_input_is_no_edge(rng):
    x = rng.normal(size=(3000, 4))
    x[1:, 2] += 0.8 * x[:-1, 0]
    x[:, [1, 3]] += rng.normal(size=(3000, 1))
    assert np.argwhere(np.abs(static_granger(x)) > 0.1).tolist() == [[0, 2]]


def test_a_missing_region_shifts_nothing(series):
    padded = np.insert(series, 1, np.nan, axis=1)
    for measure in (static_granger, skew_direction, lambda x: dynamic_granger(x).variance):
        result = measure(padded)
        assert np.isnan(result[1]).all()
        np.testing.assert_allclose(
            np.delete(np.delete(result, 1, 0), 1, 1), measure(series), atol=1e-12
        )


def test_plain_least_squares_is_refused_where_it_is_not_determined(rng):
    with pytest.raises(DataError, match="79 coefficients"):
        static_granger(rng.normal(size=(50, 40)), ridge=0)
    narrow = Cleaner(np.ones((300, 1)), np.ones(300, bool), 0.6, 0.01, 0.1)(
        rng.normal(size=(300, 60))
    )
    with pytest.raises(DataError, match="condition number"):
        static_granger(narrow, ridge=0)


def test_skew_equals_its_formula_and_points_from_the_cause(rng):
    x = rng.exponential(size=(5000, 3))
    x[:, 1] += 0.6 * x[:, 0]
    a, b, _ = ((x - x.mean(axis=0)) / x.std(axis=0)).T
    g_a, g_b = (np.log(np.cosh(np.maximum(each, 0))) for each in (a, b))
    measure = skew_direction(x)
    assert measure[0, 1] == pytest.approx(np.mean(a * b) * np.mean(g_a * b - a * g_b))
    assert measure[0, 1] > 20 * abs(measure[0, 2])


@pytest.mark.parametrize("peak", [4, 5, 6, 7])
def test_deconvolution_recovers_the_time_to_peak_and_the_events(rng, peak):
    events = (rng.random((900, 15)) < 1 / 30) * 1.0
    bold = np.column_stack([haemodynamic(each, 1, peak + 1) for each in events.T])
    bold += 0.1 * bold.std() * rng.normal(size=bold.shape)
    bold[100:105] = np.nan
    found = deconvolve(bold, 1)
    assert abs(np.median(found.time_to_peak) - peak) <= 1
    assert np.isnan(found.latent[100:105]).all()
    assert np.corrcoef(found.latent[105:].ravel(), events[105:].ravel())[0, 1] > 0.35


def test_deconvolution_leaves_constant_series_missing_and_refuses_short_ones(rng):
    found = deconvolve(np.column_stack([np.ones(100), rng.normal(size=100)]), 2)
    assert np.isnan(found.height).tolist() == [True, False]
    with pytest.raises(DataError, match="too few"):
        deconvolve(rng.normal(size=(15, 2)), 2)
