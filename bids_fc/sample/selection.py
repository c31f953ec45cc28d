"""Selecting a sample from the cohort: an analysis has no other way to participants or volumes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bids_fc.dataset.people import People
from bids_fc.dataset.tables import fold
from bids_fc.errors import DataError, in_words, listing
from bids_fc.sample import exclusion_rules as rules
from bids_fc.sample.candidates import find_candidates
from bids_fc.sample.cohort import UNSELECTED
from bids_fc.sample.design import Design
from bids_fc.sample.differences import Difference
from bids_fc.sample.dropout import attendance, dropout_by_effect
from bids_fc.sample.equalising import equalise
from bids_fc.sample.inputs import Inputs
from bids_fc.sample.observations import Observations
from bids_fc.sample.question import Needs, Question
from bids_fc.sample.question_variables import QuestionVariables
from bids_fc.sample.remedies import BalanceCheck
from bids_fc.sample.run_matching import UNMATCHED, matching_of
from bids_fc.sample.sample import Sample
from bids_fc.sample.segments import WHOLE_RUNS, count_volumes
from bids_fc.sample.stored_settings import agreed_granger
from bids_fc.settings import Granger

# These two rules give way, in this order, when they would leave too few participants.
COVERAGE, DEGREES_OF_FREEDOM = "min_region_share", "min_degrees_of_freedom"


@dataclass(frozen=True)
class RunRule:
    """An analysis's own rule: `reasons` names what to leave out, and `rule` says why in sum."""

    rule: str
    reasons: Callable[[Observations], Mapping[Any, str]]


def select_sample(
    inputs: Inputs,
    question: Question,
    needs: Needs,
    set_aside: Mapping[str, str] | None = None,
    run_rule: RunRule | None = None,
    check: Callable[[Sample], object] = lambda sample: None,
    check_early: Callable[[Design], object] = lambda design: None,
) -> Sample:
    """Apply the exclusions, compare the sides, equalise them if need be, and build the design.

    Parameters
    ----------
    set_aside : participants that the analysis does not want, each with the reason.
    check : raises a `DataError` if the sample is too small for the analysis. Exclusions that the
        user did not ask for then give way, and the selection alone is made again.
    check_early : does the same before the sides are compared, which takes long if they are many.
    """
    waived: list[str] = []
    while True:
        selector = _Selector(inputs, question, needs, waived)
        try:
            sample = selector.select(set_aside or {}, run_rule, check_early)
            check(sample)
            return sample
        except DataError as error:
            if not selector.waivable:
                for note in selector.inclusion.notes:
                    error.add_note(note)
                raise
            waived.append(selector.waivable[-1])


class _Selector:
    """One pass through the steps of selection, without the rules that are `waived`."""

    def __init__(
        self, inputs: Inputs, question: Question, needs: Needs, waived: Sequence[str]
    ) -> None:
        self.inputs, self.question, self.needs, self.waived = inputs, question, needs, waived
        self.settings, self.factor = inputs.cohort_settings, question.main_factor
        self.inclusion = find_candidates(inputs.cohort, question, needs)
        self.inclusion.notes += map(_waiver, waived)
        self.waivable: list[str] = []
        self.levels: Sequence[str] = ()
        self.granger: Granger | None = None
        self._variables = QuestionVariables(inputs, question, self.observations)

    @property
    def observations(self) -> Observations:
        return self.inclusion.observations

    @property
    def variables(self) -> QuestionVariables:
        """The question's variables, for the participants and sessions that are still in."""
        if self._variables.observations is not self.observations:
            self._variables = replace(self._variables, observations=self.observations)
        return self._variables

    @property
    def phenotypes(self) -> People:
        return self.variables.phenotypes

    def select(
        self,
        set_aside: Mapping[str, str],
        run_rule: RunRule | None,
        check_early: Callable[[Design], object],
    ) -> Sample:
        inclusion, question = self.inclusion, self.question
        inclusion.exclude_named(UNSELECTED, set_aside)
        enrolled = self.observations
        rules.exclude_missed_visits(inclusion, self.inputs.cohort, question.required_conditions)
        self._exclude_poor_runs()
        if "granger" in self.needs.steps:
            runs, atlases = self.observations.all_runs, self.inputs.cohort.atlases
            self.granger = agreed_granger(runs, atlases, self.inputs.granger)
        self._exclude_short()
        self._exclude_for_missing_values()
        if self.needs.pairs_people:
            matching = matching_of(self.inputs.cohort, question.conditions)
            inclusion.notes += matching.notes
            inclusion.exclude_named(UNMATCHED, matching.unmatched(self.observations))
        if run_rule:
            inclusion.exclude_named(run_rule.rule, run_rule.reasons(self.observations))
        self._exclude_short()
        self._exclude_shorter_than_window()
        self._exclude_those_alone()
        uncut, check = self.observations, BalanceCheck(self.inputs, question, self.needs)
        check_early(design := self._design())
        dropout = self._dropout(enrolled)
        design, balance = check.balanced(design, self._equalise, dropout, inclusion.disclose)
        if question.keeps_incomplete and not design.is_complete:
            inclusion.methods.append(attendance(design))
        if self.needs.pools_runs:
            self._note_pooling()
        labels = np.zeros(len(design.families), int)
        if self.factor and self.factor.is_groups:
            labels = self.phenotypes.having(self.factor.column, self.levels).to_numpy(int)
        groups = self.phenotypes, self.levels, labels
        selected = design, balance, uncut, inclusion
        return Sample(question.name, *selected, *groups, self.granger, self.inputs)

    def _exclude_poor_runs(self) -> None:
        inclusion, settings, cohort = self.inclusion, self.settings, self.inputs.cohort
        if settings.max_mean_fd:
            rules.exclude_for_motion(inclusion, settings.max_mean_fd)
        fewest = 0 if DEGREES_OF_FREEDOM in self.waived else settings.min_degrees_of_freedom
        is_default = DEGREES_OF_FREEDOM not in settings.model_fields_set
        if rules.exclude_for_degrees_of_freedom(inclusion, fewest) and is_default:
            self.waivable.append(DEGREES_OF_FREEDOM)
        for step in self.needs.steps:
            rules.exclude_failed(inclusion, cohort.folders.output, step)
        if self.needs.voxels or COVERAGE in self.waived:
            return
        poor = rules.poorly_covered(self.observations, cohort.atlases, settings.min_region_share)
        left = {run.participant for run in self.observations.all_runs if run.name not in poor}
        if poor and 2 * len(left) <= len(self.observations.participants):
            inclusion.notes.append(_waiver(COVERAGE))
        elif inclusion.exclude_named("for lacking regions that most have", poor):
            self.waivable.append(COVERAGE)

    def _exclude_short(self) -> None:
        if granger := self.granger:
            segments = self.observations.segments
            short = {s for s in segments if not rules.is_long_enough_for_granger(s, granger)}
            rule = "as too short for directed measures"
            self.inclusion.exclude(rule, lambda s: f"{len(s.volumes)} volumes" * (s in short))
        if self.needs.uses_trials:
            rules.exclude_few_trials(self.inclusion, self.question.required_conditions)
        rules.exclude_short(
            self.inclusion, self.settings.min_seconds, self.question.required_conditions
        )
        self._require_anyone()

    def _exclude_for_missing_values(self) -> None:
        """Leave out those who are in none of the groups, or lack a column of the question."""
        question, factor = self.question, self.factor
        if factor and factor.is_groups:
            stated = self.phenotypes.labels(factor.column)
            self.levels = list(factor.levels) or sorted(stated.dropna().unique(), key=fold)
            if len(self.levels) < 2:
                cause = f"'{factor.column}' gives only the group {listing(self.levels)}"
                raise DataError(cause, "Two are needed.")
            labels = self.phenotypes.having(factor.column, self.levels)
            outside = dict(stated[labels < 0].fillna(f"{factor.column} is missing"))
            self.inclusion.exclude_named("for being in none of the groups", outside)
            self._require_anyone()
            for entity in ("task", "session") if question.within == "separately" else ():
                rules.exclude_unshared(self.inclusion, labels.to_dict(), entity)
        others = [f for f in question.factors if not (f is factor and f.is_groups)]
        variables = [
            *(self.variables.factor(f) for f in others if f is factor),
            *map(self.variables.covariate, question.covariates),
            *(self.variables.factor(f) for f in others if f is not factor),
            *map(self.variables.covariate, question.other_columns),
        ]
        for variable in variables:
            rules.exclude_unknown(self.inclusion, variable, question.keeps_incomplete)

    def _exclude_shorter_than_window(self) -> None:
        if self.needs.equalised_by == "windows":
            rules.exclude_shorter_than_window(self.inclusion, self.needs.window)
            self._require_anyone()

    def _exclude_those_alone(self) -> None:
        """Leave out anyone alone in a covariate's level: the model would fit them exactly."""
        while any(
            self.inclusion.exclude_named(
                f"as nobody else has their {column}", self.variables.alone_in_level(column)
            )
            for column in self.question.needs_company
        ):
            self._require_anyone()

    def _dropout(self, enrolled: Observations) -> list[Difference]:
        """Return how lacking a paired condition goes with the effect."""
        question = self.question
        if question.within != "paired":
            return []
        came = self.observations if question.keeps_incomplete else enrolled
        variables = QuestionVariables(self.inputs, question, came)
        stable = (variables.factor(f, self.levels) for f in question.factors if not f.is_change)
        return list(dropout_by_effect(came, question.conditions, stable))

    def _equalise(self) -> Design:
        """Cut the scans to match, and return the design of what is left."""
        design, pattern, slots = self._design(), "pattern of volumes and gaps", None
        if self.needs.pairs_people and design.factors and not design.tests_change:
            pattern = "parts of the stimulus"
            slots = matching_of(self.inputs.cohort, self.question.conditions).slots
        self._keep_cut(equalise(design, slots), pattern)
        self._exclude_shorter_than_window()
        self._exclude_those_alone()
        return self._design()

    def _keep_cut(self, cut: Observations, pattern: str) -> None:
        """Go on with the equalised observations, and say how much of the data they are."""
        inclusion, granger, before = self.inclusion, self.granger, self.observations.segments
        if not any(segment.is_equalised for segment in cut.segments) and len(cut.segments) == len(
            before
        ):
            return
        used = {(segment.run.name, segment.condition) for segment in cut.segments}
        for segment in (s for s in before if (s.run.name, s.condition) not in used):
            inclusion.record(segment, "by equalising", "the other side has no more volumes")
        short = [
            s for s in cut.segments if granger and not rules.is_long_enough_for_granger(s, granger)
        ]
        for segment in short:
            inclusion.record(segment, "by equalising", "too little was left")
        inclusion.observations = Observations(s for s in cut.segments if s not in short)
        if self.needs.uses_trials:
            pattern = "numbers of runs and trials"
            rules.exclude_few_trials(inclusion, self.question.required_conditions)
        rules.exclude_short(inclusion, None, self.question.required_conditions)
        self._require_anyone()
        steps = [f"cut to the same {pattern}"]
        if any(segment.denoised_again for segment in self.observations.segments):
            steps.append("denoised again with equally many regressors")
        if granger and granger.deconvolve != "none":
            steps.append("deconvolved again by region")
        share = count_volumes(self.observations.segments) / count_volumes(before)
        inclusion.disclose(
            "The sides compared differed in their amount of data, so scans were "
            f"{in_words(steps)}; "
            f"{share:.0%} of the usable volumes remained."
        )

    def _note_pooling(self) -> None:
        for entity in ("session", "task"):
            pooled = [{getattr(s.run, entity) for s in row.segments} for row in self.observations]
            if values := sorted(set().union(*(labels for labels in pooled if len(labels) > 1))):
                self.inclusion.notes.append(
                    f"The {entity}s {listing(values, 6)} were pooled within people. To keep them "
                    f"apart, give each a condition with the key {entity}."
                )

    def _design(self) -> Design:
        question, variables = self.question, self.variables
        for name in self.settings.categorical if question.covariates else ():
            self.phenotypes.is_numeric(name)  # Refuses a column that does not exist.
        if (names := variables.family_names) is not None and names.isna().any():
            alone = listing(names.index[names.isna()])
            self.inclusion.notes.append(
                f"With no {self.settings.family}, {alone} count as unrelated."
            )
        for condition in question.conditions if question.keeps_incomplete else ():
            if not self.observations.in_conditions([condition]):
                raise DataError(f"nobody is left with {condition}", "Remove it from conditions.")
        return Design(
            self.observations,
            question.conditions or [WHOLE_RUNS],
            [variables.factor(factor, self.levels) for factor in question.factors],
            list(map(variables.covariate, question.covariates)),
            variables.families,
            question.weights,
            question.baseline,
            self.factor.column if self.factor and question.baseline else None,
        )

    def _require_anyone(self) -> None:
        if not self.observations:
            raise DataError("too few people: nobody is left", "Relax the exclusions in [cohort].")


def _waiver(key: str) -> str:
    return f"[cohort] {key} would leave too few people, so nobody was left out by it."
