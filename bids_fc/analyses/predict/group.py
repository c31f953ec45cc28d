"""Groups and scores predicted from features, in participants whom the model has not seen."""

from collections.abc import Iterator

from bids_fc.analyses.predict.applying import apply_model, as_trained, targets_of
from bids_fc.analyses.predict.saved_model import SavedModel
from bids_fc.analyses.predict.settings import Predict
from bids_fc.analyses.predict.training import select_target, train
from bids_fc.analyses.registry import Analysis
from bids_fc.errors import UsageError
from bids_fc.features import find_measure
from bids_fc.features.extraction import Extraction
from bids_fc.methods.blocks import BLOCK_VALUES
from bids_fc.methods.predict.solvers import is_large
from bids_fc.report.methods_paragraphs import paragraph
from bids_fc.results import Result
from bids_fc.sample import Cohort, Inputs, Sample


def analyse(inputs: Inputs, settings: Predict) -> Iterator[Result]:
    measure = find_measure(settings.measure)
    compute = inputs.compute
    atlases = inputs.cohort.atlases
    saved = SavedModel.read(settings.model) if settings.model else None
    names = list(filter(None, settings.targets or [inputs.cohort_settings.group]))
    if not (names := targets_of(saved, settings) if saved else names):
        raise UsageError("predict has nothing to predict", "Set [predict] targets.")
    windows, whole_scans = {}, []
    samples: list[Sample] = []
    for name in names:
        if saved:
            settings = as_trained(saved, name, settings)
            for atlas in atlases:
                yield (result := apply_model(saved, name, atlas, inputs, settings))
                samples += filter(None, [result.sample])
            continue
        target = select_target(inputs, name, measure.needs, settings)
        samples.append(target.sample)
        window = target.window() if measure.needs.equalised_by == "windows" else None
        if window == target.lengths.min():
            windows[name] = window
        elif window:
            whole_scans.append(name)
        for regions in (target.sample.regions(atlas, 2) for atlas in atlases):
            extraction = Extraction(target.sample, measure, regions, compute, window)
            yield train(extraction, target, settings, inputs)
    methods = paragraph(
        __package__,
        settings=settings,
        names=names,
        windows=windows,
        measure=measure,
        whole=whole_scans,
        covariates=list(dict.fromkeys(c.name for s in samples for c in s.design.covariates)),
        folds=sorted({min(settings.folds, len(set(s.families))) for s in samples}),
        has_relatives=any(len(set(s.families)) < len(s.families) for s in samples),
        is_tested=any(s.design.factors and not s.balance.untestable() for s in samples),
        seed=compute.seed,
    )
    yield Result(methods=methods, summary={"Measure": settings.measure, "Targets": names})


def _floats_held(cohort: Cohort, settings: Predict) -> int:
    """The labellings' outputs, with a small study's kernel or a large one's single fold."""
    people, features = len(cohort.runs), cohort.most_regions**2 // 2
    outputs = 12 * people * settings.permutations
    if not is_large(people, features):
        return outputs + people**2 * (people <= features)
    # These are in single precision: one matrix over people, or three over features.
    return outputs + (people**2 if people <= features else 3 * features**2) // 2


def _floats_per_thread(cohort: Cohort, settings: Predict) -> int:
    """Blocks of features, and a small study's fold."""
    people, features = len(cohort.runs), cohort.most_regions**2 // 2
    fold = 5 * min(people, features) ** 2 + 8 * people * settings.permutations
    return fold * (not is_large(people, features)) + 3 * min(people * features, BLOCK_VALUES)


def _batch_jobs(cohort: Cohort, settings: Predict) -> int:
    """Every job must read everyone's features, which only large folds make worth it."""
    is_folded = not (settings.test or settings.model)
    is_long = is_folded and is_large(len(cohort.runs), cohort.most_regions**2 // 2)
    return is_long * settings.folds * (1 if settings.hold_out else settings.repeats) // 3


ANALYSIS = Analysis(
    analyse,
    consults=("granger", "graph", "dynamics"),
    reads=("model",),
    floats_held=_floats_held,
    floats_per_thread=_floats_per_thread,
    batch_jobs=_batch_jobs,
)
