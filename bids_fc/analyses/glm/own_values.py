"""Each participant's values on a test's clearest results, which the report draws."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_fc.analyses.glm.clearest import SHOWN, Clearest
from bids_fc.methods.arrays import Array
from bids_fc.results import Table
from bids_fc.sample import Design, Variable
from bids_fc.sample.segments import WHOLE_RUNS

COLUMNS = {
    "participant_id": "The participant",
    "result": "One of the clearest results",
    "value": "Their value there, before any covariate is removed",
    "group": "Their groups, if the effect has any",
    "score": "Their score, if the effect has one",
}
COURSE_COLUMNS = {
    "participant_id": COLUMNS["participant_id"],
    "result": COLUMNS["result"],
    "condition": "One of the test's conditions",
    "value": "Their value there in that condition, before any covariate is removed",
    "group": COLUMNS["group"],
}


def own_values(
    path_of: Callable[..., Path], design: Design, clearest: Sequence[Clearest], values: Array
) -> Iterator[Table]:
    """Yield the values that were tested and, if there are several conditions, those of each.

    `path_of(table=...)` names a file, and `values` is (observations, the tested features).
    """
    clearest = clearest[:SHOWN]
    parts = [
        _tested(design, found.contrast, found.mean_of(values)).assign(result=_title(design, found))
        for found in clearest
    ]
    frame = pd.concat(parts or [pd.DataFrame()]).reindex(columns=list(COLUMNS))
    yield Table(path_of(table="values"), "Each person on the clearest results", frame, COLUMNS)
    if len(design.conditions) > 1:
        rows = _observations(design)
        parts = [rows.assign(result=found.place, value=found.mean_of(values)) for found in clearest]
        frame = pd.concat(parts or [pd.DataFrame()]).reindex(columns=list(COURSE_COLUMNS))
        description = "Each person's conditions on the clearest results"
        yield Table(path_of(table="course"), description, frame, COURSE_COLUMNS)


def _title(design: Design, found: Clearest) -> str:
    """Where several comparisons are tested, each result's values are of its own."""
    if len(design.effects) == len(design.contrasts):
        return found.place
    return f"{found.place} ({design.effects[found.contrast].comparison.name})"


def _groups(factors: Sequence[Variable]) -> list[str] | None:
    groups = [factor.values for factor in factors if factor.is_labels and not factor.is_change]
    return [", ".join(labels) for labels in zip(*groups, strict=True)] or None


def _observations(design: Design) -> pd.DataFrame:
    rows = design.observations.index.to_frame(index=False, name=["participant_id", "condition"])
    groups = pd.Series(_groups(design.factors), design.observations.participants, dtype=object)
    return rows.assign(group=rows["participant_id"].map(groups))


def describe_observations(design: Design) -> pd.DataFrame:
    """Return each observation's participant, condition, groups and first score."""
    rows = _observations(design).assign(score=np.nan)
    for factor in design.factors:
        values = factor.values if factor.is_change else rows["participant_id"].map(factor.values)
        if factor.is_labels and factor.is_change:
            labels = zip(rows["group"], values, strict=True)
            rows["group"] = [", ".join(filter(pd.notna, own)) for own in labels]
        elif not factor.is_labels and rows["score"].isna().all():
            rows["score"] = values.to_numpy(float)
    return rows.replace({"condition": {WHOLE_RUNS: "all"}})


def is_centred(design: Design) -> bool:
    """Whether the values that are drawn are observations less their person's mean."""
    change = next((factor for factor in design.factors if factor.is_change), None)
    return bool(change and (change.is_labels or len(design.comparisons) > 1))


def _tested(design: Design, contrast: str, values: Array) -> pd.DataFrame:
    """Return each participant's comparison of their conditions, if they have all of those.

    For the change in labels, or over many visits, a row is an observation less its person's mean.
    """
    change = next((factor for factor in design.factors if factor.is_change), None)
    if change and is_centred(design):
        rows = _observations(design).assign(value=values, score=np.nan)
        if change.is_labels:
            labels = zip(rows["group"], change.values, strict=True)
            rows["group"] = [", ".join(filter(pd.notna, own)) for own in labels]
        else:
            rows["score"] = change.values.to_numpy()
        own = ["value", "score"]
        rows[own] -= rows.groupby("participant_id")[own].transform("mean")
        return rows
    comparison = design.effects[contrast].comparison
    if not (values := design.combination(comparison) @ values).size:
        return pd.DataFrame()
    part = design.part(comparison)
    scores = [part.terms_of(factor).iloc[:, 0] for factor in part.factors if not factor.is_labels]
    return pd.DataFrame(
        {
            "participant_id": part.observations.participants,
            "group": _groups(part.factors),
            "score": scores[0].to_numpy() if scores else np.nan,
            "value": values,
        }
    )
