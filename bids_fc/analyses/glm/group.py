"""A linear model of each participant's features, with errors that hold on unbalanced groups."""

import re
from collections.abc import Iterator
from functools import partial

from bids_fc.analyses.glm.edge_tests import fit_edges
from bids_fc.analyses.glm.planned_pairs import require_known, unknown_name
from bids_fc.analyses.glm.planning import PlannedTest, plan_test
from bids_fc.analyses.glm.region_tests import fit_regions
from bids_fc.analyses.glm.settings import Glm, GlmTest
from bids_fc.analyses.glm.tested_features import of_atlas, of_map
from bids_fc.analyses.glm.voxel_tests import fit_voxels
from bids_fc.analyses.registry import Analysis, by_permutations
from bids_fc.dataset.entities import surface_template
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import UsageError
from bids_fc.features import AtlasSpace, Edges, Features
from bids_fc.methods.blocks import BLOCK_VALUES
from bids_fc.methods.glm.bootstrap import PERMUTATIONS_AT_ONCE
from bids_fc.report.methods_paragraphs import paragraph
from bids_fc.results import Matrix, Result, Table
from bids_fc.results.feature_tables import STATES, states_frame, values_table
from bids_fc.sample import Cohort, Inputs
from bids_fc.sample.segments import WHOLE_RUNS, count_volumes, runs_of


def analyse(inputs: Inputs, settings: Glm) -> Iterator[Result]:
    tests, entries = [], []
    tables = tests_of(settings, inputs.cohort_settings.group)
    taken = set(tables)
    for name, table in tables.items():
        tests.append(test := plan_test(inputs, name, table, taken))
        taken.update(test.labels)
        if not (table.effect or len(test.design.conditions) > 1) and table.measure == "correlation":
            note = f"{name}: a mean correlation is nearly always above zero, so this tests little."
            yield Result(notes=[note])
        for result in _fit(test, inputs, settings):
            entries += result.summary.get("Tests", ())
            yield result
    choices = {"family": inputs.cohort_settings.family, "seed": inputs.compute.seed}
    levels = sorted({entry.get("Level", "voxels") for entry in entries})
    ran = {"levels": levels, "held_out": any("HeldOut" in entry for entry in entries)}
    ran["is_surface"] = bool(surface_template(inputs.cohort.space))
    text = paragraph(__package__, settings=settings, tests=tests, **ran, **choices)
    yield Result(methods=text)


def tests_of(settings: Glm, group: str | None) -> dict[str, GlmTest]:
    """Return the tests of the study file, or else one of the cohort's groups."""
    if not (settings.tests or group):
        raise UsageError(
            "glm has nothing to test", "Set [cohort] group, or add a [glm.tests.NAME]."
        )
    name = re.sub(r"[^A-Za-z0-9]", "", str(group)) or "group"
    return settings.tests or {name: GlmTest(effect=group)}


def _fit(test: PlannedTest, inputs: Inputs, settings: Glm) -> Iterator[Result]:
    sample, atlases, compute = test.sample, inputs.cohort.atlases, inputs.compute.named(test.name)
    if test.measure.is_map:
        yield fit_voxels(of_map(test), settings, compute, atlases[0])
        return
    tables = {atlas: sample.observations.all_runs[0].regions(atlas) for atlas in atlases}
    require_known(test.name, test.settings.between, list(tables.values()))
    for atlas in atlases:
        if unknown := unknown_name(test.settings.between, tables[atlas]):
            yield Result(notes=[f"{test.name} was not tested in {atlas}, which lacks {unknown}."])
            continue
        tested = of_atlas(test, atlas, settings)
        is_edges = isinstance(tested.features.space, Edges)
        yield (fit_edges if is_edges else fit_regions)(tested, settings, compute.named(atlas))
        yield from (_matrices if is_edges else _values)(tested.features, test)


def _values(features: Features[AtlasSpace], test: PlannedTest) -> Iterator[Result]:
    """Yield every observation's values, and any states that they rest on."""
    regions, inputs = features.space.regions, test.sample.inputs
    path = partial(Name.GLM.in_group, atlas=regions.atlas, test=test.name)
    outputs = [values_table(path(table="people"), [features])]
    if features.states is not None:
        frame = states_frame(features.states, regions, inputs.dynamics)
        outputs.append(Table(path(table="states"), "This test's own states", frame, STATES))
    yield Result(outputs=list(outputs), sources=list(features.sources))


def _matrices(features: Features[Edges], test: PlannedTest) -> Iterator[Result]:
    """Yield each observation's matrix. One that depends on the sample belongs to its test."""
    space, regions, measure = features.space, features.space.regions, features.measure
    suffix = test.name * (test.sample.is_equalised or measure.needs.pairs_people)
    is_directed = space.is_directed or space.is_antisymmetric
    for row, values in zip(features.observations, features.values, strict=True):
        path = Name.GLM_MATRIX.in_group(
            participant=row.participant,
            atlas=regions.atlas,
            stat=measure.stat or re.sub(r"\W|_", "", measure.name),
            condition=("all" if row.condition == WHOLE_RUNS else row.condition) + suffix,
        )
        matrix = regions.padded(space.matrices(values))
        sidecar = {"NumberOfVolumes": count_volumes(row.segments)}
        yield Result(
            outputs=[
                Matrix(
                    path, measure.description, matrix, regions.names, is_directed, sidecar=sidecar
                )
            ],
            sources=[run.path(Name.SERIES, atlas=regions.atlas) for run in runs_of(row.segments)],
        )


def _floats_held(cohort: Cohort, settings: Glm) -> int:
    return 4 * min(len(cohort.runs) * cohort.most_regions**2 // 2, BLOCK_VALUES)


def _floats_per_thread(cohort: Cohort, settings: Glm) -> int:
    """A batch of permutations holds its t, and its sign flips of a design of some 25 terms."""
    return PERMUTATIONS_AT_ONCE * (cohort.most_regions**2 + 25 * len(cohort.runs))


ANALYSIS = Analysis(
    analyse,
    consults=("granger", "maps", "graph", "dynamics"),
    floats_held=_floats_held,
    floats_per_thread=_floats_per_thread,
    batch_jobs=by_permutations,
)
