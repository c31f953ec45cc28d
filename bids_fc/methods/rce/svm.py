"""Small linear SVMs, compiled: recursive cluster elimination needs about a million.

The SVM is scikit-learn's `LinearSVC` (squared hinge, C = 1, penalised intercept) with each class
weighted equally, solved exactly by Newton's method. Classes are compared one against one, since
the middle one of three ordered groups cannot be cut off from the rest by a plane.
"""

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.compiled import compiled, solve_factored, solve_in_place

# Up to these sizes, a loop is quicker than a call to the library.
_LARGEST_PRODUCT, _LARGEST_SYSTEM = 8, 48


@compiled
def _solve(normal: Array, vector: Array) -> Array:
    """With the identity added to `normal`."""
    for j in range(len(normal)):
        normal[j, j] += 1
    if len(vector) > _LARGEST_SYSTEM:
        solve_factored(np.ascontiguousarray(np.linalg.cholesky(normal)), vector)
    else:
        solve_in_place(normal, vector)
    return vector


@compiled
def _products(points: Array, pull: Array) -> Array:
    """The products of each two rows, with people weighted by `pull`."""
    if len(points) > _LARGEST_PRODUCT:
        rooted, root = np.empty_like(points), np.sqrt(pull)
        for j in range(len(points)):
            for i in range(len(pull)):
                rooted[j, i] = points[j, i] * root[i]
        return rooted @ rooted.T
    normal = np.empty((len(points), len(points)))
    for j in range(len(points)):
        for k in range(j + 1):
            total = 0.0
            for i in range(len(pull)):
                total += pull[i] * points[j, i] * points[k, i]
            normal[j, k] = normal[k, j] = total
    return normal


@compiled
def _blend(points: Array, first: Array, second: Array) -> Array:
    """The sum of the people's points, each weighted by the product of `first` and `second`."""
    sums = np.empty(len(points))
    for j in range(len(points)):
        total = 0.0
        for i in range(len(first)):
            total += points[j, i] * first[i] * second[i]
        sums[j] = total
    return sums


@compiled
def _ridge(points: Array, gram: Array, sign: Array, pull: Array) -> Array:
    """The optimum if the people who `pull`, with twice their cost, are those inside the margin.

    It is solved for features or, given their `gram` matrix, for those people if they are fewer.
    """
    if not len(gram) or np.count_nonzero(pull) > len(points):
        return _solve(_products(points, pull), _blend(points, pull, sign))
    active = np.flatnonzero(pull)
    count = len(active)
    normal, target, root = np.empty((count, count)), np.empty(count), np.empty(count)
    for j in range(count):
        root[j] = np.sqrt(pull[active[j]])
        target[j] = root[j] * sign[active[j]]
        for k in range(j + 1):
            normal[j, k] = normal[k, j] = root[j] * root[k] * gram[active[j], active[k]]
    shares, solved = np.zeros(len(pull)), _solve(normal, target)
    for j in range(count):
        shares[active[j]] = solved[j] / root[j]
    return _blend(points, pull, shares)


@compiled
def _fill_scores(points: Array, weights: Array, out: Array) -> None:
    out[:] = 0
    for j in range(len(points)):
        weight = weights[j]
        for i in range(len(out)):
            out[i] += weight * points[j, i]


@compiled
def _step(
    weights: Array, scores: Array, goal: Array, reached: Array, sign: Array, cost: Array
) -> float:
    """The share of the way to `goal` that lowers the objective, found by halving; else 0."""
    share, before = 0.0, 0.0
    for attempt in range(31):
        total = 0.0
        for j in range(len(weights)):
            total += (goal[j] * share + weights[j] * (1 - share)) ** 2 / 2
        for i in range(len(cost)):
            total += (
                cost[i]
                * max(1 - sign[i] * (reached[i] * share + scores[i] * (1 - share)), 0.0) ** 2
            )
        if attempt == 0:
            share, before = 1.0, total
        elif total < before:
            return share
        else:
            share /= 2
    return 0.0


@compiled
def _update_pull(scores: Array, sign: Array, cost: Array, pull: Array) -> int:
    """Returns how many people crossed the margin."""
    crossed = 0
    for i in range(len(cost)):
        own = 2 * cost[i] * (sign[i] * scores[i] < 1)
        crossed, pull[i] = crossed + (own != pull[i]), own
    return crossed


@compiled
def _newton(
    points: Array, gram: Array, sign: Array, cost: Array, weights: Array, scores: Array
) -> None:
    """Minimise from `weights`, whose `scores` are kept up. People whose cost is 0 play no part."""
    pull, reached = np.zeros(len(cost)), np.empty(len(cost))
    for _ in range(100):
        _update_pull(scores, sign, cost, pull)
        goal = _ridge(points, gram, sign, pull)
        _fill_scores(points, goal, reached)
        is_optimal = _update_pull(reached, sign, cost, pull) == 0
        share = 1.0 if is_optimal else _step(weights, scores, goal, reached, sign, cost)
        for j in range(len(weights)):
            weights[j] = goal[j] * share + weights[j] * (1 - share)
        for i in range(len(scores)):
            scores[i] = reached[i] * share + scores[i] * (1 - share)
        if is_optimal or share == 0:
            break


@compiled
def _contests(labels: Array, trained: Array, classes: int) -> Array:
    """[a, b] with a < b holds each person's sign, which is positive for b, and their cost."""
    counts, contests = np.zeros(classes), np.zeros((classes, classes, 2, len(labels)))
    for i, own in enumerate(labels):
        counts[own] += trained[i]
    for i, own in enumerate(labels):
        for other in range(classes if trained[i] else 0):
            person = contests[min(own, other), max(own, other), :, i]
            person[0] = 1 if own > other else -1
            person[1] = (max(counts[other], 1) + counts[own]) / (2 * counts[own])
    return contests


@compiled
def _train(points: Array, gram: Array, contests: Array, weights: Array, scores: Array) -> None:
    for b in range(len(weights)):
        for a in range(b):
            _newton(points, gram, contests[a, b, 0], contests[a, b, 1], weights[a, b], scores[a, b])


@compiled
def _winner(scores: Array, person: int) -> int:
    """The class that wins most contests; of those tied, the one that wins them most clearly."""
    winner, most = 0, -1.0
    for own in range(len(scores)):
        votes, margin = 0, 0.0
        for a in range(own):
            votes, margin = votes + (scores[a, own, person] > 0), margin + scores[a, own, person]
        for b in range(own + 1, len(scores)):
            votes, margin = votes + (scores[own, b, person] <= 0), margin - scores[own, b, person]
        merit = votes + margin / (3 * (abs(margin) + 1))
        if merit > most:
            winner, most = own, merit
    return winner


@compiled
def _chosen(by_feature: Array, members: Array) -> Array:
    """Some rows of (features, people), and a last one of ones for the intercept."""
    points = np.ones((len(members) + 1, by_feature.shape[1]))
    for j, member in enumerate(members):
        for i in range(points.shape[1]):
            points[j, i] = by_feature[member, i]
    return points


@compiled
def _gram(points: Array) -> Array:
    """The products of each two people; empty if the features are too few for that to help."""
    is_wide = len(points) > max(_LARGEST_PRODUCT, points.shape[1] // 8)
    return points.T @ points if is_wide else np.empty((0, 0))


@compiled
def fit_svm(by_feature: Array, members: Array, labels: Array, classes: int) -> Array:
    """Weights (classes, classes, members + 1); [a, b] with a < b is positive for b."""
    weights = np.zeros((classes, classes, len(members) + 1))
    contests = _contests(labels, np.ones(len(labels), np.bool_), classes)
    points = _chosen(by_feature, members)
    _train(points, _gram(points), contests, weights, np.zeros((classes, classes, len(labels))))
    return weights


@compiled
def decide(by_feature: Array, members: Array, weights: Array) -> Array:
    points = _chosen(by_feature, members)
    scores = np.empty((len(weights), len(weights), points.shape[1]))
    for b in range(len(weights)):
        for a in range(b):
            _fill_scores(points, weights[a, b], scores[a, b])
    return np.array([_winner(scores, person) for person in range(points.shape[1])])


@compiled
def cluster_accuracies(
    by_feature: Array, clusters: Array, count: int, labels: Array, folds: Array
) -> Array:
    """The cross-validated balanced accuracy of each cluster of (features, people); -1 if empty."""
    accuracies, sizes = np.full(count, -1.0), np.bincount(labels)
    classes = len(sizes)
    contests = [_contests(labels, folds != fold, classes) for fold in range(folds.max() + 1)]
    for cluster in range(count):
        members = np.flatnonzero(clusters == cluster)
        if len(members):
            points, accuracies[cluster] = _chosen(by_feature, members), 0.0
            gram, weights = _gram(points), np.zeros((classes, classes, len(points)))
            scores = np.zeros((classes, classes, len(labels)))
            for fold, own in enumerate(contests):
                # The optimum is unique, so starting from the last fold's only saves time.
                _train(points, gram, own, weights, scores)
                for i, label in enumerate(labels):
                    if folds[i] == fold and _winner(scores, i) == label:
                        accuracies[cluster] += 1 / (sizes[label] * classes)
    return accuracies
