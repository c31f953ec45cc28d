"""The one linear model: robust errors (HC3, or its clustered form) and the wild bootstrap."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from bids_fc.errors import DataError
from bids_fc.methods.arrays import Array
from bids_fc.methods.blocks import blocks
from bids_fc.methods.compute import Compute
from bids_fc.methods.families import by_family, families_by_size, renumbered
from bids_fc.methods.intervals import Estimate, in_tail

# Features are taken in blocks whose products stay in the processor's cache.
_BLOCK = 1024
# A term repeats others if no more than this share of it is its own.
RANK_TOLERANCE = 1e-11
# A fitted variance is at least this share of the mean, so that nobody's weight is boundless.
_LEAST_NOISE = 0.2
# Less than this changes a t of 4 by under 0.05.
_NEGLIGIBLE_SKEWNESS = 0.01
_MOST_SKEWED = 0.75


class RobustModel:
    """One contrast of a linear model, for any number of features at once.

    It assumes neither equal variances nor, within a family, independence.

    Parameters
    ----------
    design : (people, terms), with its intercept.
    contrast : (terms,), the weights of the coefficients that make the effect.
    families : (people,), or None if everyone is independent.
    tail : 1 or -1 to test only for an effect of that sign; 0 for both.

    Attributes
    ----------
    dof : Satterthwaite's degrees of freedom (Bell and McCaffrey 2002), which are about those of
        the smaller group.
    leverage : (people,)
    weights : (people,), each one's weight in the effect.
    """

    def __init__(
        self, design: Array, contrast: Array, families: Array | None = None, tail: int = 0
    ) -> None:
        design, self.tail = np.asarray(design, float), tail
        self.families = np.arange(len(design)) if families is None else renumbered(families)
        norms = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        design, contrast = design / norms, np.asarray(contrast) / norms
        self._design, self._contrast = design, contrast
        self.weights, span = (
            contrast @ np.linalg.pinv(design, rtol=RANK_TOLERANCE),
            linalg.orth(design, RANK_TOLERANCE),
        )
        if not np.allclose(self.weights @ design, contrast, atol=1e-6 * np.abs(contrast).max()):
            raise DataError("the effect is constant, or repeats other terms", "Change the model.")
        if len(design) <= span.shape[1] or not self.families.any():
            cause = f"{len(design)} people are too few for a model with {design.shape[1]} terms"
            raise DataError(cause, "Use fewer covariates or more people.")
        effect = self.weights / np.linalg.norm(self.weights)
        others = span @ linalg.null_space((effect @ span)[None])
        self._basis = np.column_stack([others, effect])
        self.leverage = (self._basis**2).sum(axis=1)
        self._left_out_residuals = self._left_out(self._basis)
        self._inflated = self._left_out_residuals @ effect
        self._crossed = by_family(self._inflated[:, None] * self._basis, self.families)
        diagonal = by_family(self._inflated**2, self.families)
        shared = (self._crossed**2).sum(axis=1)
        squares = (
            diagonal @ diagonal
            - 2 * diagonal @ shared
            + ((self._crossed.T @ self._crossed) ** 2).sum()
        )
        self.dof = float((diagonal - shared).sum() ** 2 / squares)

    def _left_out(self, basis: Array) -> sparse.csr_array:
        """The matrix that turns a fit's residuals into those of fits without each one's family."""
        entries = []
        for members in families_by_size(self.families):
            own, size = basis[members], members.shape[1]
            eigenvalues, axes = np.linalg.eigh(np.eye(size) - own @ own.mT)
            inverse = axes / np.where(eigenvalues > 1e-9, eigenvalues, np.inf)[:, None] @ axes.mT
            entries.append((inverse, np.repeat(members, size, axis=1), np.tile(members, size)))
        cells, rows, columns = (np.concatenate(each, None) for each in zip(*entries, strict=True))
        return sparse.csr_array((cells, (rows, columns)), shape=(len(basis), len(basis)))

    def _variance(self, residuals: Array) -> Array:
        return (by_family(self._inflated[:, None] * residuals, self.families) ** 2).sum(axis=0)

    def among(self, rows: Array) -> "RobustModel":
        """Return the same model of only some of the people."""
        return RobustModel(self._design[rows], self._contrast, self.families[rows], self.tail)

    def residuals(self, values: Array) -> Array:
        """Return (people,): each one's error, had their family been left out of the fit."""
        return self._left_out_residuals @ (values - self._basis @ (self._basis.T @ values))

    def fit(self, values: Array, rows: Array | slice = slice(None)) -> Estimate:
        """Estimate the effect on each column of (people, features). A constant one has no t.

        `rows` picks this model's people, if there are values for others too.
        """
        effect, error = np.empty((2, values.shape[1]))
        for columns in blocks(values.shape[1], len(values), _BLOCK):
            block = np.asarray(values[rows, columns], float)
            variance = self._variance(block - self._basis @ (self._basis.T @ block))
            variance[np.ptp(block, axis=0) == 0] = np.nan
            effect[columns] = self.weights @ block
            error[columns] = np.sqrt(variance) * np.linalg.norm(self.weights)
        return Estimate(effect, error, self.dof, self.tail)

    def _standard_residuals(self, values: Array) -> tuple[Array, Array]:
        """Return the plain and the left-out residuals of some features, each in units of its SD."""
        some = np.asarray(values[:, :: -(-values.shape[1] // _BLOCK) or 1], float)
        plain = some - self._basis @ (self._basis.T @ some)
        left_out = self._left_out_residuals @ plain
        variances = (plain * left_out).mean(axis=0)
        is_used = (np.ptp(some, axis=0) > 0) & (variances > 0)
        spreads = np.sqrt(variances[is_used])
        return plain[:, is_used] / spreads, left_out[:, is_used] / spreads

    def noise(self, values: Array) -> Array:
        """Return (people,): the variance of people with such a weight in the effect, about 1.

        It is a parabola in the weight, which gives each group its own, pooled over the features.
        """
        plain, left_out = self._standard_residuals(values)
        if not plain.size:
            return np.ones(len(values))
        curve = np.vander(self.weights / np.abs(self.weights).max(), 3)
        variances = curve @ np.linalg.lstsq(curve, (plain * left_out).mean(axis=1), 1e-8)[0]
        return np.maximum(variances, _LEAST_NOISE)

    def skewness(self, values: Array) -> float:
        """Return the skewness of the estimated effect, from that of the features' residuals.

        It is 0 for equal groups of equal noise, however skewed the features are.
        """
        spreads, (plain, left_out) = np.sqrt(self.noise(values)), self._standard_residuals(values)
        if not plain.size:
            return 0.0
        cubes = (plain * left_out**2).mean(axis=1) / spreads**3
        # With few people and features the estimate is mostly chance, so it is shrunk towards 0.
        chance = float(cubes.var() / len(cubes) / max(cubes.mean() ** 2, 1e-300))
        of_features = cubes.mean() * max(1 - chance, 0)
        parts = by_family(self.weights * spreads, self.families)
        return float(of_features * (parts**3).sum() / max(float(parts @ parts), 1e-300) ** 1.5)

    def bootstrap(self, values: Array, compute: Compute) -> Callable[[Array], Array]:
        """Return a function that gives t under the null hypothesis, by the wild bootstrap.

        The function takes signs (permutations, families) and returns t (permutations, features).
        A permutation flips the residuals of the model without the effect, and refits. Each family's
        residuals come from a fit that leaves it out, because plain ones are too small where people
        are few and noisy. That fit also leans on the quiet people, with weights that go with the
        inverse square of the variance. Otherwise it would absorb part of a noisy group's chance
        mean, which is the very thing that the permutations must show. Flipping signs also removes
        any skew, so that is put back.

        The refit needs only the products of those residuals with two rows for each term, so many
        permutations stack into one matrix product in single precision.
        """
        noise, terms = self.noise(values)[:, None], self._basis.shape[1]
        others = np.linalg.qr(self._basis[:, :-1] / noise)[0]
        left_out, parts = self._left_out(others), []
        store = compute.zeros((values.size,), np.float32)
        for columns in blocks(values.shape[1], len(values), _BLOCK):
            block = np.asarray(values[:, columns], float)
            scaled = block / noise
            residuals = noise * (left_out @ (scaled - others @ (others.T @ scaled)))
            spread = np.sqrt(self._variance(residuals))
            residuals /= np.where((np.ptp(block, axis=0) > 0) & (spread > 0), spread, np.inf)
            part = store[columns.start * len(values) :][: block.size].reshape(block.shape)
            part[:] = residuals
            parts.append((columns, part))
        change = self._basis @ (self._crossed.T @ self._crossed)
        change -= 2 * self._inflated[:, None] * self._crossed[self.families]
        rows = np.hstack([self._basis, change]).T[:, None].astype(np.float32)

        observed, skewness = self.fit(values).t, self.skewness(values)

        def null(signs: Array) -> Array:
            flipped = (rows * signs.astype("f4").take(self.families, 1)).reshape(-1, len(values))
            t = np.empty((len(signs), values.shape[1]), np.float32)
            for columns, residuals in parts:
                fitted, changed = (flipped @ residuals).reshape(2, terms, len(signs), -1)
                variance = np.einsum("kdf,kdf->df", fitted, changed)
                variance += 1
                np.sqrt(np.maximum(variance, 1e-6, out=variance), out=variance)
                np.divide(fitted[-1], variance, out=t[:, columns])
                if abs(skewness) > _NEGLIGIBLE_SKEWNESS:
                    _skew(t[:, columns], skewness)
            # To flip everyone or nobody gives the data themselves, so p has its true floor.
            is_data = np.ptp(signs, axis=1) == 0
            t[is_data] = signs[is_data, :1] * np.nan_to_num(observed)
            return in_tail(t, self.tail)

        return null


def _skew(t: Array, skewness: float) -> None:
    """Give a symmetric t, in place, the long tail that it has if the effect has this skewness.

    This is the inverse of the transformation of Hall (1992), to the third order. That series
    holds only for a small product of t and skewness, so the product is capped.
    """
    scaled = np.clip(t * skewness, -_MOST_SKEWED, _MOST_SKEWED)
    t *= 1 + scaled * (scaled * (5 / 27) - 1 / 3)


def slope_model(score: Array, covariates: Array, families: Array | None = None) -> RobustModel:
    """The model of the change for each unit of a score, given the covariates."""
    design = np.column_stack([score - score.mean(), np.ones(len(score)), covariates])
    return RobustModel(design, np.eye(design.shape[1])[0], families)
