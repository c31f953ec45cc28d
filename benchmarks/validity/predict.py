"""Whether the intervals of `predict` cover the score on people who were never in the study."""

from functools import cache

import numpy as np

from benchmarks.measure import Row, simulate
from benchmarks.validity.sources import source
from bids_fc.methods.predict.evaluation import evaluate, random_folds
from bids_fc.methods.predict.ridge import Data, Ridge
from bids_fc.methods.predict.scores import scores
from bids_fc.methods.tangent import flattened, windowed_log

METRICS = {2: ("balanced accuracy", "AUC"), 0: ("R²", "r", "MAE")}


@cache
def everyone():
    series = source("abide-sites").series
    window = min(map(len, series))
    return np.array([flattened(windowed_log(each[:, ::3], window)) for each in series])


def covered(rng, column, classes, count):
    facts, order = source("abide-sites").people, rng.permutation(len(everyone()))
    target = facts[column].to_numpy()
    target = np.unique(target, return_inverse=True)[1] if classes else target
    inside, new, alone = order[:count], order[count:], np.arange(count)
    data = Data(everyone()[inside], np.empty((count, 0)), alone, classes)
    found = evaluate(data, target[inside][None], random_folds(alone, 10, 5, rng.integers(2**31)))
    model = Ridge(data, alone).model(target[inside])
    true = scores(
        model.decide(everyone()[new], np.empty((len(new), 0)))["connectivity"], target[new], classes
    )
    return [
        row["ci_low"] <= true[row["metric"]] <= row["ci_high"]
        for row in found.rows("connectivity", slice(0))
    ]


def rows():
    for column, classes in (("diagnosis", 2), ("age", 0)):
        for count in (40, 150):
            shares = simulate(covered, 200, column, classes, count).mean(axis=0)
            result = ", ".join(
                f"{name} {share:.1%}" for name, share in zip(METRICS[classes], shares, strict=True)
            )
            yield Row(
                f"Coverage: {column} from {count} people of `abide-sites`, scored on the rest",
                result,
                "at least 90%",
                shares.min() >= 0.9,
            )
