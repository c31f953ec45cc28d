"""Ridge regression of many labellings at once. All that it learns comes from its training set."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bids_fc.methods.arrays import Array
from bids_fc.methods.blocks import blocks
from bids_fc.methods.compute import Allocator
from bids_fc.methods.families import families_by_size
from bids_fc.methods.predict.solvers import (
    OverFeatures,
    OverPeople,
    PenalisedFit,
    edges_in_blocks,
    kernel_of,
    weighted_sums,
)

# Multiples of the features' mean sum of squares per training person.
PENALTIES = 10 ** np.arange(-3, 2.1, 0.5)
FEATURES = ("connectivity", "covariates", "both")
_LABELLINGS_AT_ONCE = 256


@dataclass(frozen=True)
class Data:
    """`edges` is (people, features), `covariates` (people, terms); `classes` is 0 for a score.

    If the features depend on who trains, `learn` gives everyone's from those people's indices.
    `zeros` makes large arrays, as in `Compute`.
    """

    edges: Array
    covariates: Array
    families: Array
    classes: int
    learn: Callable[[Array], Array] | None = None
    zeros: Allocator = np.zeros

    @cached_property
    def kernel(self) -> Array:
        """The products of everyone's edges, which all folds share."""
        return kernel_of(self.edges, self.zeros)

    @property
    def models(self) -> tuple[str, ...]:
        """Those of FEATURES that can be fitted."""
        return FEATURES if self.covariates.size else FEATURES[:1]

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
        design = np.column_stack([covariates, np.ones(len(edges))])
        of_edges = np.vstack([edges[rows] @ self.edges for rows in blocks(*edges.shape)])
        return {
            name: design @ terms + of_edges * (name != "covariates")
            for name, terms in self.terms.items()
        }


class Outputs(NamedTuple):
    """`values` is (labellings, people, outputs), and a class is chosen by its output's sign.

    `standard` is the first of them in SDs of the same outputs on the training set.
    """

    values: Array
    standard: Array


class Ridge:
    """One training set: edges centred on its mean and freed of its fit to the covariates."""

    def __init__(self, data: Data, train: Array) -> None:
        data = replace(data, edges=data.learn(train), learn=None) if data.learn else data
        self._data, self._train = data, train
        covariates = data.covariates[train]
        spread = np.ptp(covariates, axis=0)
        self._centre, self._scale = covariates.mean(axis=0), np.where(spread > 0, spread, np.inf)
        covariates = (covariates - self._centre) / self._scale
        self._slopes = np.linalg.pinv(covariates, rtol=1e-8) / self._scale[:, None]
        self._known = linalg.orth(np.column_stack([np.ones(len(covariates)), covariates]), 1e-8)
        self._solver: OverFeatures | OverPeople = (
            OverFeatures(data.edges, train, self._known, data.zeros)
            if len(data.edges) > data.edges.shape[1]
            else OverPeople(data.edges, data.kernel, train, self._known)
        )
        self._families = list(families_by_size(data.families[train]))

    def _rest(self, values: Array) -> Array:
        return values - self._known @ (self._known.T @ values)

    def _leaving_out(self, fit: PenalisedFit | None) -> Callable[[Array], Array]:
        """Return what turns a fit's residuals into those of fits without each person's family.

        With no `fit`, that is the fit of the covariates alone.
        """
        inflations = []
        for members in self._families:
            known = self._known[members]
            shares, axes = np.linalg.eigh(np.eye(members.shape[1]) - known @ known.mT)
            # What a covariate fits exactly has no residual, with or without the family.
            axes *= shares[:, None] > 1e-9
            free = np.where(shares > 1e-9, shares, 1)[:, None] * np.eye(members.shape[1])
            free -= axes.mT @ fit.hats(members) @ axes if fit else 0
            inflations.append(axes @ np.linalg.inv(free) @ axes.mT)

        def left_out(residuals: Array) -> Array:
            result = np.empty_like(residuals)
            for members, inflation in zip(self._families, inflations, strict=True):
                product = np.multiply if members.shape[1] == 1 else np.matmul
                result[members] = product(inflation, residuals[members])
            return result

        return left_out

    def _best_fits(self, rest: Array) -> tuple[Array, Array]:
        """Return the weights and left-out errors of each labelling, at its own best penalty.

        `rest` has a column for each output of each labelling, and so have both results.
        """
        outputs, total = len(self._data.outputs), self._solver.total_variance
        penalties = PENALTIES * (total if total > 1e-12 else 1) / len(rest)
        lowest, errors, weights = np.full(rest.shape[1], np.inf), np.zeros_like(rest), None
        for fit in self._solver.fits(rest, penalties):
            left_out = self._leaving_out(fit)
            for columns in blocks(rest.shape[1], 1, _LABELLINGS_AT_ONCE * outputs):
                residuals, fitted = fit.solve(columns)
                left = left_out(residuals)
                loss = np.einsum("pc,pc->c", left, left).reshape(-1, outputs).sum(axis=1)
                is_better = (loss := np.repeat(loss, outputs)) < lowest[columns]
                weights = np.zeros((len(fitted), rest.shape[1])) if weights is None else weights
                for best, own in ((lowest, loss), (errors, left), (weights, fitted)):
                    np.copyto(best[..., columns], own, where=is_better)
        assert weights is not None, "the highest penalties always have a fit"
        return weights, errors

    def _solve(self, targets: Array) -> tuple[Array, Array, dict[str, Array]]:
        """For (labellings, people): the solver's weights, those of covariates, and constants."""
        data, labels = self._data, targets[:, self._train].T
        coded = labels[..., None] == data.outputs if data.classes else labels[..., None]
        flat = coded.reshape(len(labels), -1)
        weights, errors = self._best_fits(self._rest(flat))
        constants = {name: coded.mean(axis=0) for name in data.models}
        without_edges = self._leaving_out(None)
        for part in blocks(len(targets), 1, _LABELLINGS_AT_ONCE) if data.classes else ():
            own, error = coded[:, part], errors.reshape(coded.shape)[:, part]
            plain = without_edges(self._rest(own.reshape(len(own), -1))).reshape(own.shape)
            held_out = plain - error + own.mean(axis=0), own - plain, own - error
            for name, predicted in zip(data.models, held_out, strict=False):
                constants[name][part] -= _midpoints(predicted, labels[:, part], data)
        return weights, self._slopes @ flat, {name: own.ravel() for name, own in constants.items()}

    def _parts(self, slopes: Array) -> Iterator[tuple[str, bool, Array]]:
        for name in self._data.models:
            yield name, name != "covariates", slopes * (name != "connectivity")

    def _of_edges(self, people: Array, weights: Array) -> Array:
        """Return (people, columns): what their edges give, less the covariates' part in that."""
        explained = self._solver.known_outputs(weights)
        covariates = self._data.covariates[people] - self._centre
        fitted = self._known.mean(axis=0) + covariates @ (self._slopes @ self._known)
        return self._solver.outputs(people, weights) - fitted @ explained

    def decide(self, targets: Array, people: Array) -> dict[str, Outputs]:
        """By FEATURES, the outputs for these people of a fit to each of (labellings, everyone)."""
        data, train, found = self._data, self._train, {}
        weights, slopes, constants = self._solve(targets)
        first, covariates = slice(len(data.outputs)), data.covariates - self._centre
        of_edges, trained = (
            self._of_edges(people, weights),
            self._of_edges(train, weights[:, first]),
        )
        for name, has_edges, terms in self._parts(slopes):
            decided = of_edges * has_edges + covariates[people] @ terms
            spread = (trained * has_edges + covariates[train] @ terms[:, first]).std(axis=0)
            values = (decided + constants[name]).reshape(len(people), len(targets), -1)
            standard = decided[:, first] / np.where(spread > 1e-12, spread, np.inf)
            found[name] = Outputs(values.transpose(1, 0, 2), standard)
        return found

    def _outputs(self, edges: Array) -> Array:
        parts = edges_in_blocks(self._data.edges, self._train)
        return np.vstack([block @ edges for _, block in parts])

    def model(self, target: Array) -> Linear:
        """What `decide` does for one labelling, as weights that can be saved."""
        weights, slopes, constants = self._solve(target[None])
        edges = self._solver.edge_weights(weights).astype(float)
        outputs, terms = self._outputs(edges), {}
        for name, has_edges, direct in self._parts(slopes):
            net = direct - has_edges * self._slopes @ outputs
            terms[name] = np.vstack(
                [net, constants[name] - has_edges * outputs.mean(axis=0) - self._centre @ net]
            )
        return Linear(edges, terms)

    def pattern(self, model: Linear) -> Array:
        """(features, outputs): how each changes with one SD of the prediction (Haufe 2014)."""
        outputs = self._rest(self._outputs(model.edges))
        outputs /= np.maximum(outputs.std(axis=0), 1e-300)
        return weighted_sums(self._data.edges, self._train, outputs) / len(outputs)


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
