import numpy as np

from benchmarks.measure import Row, false_positives, power, simulate
from bids_fc.methods import RCEClassifier
from bids_fc.methods.rce.diagnosis import compare, evaluate, levelwise_p

LABELS = np.repeat([0, 1], [14, 22])


def study(rng, effect, confounded=False):
    features, seed = rng.normal(size=(36, 100)), rng.integers(2**31)
    features[:, :5] += effect * LABELS[:, None]
    if confounded:
        age = LABELS + rng.normal(size=36)
        features = np.column_stack([features + 0.7 * age[:, None], age])
    model = RCEClassifier(4, 3, int(confounded))
    evaluation = evaluate(model, features, LABELS, 1, seed)
    return levelwise_p(model, features, evaluation, 39, seed).min(), evaluation.balanced.mean()


def comparison(rng):
    sets = rng.normal(size=(2, 36, 10)) + 0.5 * LABELS[:, None]
    return compare(*(evaluate(RCEClassifier(4, 6), each, LABELS, 5, 0) for each in sets))[1]


def rows():
    p, balanced = simulate(study, 300, 0).T
    yield false_positives("the best of all levels", p)
    yield Row(
        "Null: balanced accuracy",
        f"{balanced.mean():.3f}",
        "0.5 ± 0.02",
        abs(balanced.mean() - 0.5) < 0.02,
    )
    yield false_positives(
        "features that follow a covariate which differs by group",
        simulate(study, 300, 0, True)[:, 0],
    )
    yield false_positives(
        "comparing two equally informative sets of features", simulate(comparison, 500)
    )
    yield power("5 of 100 features shifted by 1.2 SD", simulate(study, 60, 1.2)[:, 0])
