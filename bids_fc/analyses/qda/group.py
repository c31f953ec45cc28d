"""Where connectivity differs between two conditions, by voxelwise QDA (McMenamin 2015)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bids_fc.analyses.qda.accuracy import accuracy_result, as_participant, classify_blocks
from bids_fc.analyses.qda.changed_voxels import find_changed_voxels
from bids_fc.analyses.qda.settings import Qda
from bids_fc.analyses.qda.shifted_labels import shifted_accuracy, shifts_over
from bids_fc.analyses.qda.weight_maps import bootstrap_weights
from bids_fc.analyses.registry import Analysis, by_permutations
from bids_fc.errors import DataError, UsageError, listing
from bids_fc.features.time_shifts import Shifts
from bids_fc.features.voxel_components import load_components, narrowed
from bids_fc.methods.qda.discriminant import Discriminant
from bids_fc.report.methods_paragraphs import paragraph
from bids_fc.results import Result
from bids_fc.sample import Cohort, Inputs, Needs, Question, Sample, select_sample
from bids_fc.sample.event_confounds import SHARED_TIMING
from bids_fc.sample.facts import EVERY_BIAS
from bids_fc.signals.components import Recipe, component_step
from bids_fc.signals.person import Person
from bids_fc.steps import Step

MIN_PARTICIPANTS = 3


def _recipe(settings: Qda, conditions: Sequence[str]) -> Recipe:
    """Return how each participant's components are made: from both conditions together."""
    if (count := len(conditions)) != 2:
        cause = f"qda needs exactly two conditions, and has {count}: {listing(conditions)}"
        raise UsageError(cause, "Name two in [qda] conditions.")
    return Recipe("qda", tuple(conditions), None, settings.mask)


def plan_steps(person: Person, settings: Qda) -> list[Step]:
    """Plan the reduction of one participant's voxels to principal components."""
    return [component_step(person, _recipe(settings, settings.conditions or person.conditions))]


def analyse(inputs: Inputs, settings: Qda) -> Iterator[Result]:
    """Test each voxel, classify held-out blocks, and map the classifier's weights."""
    recipe, compute = _recipe(settings, inputs.cohort.named(settings.conditions)), inputs.compute
    conditions, needs = (
        recipe.conditions,
        Needs([recipe.purpose], EVERY_BIAS, "participant level", voxels=True),
    )
    sample = select_sample(inputs, Question(conditions, "paired"), needs, check=_require_enough)
    (stored,) = load_components(sample, [[recipe]])
    volumes = {name: stored.volumes(name) for name in stored.files}
    sample, shifts = narrowed(sample, volumes.values(), stored.resampling), Shifts()
    if SHARED_TIMING in sample.balance.cautions:
        shifts = shifts_over(volumes.values(), conditions[0])
    yield Result(sample, summary={"Conditions": conditions, "Space": inputs.cohort.space})
    series = {name: table.filter(like="component_").to_numpy() for name, table in volumes.items()}
    participants = [as_participant(volumes[name], series[name], conditions[0]) for name in volumes]
    model = Discriminant(participants, np.vstack(list(map(stored.maps, volumes))), sample.families)
    changes = find_changed_voxels(sample, model, stored.space, settings, compute.named("voxels"))
    folds = classify_blocks(model, settings.permutations, compute.named("accuracy"))
    shifted = shifted_accuracy(model, volumes.values(), conditions[0], shifts, compute)
    accuracy, is_significant = accuracy_result(sample, model, folds, volumes, shifts, shifted)
    bootstraps = compute.named("weights")
    weights = bootstrap_weights(sample, model, stored.space, settings, bootstraps, is_significant)
    sources = [path for pair in stored.files.values() for path in pair]
    yield from (replace(result, sources=sources) for result in (changes, accuracy, weights))
    notes, in_folds = [], [fold.components for fold in folds]
    if forced := [name for name, sidecar in stored.sidecars.items() if sidecar["Forced"]]:
        notes.append(
            f"In {listing(forced)} no component beat the broken stick, so the first was kept."
        )
    if min(in_folds) == 1:
        notes.append(
            "Some folds kept a single group component, so the two maps may be one pattern."
        )
    methods = paragraph(
        __package__,
        settings=settings,
        conditions=conditions,
        voxels=len(stored.space.indices),
        noun=stored.space.noun,
        mask=next(iter(stored.sidecars.values()))["Mask"],
        in_participants=[courses.shape[1] for courses in series.values()],
        in_folds=in_folds,
        shifts=shifts.volumes,
        seed=compute.seed,
    )
    yield Result(notes=notes, methods=methods)


def _require_enough(sample: Sample) -> None:
    """Refuse a sample too small to hold out one family and still fit a group."""
    if (count := len(sample.participants)) < MIN_PARTICIPANTS:
        cause = f"only {count} people have {listing(sample.design.conditions)}"
        raise DataError(f"{cause}; {MIN_PARTICIPANTS} are needed", "Add participants.")
    if sample.families.max() + 1 < MIN_PARTICIPANTS:
        raise DataError(f"qda needs {MIN_PARTICIPANTS} unrelated people", "Add participants.")


def _floats_held(cohort: Cohort, settings: Qda) -> int:
    """Assume a typical 20 maps of 100,000 single-precision voxels for each participant."""
    maps = 20 * len(cohort.runs)
    return maps * (50_000 + 4 * maps + 4 * settings.bootstraps)


ANALYSIS = Analysis(
    analyse, plan_steps, reads=("mask",), floats_held=_floats_held, batch_jobs=by_permutations
)
