"""Ridge regression of many labellings at once. All that it learns comes from its training set."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bids_fc.methods.arrays import Array

# Multiples of the features' mean sum of squares per training person.
PENALTIES = 10 ** np.arange(-3, 2.1, 0.5)
FEATURES = ("connectivity", "covariates", "both")
_BLOCK = 2048


@dataclass(frozen=True)
class Data:
    """`edges` is (people, features), `covariates` (people, terms); `classes` is 0 for a score."""

    edges: Array
    covariates: Array
    families: Array
    classes: int

    @cached_property
    def kernel(self) -> Array:
        blocks = (
            self.edges[:, k : k + _BLOCK].astype(float)
            for k in range(0, self.edges.shape[1], _BLOCK)
        )
        return np.asarray(sum(block @ block.T for block in blocks))

    @property
    def outputs(self) -> Array:
        """The class that each output stands for. Two classes need only one."""
        return np.arange(self.classes == 2, max(self.classes, 1))


@dataclass(frozen=True)
class Linear:
    """A fitted model: `edges` (features, outputs), and by FEATURES its covariates and constant."""

    edges: Array
    terms: dict[str, Array]

    def decide(self, edges: Array, covariates: Array) -> dict[str, Array]:
        """By FEATURES, (people, outputs)."""
        design, own = np.column_stack([covariates, np.ones(len(edges))]), edges @ self.edges
        return {
            name: design @ terms + own * (name != "covariates")
            for name, terms in self.terms.items()
        }


class Ridge:
    """One training set: edges centred on its mean and freed of its fit to the covariates."""

    def __init__(self, data: Data, train: Array) -> None:
        self._data, self._train = data, train
        own = data.covariates[train]
        spread = np.ptp(own, axis=0)
        self._centre, self._scale = own.mean(axis=0), np.where(spread > 0, spread, np.inf)
        own = (own - self._centre) / self._scale
        self._slopes = np.linalg.pinv(own, rtol=1e-8) / self._scale[:, None]
        self._known = linalg.orth(np.column_stack([np.ones(len(own)), own]), 1e-8)
        self._is_tall = len(train) > data.edges.shape[1]
        if self._is_tall:
            residuals = self._rest(data.edges[train].astype(float))
            gram = residuals.T @ residuals
        else:
            gram = self._rest(self._rest(data.kernel[np.ix_(train, train)]).T)
        variance, vectors = np.linalg.eigh(gram)
        real = variance > max(1e-9 * variance[-1], 1e-12)
        self._variance, self._axes = variance[real], vectors[:, real]
        self._basis = (
            residuals @ self._axes / np.sqrt(self._variance) if self._is_tall else self._axes
        )
        self._penalties = PENALTIES * self._variance.sum() / len(train)

    def _rest(self, values: Array) -> Array:
        return values - self._known @ (self._known.T @ values)

    @cached_property
    def _families(self) -> list[Array]:
        """For each size of family, its people as (families, size)."""
        families = self._data.families[self._train]
        order, size = np.argsort(families, kind="stable"), np.bincount(families)[families]
        return [order[size[order] == each].reshape(-1, each) for each in np.unique(size)]

    def _left_out(self, residuals: Array, shrinkage: Array) -> Array:
        """What these residuals would be in a fit without each person's family."""
        basis, result = (
            np.hstack([self._known, self._basis * np.sqrt(shrinkage)]),
            np.empty_like(residuals),
        )
        for members in self._families:
            free = np.eye(members.shape[1]) - basis[members] @ basis[members].transpose(0, 2, 1)
            # Whoever a covariate fits exactly has no residual, with or without them.
            result[members] = (
                np.linalg.inv(free + 1e-10 * np.eye(members.shape[1])) @ residuals[members]
            )
        return result

    def _solve(self, targets: Array) -> tuple[Array, Array, dict[str, Array]]:
        """For (labellings, people): coefficients on the basis, of covariates, and constants."""
        data, own = self._data, targets[:, self._train].T
        coded = (own[..., None] == data.outputs if data.classes else own[..., None]).astype(float)
        flat = coded.reshape(len(own), -1)
        rest, projected = self._rest(flat), self._basis.T @ flat
        lowest, chosen, errors = (
            np.full(len(targets), np.inf),
            np.ones(len(targets)),
            np.zeros_like(coded),
        )
        for penalty in self._penalties:
            shrinkage = self._variance / np.maximum(self._variance + penalty, 1e-300)
            left = self._left_out(rest - self._basis * shrinkage @ projected, shrinkage).reshape(
                coded.shape
            )
            loss = np.einsum("plo,plo->l", left, left)
            better = loss < lowest
            lowest[better], chosen[better], errors[:, better] = (
                loss[better],
                penalty,
                left[:, better],
            )
        weights = projected / (self._variance[:, None] + np.repeat(chosen, coded.shape[2]))
        constants = dict.fromkeys(FEATURES, coded.mean(axis=0))
        if data.classes:
            plain = self._left_out(rest, 0 * self._variance).reshape(coded.shape)
            held_out = plain - errors + coded.mean(axis=0), coded - plain, coded - errors
            for name, predicted in zip(FEATURES, held_out, strict=True):
                constants[name] = constants[name] - _midpoints(predicted, own, data)
        return (
            weights,
            self._slopes @ flat,
            {name: each.ravel() for name, each in constants.items()},
        )

    def _parts(self, slopes: Array) -> Iterator[tuple[str, bool, Array]]:
        for name in FEATURES if self._data.covariates.size else FEATURES[:1]:
            yield name, name != "covariates", slopes * (name != "connectivity")

    def decide(self, targets: Array, people: Array) -> dict[str, Array]:
        """By FEATURES, (labellings, people, outputs). A class is chosen by its output's sign."""
        data, train, (weights, slopes, constants) = self._data, self._train, self._solve(targets)
        covariates = data.covariates[people] - self._centre
        table = data.edges if self._is_tall else data.kernel[:, train]
        known = table[train].astype(float)
        residuals = table[people] - known.mean(axis=0) - covariates @ (self._slopes @ known)
        own = residuals @ (self._axes * np.sqrt(self._variance) ** self._is_tall) @ weights
        return {
            name: (own * has_edges + covariates @ terms + constants[name])
            .reshape(len(people), len(targets), -1)
            .transpose(1, 0, 2)
            for name, has_edges, terms in self._parts(slopes)
        }

    def model(self, target: Array) -> Linear:
        """What `decide` does for one labelling, as weights that can be saved."""
        (weights, slopes, constants), known = (
            self._solve(target[None]),
            self._data.edges[self._train],
        )
        edges = np.einsum("pf,po->fo", known, self._basis @ weights)
        own, terms = np.einsum("pf,fo->po", known, edges), {}
        for name, has_edges, direct in self._parts(slopes):
            net = direct - has_edges * self._slopes @ own
            terms[name] = np.vstack(
                [net, constants[name] - has_edges * own.mean(axis=0) - self._centre @ net]
            )
        return Linear(edges, terms)

    def pattern(self, model: Linear) -> Array:
        """(features, outputs): how each changes with one SD of the prediction (Haufe 2014)."""
        known = self._data.edges[self._train]
        own = self._rest(np.einsum("pf,fo->po", known, model.edges))
        return np.einsum("pf,po->fo", known, own / np.maximum(own.std(axis=0), 1e-300)) / len(own)


def _midpoints(predicted: Array, labels: Array, data: Data) -> Array:
    """Halfway between each output's class and the others, all of which count equally."""
    members = (labels[..., None] == np.arange(data.classes)).astype(float)
    sizes = members.sum(axis=0)
    means = np.einsum("plc,plo->lco", members, predicted) / np.maximum(sizes, 1)[..., None]
    inside = means[:, data.outputs, np.arange(len(data.outputs))]
    others = (means.sum(axis=1) - inside) / np.maximum(
        (sizes > 0).sum(axis=1, keepdims=True) - 1, 1
    )
    # A class that the training set lacks is never chosen.
    return np.where(sizes[:, data.outputs] > 0, (inside + others) / 2, 10)
