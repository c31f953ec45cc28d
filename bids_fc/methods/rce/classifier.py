"""Recursive cluster elimination with linear SVMs (Rangaprakash 2017)."""

from collections.abc import Iterator
from itertools import combinations
from typing import Self

import numpy as np
from scipy import linalg, special
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array
from bids_fc.methods.families import stratified_folds
from bids_fc.methods.rce import svm
from bids_fc.methods.statistics import covariate_slopes

KEPT_SHARE = 0.8
FILTER_P = 0.05


def elimination_levels(clusters: int, features: int) -> list[int]:
    """The number of clusters at each level.

    >>> elimination_levels(10, 1000)
    [10, 8, 6, 5, 4, 3, 2]
    """
    levels = [min(clusters, features)]
    while levels[-1] > 2:
        levels.append(min(round(KEPT_SHARE * levels[-1]), levels[-1] - 1))
    return levels


def difference_strength(values: Array, labels: Array, covariates: Array) -> Array:
    """Each feature's |t| over its critical value, for the pair of groups that differs least."""
    groups = np.unique(labels)
    squares = [np.einsum("pf,pf->f", own, own) for own in (values[labels == g] for g in groups)]
    weakest = np.full(values.shape[1], np.inf)
    for a, b in combinations(groups, 2):
        member = (labels == a) | (labels == b)
        nuisance = linalg.orth(np.column_stack([member, covariates * member[:, None]]))
        contrast = (labels == a) - nuisance @ nuisance[labels == a].sum(axis=0)
        contrast /= max(np.linalg.norm(contrast), 1e-6)
        explained = (np.vstack([contrast, nuisance.T]) @ values) ** 2
        total = squares[a] + squares[b]
        error = np.maximum(total - explained.sum(axis=0), 1e-12 * total + 1e-300)
        dof = max(member.sum() - len(explained), 1)
        t = np.sqrt(explained[0] / error * dof)
        weakest = np.minimum(weakest, t / special.stdtrit(dof, 1 - FILTER_P / 2))
    return weakest


class RCEClassifier(ClassifierMixin, BaseEstimator):
    """Filters features, clusters them, and repeatedly drops the clusters that classify worst.

    Everything, from imputing missing values on, is learned in `fit`, so the estimator is safe
    inside any cross-validation that keeps each person's rows together.

    Parameters
    ----------
    clusters : the number of clusters at the first level.
    folds : of the inner cross-validation that scores each cluster.
    n_covariates : how many of the last columns of ``X`` are covariates. They adjust the filter
        and are regressed out of the features; they are not features themselves.
    random_state : the seed of the clustering and the inner folds.

    Attributes
    ----------
    classes_ : (groups,)
    levels_ : the number of clusters at each level, down to two.
    supports_ : for each level, the indices of the features in use.
    n_passed_ : how many features passed the filter. If fewer than the first level's clusters,
        the best of the others made up the number.
    """

    def __init__(
        self,
        clusters: int = 40,
        folds: int = 6,
        n_covariates: int = 0,
        random_state: int | None = 0,
    ) -> None:
        self.clusters = clusters
        self.folds = folds
        self.n_covariates = n_covariates
        self.random_state = random_state

    def __sklearn_tags__(self) -> object:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(
        self, X: Array, y: Array, groups: Array | None = None, families: Array | None = None
    ) -> Self:
        """Fit on (rows, features). Rows with the same value in `groups` are one person's runs.

        Rows with the same value in `families` stay together in the inner folds.
        """
        X, y = validate_data(self, X, y, dtype=float, ensure_all_finite="allow-nan")
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        self._typical = _column_means(X)
        X = self._imputed(X)
        if groups is not None:
            X, labels = _one_row_per_person(X, labels, np.asarray(groups))
            first = np.unique(groups, return_index=True)[1]
            families = None if families is None else np.asarray(families)[first]
        if len(self.classes_) < 2 or np.bincount(labels).min() < 2:
            cause = "at least two people each from more than one class are needed"
            raise DataError(cause, "Add people or use more folds.")
        values, covariates = np.split(X, [X.shape[1] - self.n_covariates], axis=1)
        self.levels_ = elimination_levels(self.clusters, values.shape[1])

        strength = difference_strength(values, labels, covariates)
        self.n_passed_ = int((strength > 1).sum())
        count = max(self.n_passed_, self.levels_[0])
        self._passed = np.sort(np.argpartition(-strength, count - 1)[:count])
        self._slopes = covariate_slopes(values[:, self._passed], covariates)
        adjusted = self._adjusted(X)
        self._centre, self._scale = adjusted.mean(axis=0), adjusted.std(axis=0)
        self._scale[self._scale <= 1e-12 * np.abs(self._centre)] = np.inf
        self._eliminate(
            np.ascontiguousarray(((adjusted - self._centre) / self._scale).T), labels, families
        )
        return self

    def _imputed(self, X: Array) -> Array:
        return np.where(np.isnan(X), self._typical, X) if np.isnan(X.sum()) else X

    def _adjusted(self, X: Array) -> Array:
        return X[:, self._passed] - X[:, X.shape[1] - self.n_covariates :] @ self._slopes

    def _eliminate(self, by_feature: Array, labels: Array, families: Array | None) -> None:
        rng = np.random.default_rng(self.random_state)
        alive, everyone = np.arange(len(by_feature)), np.ones(len(labels), bool)
        self._models = []
        for count, remaining in zip(self.levels_, [*self.levels_[1:], 0], strict=True):
            points, weights = by_feature[alive], svm.untrained(len(self.classes_), len(alive) + 1)
            svm.fit_svm(svm.with_intercept(points.T.copy()), labels, everyone, weights)
            self._models.append((alive, weights))
            if remaining:
                clusters = svm.kmeans(points, rng.random(count))
                folds = stratified_folds(labels, min(self.folds, len(labels)), rng, families)
                scores = svm.cluster_accuracies(points, clusters, count, labels, folds)
                best = np.lexsort((rng.random(count), -scores.round(12)))[:remaining]
                alive = alive[np.isin(clusters, best)]
        self.supports_ = [self._passed[alive] for alive, _ in self._models]

    def staged_predict(self, X: Array) -> Iterator[Array]:
        """The predictions of each level in turn."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=float, ensure_all_finite="allow-nan", reset=False)
        features = (self._adjusted(self._imputed(X)) - self._centre) / self._scale
        for alive, weights in self._models:
            own = svm.with_intercept(np.ascontiguousarray(features[:, alive]))
            yield self.classes_[svm.decide(own, weights)]

    def predict(self, X: Array) -> Array:
        """The predictions of the last level."""
        return list(self.staged_predict(X))[-1]


def _column_means(X: Array) -> Array:
    means = X.mean(axis=0)
    for column in np.flatnonzero(np.isnan(means)):
        known = X[~np.isnan(X[:, column]), column]
        means[column] = known.mean() if len(known) else 0
    return means


def _one_row_per_person(X: Array, labels: Array, people: Array) -> tuple[Array, Array]:
    _, first, person = np.unique(people, return_index=True, return_inverse=True)
    if (labels != labels[first][person]).any():
        raise DataError("one person's rows have different labels", "Check groups and y.")
    return np.array([X[person == each].mean(axis=0) for each in range(len(first))]), labels[first]
