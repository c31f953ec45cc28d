"""Disease foci: regions at which a group's connections change (Rangaprakash 2017)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array
from bids_fc.methods.compiled import compiled
from bids_fc.methods.families import Exchange, renumbered
from bids_fc.methods.foci.model import fit_once
from bids_fc.methods.resampling import permutation_p, resample, signs
from bids_fc.methods.statistics import spreads_differ

_BATCH, _BOOTSTRAPS = 25, (10, 200)


@dataclass(frozen=True)
class Foci:
    """The result of `find_foci`. All but `abnormal` have shape (regions,).

    Attributes
    ----------
    posterior : the model's probability that the region is a focus.
    evidence : the test statistic; the region's changed connections to healthy regions, in
        standard deviations above the rate among healthy regions.
    p, p_fwe : its permutation p-value, alone and against the maximum over regions; 1 unless
        the posterior is above a half.
    p_paper : the paper's Bonferroni-corrected permutation p-value of the posterior.
    abnormal : (regions, regions), the probability that each connection is abnormal.
    error : the standard deviation of `evidence` when people are resampled.
    """

    posterior: Array
    evidence: Array
    p: Array
    p_fwe: Array
    p_paper: Array
    abnormal: Array
    error: Array | None = None


class _Model:
    def __init__(self, connectivity: Array, directed: bool, restarts: int) -> None:
        self.regions, self.restarts = connectivity.shape[1], restarts
        off_diagonal = ~np.eye(self.regions, dtype=bool)
        self.ends = np.array(np.nonzero(off_diagonal if directed else np.triu(off_diagonal)), "u2")
        values = connectivity[:, *self.ends].astype(float)
        np.tanh(values, out=values)
        if not values.std() > 0:
            raise DataError("the connectivity is missing or constant", "Drop such regions first.")
        # The unit changes no posterior, but it would change what a relative tolerance means.
        values -= values.mean()
        values /= values.std()
        self.powers = values, values**2
        self.totals = [each.sum(axis=0) for each in self.powers]

    def fit(self, in_other: Array, rng: np.random.Generator) -> list[tuple[Array, Array, Array]]:
        """For each labelling (labellings, people): posterior, evidence, abnormal edges."""
        sums, squares = (in_other @ each for each in self.powers)
        return [
            self._best_start(
                np.array([len(labels) - labels.sum(), labels.sum()]),
                np.array([self.totals[0] - own_sums, own_sums]),
                np.array([self.totals[1] - own_squares, own_squares]),
                rng,
            )
            for labels, own_sums, own_squares in zip(in_other, sums, squares, strict=True)
        ]

    def reweighted(self, in_other: Array, weights: Array, rng: np.random.Generator) -> Array:
        """The evidence with people weighted, as in the Bayesian bootstrap."""
        member = np.array([1 - in_other, in_other])
        counts = member.sum(axis=1)
        shares = member * weights * (counts / (member @ weights))[:, None]
        return self._best_start(counts, shares @ self.powers[0], shares @ self.powers[1], rng)[1]

    def flipped(self, in_other: Array, signs: Array, rng: np.random.Generator) -> list[Array]:
        """Posterior and evidence for each row of `signs`, which flip people round the mean."""
        member = np.array([1 - in_other, in_other])
        counts = member.sum(axis=1)
        means, seconds = (member @ each / counts[:, None] for each in self.powers)
        # Weighted by precision, or the noisy group's chance shift would pull the centre along.
        weights = (counts[:, None] - 1) / np.maximum(seconds - means**2, 1e-12)
        mean = np.average(means, axis=0, weights=weights)
        residuals = self.powers[0] - mean
        centre = np.outer(counts, mean)
        squares = centre * mean + member @ residuals**2
        return [
            np.array(self._best_start(counts, centre + shift, squares + 2 * mean * shift, rng)[:2])
            for shift in ((member * signs[:, None]).reshape(-1, len(in_other)) @ residuals).reshape(
                len(signs), 2, -1
            )
        ]

    def _best_start(
        self, counts: Array, sums: Array, squares: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        fits: list[tuple[Any, ...]] = []
        means = sums / counts[:, None]
        spread = max(
            (squares.sum() - np.vdot(sums, means)) / (counts.sum() - 2) / len(sums.T), 1e-6
        )
        ranked = np.sort(means.astype(np.float32), axis=None)
        sums, squares = sums.astype(np.float32), squares.astype(np.float32)
        for start in range(self.restarts):
            # Quantiles suit a skewed measure as well as a symmetric one. The starts range from
            # outer states that hold a quarter of the edges to ones that hold a few in a thousand.
            tail = 0.25 * 0.01 ** ((start + rng.random()) / self.restarts)
            mean = ranked[(np.array([tail / 2, 0.5, 1 - tail / 2]) * len(ranked)).astype(int)]
            states = np.array([mean, [spread] * 3, [tail, 1 - 2 * tail, tail]])
            posterior = rng.uniform(0.001, 0.05, size=(self.regions,))
            eta = rng.uniform(0.2, 0.5)
            bound, changed, abnormal = fit_once(
                counts, sums, squares, self.ends, states, posterior, eta
            )
            fits.append((bound, posterior, changed, abnormal))
        _, posterior, changed, abnormal = max(fits, key=lambda fit: fit[0])
        return posterior, _evidence(self.ends, posterior, changed), abnormal


@compiled
def _evidence(ends: Array, posterior: Array, changed: Array) -> Array:
    """Unlike the posterior this does not saturate, and unlike its log-odds it has no eta."""
    healthy, partners, found = 1 - posterior, np.zeros(len(posterior)), np.zeros(len(posterior))
    for side in range(2):
        for e in range(len(changed)):
            own, other = ends[side, e], healthy[ends[1 - side, e]]
            partners[own] += other
            found[own] += other * changed[e]
    rate = (healthy * found).sum() / (healthy * partners).sum()
    return (found - rate * partners) / np.sqrt(rate * (1 - rate) * partners + 1)


def _if_focus(posterior: Array, evidence: Array) -> Array:
    """Evidence counts only for the model's foci; else a focus would implicate its neighbours."""
    return np.where(posterior > 0.5, np.maximum(evidence, 0), 0)


def find_foci(
    reference: Array,
    other: Array,
    directed: bool = True,
    permutations: int = 10000,
    restarts: int = 3,
    seed: int = 0,
    families: Array | None = None,
    strata: Array | None = None,
) -> Foci:
    """Fit the foci model to two groups, and to permutations of their people by the same procedure.

    If one group is noisier, permuting would mix that away, so each person's distance from the
    mean is also flipped in sign, and the larger p-value stands.

    Parameters
    ----------
    reference, other : (people, regions, regions), one matrix per person, before ``tanh`` and
        with any covariates removed. The diagonal is ignored.
    directed : false for a symmetric measure, of which the upper triangle is used.
    families, strata : (people,), the reference group first. Families are permuted whole, and
        people only within their stratum, such as a site.
    """
    model = _Model(np.concatenate([reference, other]), directed, restarts)
    labels = np.repeat([0.0, 1.0], [len(reference), len(other)])
    free = Exchange.free(len(labels))
    exchange = Exchange(
        free.families if families is None else renumbered(np.asarray(families)),
        free.strata if strata is None else renumbered(np.asarray(strata)),
    )
    ((posterior, evidence, edges),) = model.fit(labels[None], np.random.default_rng([seed, 0, 1]))

    def draw(rng: np.random.Generator, count: int) -> Array:
        shuffled = np.array([labels[exchange.permutation(rng)] for _ in range(count)])
        return np.array([fit[:2] for fit in model.fit(shuffled, rng)])

    def flip(rng: np.random.Generator, count: int) -> Array:
        return np.array(
            model.flipped(labels, signs(rng, count, len(labels))[:, exchange.families], rng)
        )

    null = resample(draw, permutations, _BATCH, seed, "foci permutations")
    nulls = [null]
    if spreads_differ(model.powers[0], labels):
        nulls.append(resample(flip, permutations, _BATCH, seed + 2, "foci sign flips"))

    def bootstrap(rng: np.random.Generator, count: int) -> Array:
        weights = rng.exponential(size=(count, len(labels)))[:, exchange.families]
        return np.array([model.reweighted(labels, each, rng) for each in weights])

    draws = int(np.clip(permutations // 10, *_BOOTSTRAPS))
    error = resample(bootstrap, draws, _BATCH, seed + 1, "foci intervals").std(axis=0, ddof=1)
    abnormal = np.zeros((model.regions,) * 2)
    abnormal[*model.ends] = edges
    statistic = _if_focus(posterior, evidence)
    drawn = [_if_focus(each[:, 0], each[:, 1]) for each in nulls]
    return Foci(
        posterior,
        evidence,
        np.max([permutation_p(statistic, each) for each in drawn], axis=0),
        np.max([permutation_p(statistic, each.max(axis=1)[:, None]) for each in drawn], axis=0),
        np.minimum((null[:, 0] > posterior).mean(axis=0) * model.regions, 1),
        abnormal if directed else abnormal + abnormal.T,
        error,
    )
