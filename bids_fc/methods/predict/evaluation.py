"""Held-out scores, with intervals and permutation tests."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.families import Exchange, stratified_folds
from bids_fc.methods.intervals import CROSS_VALIDATED, Estimate, from_influence
from bids_fc.methods.predict.ridge import Data, Ridge
from bids_fc.methods.predict.scores import influences, interval, scores
from bids_fc.methods.resampling import in_parallel, permutation_p

TRAINS_ONLY = -1
FRACTIONS = (1 / 8, 1 / 4, 1 / 2, 1)


def random_folds(families: Array, folds: int, repeats: int, seed: int) -> Array:
    """(repeats, people). They ignore the target, so that every permutation can share them."""
    rng = np.random.default_rng(seed)
    return np.array([stratified_folds(0 * families, folds, rng, families) for _ in range(repeats)])


def labellings(target: Array, exchange: Exchange, permutations: int, seed: int) -> Array:
    """(1 + permutations, people), the true one first."""
    rng = np.random.default_rng([seed, 1])
    return np.array([target, *(target[exchange.permutation(rng)] for _ in range(permutations))])


def held_out(
    data: Data, targets: Array, folds: Array, trains: Array | bool = True
) -> dict[str, Array]:
    """By FEATURES, (labellings, tested people, outputs) for one assignment to folds."""
    tested = np.flatnonzero(folds != TRAINS_ONLY)
    members = [np.flatnonzero(folds == fold) for fold in np.unique(folds[tested])]

    def one(people: Array) -> dict[str, Array]:
        return Ridge(data, np.flatnonzero((folds != folds[people[0]]) & trains)).decide(
            targets, people
        )

    done, order = list(in_parallel(one, members, "folds")), np.argsort(np.concatenate(members))
    return {
        name: np.concatenate([each[name] for each in done], axis=1)[:, order] for name in done[0]
    }


@dataclass(frozen=True)
class Evaluation:
    """By FEATURES: `decisions` (repeats, people, outputs), and each metric of every labelling."""

    truth: Array
    families: Array
    classes: int
    inflation: float
    decisions: dict[str, Array]
    scores: dict[str, dict[str, Array]]

    @classmethod
    def of(
        cls,
        repeats: Iterable[dict[str, Array]],
        targets: Array,
        families: Array,
        classes: int,
        inflation: float,
    ) -> "Evaluation":
        """Labelling 0 is true."""
        decided, scored = [], []
        for own in repeats:
            decided.append({name: each[0].copy() for name, each in own.items()})
            scored.append({name: scores(each, targets, classes) for name, each in own.items()})
        means = {
            name: {
                metric: np.mean([each[name][metric] for each in scored], axis=0) for metric in own
            }
            for name, own in scored[0].items()
        }
        decisions = {name: np.array([each[name] for each in decided]) for name in means}
        return cls(targets[0], families, classes, inflation, decisions, means)

    @property
    def metric(self) -> str:
        return next(iter(self.scores["connectivity"]))

    def _influence(self, features: str, metric: str) -> Array:
        return np.mean(
            [
                influences(each, self.truth, self.classes)[metric]
                for each in self.decisions[features]
            ],
            axis=0,
        )

    def rows(self, features: str, draws: slice) -> Iterator[dict[str, Any]]:
        """`draws` says which labellings are the null."""
        for metric, values in self.scores[features].items():
            own = self._influence(features, metric)
            found = interval(metric, values[0], own, self.truth, self.families, self.inflation)
            good = -values if metric == "mae" else values
            yield {
                "features": features,
                "metric": metric,
                "value": values[0],
                **found,
                "p": float(permutation_p(good[0], good[draws])),
            }

    def gain(self) -> Estimate:
        """What connectivity adds to the covariates, in the main metric."""
        both, alone = (self.scores[name][self.metric][0] for name in ("both", "covariates"))
        influence = self._influence("both", self.metric) - self._influence(
            "covariates", self.metric
        )
        return from_influence(both - alone, influence, self.families, self.inflation)


def evaluate(data: Data, targets: Array, folds: Array) -> Evaluation:
    """`folds` is (repeats, people); with any TRAINS_ONLY, the others are an independent cohort."""
    tested = folds[0] != TRAINS_ONLY
    repeats = (held_out(data, targets, each) for each in folds)
    inflation = CROSS_VALIDATED if tested.all() else 1.0
    return Evaluation.of(
        repeats,
        targets[:, tested],
        np.unique(data.families[tested], return_inverse=True)[1],
        data.classes,
        inflation,
    )


def learning_curve(
    data: Data, target: Array, folds: Array, seed: int, fractions: Sequence[float] = FRACTIONS
) -> Iterator[tuple[int, float]]:
    """The mean size of a training set, and the main metric, as families are added."""
    families, tested = data.families, folds != TRAINS_ONLY
    rank = np.random.default_rng([seed, 2]).permutation(families.max() + 1)[families]
    for trains in (rank < fraction * (families.max() + 1) for fraction in fractions):
        sizes = [((folds != fold) & trains).sum() for fold in np.unique(folds[tested])]
        if min(sizes) >= 5:
            decisions = held_out(data, target[None], folds, trains)["connectivity"][0]
            score, *_ = scores(decisions, target[tested], data.classes).values()
            yield round(np.mean(sizes)), float(score)
