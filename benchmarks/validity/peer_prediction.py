"""nilearn's tangent with scikit-learn's ridge, on the very folds of `predict`."""

import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import RidgeCV

from benchmarks.measure import Row
from benchmarks.speed.predict import ALPHAS, peer_features
from benchmarks.validity.sources import source
from bids_fc.methods.compute import Compute
from bids_fc.methods.predict.evaluation import held_out, random_folds
from bids_fc.methods.predict.ridge import Data
from bids_fc.methods.predict.scores import scores
from bids_fc.methods.tangent import flattened, windowed_log


def peer(series, targets, is_trained):
    train, test = peer_features(series, is_trained)
    return RidgeCV(ALPHAS, alpha_per_target=True).fit(train, targets[is_trained]).predict(test)


def rows():
    data = source("abide-sites")
    group, age = (data.people["diagnosis"] == "autism").to_numpy(int), data.people["age"].to_numpy()
    # The peer's time grows with the cube of the number of regions.
    series = [each[:, ::2] for each in data.series]
    alone, lengths = np.arange(len(age)), list(map(len, series))
    features = [
        np.array([flattened(windowed_log(each, window)) for each in series])
        for window in (max(lengths), min(lengths))
    ]
    folds, theirs = random_folds(alone, 10, 1, 0)[0], np.empty((len(age), 2))
    targets = np.column_stack([2 * group - 1, age])
    for k, own in enumerate(
        Parallel(-1)(delayed(peer)(series, targets, folds != k) for k in range(10))
    ):
        theirs[folds == k] = own
    for k, (what, target, classes) in enumerate(
        (("autism, balanced accuracy", group, 2), ("age, R²", age, 0))
    ):
        ours = (
            next(
                held_out(
                    Data(edges, np.empty((len(age), 0)), alone, classes),
                    target[None],
                    folds[None],
                    Compute(),
                )
            )
            for edges in features
        )
        whole, windows, other = (
            next(iter(scores(each, target, classes).values()))
            for each in (*(own["connectivity"].values[0] for own in ours), theirs[:, [k]])
        )
        yield Row(
            f"`abide-sites`, the {len(age)} with every region, on half of the regions, 10 folds: "
            f"{what}",
            f"{whole:.3f} from whole scans, {windows:.3f} from windows; the peer {other:.3f}",
        )
