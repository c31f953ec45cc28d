"""What is done about a fact that goes with the effect: equalise, else adjust, else name it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_fc.dataset.people import MOTION as MEAN_FD
from bids_fc.dataset.tables import fold
from bids_fc.errors import BidsFcError, DataError, in_words
from bids_fc.sample.balance import Balance
from bids_fc.sample.by_condition import ColumnsByCondition, change_in, changed_column, varies_within
from bids_fc.sample.contrasts import contrasts_of, leavers_against_stayers
from bids_fc.sample.design import Design
from bids_fc.sample.differences import Contrast, Difference
from bids_fc.sample.event_confounds import cautions_of
from bids_fc.sample.facts import (
    AMOUNTS,
    CENSORED,
    DEGREES,
    DEGREES_PER_VOLUME,
    LENGTH,
    MEAN_CONNECTIVITY,
    MOTION,
    RUNS,
    SESSIONS,
    STIMULUS,
    TASKS,
    TR,
    TRIALS,
    Fact,
    mean_connectivity,
    scan_facts,
)
from bids_fc.sample.inputs import Inputs
from bids_fc.sample.long_format import LongFormat
from bids_fc.sample.observations import Observations
from bids_fc.sample.question import Needs, Question
from bids_fc.sample.run_matching import matching_of
from bids_fc.sample.stimulus_parts import stimulus_parts
from bids_fc.sample.variables import Variable
from bids_fc.settings import ALPHA, SITES

# Equalising and adjusting cost little, so a p below this is evidence enough to call for them.
LENIENT_ALPHA = 0.1
# A covariate that would multiply the effect's variance by more leaves too little to test.
MOST_INFLATION = 10


@dataclass(frozen=True)
class BalanceCheck:
    """The balance check of one question."""

    inputs: Inputs
    question: Question
    needs: Needs

    def balanced(
        self,
        design: Design,
        equalise: Callable[[], Design],
        dropout: Sequence[Difference],
        disclose: Callable[[str], None],
    ) -> tuple[Design, Balance]:
        """Return the design after any equalising and adjusting, with the record of both.

        `equalise` cuts the scans and gives their design. `dropout` says how missed visits go with
        the effect, and `disclose` tells the reader.
        """
        cautions = cautions_of(self.inputs.cohort, self.question, self.needs, design.observations)
        if not (design.factors or self.question.within != "separately"):
            return design, Balance(cautions=cautions)
        facts = self._facts(design.observations)
        design, adjusted = self._with_changes(design, facts)
        before = remaining = self._differences(design, facts)
        by_cutting = {TRIALS, RUNS} if self.needs.uses_trials else {*AMOUNTS, STIMULUS}
        unequal = [name for name in self._suspects(before) if name in by_cutting]
        equalised = cut = self._equalised_elsewhere()
        if self.needs.equalised_by in ("cutting", "windows") and set(unequal) - equalised:
            # What was censored stays a fact of the run, but its gaps are now on all sides.
            design, equalised, cut = equalise(), {CENSORED} & by_cutting, set(unequal)
            facts = self._facts(design.observations)
            design, adjusted = self._with_changes(design, facts)
            remaining = self._differences(design, facts)
        added: list[str] = []
        for name in (*AMOUNTS, TR) if self.question.can_adjust else ():
            is_suspect = name in self._suspects(remaining) and name not in equalised
            if is_suspect and (larger := self._adjusted_for(design, facts[name])):
                design, added = larger, [*added, name]
                remaining = self._differences(design, facts)
        if added:
            disclose(
                f"The test was also adjusted for {in_words(added)}, which went with the effect."
            )
        adjusted |= {*added, *self.question.other_columns}
        verdicts = self._verdicts(
            [*before, *dropout], [*remaining, *dropout], equalised, cut, adjusted
        )
        return design, Balance(list(verdicts), cautions)

    def _verdicts(
        self,
        before: Sequence[Difference],
        after: Sequence[Difference],
        exempt: Collection[str],
        equalised: Collection[str],
        adjusted: Collection[str],
    ) -> Iterator[Difference]:
        """Yield each difference as it was at first, with what became of it.

        Those `exempt` are dealt with in a way that the facts `after` do not show.
        """
        left = [
            d
            for d in after
            if self._misleads(d.variable) and d.variable not in (*exempt, *adjusted)
        ]
        # Correcting over the facts that vary keeps caveats rare enough to be read.
        threshold = ALPHA / max(sum(d.p < 1 for d in left), 1)
        confounded = {(d.comparison, d.variable): d for d in left if d.p < threshold}
        for d in before:
            if final := confounded.get((d.comparison, d.variable)):
                yield replace(d, handled="confounded", separates=final.separates)
            elif d.variable in adjusted:
                yield replace(
                    d, handled="adjusted" if min(d.p, d.p_alone) < LENIENT_ALPHA else "balanced"
                )
            elif d.variable in equalised and self._misleads(d.variable) and d.p < LENIENT_ALPHA:
                yield replace(d, handled="equalised")
            else:
                is_allowed_for = not self._misleads(d.variable) or d.p >= ALPHA
                yield replace(
                    d, handled="adjusted" if d.p_alone < ALPHA and is_allowed_for else "balanced"
                )

    def _misleads(self, name: str) -> bool:
        return name not in AMOUNTS or name in self.needs.misled_by

    def _suspects(self, differences: Sequence[Difference]) -> list[str]:
        return [
            d.variable for d in differences if d.p < LENIENT_ALPHA and self._misleads(d.variable)
        ]

    def _equalised_elsewhere(self) -> set[str]:
        """Return the facts that the method evens out by itself, with no cutting here."""
        if self.needs.equalised_by == "participant level":
            return set(AMOUNTS) - {DEGREES_PER_VOLUME}
        return {LENGTH, RUNS, DEGREES} if self.needs.equalised_by == "windows" else set()

    def _contrasts(self, design: Design) -> list[Contrast]:
        contrasts = list(contrasts_of(design, self.question.within != "separately"))
        return contrasts + list(
            leavers_against_stayers(design) if self.question.keeps_incomplete else ()
        )

    def _differences(self, design: Design, facts: dict[str, Fact]) -> list[Difference]:
        differences = []
        for contrast in self._contrasts(design):
            skipped = self._defining(contrast.conditions)
            differences.append(contrast.count_participants())
            views = self._views(contrast, design, facts)
            differences += [
                min((view.difference(fact) for view in views), key=lambda d: d.p)
                for name, fact in facts.items()
                if name not in skipped and fact.values.notna().any()
            ]
        return differences

    def _views(self, contrast: Contrast, design: Design, facts: dict[str, Fact]) -> list[Contrast]:
        """Return a contrast as its p sees it: within held-out sites, and in a test cohort too."""
        for column in set(self.question.other_columns) & set(facts):
            contrast = contrast.given(facts[column])
        is_tested = np.isin(design.observations.participants, list(self.question.test_cohort))
        return [contrast, *filter(None, [contrast.among(is_tested) if is_tested.any() else None])]

    def _defining(self, names: Sequence[str]) -> set[str]:
        """What defines the conditions is the question, and no confound."""
        conditions = (
            [self.inputs.cohort.conditions[name] for name in names] if len(names) > 1 else []
        )
        kinds: dict[str, set[object]] = {
            TASKS: {(c.task, c.trial_type) for c in conditions},
            SESSIONS: {c.session for c in conditions},
        }
        return {name for name, values in kinds.items() if len(values) > 1}

    def _facts(self, observations: Observations) -> dict[str, Fact]:
        """Return the scans' facts, the covariates, the site and the cohort's group."""
        cohort, settings, question = self.inputs.cohort, self.inputs.cohort_settings, self.question
        facts = scan_facts(observations, cohort.atlases[0])
        if MEAN_CONNECTIVITY in self.needs.misled_by:
            facts[MEAN_CONNECTIVITY] = mean_connectivity(observations, cohort.atlases[0])
        if self.needs.pairs_people and question.factors:
            slots = matching_of(cohort, question.conditions).slots
            facts[STIMULUS] = stimulus_parts(observations, slots)
        tested = {fold(factor.column) for factor in question.factors} | {MEAN_FD}
        others = (
            (*settings.covariates, settings.group, *SITES, *question.other_columns)
            if question.factors or question.can_adjust
            else ()
        )
        stated = [
            changed_column(name, self.inputs.phenotypes) or name for name in question.covariates
        ]
        columns = {fold(name): name for name in reversed([*stated, *filter(None, others)])}
        tables = ColumnsByCondition(cohort.folders.raw, observations)
        labelled = [*settings.categorical, settings.group or "", *SITES, *question.other_columns]
        for column in (columns[key] for key in reversed(columns) if key not in tested):
            try:
                values = tables.variable(column, labelled).values.reset_index(drop=True)
            except BidsFcError:
                continue  # A column that the test itself does not use must not stop it.
            facts[column] = Fact(column, values, is_of_scan=False)
        return facts

    def _with_changes(self, design: Design, facts: dict[str, Fact]) -> tuple[Design, set[str]]:
        """Add each covariate's change to a paired test. Also return the facts now adjusted for."""
        design = self._without_common_changes(design, facts)
        names = {covariate.name for covariate in design.covariates}
        adjusted = {name for name in facts if change_in(name) in names}
        adjusted |= {MOTION} if change_in(MEAN_FD) in names else set()
        for covariate in (c for c in design.covariates if not c.is_change):
            fact = facts.get(MOTION if covariate.name == MEAN_FD else covariate.name)
            is_paired, index = self.question.within == "paired", design.observations.index
            is_new = fact and is_paired and fact.name not in adjusted
            if fact and is_new and varies_within(fact.values.set_axis(index)):
                if not (larger := self._adjusted_for(design, fact)):
                    continue
                design = larger
            adjusted.add(fact.name if fact else covariate.name)
        return design, adjusted

    def _without_common_changes(self, design: Design, facts: dict[str, Fact]) -> Design:
        """A change that everyone had, such as a new scanner, is the mean change itself.

        No covariate can allow for it, so it stays a fact for the finding to name.
        """
        if design.factors or not any(covariate.is_change for covariate in design.covariates):
            return design
        contrasts = list(contrasts_of(replace(design, covariates=[]), True))
        common = {
            change_in(name)
            for name, fact in facts.items()
            if not fact.is_of_scan and any(c.is_decided_by(fact) for c in contrasts)
        }
        return replace(design, covariates=[c for c in design.covariates if c.name not in common])

    def _adjusted_for(self, design: Design, fact: Fact) -> Design | None:
        """Return the design with a fact as a covariate, or None if it has no room for that."""
        contrasts = list(contrasts_of(design, self.question.within != "separately"))
        inflations = (c.inflation(c.outcome(_as_covariate(fact))[0]) for c in contrasts)
        if max(inflations, default=np.inf) > MOST_INFLATION:
            return None
        variable = fact_variable(fact, design.observations, len(design.conditions) > 1)
        larger = replace(design, covariates=[*design.covariates, variable])
        try:
            return larger if _has_room(design, larger, variable) else None
        except DataError:
            return None


def _has_room(design: Design, larger: Design, added: Variable) -> bool:
    """Whether the variable that `larger` has besides adds something, and fits nobody exactly."""
    if larger.needs_long_format:
        return not LongFormat(larger).indispensable()
    parts = [(design.part(each), larger.part(each)) for each in design.comparisons]
    terms = max(new.nuisance.shape[1] - old.nuisance.shape[1] for old, new in parts)
    # Of a change between labels, only the changes that happened give a term.
    is_new = terms > 0 if added.is_change else terms == added.terms().shape[1]
    return is_new and not any(new.exactly_fitted(new.matrix) for _, new in parts)


def _as_covariate(fact: Fact) -> Fact:
    """Head motion is compared as a logarithm, but adjusted for in mm, as the column mean_fd is."""
    return replace(fact, scale=np.asarray) if fact.name == MOTION else fact


def fact_variable(fact: Fact, observations: Observations, is_change: bool) -> Variable:
    """Return a fact as a covariate: its change, or else each participant's one value."""
    values = fact.values.to_numpy() if fact.is_labels else _as_covariate(fact).terms[:, 0]
    return Variable(
        change_in(fact.name) if is_change else fact.name,
        pd.Series(values, observations.index if is_change else observations.participants),
        fact.is_labels,
        is_change=is_change,
        is_scan_fact=fact.is_of_scan,
    )
