"""How much head motion is left in connectivity (QC-FC), under each denoising strategy."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_fc.analyses.quality.read_connectomes import Connectomes
from bids_fc.dataset.outputs.names import Name
from bids_fc.dataset.outputs.stored import StoredRun
from bids_fc.dataset.people import People
from bids_fc.errors import BidsFcError, in_words, listing
from bids_fc.methods.quality import qcfc, segregation, summarise_qcfc
from bids_fc.results import Description, Matrix, Result, Table
from bids_fc.sample import Inputs, Variable

# The runs of each participant.
Runs = dict[str, list[StoredRun]]
MIN_PARTICIPANTS = 20
DOF = "DegreesOfFreedom"
COLUMNS = {
    "strategy": "The denoising strategy; the first is the one in use",
    "n": "People, who are the same in every row",
    "median_abs_qcfc": "The median size, over edges, of their correlation with mean displacement",
    "chance_median": "What that would be by chance, in so many unrelated people",
    "share_significant": "The share of edges that go with motion, at a false discovery rate of 5%",
    "distance_dependence": "Spearman's correlation of QC-FC with the distance between regions",
    "degrees_of_freedom_lost": "To censoring, filtering and regression, in the mean run",
    "segregation": "Mean connectivity within networks less that between, over the first",
    "split_half_icc": "If strategies are compared: the mean edge's ICC(1,1) between two halves",
}


def age_and_sex(phenotypes: People) -> tuple[list[Variable], list[str]]:
    """Return those of the two that nine participants in ten have, and any warning.

    A faulty table costs only the adjustment.
    """
    covariates = []
    try:
        for name in (n for n in ("age", "sex") if n in phenotypes):
            variable = Variable.of(phenotypes, name, ["sex"])
            if variable.values.notna().mean() >= 0.9 and variable.values.nunique() > 1:
                covariates.append(variable)
    except BidsFcError as error:
        return covariates, [f"QC-FC is not fully adjusted for age and sex: {error.cause}."]
    return covariates, []


def measure_motion(
    inputs: Inputs, in_use: Connectomes, runs: Runs, motion: pd.Series, covariates: pd.DataFrame
) -> tuple[Result, bool]:
    """Correlate each edge with motion, under every strategy and on the same participants.

    `motion` (mean displacement in mm) and `covariates` have a row for each participant. Also return
    whether there were enough people, and enough motion, to tell anything.
    """
    known = motion.notna() & covariates.notna().all(axis=1)
    runs = {name: runs[name] for name in runs if known[name]} or runs
    strategies, runs, notes = _comparable_strategies(inputs, in_use, runs)
    names, all_runs = list(runs), [run for name in runs for run in runs[name]]
    fd, terms = motion[names].to_numpy(), covariates.loc[names].fillna(0).to_numpy(float)
    regions, (a, b) = in_use.regions, in_use.ends
    centres = regions.table[list("xyz")].to_numpy(float)
    distances = np.linalg.norm(centres[a] - centres[b], axis=1)
    networks = pd.factorize(regions.table["network"])[0]
    result, rows = Result(notes=notes), []
    for name, connectomes in strategies.items():
        r, dof, mean = qcfc(connectomes.edges(runs), fd, terms)
        left = [connectomes.facts(run).get(DOF) or np.nan for run in all_runs]
        lost = np.subtract([run.facts["NumberOfVolumes"] for run in all_runs], left).mean()
        row = {"strategy": name, "n": len(runs), "degrees_of_freedom_lost": lost}
        row["segregation"] = segregation(mean, networks[a] == networks[b])
        if inputs.cohort.denoise.compare:
            row["split_half_icc"] = connectomes.split_half_icc(runs)
        rows.append(row | summarise_qcfc(r, dof, distances))
        matrix = np.full((len(centres),) * 2, np.nan)
        matrix[a, b] = matrix[b, a] = r
        path = Name.QCFC.in_group(atlas=regions.atlas, strategy=name)
        sources = list(map(connectomes.path, all_runs))
        result.outputs.append(Matrix(path, "QC-FC", matrix, regions.names, sources=sources))
        result.sources += sources
    path = Name.MOTION.in_group(atlas=regions.atlas)
    result.outputs.append(table := Table.of_rows(path, "Motion in connectivity", rows, COLUMNS))
    result.findings.append(Description(_describe(table.frame, motion.notna().any()), regions.atlas))
    return result, len(runs) >= MIN_PARTICIPANTS and table.frame["median_abs_qcfc"].notna().any()


def _comparable_strategies(
    inputs: Inputs, in_use: Connectomes, runs: Runs
) -> tuple[dict[str, Connectomes], Runs, list[str]]:
    """Return the strategies that suit most participants, those whom all suit, and warnings.

    A strategy suits a participant if it leaves enough degrees of freedom in all their runs.
    """
    denoise, fewest = inputs.cohort.denoise, max(inputs.cohort_settings.min_degrees_of_freedom, 1)
    strategies, shared, notes = {str(denoise.strategy): in_use}, set(runs), []
    for name in (name for name in dict.fromkeys(denoise.compare) if name != denoise.strategy):
        other = replace(in_use, alternative=name)
        suited = {
            p for p in shared if all((other.facts(r).get(DOF) or 0) >= fewest for r in runs[p])
        }
        if 2 * len(suited) >= len(runs):
            strategies[name], shared = other, suited
        else:
            reason = "it failed, or left too few degrees of freedom, in most people"
            notes.append(f"The strategy {name} is not compared: {reason}.")
    if lost := sorted(set(runs) - shared):
        who = listing(lost, 10)
        notes.append(f"Strategies are compared without {who}, whom one of them does not suit.")
    return strategies, {name: runs[name] for name in runs if name in shared}, notes


def _describe(scores: pd.DataFrame, has_motion: bool) -> str:
    """Say how much motion the strategy in use leaves, and rank the strategies."""
    first = scores.iloc[0]
    n, median, chance, share = first[["n", "median_abs_qcfc", "chance_median", "share_significant"]]
    if not has_motion:
        return "no run has estimates of head motion, so its effect cannot be shown."
    if n < MIN_PARTICIPANTS:
        return (
            f"there are too few people ({n}) to tell how much head motion is left in connectivity."
        )
    if pd.isna(median):
        return "everyone moved alike, so its effect cannot be shown."
    figures = f"the median QC-FC is {median:.2f} in size, where chance gives {chance:.2f}, "
    figures += f"and {share:.0%} of edges go with motion"
    if share >= 0.01 or median > 1.5 * chance:
        text = f"head motion shows in connectivity: {figures}. Anything that goes with motion can "
        text += "pass for an effect, so adjust for mean_fd."
    else:
        text = f"little sign of head motion is left in connectivity, as far as {n} people can "
        text += f"show: {figures}."
    if len(scores) > 1:
        ranked = in_words(scores.sort_values("median_abs_qcfc")["strategy"])
        text += f" From the lowest QC-FC to the highest, the strategies are {ranked}."
    return text
