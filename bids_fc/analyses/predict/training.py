"""Training a model for one target, and testing it on participants whom it has not seen."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_fc.analyses.origin import Origin
from bids_fc.analyses.predict import tables
from bids_fc.analyses.predict.features import (
    participant_features,
    question_of,
    table_behind,
    with_sites_as_labels,
)
from bids_fc.analyses.predict.saved_model import ModelDescription, model_table
from bids_fc.analyses.predict.scoring import add_scores
from bids_fc.analyses.predict.settings import Predict
from bids_fc.analyses.predict.target import MIN_FAMILIES, Target
from bids_fc.dataset.tables import fold
from bids_fc.errors import DataError, UsageError, listing
from bids_fc.features import AtlasSpace, Features
from bids_fc.features.extraction import Extraction
from bids_fc.methods.arrays import Array
from bids_fc.methods.predict.evaluation import TRAINS_ONLY, evaluate, learning_curve, random_folds
from bids_fc.methods.predict.ridge import Data, Ridge
from bids_fc.methods.predict.solvers import threads_for
from bids_fc.results import Result
from bids_fc.results.feature_tables import states_frame
from bids_fc.sample import Inputs, Needs, Sample, select_sample
from bids_fc.sample.nonlinear_covariates import with_curves


def select_target(inputs: Inputs, name: str, needs: Needs, settings: Predict) -> Target:
    """Select those who have a target, less the relatives of any test cohort."""
    factor, phenotypes = inputs.factor(name), inputs.phenotypes
    if factor.is_change:
        cause = f"a target is a column, and {name} is not"
        raise UsageError(cause, "Put each person's change in a column of participants.tsv.")
    if not factor.is_groups and phenotypes.numbers(name).nunique() < 2:
        raise DataError(f"the target {name} is the same for everyone", "Remove it from targets.")
    tested = phenotypes.matching(settings.test) if settings.test else []
    covariates = [c for c in inputs.cohort_settings.covariates if fold(c) != fold(name)]
    if (centre := settings.centre) and fold(centre) == fold(name):
        raise UsageError(f"centre would remove all differences in {name}", "Name the site.")
    # Centred together, a site's held-out people would mirror those who train, and be predicted
    # worse than by chance. As a covariate, a site that trains is centred on those people alone.
    if centre and fold(centre) not in map(fold, [*covariates, settings.hold_out or ""]):
        covariates.append(centre)
    question = replace(
        question_of(inputs, name, settings),
        factors=[factor],
        covariates=covariates,
        other_columns=list(dict.fromkeys(filter(None, [settings.hold_out, centre]))),
        test_cohort=tested,
        can_adjust=True,
    )
    related = dict.fromkeys(inputs.relatives(tested), "related to the test cohort")

    def check(sample: Sample) -> None:
        _folds(Target.of(sample, settings), settings, inputs.compute.seed)

    sample = select_sample(
        with_sites_as_labels(inputs, settings), question, needs, related, check=check
    )
    return Target.of(with_curves(sample, len(sample.participants)), settings)


def _folds(target: Target, settings: Predict, seed: int) -> Array:
    """Return (repeats, participants): the fold in which each is tested, or TRAINS_ONLY."""
    sample = target.sample
    if settings.test:
        tested = np.isin(sample.participants, sample.phenotypes.matching(settings.test))
        target.require_enough(tested, "in the test cohort")
        target.require_enough(~tested, "outside the test cohort")
        return np.where(tested, 0, TRAINS_ONLY)[None]
    target.require_enough()
    if not (column := settings.hold_out):
        return random_folds(sample.families, settings.folds, settings.repeats, seed)
    folds = pd.factorize(target.sites)[0]
    if len(folds) - np.bincount(folds).max() < MIN_FAMILIES:
        cause = f"too few people are left when a value of {column} is held out"
        raise DataError(cause, "Remove hold_out.")
    if target.classes and pd.Series(target.values).groupby(folds).nunique().max() == 1:
        cause = f"the target {target.name} is decided by {column}, which is held out"
        raise DataError(cause, "Remove hold_out.")
    if (split := pd.Series(folds).groupby(sample.families).transform("nunique") > 1).any():
        cause = f"relatives differ in {column}: {listing(np.array(sample.participants)[split], 6)}"
        raise DataError(cause, "Leave one side of each family out with [cohort] exclude.")
    return folds[None]


def train(extraction: Extraction, target: Target, settings: Predict, inputs: Inputs) -> Result:
    """Return held-out scores, and a model of everyone outside any test cohort with its pattern."""
    sample, window = target.sample, extraction.window
    compute = inputs.compute.named(target.name, extraction.regions.atlas)
    folds, names = _folds(target, settings, compute.seed), np.array(sample.participants)
    training = np.flatnonzero(folds[0] == TRAINS_ONLY) if settings.test else np.arange(len(names))
    has_states = extraction.measure.has_states

    def learned_from(people: Array) -> Features[AtlasSpace]:
        learned = extraction.learn(names[people] if has_states else names)
        return participant_features(extraction, learned, settings)

    features = learned_from(training)
    space, atlas = features.space, features.space.regions.atlas
    result = Result.on_atlas(sample, space.regions, features.sources)
    # With a column for every level, one that training never saw counts as their mean.
    terms = sample.design.covariate_terms(every_level=True)
    data = Data(
        features.values, terms.to_numpy(), sample.families, target.classes, zeros=compute.zeros
    )
    in_folds = replace(data, learn=lambda train: learned_from(train).values) if has_states else data
    tested, blocks = folds[0] != TRAINS_ONLY, np.zeros_like(folds[0])
    who = f"in {tested.sum()} held-out people"
    if settings.hold_out or settings.test:
        blocks = folds[0] + 1
        who += (
            " of an independent cohort"
            if settings.test
            else f", leaving out one {settings.hold_out} at a time"
        )
    permutations = target.permuted(settings.permutations, blocks, compute.seed)
    evaluation = evaluate(in_folds, permutations.targets, folds, compute)
    add_scores(result, features, target, evaluation, permutations, tested, who)
    curve = learning_curve(in_folds, target.values, folds[0], evaluation, compute)
    rows = [{"trained_on": n, "metric": evaluation.metric, "value": value} for n, value in curve]
    result.outputs.append(tables.table("curve", atlas, target.name, rows))

    with threads_for(data.edges, compute):
        ridge = Ridge(data, training)
    model, runs = ridge.model(target.values), list(sample.observations.runs.values())
    description = ModelDescription(
        Levels=list(sample.levels),
        Covariates={covariate.name: covariate.is_labels for covariate in sample.design.covariates},
        ScanFacts=[c.name for c in sample.design.covariates if c.is_scan_fact],
        Changes=[c.name for c in sample.design.covariates if c.is_change],
        IsOfChange=len(sample.design.conditions) > 1,
        Centre=settings.centre,
        Table=table_behind(features.measure, inputs),
        States=None if features.states is None else features.states.tolist(),
        Knots={c.name: list(c.knots) for c in sample.design.covariates if c.knots},
        Terms=list(terms),
        Regions=space.regions.kept["name"].tolist(),
        Window=window,
        Shortest=window and target.lengths.min(),
        TrainedOn=len(training),
        RepetitionTimes=sorted({round(run.tr, 2) for k in training for run in runs[k]}),
        MadeFrom=Origin.of(inputs.cohort, (sample.participants[k] for k in training), atlas),
    )
    result.outputs.append(model_table(target.name, description, features, model))
    if features.states is not None:
        frame = states_frame(features.states, space.regions, inputs.dynamics)
        result.outputs.append(tables.table("states", atlas, target.name, frame))
    for output, pattern in zip(description.outputs, ridge.pattern(model).T, strict=True):
        for level, frame in space.tables(pattern, "pattern").items():
            frame.insert(len(frame.columns) - 1, "output", output)
            result.outputs.append(tables.table(level, atlas, target.name, frame))
    return result
