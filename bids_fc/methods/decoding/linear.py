"""Tangent-space connectomes with regularised logistic regression (Varoquaux 2010)."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.utils.validation import check_is_fitted, validate_data

from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array
from bids_fc.methods.resampling import in_parallel
from bids_fc.methods.tangent import log_sum, tangent, whitener_of

MOST_FOLDS, FEW_FOLDS = 60, 10
_TOLERANCE, _MOST_STEPS, _BATCH = 1e-3, 2000, 250


class LinearClassifier(ClassifierMixin, BaseEstimator):
    """Logistic regression on connectomes projected to the tangent space at their mean.

    ``X`` is (scans, cells), from `fisher_connectome`. Conditions count equally, however many
    scans each has.

    Parameters
    ----------
    C : the inverse strength of the ridge penalty, as in scikit-learn.

    Attributes
    ----------
    classes_ : (conditions,)
    """

    def __init__(self, C: float = 1.0) -> None:
        self.C = C

    def fit(self, X: Array, y: Array) -> Self:
        X, y = validate_data(self, X, y)
        if not np.sqrt(1 + 8 * X.shape[1]).is_integer():
            raise DataError(f"{X.shape[1]} cells are no upper triangle", "Use fisher_connectome.")
        self._whitener = whitener_of(log_sum(X) / len(X))
        features = tangent(X, self._whitener).astype(float)
        self._centre = features.mean(axis=0)
        self._model = LogisticRegression(
            C=self.C, fit_intercept=False, class_weight="balanced", max_iter=1000, tol=1e-6
        ).fit(features - self._centre, y)
        self.classes_ = self._model.classes_
        return self

    def predict_proba(self, X: Array) -> Array:
        check_is_fitted(self)
        features = tangent(validate_data(self, X, reset=False), self._whitener)
        return self._model.predict_proba(features - self._centre)

    def class_scores(self, X: Array) -> Array:
        """The log-probability of each condition, of shape (scans, conditions)."""
        return np.log(np.maximum(self.predict_proba(X), 1e-300))

    def predict(self, X: Array) -> Array:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


def held_out_scores(scans: Array, labels: Array, families: Array | None = None) -> Array:
    """As `template.held_out_scores`. Past MOST_FOLDS families, FEW_FOLDS groups are held out.

    A fold's tangent space ignores the labels, so it serves all labellings.
    """
    versions, people, count, cells = scans.shape
    conditions = labels.shape[2]
    families = np.arange(people) if families is None else families
    folds = families if families.max() < MOST_FOLDS else families % FEW_FOLDS
    members = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
    log_sums = [log_sum(scans[0, each, :conditions].reshape(-1, cells)) for each in members]

    def one_fold(fold: int) -> Array:
        train = np.flatnonzero(folds != fold)
        others = np.sum(log_sums[:fold] + log_sums[fold + 1 :], axis=0)
        whitener = whitener_of(others / (len(train) * conditions))
        features = np.vstack([tangent(scans[0, each, :conditions], whitener) for each in train])
        tested = tangent(scans[:, members[fold]].reshape(-1, cells), whitener)
        centre = features.mean(axis=0)
        features -= centre
        scores = _batch_logistic(
            features, labels[:, train].reshape(len(labels), -1), tested - centre
        )
        return scores.reshape(len(labels), versions, -1, count, conditions)

    scores = np.empty((len(labels), versions, people, count, conditions), np.float32)
    for each, result in zip(
        members, in_parallel(one_fold, range(len(members)), "linear"), strict=True
    ):
        scores[:, :, each] = result
    return scores


def _in_eigenbasis(features: Array, tested: Array) -> tuple[Array, Array, Array]:
    """The features' sums of squares on their principal axes, and both sets' coordinates there."""
    is_tall = len(features) > features.shape[1]
    gram = features.T @ features if is_tall else features @ features.T
    variance, vectors = np.linalg.eigh(gram.astype(float))
    real = variance > 1e-6 * variance[-1]
    variance, vectors = variance[real], vectors[:, real]
    if is_tall:
        return variance, features @ vectors.astype(np.float32), tested @ vectors
    train = (vectors * np.sqrt(variance)).astype(np.float32)
    return variance, train, tested @ features.T @ (vectors / np.sqrt(variance))


def _batch_logistic(features: Array, labels: Array, tested: Array) -> Array:
    """Log-probabilities (labellings, tested, classes) from one logistic fit per labelling.

    The fits share the features' eigenbasis, in which Böhning's bound on the Hessian is diagonal;
    so each accelerated step of all of them together is two matrix products.
    """
    classes = labels.max() + 1
    variance, train, test = _in_eigenbasis(features, tested)
    # scikit-learn fits two classes with one vector, which is twice this penalty.
    penalty = 2.0 if classes == 2 else 1.0
    curvature = (variance / 2 + penalty).astype(np.float32)[:, None]
    root = float(np.sqrt(curvature.max() / penalty))

    def fit(batch: Array) -> Array:
        targets = (np.arange(classes)[:, None, None] == batch.T).astype(np.float32)
        weights = ahead = np.zeros((classes, len(variance), len(batch)), np.float32)
        for step in range(_MOST_STEPS):
            odds = train @ ahead
            odds = np.exp(odds - odds.max(axis=0))
            gradient = train.T @ (odds / odds.sum(axis=0) - targets) + penalty * ahead
            weights, previous = ahead - gradient / curvature, weights
            if np.abs(gradient).max() < _TOLERANCE:
                break
            ahead = weights + min(step / (step + 3), (root - 1) / (root + 1)) * (weights - previous)
        logits = (test @ weights).T
        return logits - np.logaddexp.reduce(logits, axis=2, keepdims=True)

    return np.concatenate([fit(labels[i : i + _BATCH]) for i in range(0, len(labels), _BATCH)])
