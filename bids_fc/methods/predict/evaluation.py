"""Held-out scores, with intervals and permutation tests."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from bids_fc.methods.arrays import Array
from bids_fc.methods.compute import Compute
from bids_fc.methods.families import stratified_folds
from bids_fc.methods.intervals import CROSS_VALIDATED, Estimate, from_influence
from bids_fc.methods.predict.ridge import Data, Outputs, Ridge
from bids_fc.methods.predict.scores import influences, interval, scores
from bids_fc.methods.predict.solvers import threads_for
from bids_fc.methods.resampling import permutation_p

TRAINS_ONLY = -1
FRACTIONS = (1 / 8, 1 / 4, 1 / 2, 1)
SCALE_FREE = ("r", "auc")


def random_folds(families: Array, folds: int, repeats: int, seed: int) -> Array:
    """Return folds (repeats, people). They ignore the target, so permutations can share them."""
    rng = np.random.default_rng(seed)
    return np.array([stratified_folds(0 * families, folds, rng, families) for _ in range(repeats)])


def held_out(
    data: Data, targets: Array, folds: Array, compute: Compute, trains: Array | bool = True
) -> Iterator[dict[str, Outputs]]:
    """Yield the tested people's outputs for each of FEATURES, for each repeat of `folds`.

    `folds` is (repeats, people). Jobs can share the folds; those of other jobs are left at zero.
    """
    tested, names = np.flatnonzero(folds[0] != TRAINS_ONLY), data.models
    parts = [(repeat, fold) for repeat, own in enumerate(folds) for fold in np.unique(own[tested])]

    def one_fold(number: int) -> Array:
        """Return (models, 1 + labellings, people, outputs), with the standard outputs first."""
        repeat, fold = parts[number]
        train, people = (folds[repeat] != fold) & trains, folds[repeat] == fold
        found = Ridge(data, np.flatnonzero(train)).decide(targets, np.flatnonzero(people))
        return np.array([np.vstack([own.standard[None], own.values]) for own in found.values()])

    with threads_for(data.edges, compute) as compute:
        done = compute.shared(one_fold, range(len(parts)), "folds")
        for repeat, results in groupby(done, lambda result: parts[result[0]][0]):
            shape = len(names), 1 + len(targets), len(tested), len(data.outputs)
            outputs = data.zeros(shape, float)
            for number, values in results:
                outputs[:, :, folds[repeat, tested] == parts[number][1]] = values
            yield {
                n: Outputs(own[1:], own[0].copy()) for n, own in zip(names, outputs, strict=True)
            }


@dataclass(frozen=True)
class Evaluation:
    """By FEATURES, each metric of every labelling, and the true one's `Outputs`.

    `decisions` and `standard` are (repeats, people, outputs).
    """

    truth: Array
    families: Array
    classes: int
    inflation: float
    decisions: dict[str, Array]
    standard: dict[str, Array]
    scores: dict[str, dict[str, Array]]

    @classmethod
    def of(
        cls,
        repeats: Iterable[dict[str, Outputs]],
        targets: Array,
        families: Array,
        classes: int,
        inflation: float,
    ) -> "Evaluation":
        """Score the repeats against `targets` (labellings, people), whose first row is true."""
        decided, scored = [], []
        for repeat in repeats:
            decided.append(
                {
                    name: (outputs.values[0].copy(), outputs.standard)
                    for name, outputs in repeat.items()
                }
            )
            scored.append(
                {name: scores(outputs.values, targets, classes) for name, outputs in repeat.items()}
            )
        means = {
            name: {
                metric: np.mean([repeat_scores[name][metric] for repeat_scores in scored], axis=0)
                for metric in metrics
            }
            for name, metrics in scored[0].items()
        }
        decisions, standard = (
            {name: np.array([pairs[name][k] for pairs in decided]) for name in means}
            for k in (0, 1)
        )
        return cls(targets[0], families, classes, inflation, decisions, standard, means)

    @property
    def metric(self) -> str:
        return next(iter(self.scores["connectivity"]))

    def _influence(self, decisions: Array, metric: str) -> Array:
        return np.mean(
            [influences(repeat, self.truth, self.classes)[metric] for repeat in decisions], axis=0
        )

    def _interval(self, features: str, metric: str) -> dict[str, float]:
        """A metric that ignores scale is too low when folds of unlike scales are pooled.

        So its interval also holds that of the folds' standardised outputs, which lack that bias.
        """
        found = []
        for outputs in (self.decisions, self.standard)[: 1 + (metric in SCALE_FREE)]:
            repeats = outputs[features]
            value = np.mean(
                [scores(repeat, self.truth, self.classes)[metric] for repeat in repeats]
            )
            influence = self._influence(repeats, metric)
            found.append(
                interval(metric, float(value), influence, self.truth, self.families, self.inflation)
            )
        low = min(bounds["ci_low"] for bounds in found)
        high = max(bounds["ci_high"] for bounds in found)
        return {"effect": self.scores[features][metric][0], "ci_low": low, "ci_high": high}

    def rows(self, features: str, null: slice) -> Iterator[dict[str, Any]]:
        """Yield a table's row for each metric. `null` picks the labellings that give its p."""
        for metric, values in self.scores[features].items():
            good = -values if metric == "mae" else values
            yield {
                "features": features,
                "metric": metric,
                "value": values[0],
                **self._interval(features, metric),
                "p": float(permutation_p(good[0], good[null])) if len(good[null]) else np.nan,
                "chance": values[null].mean() if len(values[null]) else np.nan,
            }

    def gain(self) -> Estimate:
        """What connectivity adds to the covariates, in the main metric."""
        both, alone = (self.scores[name][self.metric][0] for name in ("both", "covariates"))
        influence = np.subtract(
            *(self._influence(self.decisions[name], self.metric) for name in ("both", "covariates"))
        )
        return from_influence(both - alone, influence, self.families, self.inflation)


def evaluate(data: Data, targets: Array, folds: Array, compute: Compute) -> Evaluation:
    """Cross-validate every row of `targets` (labellings, people), with `folds` (repeats, people).

    If anyone's fold is TRAINS_ONLY, the others count as an independent cohort.
    """
    tested = folds[0] != TRAINS_ONLY
    inflation = CROSS_VALIDATED if tested.all() else 1.0
    return Evaluation.of(
        held_out(data, targets, folds, compute),
        targets[:, tested],
        np.unique(data.families[tested], return_inverse=True)[1],
        data.classes,
        inflation,
    )


def learning_curve(
    data: Data, target: Array, folds: Array, found: Evaluation, compute: Compute
) -> Iterator[tuple[int, float]]:
    """The mean size of a training set, and the main metric, as families are added.

    It ends with the first repeat of what was `found`, whose `folds` these are.
    """
    families, tested = data.families, folds != TRAINS_ONLY
    rank = np.random.default_rng([compute.seed, 2]).permutation(families.max() + 1)[families]
    for fraction in FRACTIONS:
        trains = rank < fraction * (families.max() + 1)
        sizes = [((folds != fold) & trains).sum() for fold in np.unique(folds[tested])]
        if min(sizes) >= 5:
            decisions = found.decisions["connectivity"]
            if not trains.all():
                named = compute.named("curve", str(fraction))
                (outputs,) = held_out(data, target[None], folds[None], named, trains)
                decisions = outputs["connectivity"].values
            score = scores(decisions[0], target[tested], data.classes)[found.metric]
            yield round(np.mean(sizes)), float(score)
