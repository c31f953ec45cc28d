"""Small linear SVMs and k-means, compiled: recursive cluster elimination needs about a million.

The SVM is scikit-learn's `LinearSVC` (squared hinge, C = 1, penalised intercept) with each class
weighted equally, solved exactly by Newton's method. Classes are compared one against one, since
the middle one of three ordered groups cannot be cut off from the rest by a plane.
"""

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.compiled import compiled, solve_in_place

_LARGEST_BY_HAND = 48


@compiled
def _solve(matrix: Array, vector: Array) -> Array:
    if len(vector) > _LARGEST_BY_HAND:
        return np.ascontiguousarray(np.linalg.solve(matrix, vector))
    solve_in_place(matrix, vector)
    return vector


@compiled
def _ridge(features: Array, sign: Array, cost: Array, active: Array) -> Array:
    """The optimum if the `active` people are exactly those inside the margin."""
    size = features.shape[1]
    if not len(active):
        return np.zeros(size)
    rows, target = np.empty((len(active), size)), np.empty(len(active))
    for k, person in enumerate(active):
        root = np.sqrt(2 * cost[person])
        target[k] = root * sign[person]
        for j in range(size):
            rows[k, j] = root * features[person, j]
    is_wide = len(active) < size
    normal = rows @ rows.T if is_wide else rows.T @ rows
    for j in range(len(normal)):
        normal[j, j] += 1
    return _solve(normal, target) @ rows if is_wide else _solve(normal, target @ rows)


@compiled
def _objective(weights: Array, margins: Array, cost: Array) -> float:
    total = np.sum(weights**2) / 2
    for i in range(len(cost)):
        total += cost[i] * max(1 - margins[i], 0.0) ** 2
    return total


@compiled
def _newton(features: Array, sign: Array, cost: Array, weights: Array) -> Array:
    """Minimise from `weights`. People whose cost is 0 play no part."""
    margins = sign * (features @ weights)
    for _ in range(100):
        inside = (margins < 1) & (cost > 0)
        goal = _ridge(features, sign, cost, np.flatnonzero(inside))
        reached = sign * (features @ goal)
        if (((reached < 1) & (cost > 0)) == inside).all():
            return goal
        before = _objective(weights, margins, cost)
        for _ in range(30):
            if _objective(goal, reached, cost) < before:
                break
            goal, reached = (goal + weights) / 2, (reached + margins) / 2
        else:
            return weights
        weights, margins = goal, reached
    return weights


@compiled
def with_intercept(features: Array) -> Array:
    return np.hstack((features, np.ones((len(features), 1))))


@compiled
def untrained(classes: int, size: int) -> Array:
    """Weights (classes, classes, size); [a, b] with a < b is positive for b."""
    return np.zeros((classes, classes, size))


@compiled
def fit_svm(features: Array, labels: Array, trained: Array, weights: Array) -> None:
    """Update `weights` on the `trained` rows."""
    counts = np.maximum(np.bincount(labels[trained], minlength=len(weights)), 1)
    for b in range(len(weights)):
        sign = np.where(labels == b, 1.0, -1.0)
        for a in range(b):
            member = trained & ((labels == a) | (labels == b))
            cost = member * (counts[a] + counts[b]) / (2 * counts[labels])
            weights[a, b] = _newton(features, sign, cost, weights[a, b].copy())


@compiled
def decide(features: Array, weights: Array) -> Array:
    """The class that wins most contests; of those tied, the one that wins them most clearly."""
    votes = np.zeros((len(features), len(weights)))
    margins = np.zeros_like(votes)
    for b in range(len(weights)):
        for a in range(b):
            for i, score in enumerate(features @ weights[a, b]):
                votes[i, b if score > 0 else a] += 1
                margins[i, b] += score
                margins[i, a] -= score
    return np.argmax(votes + margins / (3 * (np.abs(margins) + 1)), axis=1)


@compiled
def cluster_accuracies(
    by_feature: Array, clusters: Array, count: int, labels: Array, folds: Array
) -> Array:
    """The cross-validated balanced accuracy of each cluster of (features, people); -1 if empty."""
    accuracies, classes = np.full(count, -1.0), labels.max() + 1
    worth = 1 / (np.bincount(labels)[labels] * classes)
    for cluster in range(count):
        members = np.flatnonzero(clusters == cluster)
        if len(members):
            features = with_intercept(np.ascontiguousarray(by_feature[members].T))
            weights, accuracies[cluster] = untrained(classes, len(members) + 1), 0.0
            for fold in range(folds.max() + 1):
                # The optimum is unique, so starting from the last fold's only saves time.
                fit_svm(features, labels, folds != fold, weights)
                held_out = np.flatnonzero(folds == fold)
                correct = decide(features[held_out], weights) == labels[held_out]
                accuracies[cluster] += worth[held_out][correct].sum()
    return accuracies


@compiled
def kmeans(points: Array, draws: Array) -> Array:
    """Lloyd's algorithm from a k-means++ start, with one cluster for each uniform in `draws`."""
    norms = (points**2).sum(axis=1)
    centres, nearest = np.empty((len(draws), points.shape[1])), np.full(len(points), 1e30)
    for k, draw in enumerate(draws):
        mass = np.cumsum(nearest)
        seed = min(np.searchsorted(mass, draw * mass[-1], side="right"), len(points) - 1)
        centres[k] = points[seed]
        nearest = np.minimum(
            nearest, np.maximum(norms + norms[seed] - 2 * (points @ points[seed]), 0)
        )
        nearest[seed] = 0
    clusters = np.full(len(points), -1)
    for _ in range(30):
        closeness = points @ centres.T - (centres**2).sum(axis=1) / 2
        sums, sizes, moved = np.zeros_like(centres), np.zeros(len(centres)), False
        for i in range(len(points)):
            best = closeness[i].argmax()
            moved, clusters[i] = moved or best != clusters[i], best
            sizes[best] += 1
            for j in range(points.shape[1]):
                sums[best, j] += points[i, j]
        if not moved:
            break
        for filled in np.flatnonzero(sizes):
            centres[filled] = sums[filled] / sizes[filled]
    return clusters
