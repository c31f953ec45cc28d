import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

from bids_fc.methods import ConnectomeClassifier, ConnectomeRegressor, blocks, fisher_connectome
from bids_fc.methods.compute import Compute
from bids_fc.methods.families import Exchange
from bids_fc.methods.predict import nulls, ridge, solvers
from bids_fc.methods.predict.evaluation import evaluate, random_folds
from bids_fc.methods.predict.ridge import PENALTIES, Data, Ridge
from bids_fc.methods.predict.scores import influences, scores
from bids_fc.methods.statistics import without_covariates
from bids_fc.methods.tangent import windowed_log
from bids_fc.workflows.permutation_store import PermutationStore

TRAIN, TEST = np.arange(30), np.arange(30, 40)


def study(seed, features, classes, terms=2):
    rng = np.random.default_rng(seed)
    edges, covariates = rng.normal(size=(40, features)), rng.normal(size=(40, terms))
    target = edges[:, :3].sum(axis=1) + covariates.sum(axis=1) + rng.normal(size=40)
    target = target.argsort().argsort() * classes // 40 if classes else target
    return Data(edges, covariates, np.arange(40) // 2, classes), target


@pytest.mark.parametrize("features", [8, 80])
def test_ridge_equals_scikit_learn(features):
    data, y = study(0, features, 0, 0)
    X = data.edges
    peer = RidgeCV(PENALTIES * X[TRAIN].var(axis=0).sum()).fit(X[TRAIN], y[TRAIN])
    np.testing.assert_allclose(
        ConnectomeRegressor(False).fit(X[TRAIN], y[TRAIN]).predict(X), peer.predict(X), atol=1e-8
    )


@pytest.mark.parametrize("features", [8, 80])
def test_with_covariates_and_families_it_equals_refitting_without_each_family(features):
    data, y = study(1, features, 0)
    design = np.column_stack([np.ones(40), data.covariates, data.edges])

    def fitted(train, penalty):
        diagonal = np.diag(np.where(np.arange(design.shape[1]) < 3, 0, penalty))
        return design @ np.linalg.solve(
            design[train].T @ design[train] + diagonal, design[train].T @ y[train]
        )

    def loss(penalty):
        return sum(
            ((fitted(TRAIN[k != TRAIN // 2], penalty) - y)[data.families == k] ** 2).sum()
            for k in range(15)
        )

    scale = np.linalg.lstsq(design[TRAIN, :3], data.edges[TRAIN])[1].sum() / 30
    expected = fitted(TRAIN, min(PENALTIES * scale, key=loss))[TEST]
    np.testing.assert_allclose(
        Ridge(data, TRAIN).decide(y[None], TEST)["both"].values[0, :, 0],
        expected,
        atol=1e-7,
    )


@given(st.integers(0, 99), st.sampled_from([8, 80]), st.sampled_from([0, 2, 3]))
def test_changing_a_held_out_person_cannot_change_their_folds_model(seed, features, classes):
    (data, y), (other, z) = study(seed, features, classes), study(seed + 1, features, classes)
    other.edges[:-1], other.covariates[:-1], z[:-1] = data.edges[:-1], data.covariates[:-1], y[:-1]
    other.edges[-1] *= 1e3
    first, second = Ridge(data, TRAIN), Ridge(other, TRAIN)
    np.testing.assert_array_equal(first.model(y).edges, second.model(z).edges)
    saved = second.model(z).decide(data.edges[TEST], data.covariates[TEST])
    for name, (decisions, standard) in first.decide(np.array([y, y[::-1]]), TEST).items():
        trained = first.model(y).decide(data.edges[TRAIN], data.covariates[TRAIN])[name]
        np.testing.assert_allclose(
            standard, (saved[name] - trained.mean(axis=0)) / trained.std(axis=0), atol=1e-6
        )
        np.testing.assert_allclose(decisions[0], saved[name], atol=1e-8)
        np.testing.assert_allclose(
            decisions[0, :-1], second.decide(z[None], TEST)[name].values[0, :-1], atol=1e-8
        )


@given(st.lists(st.integers(0, 12), min_size=5, max_size=40))
def test_folds_never_split_a_family(families):
    families = np.unique(families, return_inverse=True)[1]
    for folds in random_folds(families, 4, 2, 0):
        assert len(set(zip(families, folds, strict=True))) == families.max() + 1


def test_metrics_equal_scikit_learn_and_their_errors_the_jackknife(rng):
    score, output = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 0.7]], 400).T
    group = (score > 0.6).astype(int)
    expected = {
        "r2": metrics.r2_score(score, output),
        "r": np.corrcoef(score, output)[0, 1],
        "mae": metrics.mean_absolute_error(score, output),
        "balanced_accuracy": metrics.balanced_accuracy_score(group, output > 0),
        "auc": metrics.roc_auc_score(group, output),
    }
    others = np.nonzero(~np.eye(400, dtype=bool))[1].reshape(400, -1)
    for truth, classes in ((score, 0), (group, 2)):
        for name, value in scores(output[:, None], truth, classes).items():
            assert value == pytest.approx(expected[name])
            jackknife = scores(output[others, None], truth[others], classes)[name]
            influence = influences(output[:, None], truth, classes)[name]
            np.testing.assert_allclose(
                influence - influence.mean(),
                jackknife.mean() - jackknife,
                rtol=0.05,
                atol=0.1 * influence.std(),
            )


def test_a_small_group_is_found_as_often_as_a_large_one(rng):
    y = (np.arange(2000) % 8 == 0).astype(int)
    X = rng.normal(size=(2000, 30)) + 0.35 * y[:, None]
    guess = ConnectomeClassifier(False).fit(X[:400], y[:400]).predict(X[400:])
    recalls = metrics.recall_score(y[400:], guess, average=None)
    assert recalls.min() > 0.7
    assert np.ptp(recalls) < 0.12


def test_the_estimator_finds_a_planted_coupling_in_connectomes(rng):
    series, y = rng.normal(size=(40, 100, 6)), np.arange(40) % 2
    series[y == 1, :, 0] += 0.6 * series[y == 1, :, 1]
    X = np.array([fisher_connectome(each) for each in series])
    assert (
        cross_val_score(
            ConnectomeClassifier(), X, y, groups=np.arange(40) // 10, cv=LeaveOneGroupOut()
        ).mean()
        > 0.9
    )


def test_windows_keep_a_logarithm_from_depending_on_length(rng):
    short, long, whole = (
        np.mean([np.trace(windowed_log(each, w)) for each in rng.normal(size=(20, n, 40))])
        for n, w in ((50, 50), (230, 50), (230, 230))
    )
    assert abs(short - long) < 0.1 * abs(short - whole)


@pytest.mark.parametrize("estimator", [ConnectomeClassifier, ConnectomeRegressor])
def test_estimators_keep_scikit_learns_conventions(estimator):
    check_estimator(estimator(tangent=False), on_skip=None)


@pytest.mark.parametrize("features", [8, 35, 80])
def test_blocks_of_people_edges_and_labellings_change_nothing(features, monkeypatch, rng):
    targets = rng.integers(0, 3, (5, 40))
    whole = Ridge(study(0, features, 3)[0], TRAIN).decide(targets, TEST)
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 100)
    monkeypatch.setattr(ridge, "_LABELLINGS_AT_ONCE", 2)
    for name, own in Ridge(study(0, features, 3)[0], TRAIN).decide(targets, TEST).items():
        np.testing.assert_allclose(own.values, whole[name].values, atol=1e-8)


@pytest.mark.parametrize("features", [30, 80])
def test_single_precision_and_tiles_of_large_studies_change_only_rounding(
    features, monkeypatch, rng
):
    def with_a_lone_family():
        data = study(0, features, 0)[0]
        data.covariates[:, 0] = data.families == 3
        return data

    targets = rng.normal(size=(50, 40))
    whole = Ridge(with_a_lone_family(), TRAIN).decide(targets, TEST)
    monkeypatch.setattr(solvers, "LARGE", 10)
    monkeypatch.setattr(solvers, "_TILE", 16)
    for name, own in Ridge(with_a_lone_family(), TRAIN).decide(targets, TEST).items():
        np.testing.assert_allclose(own.values, whole[name].values, atol=1e-2)
    assert study(0, features, 0)[0].kernel.dtype == np.float32


def test_features_that_the_covariates_explain_predict_nothing(rng):
    data, target = study(0, 80, 0)
    data.edges[:] = 5 + data.covariates @ rng.normal(size=(2, 80))
    values = Ridge(data, TRAIN).decide(target[None], TEST)["connectivity"].values
    np.testing.assert_allclose(values, target[TRAIN].mean(), atol=1e-8)


def test_jobs_share_the_folds_of_all_repeats(tmp_path, monkeypatch):
    data, target = study(0, 80, 2)
    folds = random_folds(data.families, 4, 3, 0)
    alone = evaluate(data, target[None], folds, Compute())
    for job in range(5):
        evaluate(data, target[None], folds, Compute(store=PermutationStore(tmp_path, job, 5)))
        assert len(list(tmp_path.iterdir())) == (3, 6, 8, 10, 12)[job]
    monkeypatch.delattr(Ridge, "decide")
    shared = evaluate(data, target[None], folds, Compute(store=PermutationStore(tmp_path)))
    np.testing.assert_equal(shared.scores, alone.scores)


def test_permutations_keep_a_targets_tie_to_its_covariates(rng):
    covariates, free = rng.lognormal(size=(200, 2)), Exchange.free(200)
    score = covariates[:, 1] + rng.normal(size=200)
    group = (score > np.median(score)).astype(int)
    for targets in (
        nulls.scores_given(score, covariates, free, 50, 0),
        nulls.labellings(group, nulls.among_alike(group, covariates, free), 50, 0),
    ):
        ties = np.corrcoef(covariates[:, 1], targets)[0, 1:]
        assert ties[1:].mean() == pytest.approx(ties[0], abs=0.03)
        rest = without_covariates(targets.T.astype(float), covariates)
        assert np.corrcoef(rest.T)[0, 1:].mean() < 0.3
