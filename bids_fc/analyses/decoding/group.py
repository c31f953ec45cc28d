"""Decoding cognitive states from connectomes (Shirer 2012)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_fc.analyses.decoding import trials
from bids_fc.analyses.decoding.contrasts import compare_atlases, write_contrasts
from bids_fc.analyses.decoding.saved_template import read_template, save_template
from bids_fc.analyses.decoding.scans import Scans, load_scans
from bids_fc.analyses.decoding.trials import Trial
from bids_fc.analyses.registry import Analysis
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import StoredRun
from bids_fc.errors import DataError, UsageError, listing
from bids_fc.methods.arrays import Array
from bids_fc.methods.decoding import linear, template
from bids_fc.methods.decoding.assignment import labellings
from bids_fc.sample.cohort import Cohort
from bids_fc.sample.results import Results, p_text
from bids_fc.sample.volumes import having_all
from bids_fc.study import ALPHA, Decoding, Study

Runs = dict[str, list[StoredRun]]
MIN_PEOPLE, MIN_REGIONS = 4, 3


def group(cohort: Cohort, study: Study, results: Results) -> None:
    settings = study.decoding
    assert settings
    conditions = _conditions(cohort, settings)
    train, test = _split(cohort, settings, conditions, results)
    every = [run for own in (train | test).values() for run in own]
    predictions = {}
    for atlas in cohort.atlases:
        regions = results.regions(cohort, atlas, every)
        if regions.usable.sum() < MIN_REGIONS:
            raise DataError(f"{atlas} has under {MIN_REGIONS} usable regions", "Use another atlas.")
        _warn_of_reuse(every[0], atlas, train, test, results)
        trained, tested = (
            load_scans(runs, atlas, regions.usable, conditions, settings.novel, settings.durations)
            for runs in (train, test)
        )
        templates: Array | None
        if settings.template:
            templates = read_template(settings.template).for_regions(regions, conditions)
        else:
            templates = _fit_template(trained, conditions, settings)
            write_contrasts(trained, conditions, regions, results, atlas)
        if templates is not None:
            save_template(
                results, results.path(Name.TEMPLATE, atlas=atlas), templates, conditions, regions
            )
            if empty := [
                n for n, cells in zip(conditions, templates, strict=True) if np.isnan(cells).all()
            ]:
                results.note(
                    f"{atlas}: the template of {listing(empty)} has no cells, as none is "
                    "significant there alone, so no scan can be assigned to it. More people "
                    "would help."
                )
        done = list(_trials(trained, tested, templates, len(conditions), settings, study.seed))
        predictions[atlas] = _write_trials(done, conditions, settings, study.seed, results, atlas)
    if len(predictions) > 1:
        compare_atlases(predictions, settings.permutations, study.seed, results)
    results.facts["Conditions"] = conditions
    results.methods = _methods(settings, conditions, len(train), len(test), study.seed)


def _conditions(cohort: Cohort, settings: Decoding) -> list[str]:
    saved = read_template(settings.template).conditions if settings.template else []
    cohort.named(settings.named_conditions())
    conditions = [
        name for name in cohort.named(settings.conditions or saved) if name != settings.novel
    ]
    if saved and (set(saved) != set(conditions) or "linear" in _asked_classifiers(settings)):
        cause = f"the saved template is a template classifier of {listing(saved)}"
        raise UsageError(
            cause, "Remove conditions and classifiers from [decoding].", settings.template
        )
    if len(conditions) < 2:
        cause = f"decoding needs at least two conditions, and has {listing(conditions)}"
        raise UsageError(cause, "Define [conditions], or process more tasks.")
    return conditions


def _asked_classifiers(settings: Decoding) -> tuple[str, ...]:
    return settings.classifiers if "classifiers" in settings.model_fields_set else ()


def _split(
    cohort: Cohort, settings: Decoding, conditions: list[str], results: Results
) -> tuple[Runs, Runs]:
    """The people who train, and those who only test. With a saved template nobody trains."""
    results.runs_in(cohort, conditions)
    wanted = [*conditions, *filter(None, [settings.novel])]
    relevant = {
        name: [run for run in runs if any(run.segments(each).any() for each in wanted)]
        for name, runs in cohort.runs.items()
    }
    complete = having_all(relevant, conditions, results)
    held_out = cohort.people.matching(settings.test) if settings.test or settings.template else []
    test = {name: runs for name, runs in complete.items() if name in held_out}
    train = {} if settings.template else {n: r for n, r in complete.items() if n not in test}
    if (settings.test or settings.template) and not test:
        raise DataError("nobody in the test cohort has every condition", "Check [decoding] test.")
    if not settings.template and len(train) < MIN_PEOPLE:
        cause = (
            f"too few people: {len(train)} have every condition, and training needs {MIN_PEOPLE}"
        )
        raise DataError(f"{cause}. {' '.join(results.notes)}".rstrip(". "), "Add participants.")
    return train, test


def _warn_of_reuse(run: StoredRun, atlas: str, train: Runs, test: Runs, results: Results) -> None:
    learned = set((run.current(Name.COVERAGE, atlas=atlas) or {})["AtlasLearnedFrom"])
    for people, evaluation in ((test, "test-cohort"), (train, "leave-one-out")):
        if reused := sorted(learned & set(people)):
            results.note(
                f"The atlas {atlas} was learned on people who are also tested "
                f"({listing(reused, 5)}), so its {evaluation} accuracy may be too high."
            )


def _training_data(scans: Scans, conditions: int) -> tuple[Array, Array]:
    whole = scans.cells[0, :, :conditions]
    return whole.reshape(-1, whole.shape[2]), np.tile(np.arange(conditions), len(whole))


def _fit_template(scans: Scans, conditions: list[str], settings: Decoding) -> Array | None:
    if "template" not in settings.classifiers:
        return None
    model = template.TemplateClassifier(settings.fdr)
    return model.fit(*_training_data(scans, len(conditions))).templates_


def _trials(
    trained: Scans,
    tested: Scans,
    templates: Array | None,
    conditions: int,
    settings: Decoding,
    seed: int,
) -> Iterator[Trial]:
    use_linear = "linear" in settings.classifiers and not settings.template
    if trained.people:
        labels = labellings(settings.permutations, len(trained.people), conditions, seed)
        if templates is not None:
            scores = template.held_out_scores(trained.cells, labels, settings.fdr)
            yield Trial("template", "loso", trained, scores, labels)
        if use_linear:
            evaluation = "loso" if len(trained.people) <= linear.MOST_FOLDS else "kfold"
            yield Trial(
                "linear", evaluation, trained, linear.held_out_scores(trained.cells, labels), labels
            )
    if tested.people:
        # The model has seen none of these people, so only their labels need permuting.
        labels = labellings(settings.permutations, len(tested.people), conditions, seed)
        scans, shape = (
            tested.cells.reshape(-1, tested.cells.shape[3]),
            (1, *tested.cells.shape[:3], -1),
        )
        if templates is not None:
            yield Trial(
                "template",
                "test",
                tested,
                template.fit_scores(scans, templates).reshape(shape),
                labels,
            )
        if use_linear:
            model = linear.LinearClassifier().fit(*_training_data(trained, conditions))
            yield Trial("linear", "test", tested, model.class_scores(scans).reshape(shape), labels)


def _write_trials(
    done: list[Trial],
    conditions: list[str],
    settings: Decoding,
    seed: int,
    results: Results,
    atlas: str,
) -> pd.DataFrame:
    rows = [row for trial in done for row in trial.accuracy(settings.durations)]
    path = results.path(Name.DECODING_ACCURACY, atlas=atlas)
    accuracy = results.rows(path, rows, "Decoding accuracy", trials.ACCURACY)
    for row in accuracy[
        accuracy["duration"].isna() & (accuracy["rule"] == "best_fit")
    ].itertuples():
        who = "the independent cohort" if row.evaluation == "test" else "held-out participants"
        start = f"{atlas}, {row.classifier} classifier, {who}:"
        verdict = "above chance" if row.p < ALPHA else "no better than chance"
        results.findings.append(
            f"{start} nothing could be classified, as every template is empty."
            if np.isnan(row.accuracy)
            else f"{start} {row.accuracy:.0%} of {row.n} scans were classified correctly, which is "
            f"{verdict} ({1 / len(conditions):.0%}; {p_text(row.p)})."
        )
    if settings.novel:
        rows = [row for trial in done for row in trial.novel(settings.permutations, seed)]
        about = f"Rejection of the untrained condition {settings.novel}"
        results.rows(results.path(Name.NOVEL, atlas=atlas), rows, about, trials.NOVEL)
        if not rows:
            results.note(f"Nobody has enough volumes of the novel condition '{settings.novel}'.")
    rows = [row for trial in done for row in trial.predictions(conditions, settings.durations)]
    scores = {
        f"score_{name}": "The fit score, or for linear the log-probability" for name in conditions
    }
    path = results.path(Name.PREDICTIONS, atlas=atlas)
    return results.rows(
        path, rows, "Each scan's scores and assignment", trials.PREDICTIONS | scores
    )


def _methods(
    settings: Decoding, conditions: list[str], trained: int, tested: int, seed: int
) -> str:
    sentences = [
        f"{listing(conditions)} were decoded from Fisher-z connectomes.",
        settings.template
        and f"The saved template {settings.template.name} (Shirer 2012) was applied.",
        trained
        and "template" in settings.classifiers
        and f"Each template (Shirer 2012) held the cells significant at FDR {settings.fdr:g} in "
        "that condition alone.",
        trained
        and "linear" in settings.classifiers
        and "The linear classifier was ridge logistic regression on tangent-space connectomes "
        "(Varoquaux 2010).",
        trained
        and f"Accuracy was cross-validated over {trained} participants, with all fitting inside "
        "the folds.",
        tested and f"It was measured on {tested} participants who took no part in training.",
        settings.durations
        and "Test scans were also cut to their first "
        f"{listing(f'{d:g}' for d in settings.durations)} s.",
        settings.novel and f"Scans of {settings.novel} tested the rejection of an untrained state.",
        f"p-values are from {settings.permutations:,} permutations of labels within participants "
        f"(seed {seed}).",
    ]
    return " ".join(map(str, filter(None, sentences)))


def _values(cohort: Cohort, study: Study) -> int:
    assert study.decoding
    scans = len(cohort.runs) * len(study.decoding.named_conditions() or cohort.conditions)
    connectomes = scans * cohort.most_regions**2 * (len(study.decoding.durations) + 5) // 4
    return connectomes + 4 * min(scans, cohort.most_regions**2 // 2) ** 2


ANALYSIS = Analysis(group, reads=("template",), values=_values)
