"""Whether the intervals of `predict` cover the score on new people, and what windows cost."""

from functools import cache

import numpy as np

from benchmarks.measure import Row, simulate
from benchmarks.validity.sources import source
from bids_fc.methods.compute import Compute
from bids_fc.methods.intervals import mean_of
from bids_fc.methods.predict.evaluation import evaluate, random_folds
from bids_fc.methods.predict.ridge import Data, Ridge
from bids_fc.methods.predict.scores import scores
from bids_fc.methods.tangent import flattened, windowed_log
from bids_fc.results.findings import with_interval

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
    found = evaluate(
        data, target[inside][None], random_folds(alone, 10, 5, rng.integers(2**31)), Compute()
    )
    model = Ridge(data, alone).model(target[inside])
    true = scores(
        model.decide(everyone()[new], np.empty((len(new), 0)))["connectivity"], target[new], classes
    )
    return [
        row["ci_low"] <= true[row["metric"]] <= row["ci_high"]
        for row in found.rows("connectivity", slice(0))
    ]


def planted(rng, regions):
    """Balanced accuracy from whole scans and from windows, with length unrelated to the group."""
    group, alone, people = np.arange(80) % 2, np.arange(80), []
    for series, label in zip(source("cloudy").pick(rng, 80, regions), group, strict=True):
        people.append(series[: rng.integers(100, 300)].copy())
        people[-1][:, 11::12] += 0.2 * label * people[-1][:, 10::12][:, : regions // 12]
    folds, found = random_folds(alone, 5, 1, 0), []
    for window in (300, 100):
        edges = np.array([flattened(windowed_log(each, window)) for each in people])
        done = evaluate(Data(edges, np.empty((80, 0)), alone, 2), group[None], folds, Compute())
        found.append(done.scores["connectivity"]["balanced_accuracy"][0])
    return found


def windows_row(regions):
    whole, windows = simulate(planted, 50, regions).T
    gain = mean_of(whole - windows, np.arange(50)).columns()
    return Row(
        f"Couplings planted in 40 of 80 people of `cloudy`; {regions} regions, 100 to 300 volumes",
        f"balanced accuracy {whole.mean():.3f} from whole scans and {windows.mean():.3f} from "
        f"windows, a gain of {with_interval(gain, '.3f')} over 50 studies",
    )


def rows():
    yield from map(windows_row, (60, 200))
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
