"""The model of `predict`, for scikit-learn."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array
from bids_fc.methods.families import renumbered
from bids_fc.methods.predict.ridge import Data, Ridge
from bids_fc.methods.predict.scores import predicted
from bids_fc.methods.tangent import flattened, log_sum


class _Estimator(BaseEstimator):
    def __init__(self, tangent: bool = True) -> None:
        self.tangent = tangent

    def _features(self, X: Array) -> Array:
        if not self.tangent:
            return X
        if not np.sqrt(1 + 8 * X.shape[1]).is_integer():
            raise DataError(f"{X.shape[1]} cells are no upper triangle", "Use fisher_connectome.")
        return np.array([flattened(log_sum(cells[None])) for cells in X])

    def _fit(self, X: Array, y: Array, classes: int, families: Array | None) -> Self:
        everyone = np.arange(len(X))
        related = everyone if families is None else renumbered(np.asarray(families))
        self.model_ = Ridge(
            Data(self._features(X), np.empty((len(X), 0)), related, classes), everyone
        ).model(y)
        return self

    def _decide(self, X: Array) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, reset=False)
        return self.model_.decide(self._features(X), np.empty((len(X), 0)))["connectivity"]


class ConnectomeRegressor(RegressorMixin, _Estimator):
    """Predict a score from connectomes by ridge regression.

    The penalty is chosen by leaving out each person, or each family.

    Parameters
    ----------
    tangent : bool, default=True
        Whether to take the matrix logarithm of each row of ``X``. The rows must then come from
        `fisher_connectome`, for scans of one length.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns of ``X``.

    Examples
    --------
    >>> import numpy as np
    >>> from bids_fc.methods import ConnectomeRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(0, 0.1, (60, 6))
    >>> age = 40 + 50 * X[:, 0]
    >>> ConnectomeRegressor().fit(X[:40], age[:40]).score(X[40:], age[40:]) > 0.9
    True
    """

    def fit(self, X: Array, y: Array, families: Array | None = None) -> Self:
        """Choose the penalty and learn the weights.

        Parameters
        ----------
        X : ndarray of shape (people, features)
            From `fisher_connectome`, or any features if `tangent` is false.
        y : array-like of shape (people,)
            The score, in any unit.
        families : array-like of shape (people,), optional
            People who share a value are related, and are left out together when the penalty is
            chosen.

        Returns
        -------
        self : ConnectomeRegressor
            The fitted estimator.

        Examples
        --------
        >>> import numpy as np
        >>> from bids_fc.methods import ConnectomeRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(0, 0.1, (60, 6))
        >>> age = 40 + 50 * X[:, 0]
        >>> ConnectomeRegressor().fit(X, age, families=np.arange(60) // 2).n_features_in_
        6
        """
        X, y = validate_data(self, X, y, y_numeric=True)
        return self._fit(X, y, 0, families)

    def predict(self, X: Array) -> Array:
        """Predict each person's score.

        Parameters
        ----------
        X : ndarray of shape (people, features)
            From `fisher_connectome`, or any features if `tangent` is false.

        Returns
        -------
        scores : ndarray of shape (people,)
            In the unit of the scores that were fitted.

        Examples
        --------
        >>> import numpy as np
        >>> from bids_fc.methods import ConnectomeRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(0, 0.1, (60, 6))
        >>> age = 40 + 50 * X[:, 0]
        >>> ConnectomeRegressor().fit(X, age).predict(np.zeros((1, 6))).round().tolist()
        [40.0]
        """
        return self._decide(X)[:, 0]


class ConnectomeClassifier(ClassifierMixin, _Estimator):
    """Predict a group from connectomes, with the model of `ConnectomeRegressor`.

    Groups count equally, whatever their sizes.

    Parameters
    ----------
    tangent : bool, default=True
        Whether to take the matrix logarithm of each row of ``X``. The rows must then come from
        `fisher_connectome`, for scans of one length.

    Attributes
    ----------
    classes_ : ndarray of shape (groups,)
        The groups, sorted.

    Examples
    --------
    >>> import numpy as np
    >>> from bids_fc.methods import ConnectomeClassifier
    >>> rng = np.random.default_rng(0)
    >>> X, y = rng.normal(0, 0.05, (40, 6)), np.tile(["control", "patient"], 20)
    >>> X[y == "patient", 0] += 0.5
    >>> ConnectomeClassifier().fit(X[:20], y[:20]).score(X[20:], y[20:])
    1.0
    """

    def fit(self, X: Array, y: Array, families: Array | None = None) -> Self:
        """Choose the penalty and learn the weights.

        Parameters
        ----------
        X : ndarray of shape (people, features)
            From `fisher_connectome`, or any features if `tangent` is false.
        y : array-like of shape (people,)
            Each person's group.
        families : array-like of shape (people,), optional
            People who share a value are related, and are left out together when the penalty is
            chosen.

        Returns
        -------
        self : ConnectomeClassifier
            The fitted estimator.

        Examples
        --------
        >>> import numpy as np
        >>> from bids_fc.methods import ConnectomeClassifier
        >>> rng = np.random.default_rng(0)
        >>> X, y = rng.normal(0, 0.05, (40, 6)), np.tile(["control", "patient"], 20)
        >>> X[y == "patient", 0] += 0.5
        >>> ConnectomeClassifier().fit(X, y).classes_.tolist()
        ['control', 'patient']
        """
        X, y = validate_data(self, X, y)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise DataError("there is only one class", "Two are needed.")
        return self._fit(X, labels, len(self.classes_), families)

    def decision_function(self, X: Array) -> Array:
        """Score how much each person resembles each group.

        Parameters
        ----------
        X : ndarray of shape (people, features)
            From `fisher_connectome`, or any features if `tangent` is false.

        Returns
        -------
        decisions : ndarray of shape (people, groups), or (people,) for two groups
            Without a unit; the highest wins. With two groups, a positive value means the second.

        Examples
        --------
        >>> import numpy as np
        >>> from bids_fc.methods import ConnectomeClassifier
        >>> rng = np.random.default_rng(0)
        >>> X, y = rng.normal(0, 0.05, (40, 6)), np.tile(["control", "patient"], 20)
        >>> X[y == "patient", 0] += 0.5
        >>> (ConnectomeClassifier().fit(X, y).decision_function(X[:2]) > 0).tolist()
        [False, True]
        """
        decisions = self._decide(X)
        return decisions[:, 0] if len(self.classes_) == 2 else decisions

    def predict(self, X: Array) -> Array:
        """Predict each person's group.

        Parameters
        ----------
        X : ndarray of shape (people, features)
            From `fisher_connectome`, or any features if `tangent` is false.

        Returns
        -------
        groups : ndarray of shape (people,)
            Values from `classes_`.

        Examples
        --------
        >>> import numpy as np
        >>> from bids_fc.methods import ConnectomeClassifier
        >>> rng = np.random.default_rng(0)
        >>> X, y = rng.normal(0, 0.05, (40, 6)), np.tile(["control", "patient"], 20)
        >>> X[y == "patient", 0] += 0.5
        >>> ConnectomeClassifier().fit(X, y).predict(X[:2]).tolist()
        ['control', 'patient']
        """
        decisions = self._decide(X)
        return self.classes_[predicted(decisions, len(self.classes_))]
