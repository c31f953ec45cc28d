"""Each finding of glm and predict, estimated again under other reasonable choices."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bids_fc.analyses.glm.group import ANALYSIS as GLM
from bids_fc.analyses.glm.group import tests_of
from bids_fc.analyses.glm.settings import Glm
from bids_fc.analyses.predict.group import ANALYSIS as PREDICT
from bids_fc.analyses.predict.scoring import METRICS
from bids_fc.analyses.predict.settings import Predict
from bids_fc.analyses.registry import Analysis
from bids_fc.analyses.robustness.estimates import COLUMNS, Row
from bids_fc.analyses.robustness.of_glm import PlannedFinding, Reanalysis
from bids_fc.analyses.robustness.of_predict import rows_by_atlas
from bids_fc.analyses.robustness.settings import Robustness
from bids_fc.analyses.robustness.variants import variants_of
from bids_fc.analyses.robustness.verdict import describe, verdict
from bids_fc.dataset.files import read_json
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import DataError, UsageError
from bids_fc.features import find_measure
from bids_fc.report.methods_paragraphs import paragraph
from bids_fc.report.saved_results import SavedResults
from bids_fc.results import Description, Result, Table
from bids_fc.sample import Cohort, Inputs, Sample


def analyse(inputs: Inputs, settings: Robustness) -> Iterator[Result]:
    glm, predict = (inputs.tables.get(name) for name in ("glm", "predict"))
    if not (glm or predict):
        raise UsageError("robustness has no finding to vary", "Add [glm] or [predict].")
    results = list(_of_glm(inputs, glm, settings)) if isinstance(glm, Glm) else []
    taken = {str(result.sample.name) for result in results if result.sample}
    if isinstance(predict, Predict):
        results += _of_predict(inputs, predict, settings, taken)
    if not results:
        raise DataError("no finding has an effect to estimate again", "Remove [robustness].")
    yield from results
    frames = (output.frame for r in results for output in r.outputs if isinstance(output, Table))
    variants = dict.fromkeys(name for frame in frames for name in frame["variant"][1:])
    variants.pop("planned", None)
    methods = paragraph(__package__, variants=[describe(v, settings.leave_out) for v in variants])
    # These results are out of date as soon as the findings that they vary are made again.
    varied = [name for name in ("glm", "predict") if inputs.tables.get(name)]
    yield Result(methods=methods, sources=[_summary(inputs.cohort, name) for name in varied])


def _of_glm(inputs: Inputs, glm: Glm, settings: Robustness) -> Iterator[Result]:
    saved = _saved(inputs.cohort, "glm")
    for name, table in tests_of(glm, inputs.cohort_settings.group).items():
        findings = []
        for entry in (entry for entry in saved.summary["Tests"] if entry["Name"] == name):
            fields = {"test": name, "table": "clearest"}
            if atlas := entry.get("Atlas"):
                members = saved.table(Name.GLM, atlas=atlas, **fields)
            else:
                members = saved.table(Name.GLM_OF_MAP, **fields)
            findings += [PlannedFinding(entry, members)] * bool(len(members))
        variants = list(variants_of(inputs, settings, find_measure(table.measure)))
        found = Reanalysis(inputs, glm, name, table, findings).rows(variants) if findings else ()
        for finding, (test, rows) in zip(findings, found, strict=True):
            p, unit = finding.members["p_fwe"].iloc[0], f"effect on {test.measure.unit}"
            yield _result(settings, test.sample, finding.atlas, name, rows, unit, p)


def _of_predict(
    inputs: Inputs, predict: Predict, settings: Robustness, taken: set[str]
) -> Iterator[Result]:
    """A target that has the name of a test is called predictTarget."""
    variants = list(variants_of(inputs, settings, find_measure(predict.measure)))
    for target in _saved(inputs.cohort, "predict").summary["Targets"]:
        name = _label(target)
        while _label(name).lower() in (_label(each).lower() for each in taken):
            name = f"predict{name[:1].upper()}{name[1:]}"
        taken.add(name)
        for atlas, sample, rows in rows_by_atlas(inputs, predict, target, variants):
            unit, p = METRICS[rows[0]["feature"]], rows[0]["p"]
            yield _result(settings, replace(sample, name=name), atlas, name, rows, unit, p, target)


def _label(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]", "", name) or "target"


def _summary(cohort: Cohort, analysis: str) -> Path:
    return Name.SUMMARY.at(cohort.folders.output, group=cohort.folders.group, analysis=analysis)


def _saved(cohort: Cohort, analysis: str) -> SavedResults:
    if not (path := _summary(cohort, analysis)).exists():
        raise DataError(f"{analysis} has no results to vary", "Mend its error, and run again.")
    return SavedResults(cohort.folders, read_json(path))


def _result(
    settings: Robustness,
    sample: Sample,
    atlas: str | None,
    name: str,
    rows: list[Row],
    unit: str,
    p: float,
    target: str | None = None,
) -> Result:
    """`p` is the planned finding's, and `target` is what was predicted, if anything."""
    fields = {"atlas": atlas} if atlas else {}
    path = (Name.VARIANTS if atlas else Name.VARIANTS_OF_MAP).in_group(test=name, **fields)
    table = Table.of_rows(path, "The planned finding under each variant", rows, COLUMNS)
    table.frame["n"] = table.frame["n"].astype("Int64")
    text = verdict(table.frame, p, target, settings.leave_out)
    scope = ", ".join(filter(None, [atlas, name]))
    summary = {"Tests": [{"Name": name, "Atlas": atlas, "Unit": unit, "Target": target}]}
    return Result(sample, [table], [Description(text, scope, name)], summary=summary)


def _floats_held(cohort: Cohort, settings: Robustness) -> int:
    return max(GLM.floats_held(cohort, Glm()), PREDICT.floats_held(cohort, Predict()))


ANALYSIS = Analysis(analyse, consults=("glm", "predict", *GLM.consults), floats_held=_floats_held)
