import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix
from nilearn.signal import clean

from bids_fc.errors import DataError, UsageError
from bids_fc.methods.signal import physiology, responses
from bids_fc.methods.signal.cleaning import Cleaner, variance_inflation
from bids_fc.methods.signal.expressions import Factor, evaluate_signal, parse_signal
from bids_fc.methods.signal.timing import decimate, event_numbers, level_and_slope

TIMES = 2.0 * np.arange(150)
ONSETS = np.array([10.0, 64.0, 130.0, 200.0])


@pytest.mark.parametrize("band", [(None, None), (0.01, None), (None, 0.1), (0.01, 0.1)])
def test_cleaning_equals_nilearn(rng, band):
    series, confounds = rng.normal(size=(150, 4)), rng.normal(size=(150, 5))
    ours = Cleaner(confounds, np.ones(150, bool), 2, *band)(series)
    options = {"detrend": False, "standardize": None, "high_pass": band[0], "low_pass": band[1]}
    theirs = clean(series, confounds=confounds, t_r=2, **options)
    np.testing.assert_allclose(ours, theirs - theirs.mean(axis=0), atol=1e-8)


@given(st.sets(st.integers(0, 149), max_size=40), st.sampled_from([None, 0.1]))
def test_censored_values_reach_nothing(censored, low_pass):
    series = np.random.default_rng(0).normal(size=(150, 5))
    kept = ~np.isin(np.arange(150), list(censored))
    spoilt = np.where(kept[:, None], series, 1e6)
    before, after = (Cleaner(x[:, 2:], kept, 2, None, low_pass)(x[:, :2]) for x in (series, spoilt))
    np.testing.assert_allclose(before, after)
    assert np.array_equal(np.isnan(after[:, 0]), ~kept)


def test_degrees_of_freedom_count_rank_censoring_and_band(rng):
    confounds, kept = rng.normal(size=(150, 5))[:, [0, 1, 2, 3, 4, 4]], np.arange(150) >= 50
    assert Cleaner(confounds, kept, 2).dof == 100 - 6
    assert Cleaner(confounds, kept, 2, None, 0.125).dof == 50 - 6
    with pytest.raises(DataError, match="Nyquist"):
        Cleaner(confounds, kept, 2, None, 0.3)


def test_variance_inflation_is_the_diagonal_of_the_inverse_correlation(rng):
    x = rng.normal(size=(100, 3)) @ rng.normal(size=(3, 3))
    np.testing.assert_allclose(
        variance_inflation(x, [0, 1, 2]), np.diag(np.linalg.inv(np.corrcoef(x.T)))
    )


@pytest.mark.parametrize("start", [0, 0.9])
def test_hrf_regressor_agrees_with_nilearn(start):
    events = pd.DataFrame({"onset": ONSETS, "duration": 6.0, "trial_type": "a"})
    design = make_first_level_design_matrix(TIMES + start, events, "spm", drift_model=None)
    ours = responses.hrf_response(TIMES + start, ONSETS, np.full(4, 6.0))
    np.testing.assert_allclose(ours[:, 0], design["a"], atol=0.01)


def test_fir_regressors_agree_with_nilearn():
    events = pd.DataFrame({"onset": ONSETS, "duration": 2.0, "trial_type": "a"})
    design = make_first_level_design_matrix(TIMES, events, "fir", None, fir_delays=range(5))
    np.testing.assert_allclose(
        responses.fir_response(TIMES, ONSETS, 10, 2), design.iloc[:, :5], atol=0.05
    )


def test_signal_regressor_agrees_with_nilearn():
    fine = np.arange(0, 300, 0.1)
    theirs = compute_regressor((fine, np.full(len(fine), 0.1), np.sin(fine / 6)), "spm", TIMES)[0]
    ours = responses.signal_response(np.sin(TIMES / 6), 2)
    assert np.corrcoef(ours[:, 0], theirs[:, 0])[0, 1] > 0.999


def test_splines_span_a_response_that_starts_between_volumes():
    onsets = ONSETS + np.array([0.3, 0.9, 1.4, 0])
    response = responses.hrf_response(TIMES, onsets, np.zeros(4))
    basis = responses.spline_response(TIMES, onsets, 30, 2)
    assert (response - basis @ np.linalg.lstsq(basis, response)[0]).std() < 0.03 * response.std()


def test_a_window_has_both_ends_and_a_duration_only_the_first():
    times, onset, duration = 0.1 * np.arange(10), np.array([0.3]), np.array([0.3])
    assert np.flatnonzero(event_numbers(times, onset, duration, (0, 0.3))).tolist() == [3, 4, 5, 6]
    assert np.flatnonzero(event_numbers(times, onset, duration, None)).tolist() == [3, 4, 5]


def test_decimation_keeps_slow_signals_and_does_not_alias_fast_ones():
    fine = np.arange(0, 300, 0.05)
    result = decimate(np.sin(fine / 5) + np.cos(2 * np.pi * 0.52 * fine), fine, TIMES, 2)
    np.testing.assert_allclose(result[5:-5], np.sin(TIMES / 5)[5:-5], atol=0.02)


def test_a_flat_signal_has_no_trend():
    fine = np.arange(0, 300, 0.05)
    slope = level_and_slope(np.clip(fine, 101, 199), fine, TIMES, 2)[1]
    assert np.array_equal(slope > 0, (TIMES > 101) & (TIMES < 199))
    assert (slope >= 0).all()


@given(
    st.lists(
        st.builds(Factor, st.from_regex(r"[a-z]\w{0,5}", fullmatch=True), st.integers(0, 3)),
        min_size=1,
    ),
    st.sampled_from(["", " "]),
)
def test_signals_parse_back(factors, space):
    terms = [f"d({space}" * f.derivatives + f.column + f"{space})" * f.derivatives for f in factors]
    assert parse_signal(f"{space}*{space}".join(terms)) == factors


@given(st.text(alphabet="dx_() *+;'", max_size=12))
def test_any_text_is_refused_or_parsed_without_loss(text):
    try:
        factors = parse_signal(text)
    except UsageError:
        return
    assert "*".join("d(" * n + name + ")" * n for name, n in factors) == text.replace(" ", "")


def test_factors_are_centred_before_their_product(rng):
    x = 5 + rng.normal(size=30)
    expected = (x - x.mean()) * (np.gradient(x) - np.gradient(x).mean())
    np.testing.assert_allclose(evaluate_signal("x * d(x)", lambda name: x), expected)


def test_physiological_regressors_follow_the_traces():
    fine = np.arange(-5, 305, 0.02)
    phase = 2 * np.pi * np.cumsum(np.where(fine < 150, 1.0, 1.3)) * 0.02
    cardiac = physiology.cardiac_regressors(np.cos(phase), fine, TIMES)
    assert np.corrcoef(cardiac["cardiac_sin1"], np.sin(np.interp(TIMES, fine, phase)))[0, 1] > 0.98
    assert cardiac["heart_rate"][79] > cardiac["heart_rate"][70]
    breathing = physiology.respiratory_regressors(
        np.sin(1.9 * fine) * (1 + (fine > 150)), fine, TIMES
    )
    # Deeper breathing lowers the BOLD signal.
    assert breathing["respiration_variation"][110] < breathing["respiration_variation"][60]
    with pytest.raises(DataError, match="beats a minute"):
        physiology.cardiac_regressors(np.cos(phase / 10), fine, TIMES)
