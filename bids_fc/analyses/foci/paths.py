"""The abnormal paths of the foci, and what they have to do with behaviour."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bids_fc.dataset.outputs.names import Name
from bids_fc.methods.arrays import Array
from bids_fc.methods.foci.behaviour import correlate, partial_least_squares
from bids_fc.methods.statistics import fdr, group_difference
from bids_fc.sample.groups import Groups
from bids_fc.sample.measures import DIRECTED
from bids_fc.sample.results import Results
from bids_fc.study import ALPHA, Foci

MIN_SCORED = 8
ENDS = {"source": "The region that the path starts from", "target": "The region that it goes to"}
VALUES = {
    **ENDS,
    "measure": "The measure of connectivity",
    "participant_id": "The participant",
    "group": "Their group",
    "value": "Their value, averaged over runs; Fisher z for correlation",
}
BEHAVIOUR = {key: VALUES[key] for key in ("source", "target", "measure")} | {
    "score": "The behavioural score",
    "n": "People who have it",
    "r": "Pearson's r over everyone, as in the paper",
    "p_paper": (
        "Its Bonferroni-corrected p; too small, as the paths were chosen for differing by group"
    ),
    "r_within": "r given the group and the covariates",
    "p": "Its Bonferroni-corrected p",
}
PLS = {
    "score": "The behavioural score",
    "n": "People who have every score",
    "r2_in_sample": "Variance explained in the people that were fitted, as in the paper",
    "r2_cross_validated": (
        "Variance explained in held-out people. The paths were chosen on everyone"
    ),
}
LATENT = {key: VALUES[key] for key in ("participant_id", "group")} | {
    "connectivity": "Their score on the first PLS component of the paths",
    "behaviour": "Their score on the first PLS component of the behaviours",
}


def select_paths(
    values: Mapping[str, Array],
    abnormal: Mapping[str, Array],
    is_focus: Array,
    names: Array,
    groups: Groups,
    settings: Foci,
    results: Results,
    atlas: str,
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Write the candidate and final paths. Returns the final ones' values and each step's count."""
    off_diagonal = ~np.eye(len(names), dtype=bool)
    source, target = np.nonzero(
        off_diagonal if set(values) & set(DIRECTED) else np.triu(off_diagonal)
    )
    table, described = pd.DataFrame({"source": names[source], "target": names[target]}), dict(ENDS)
    tests = {"touch a focus": is_focus[source] | is_focus[target]}
    wanted = {"vdec": "falling"} | {
        str(measure): trend for measure, trend in settings.trends.items()
    }
    for measure, matrices in values.items():
        means, f, p = group_difference(
            matrices[:, source, target], groups.labels, groups.covariates
        )
        steps = np.diff(means, axis=0)
        trend = np.select(
            [(steps > 0).all(axis=0), (steps < 0).all(axis=0)], ["rising", "falling"], "none"
        )
        columns = {
            "trend": (trend, "rising or falling over the ordered groups, or none"),
            "abnormal": (
                abnormal[measure][source, target],
                "The lowest posterior, over comparisons, that it is abnormal",
            ),
            "f": (f, "F for any difference between groups, given the covariates"),
            "p": (p, "Its p-value"),
            "p_fdr": (fdr(p), "p adjusted for the false discovery rate over all paths"),
            **{
                f"mean_{n}": (each, "The group's adjusted mean")
                for n, each in zip(groups.levels, means, strict=True)
            },
        }
        for column, (content, about) in columns.items():
            table[f"{measure}_{column}"], described[f"{measure}_{column}"] = (
                content,
                f"{measure}: {about}",
            )
        direction = wanted.get(measure, "either")
        tests[f"abnormal in {measure}"] = table[f"{measure}_abnormal"].to_numpy() > 0.5
        tests[f"differ in {measure}"] = table[f"{measure}_p_fdr"].to_numpy() < ALPHA
        is_either = direction == "either"
        tests[f"{'monotonic' if is_either else direction} in {measure}"] = (
            trend != "none" if is_either else trend == direction
        )
    passed = np.cumprod(list(tests.values()), axis=0).astype(bool)
    stopped_at = np.append(list(tests), "none")[passed.sum(axis=0)]
    candidates = table.assign(failed=stopped_at)[
        passed[0] | (table.filter(like="_p_fdr") < ALPHA).any(axis=1)
    ]
    about = "Paths that touch a focus or differ between groups"
    failed = {"failed": "The first step that the path failed, or none"}
    results.table(
        results.path(Name.CANDIDATE_PATHS, atlas=atlas), candidates, about, described | failed
    )
    results.table(
        results.path(Name.PATHS, atlas=atlas), table[passed[-1]], "The final paths", described
    )

    rows = [
        dict(
            zip(
                VALUES,
                (names[i], names[j], measure, person, groups.levels[label], float(value)),
                strict=True,
            )
        )
        for i, j in zip(source[passed[-1]], target[passed[-1]], strict=True)
        for measure, matrices in values.items()
        for person, label, value in zip(
            groups.people, groups.labels, matrices[:, i, j], strict=True
        )
    ]
    path = results.path(Name.PATH_VALUES, atlas=atlas)
    counts = {"all": len(table), **dict(zip(tests, passed.sum(axis=1).tolist(), strict=True))}
    return results.rows(path, rows, "Each person's value on each final path", VALUES), counts


def write_behaviour(
    paths: pd.DataFrame,
    scores: pd.DataFrame,
    groups: Groups,
    seed: int,
    results: Results,
    atlas: str,
) -> None:
    if not len(scores.columns):
        return
    for name, missing in scores.isna().sum().items():
        if missing:
            results.note(
                f"{missing} people have no {name}, and are left out of its correlations and of PLS."
            )
    if paths.empty:
        results.note(f"{atlas}: with no final path, there is nothing to relate to behaviour.")
        return
    keys = ["source", "target", "measure"]
    wide = paths.pivot(index="participant_id", columns=keys, values="value").loc[groups.people]
    nuisance = np.column_stack([np.eye(len(groups.levels))[groups.labels], groups.covariates])
    family, tables = wide.shape[1] * scores.shape[1], []
    for name, score in scores.items():
        known = score.notna().to_numpy()
        if known.sum() < MIN_SCORED + nuisance.shape[1]:
            results.note(f"Too few people have {name} to correlate it.")
            continue
        x, y = wide.to_numpy()[known], score.to_numpy()[known]
        (r, p), (within, p_within) = (
            correlate(x, y, nuisance[known, :0]),
            correlate(x, y, nuisance[known]),
        )
        corrected = {"p_paper": np.minimum(p * family, 1), "p": np.minimum(p_within * family, 1)}
        tables.append(
            wide.columns.to_frame(index=False).assign(
                score=name, n=known.sum(), r=r, r_within=within, **corrected
            )
        )
    rows = [row for table in tables for row in table.to_dict("records")]
    results.rows(results.path(Name.BEHAVIOUR, atlas=atlas), rows, "Paths against scores", BEHAVIOUR)

    complete = scores.notna().all(axis=1).to_numpy()
    if complete.sum() < MIN_SCORED:
        results.note("Too few people have every score for PLS.")
        return
    pls = partial_least_squares(wide.to_numpy()[complete], scores.to_numpy()[complete], seed)
    explained = dict(
        zip(PLS, (scores.columns, complete.sum(), pls.in_sample, pls.cross_validated), strict=True)
    )
    results.table(
        results.path(Name.PLS, atlas=atlas),
        pd.DataFrame(explained),
        "Variance explained by PLS",
        PLS,
    )
    latent = wide.index[complete], np.array(groups.levels)[groups.labels[complete]], *pls.latent.T
    table = pd.DataFrame(dict(zip(LATENT, latent, strict=True)))
    results.table(
        results.path(Name.PLS_SCORES, atlas=atlas),
        table,
        "The first pair of PLS components",
        LATENT,
    )
