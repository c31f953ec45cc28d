"""The one balance check: the test's own design and contrasts, with each fact as the outcome."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from bids_fc.errors import listing
from bids_fc.methods.arrays import Array
from bids_fc.methods.families import by_family, renumbered
from bids_fc.sample.facts import TASKS, TR, Fact

# A share of one region that is too small to matter.
_NEGLIGIBLE_IN_REGION = 0.05


@dataclass(frozen=True)
class Difference:
    """How far one contrast shows in one fact.

    Attributes
    ----------
    comparison : the sides, as a-b.
    wording : opens a clause that the fact's name completes, as "a and b also differ in".
    summaries : the fact on each side.
    size : the contrast, in SDs of the fact.
    p, p_alone : with and without the covariates; 1 if the difference is negligible.
    separates : whether the fact is the effect, so that no test can tell them apart.
    handled : what became of it, as balance.tsv words it.
    """

    comparison: str
    wording: str
    variable: str
    summaries: Sequence[str]
    size: float = np.nan
    p: float = 1.0
    p_alone: float = 1.0
    separates: bool = False
    handled: str = "balanced"


@dataclass(frozen=True)
class Contrast:
    """One contrast of a design, on units that are participants or their changes.

    Attributes
    ----------
    rows : (units, conditions), the observations that give each unit's value.
    condition_weights : (conditions,), the weight of each in that value.
    cells, nuisance : (units, terms), as in `Design`.
    weights : the contrast of the cells.
    name, wording : as `comparison` and `wording` in `Difference`.
    conditions : those that are compared. What defines them is no confound.
    sides_are_visits : whether the sides are a participant's observations, as in a crossover.
    can_separate : whether a fact that decides it leaves nothing to test.
    persons : (units,), each one's participant, if they give several.
    """

    rows: Array
    condition_weights: Array
    cells: Array
    nuisance: Array
    weights: Array
    families: Array
    name: str
    wording: str
    conditions: Sequence[str]
    sides_are_visits: bool = False
    can_separate: bool = True
    persons: Array | None = None

    @property
    def is_of_conditions(self) -> bool:
        """Whether it is a mean change, rather than a difference between participants."""
        return self.cells.shape[1] == 1

    @cached_property
    def _alone(self) -> tuple[Array, Array]:
        return _split(self.cells, self.weights)

    @cached_property
    def _adjusted(self) -> tuple[Array, Array]:
        return _split(np.hstack([self.cells, self.nuisance]), self.weights)

    def given(self, fact: Fact) -> "Contrast":
        """Return the contrast with a fact as a further covariate."""
        return replace(self, nuisance=np.hstack([self.nuisance, self.outcome(fact)[0]]))

    def among(self, is_tested: Array) -> "Contrast | None":
        """Return the contrast in a test cohort (units,) alone, unless that lacks a side."""
        if np.linalg.matrix_rank(self.cells[is_tested]) < self.cells.shape[1]:
            return None
        return replace(
            self,
            rows=self.rows[is_tested],
            cells=self.cells[is_tested],
            nuisance=self.nuisance[is_tested],
            families=renumbered(self.families[is_tested]),
            wording=f"in the test cohort, {self.wording}",
        )

    def outcome(self, fact: Fact) -> tuple[Array, bool]:
        """Return the fact (units, terms) as the test would take it, and whether that is a change.

        A participant's own trait has no change, but may still go with what is tested.
        """
        terms = fact.terms[self.rows]
        values, is_change = self.condition_weights @ terms, False
        if abs(self.condition_weights.sum()) < 1e-6 * np.abs(self.condition_weights).sum():
            varies = np.nan_to_num(terms - terms[:, :1]).any()
            is_change = fact.is_of_scan or self.is_of_conditions or varies
            # Weights such as thirds leave rounding errors where nothing changed.
            changes = self.condition_weights @ (terms - terms[:, :1])
            values = changes if is_change else terms[:, 0]
        known = ~np.isnan(values)
        means = np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1)
        return np.where(known, values, means), bool(is_change)

    def inflation(self, terms: Array) -> float:
        """Return how many times the effect's variance would grow with (units, terms) added."""
        return 1 / max(_unexplained(*self._adjusted, terms)[0], 1e-12)

    def is_decided_by(self, fact: Fact) -> bool:
        """Return whether nothing is left of the contrast, given a fact."""
        return _unexplained(*self._alone, self.outcome(fact)[0])[0] < 1e-9

    def association_p(self, terms: Array) -> float:
        """Return the p that (units, terms) go with the contrast, with no covariates."""
        return self._test(*self._alone, terms, 0.0)[0]

    def difference(self, fact: Fact) -> Difference:
        values, is_change = self.outcome(fact)
        effects = self._alone[0] @ values / self._alone[0].clip(0).sum()
        spread = np.nan_to_num(pd.DataFrame(fact.terms).std().to_numpy())
        sizes = (
            effects / np.where(spread > 1e-9, spread, np.inf) * (1 if self.is_of_conditions else -1)
        )
        p, unexplained = self._test(*self._adjusted, values, fact.negligible)
        # A task that everyone has gives the sides something in common.
        can_separate = fact.name in (TR, TASKS) and not fact.terms.all(axis=0).any()
        separates = self.can_separate and can_separate and unexplained < 1e-9
        return replace(
            self.describe(
                fact.name, [_summary(fact, rows) for rows in self._observations_by_side()]
            ),
            wording=self.wording + " the change in" * (is_change and not self.is_of_conditions),
            size=sizes[np.abs(sizes).argmax()],
            p=0.0 if separates else min(p, self._regional_p(fact)),
            p_alone=self._test(*self._alone, values, fact.negligible)[0],
            separates=separates,
        )

    def _regional_p(self, fact: Fact) -> float:
        """Return the lowest p of a fact's value in any one region, corrected over the regions."""
        if fact.by_region is None:
            return 1.0
        values = self.condition_weights @ fact.by_region[self.rows]
        varying = values[:, np.ptp(fact.by_region, axis=0) > _NEGLIGIBLE_IN_REGION].T
        p = [self._test(*self._adjusted, own[:, None], _NEGLIGIBLE_IN_REGION)[0] for own in varying]
        return min(min(p, default=1) * max(len(p), 1), 1)

    def describe(self, variable: str, summaries: Sequence[str]) -> Difference:
        return Difference(self.name, "", variable, summaries)

    def count_participants(self) -> Difference:
        persons = np.arange(len(self.rows)) if self.persons is None else self.persons
        counts = [len(set(persons[side.any(axis=1)])) for side in self._sides()]
        return self.describe("participants", list(map(str, counts)))

    def _observations_by_side(self) -> list[Array]:
        return [self.rows[side] for side in self._sides()]

    def _sides(self) -> list[Array]:
        """Return for each side (units, conditions), true for the observations that are on it."""
        weights = (self._alone[0] / np.abs(self._alone[0]).max())[:, None]
        if self.is_of_conditions:
            weights = -np.ones_like(weights)
        if self.is_of_conditions or self.sides_are_visits:
            weights = weights * self.condition_weights
        return [np.broadcast_to(sign * weights > 1e-9, self.rows.shape) for sign in (-1, 1)]

    def _test(
        self, weights: Array, others: Array, values: Array, negligible: float
    ) -> tuple[float, float]:
        """Return the p of an F test, and the share of the contrast that the fact leaves.

        For a number this is the t test of the contrast. Its errors are the ordinary ones, since
        robust ones are far too small for a label that a small group happens to lack.
        """
        largest = np.abs(weights @ values).max() / weights.clip(0).sum()
        if largest <= negligible + 1e-9 * np.abs(values).max():
            return 1.0, 1.0
        unexplained, terms, fitted = _unexplained(weights, others, values)
        if (dof := len(weights) - others.shape[1] - terms) < 1 or not terms:
            return 1.0, unexplained
        # Relatives who are alike in the fact count for less than unrelated people.
        products = weights * fitted
        clustering = max((by_family(products, self.families) ** 2).sum() / (products @ products), 1)
        f = (1 - unexplained) / max(unexplained, 1e-12) * dof / terms / clustering
        return float(special.fdtrc(terms, dof, max(f, 0))), unexplained


def _split(matrix: Array, contrast: Array) -> tuple[Array, Array]:
    """Return each unit's weight in the effect, and a basis of the design without the effect."""
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    weights = (
        np.pad(contrast, (0, len(norms) - len(contrast))) / norms @ np.linalg.pinv(matrix / norms)
    )
    span = linalg.orth(matrix / norms)
    return weights, span @ linalg.null_space((weights @ span)[None])


def _unexplained(weights: Array, others: Array, values: Array) -> tuple[float, int, Array]:
    """Regress the weights on values (units, terms), given the rest of the design.

    Returns the share of their squares that is left, the independent terms, and the fitted weights.
    """
    values = values / np.maximum(np.linalg.norm(values, axis=0), 1e-300)
    basis, singular, _ = np.linalg.svd(values - others @ (others.T @ values), full_matrices=False)
    basis = basis[:, singular > 1e-8]
    fitted = basis @ (basis.T @ weights)
    return float(1 - fitted @ fitted / (weights @ weights)), basis.shape[1], fitted


def _summary(fact: Fact, rows: Array) -> str:
    values = fact.values.to_numpy()[rows]
    values = values[~pd.isna(values)]
    if fact.is_labels:
        return listing((f"{label} {n}" for label, n in sorted(Counter(values).items())), 8)
    values = values.astype(float) if len(values) else np.array([np.nan])
    return f"{values.mean():.4g} ({values.std(ddof=len(values) > 1):.2g})"
