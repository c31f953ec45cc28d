"""From a test's table in the study file to its sample, and to the models of its contrasts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from bids_fc.analyses.glm.claims import claim_about
from bids_fc.analyses.glm.estimable import refuse_identifiers, require_estimable
from bids_fc.analyses.glm.file_labels import contrasts_by_label
from bids_fc.analyses.glm.own_values import is_centred
from bids_fc.analyses.glm.question import question_of
from bids_fc.analyses.glm.settings import TAILS, GlmTest
from bids_fc.dataset.outputs.maps import NETWORK
from bids_fc.features import Measure, find_measure
from bids_fc.features.stored_maps import lacking
from bids_fc.methods.arrays import Array
from bids_fc.sample import Inputs, Sample, select_sample
from bids_fc.sample.design import Design
from bids_fc.sample.fits import Fit, fits_of
from bids_fc.sample.segments import WHOLE_RUNS
from bids_fc.sample.selection import RunRule
from bids_fc.settings import Condition


@dataclass(frozen=True)
class PlannedTest:
    """One test of the study file, with the sample that it is fitted to.

    `takes_only_condition` says that it names none, and so got a declared one instead of whole runs.
    `labels` gives the contrasts in each set of its files.
    """

    name: str
    settings: GlmTest
    measure: Measure
    sample: Sample
    takes_only_condition: bool
    labels: dict[str, list[str]]

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def tail(self) -> int:
        return TAILS[self.settings.tail]

    @property
    def takes_jackknife(self) -> bool:
        """Whether it is of the mean of a measure that has each pair in two people's values."""
        return self.measure.needs.pairs_people and not self.design.factors

    def summary(self, fits: Mapping[str, Fit]) -> dict[str, Any]:
        """What the report needs to know of it, and the correlation that its finding rests on."""
        summary: dict[str, Any] = {"Name": self.name, "Unit": self.measure.unit}
        summary["Effect"] = self.settings.effect
        if len(self.design.conditions) > 1:
            summary["Conditions"] = self.visits
            if is_centred(self.design):
                summary["Compared"] = "less the person's mean"
            elif len(self.design.comparisons) == 1:
                summary["Compared"] = self.design.comparisons[0].name
        if score := next((each for each in self.design.factors if not each.is_labels), None):
            summary["Score"] = score.name
        if (correlation := next(iter(fits.values())).correlation) is not None:
            summary["WithinPersonCorrelation"] = round(correlation, 6)
        return summary

    @property
    def visits(self) -> list[str]:
        """The conditions in the order of time: a baseline first, and "post minus pre" reversed."""
        design = self.design
        if design.baseline:
            return [design.baseline, *design.conditions[:-1]]
        is_reversed = len(design.conditions) == 2 and not design.weights
        return list(design.conditions[:: -1 if is_reversed else 1])

    @property
    def claim(self) -> str:
        """What is true if the test is significant."""
        subject, conditions = self.measure.subject, self.design.conditions
        if len(conditions) == 1 and conditions[0] != WHOLE_RUNS:
            subject += (
                f" in {conditions[0]}"
                + " (the only condition declared)" * self.takes_only_condition
            )
        return claim_about(subject, self.design)

    def fits(self, values: Array) -> dict[str, Fit]:
        """Return a fit for each contrast, given `values` (observations, features)."""
        return fits_of(self.design, values, self.tail)


def plan_test(inputs: Inputs, name: str, settings: GlmTest, taken: Collection[str]) -> PlannedTest:
    """Select a test's sample. `taken` are the labels of other tests' files."""
    measure, question = find_measure(settings.measure), question_of(inputs, name, settings)
    source = "networks" if measure.name.startswith(NETWORK) else "seed"
    rule = RunRule(f"for lacking the {source}", lambda own: lacking(own, measure.name, inputs))
    selected = set(inputs.phenotypes.matching(settings.select))
    sample = select_sample(
        inputs,
        question,
        measure.needs,
        {each: "not in this test's select" for each in inputs.cohort.runs if each not in selected},
        run_rule=rule if measure.is_map else None,
        check=require_estimable,
        check_early=refuse_identifiers,
    )
    is_declared = any(inputs.cohort.conditions[c] != Condition(task=c) for c in question.conditions)
    labels = contrasts_by_label(name, sample.design.effects, taken)
    return PlannedTest(
        name, settings, measure, sample, is_declared and not settings.conditions, labels
    )
