import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.model_selection import StratifiedGroupKFold, cross_val_score
from sklearn.multiclass import OneVsOneClassifier
from sklearn.svm import LinearSVC

from bids_fc.methods import RCEClassifier
from bids_fc.methods.rce import svm
from bids_fc.methods.rce.classifier import difference_strength, stratified_folds
from bids_fc.methods.rce.diagnosis import evaluate, levelwise_p
from tests import oracles

LABELS = np.repeat([0, 1], [24, 36])


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("features", [1, 8, 55, 150])
def test_the_solver_equals_scikit_learns(rng, classes, features):
    labels = rng.integers(0, classes, 140)
    X, trained = rng.normal(size=(140, features)) + 0.3 * labels[:, None], np.arange(140) < 100
    weights = svm.untrained(classes, features + 1)
    svm.fit_svm(svm.with_intercept(X), labels, trained, weights)
    peer = LinearSVC(class_weight="balanced", dual=False, tol=1e-12, max_iter=10**5)
    peer = OneVsOneClassifier(peer).fit(X[trained], labels[trained])
    first = peer.estimators_[0]
    np.testing.assert_allclose(weights[0, 1], [*first.coef_[0], *first.intercept_], atol=1e-5)
    np.testing.assert_array_equal(svm.decide(svm.with_intercept(X), weights), peer.predict(X))


def test_kmeans_ends_where_scikit_learns_stays(rng):
    points = rng.normal(size=(200, 10))
    clusters = svm.kmeans(points, rng.random(8))
    centres = np.array([points[clusters == k].mean(axis=0) for k in range(8)])
    np.testing.assert_array_equal(KMeans(8, init=centres).fit_predict(points), clusters)


def test_the_filter_is_a_t_test_given_the_covariates(rng):
    age = LABELS + rng.normal(size=60)
    X = rng.normal(size=(60, 300)) + age[:, None]
    passed = difference_strength(X, LABELS, np.empty((60, 0))) > 1
    np.testing.assert_array_equal(passed, stats.ttest_ind(X[:24], X[24:]).pvalue < 0.05)
    assert passed.mean() > 0.5
    assert (difference_strength(X, LABELS, age[:, None]) > 1).mean() < 0.1


@given(st.lists(st.integers(0, 2), min_size=6, max_size=40), st.integers(2, 6))
def test_folds_are_stratified(labels, count):
    labels = np.array(labels)
    folds = stratified_folds(labels, count, np.random.default_rng(0))
    assert all(np.ptp(np.bincount(folds[labels == g], minlength=count)) <= 1 for g in set(labels))


def test_planted_features_survive_and_classify_as_in_the_transcription(rng):
    X, probe = rng.normal(size=(2, 60, 400))
    X[:, :12] += 1.3 * LABELS[:, None]
    probe[:, :12] += 1.3 * LABELS[:, None]
    model = RCEClassifier(10).fit(X, LABELS)
    ours = np.mean(np.array(list(model.staged_predict(probe))) == LABELS)
    plain = np.mean(oracles.rce_predictions(X, LABELS, probe, model.levels_, 0) == LABELS)
    assert ours > 0.85
    assert ours == pytest.approx(plain, abs=0.06)
    evaluation = evaluate(model, X, LABELS, 2, 0)
    assert (np.argsort(-evaluation.survival[-1])[:3] < 12).all()
    assert levelwise_p(model, X, evaluation, 20, 0)[0] < 0.05
    with parallel_config("threading", n_jobs=2):
        np.testing.assert_array_equal(
            evaluate(model, X, LABELS, 2, 0).predicted, evaluation.predicted
        )


def test_noise_stays_at_chance_where_filtering_before_the_split_would_be_perfect(rng):
    studies = rng.normal(size=(6, 60, 5000))
    honest = np.mean(
        [evaluate(RCEClassifier(10), X, LABELS, 1, 0).balanced[0] for X in studies], axis=0
    )
    assert np.abs(honest - 0.5).max() < 0.1
    leaked = studies[0][:, stats.ttest_ind(studies[0, :24], studies[0, 24:]).pvalue < 0.05]
    assert evaluate(RCEClassifier(10), leaked, LABELS, 1, 0).balanced[0, 0] > 0.9


def test_duplicated_runs_change_nothing(rng):
    X, people = rng.normal(size=(60, 300)), np.repeat(np.arange(60), 2)
    once, twice = (
        RCEClassifier(10).fit(X, LABELS),
        RCEClassifier(10).fit(X[people], LABELS[people], people),
    )
    assert all(map(np.array_equal, once.supports_, twice.supports_))
    folds = StratifiedGroupKFold(6)
    assert (
        cross_val_score(
            RCEClassifier(10),
            X[people],
            LABELS[people],
            groups=people,
            cv=folds,
            params={"groups": people},
        ).mean()
        < 0.68
    )


def test_few_features_gaps_and_constants_are_handled(rng):
    X = np.column_stack([3 * LABELS + rng.normal(size=60), np.ones(60), np.full(60, np.nan)])
    X[::9, 0] = np.nan
    model = RCEClassifier().fit(X, np.array(["well", "ill"])[LABELS])
    assert model.levels_ == [3, 2]
    assert model.n_passed_ == 1
    assert model.score(X, np.array(["well", "ill"])[LABELS]) > 0.8
