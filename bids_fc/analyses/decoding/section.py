"""The report's section on decoding."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_fc.analyses.decoding.saved_template import read_template
from bids_fc.dataset.outputs.names import Name
from bids_fc.report import figures, plots, style
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Section
from bids_fc.settings import ALPHA

TITLE = "Decoding"
KEYS = ["classifier", "evaluation"]
LOSO = "loso leaves out one participant at a time."


def draw(section: Section, saved: SavedResults) -> None:
    """Add each atlas's accuracy, templates and predictions, and then the comparison of atlases."""
    conditions = saved.summary["Conditions"]
    for atlas in saved.atlases:
        accuracy = saved.table(Name.DECODING_ACCURACY, atlas=atlas)
        whole = accuracy[accuracy["duration"].isna()].drop(columns=["duration", "effect"])
        if "accuracy_shifted" in whole and whole["accuracy_shifted"].isna().all():
            whole = whole.drop(columns="accuracy_shifted")
        section.table(whole, f"{atlas}: accuracy on whole scans. {LOSO}")
        if saved.has(Name.TEMPLATE, atlas=atlas):
            template, named = read_template(saved.path(Name.TEMPLATE, atlas=atlas)), {}
            for name, matrix in zip(template.conditions, template.matrices, strict=True):
                named[f"{name} (cells: {np.isfinite(matrix).sum() // 2})"] = np.nan_to_num(matrix)
            drawing = plots.matrices(named, saved.regions(atlas), "mean Fisher z")
            section.drawing(drawing, f"{atlas}: the cells of each template, ordered by network.")
        scans = saved.table(Name.PREDICTIONS, atlas=atlas)
        scans = scans[scans["duration"].isna() & (scans["rule"] == "best_fit")]
        section.figure(
            _counts(scans, conditions), f"{atlas}: best-fit assignments of whole scans. {LOSO}"
        )
        fits = scans[scans["classifier"] == "template"]
        if fits.filter(like="score_").notna().any(axis=None):
            caption = f"{atlas}: each held-out scan's fit to each template; its own is in orange."
            section.figure(_fit_scores(fits, conditions), caption)
        if accuracy["duration"].notna().any():
            caption = f"{atlas}: best-fit accuracy when only the start of each scan is used."
            section.figure(_scan_length(accuracy, KEYS, len(conditions)), caption)
            states = saved.table(Name.STATES, atlas=atlas)
            key = states[KEYS].drop_duplicates().sort_values(KEYS[::-1]).tail(1)
            caption = f"{atlas}: the same for each state ({', '.join(key.iloc[0])})."
            section.figure(_scan_length(states.merge(key), ["condition"], len(conditions)), caption)
        if saved.has(Name.NOVEL, atlas=atlas):
            caption = (
                "rejection of the untrained state. The interval and p are of the share rejected."
            )
            section.table(saved.table(Name.NOVEL, atlas=atlas), f"{atlas}: {caption}")
            caption = "how much better each state's own scans fit it than the untrained ones do."
            caption += " p is from sign flips, and cannot be significant with under six people."
            section.table(saved.table(Name.NOVEL_FIT, atlas=atlas), f"{atlas}: {caption}")
        if saved.has(Name.CELL_CONTRASTS, atlas=atlas):
            cells = saved.table(Name.CELL_CONTRASTS, atlas=atlas)
            passed = (cells["p_fdr"] < ALPHA).groupby(cells["condition"], sort=False)
            table = passed.agg(**{"cells that differ": "sum", "of": "size"}).reset_index()
            table = table[table["condition"].isin(cells.dropna(subset="p_fdr")["condition"])]
            section.table(table, f"{atlas}: conditions contrasted cell by cell, at FDR {ALPHA}.")
    if saved.has(Name.ATLAS_COMPARISON):
        table = saved.table(Name.ATLAS_COMPARISON)
        section.table(
            table[table["duration"].isna() | (table["duration"] == table["duration"].min())],
            "Accuracy with atlas a minus that with b, on whole scans (duration n/a) and on the "
            "shortest. Only an independent cohort gives a valid p.",
        )


def _counts(scans: pd.DataFrame, conditions: list[str]) -> Figure:
    """Plot how many scans of each condition were assigned to each, for every evaluation."""
    counts = {}
    for key, rows in scans.groupby(KEYS, sort=False):
        columns = [*conditions, "(none)"] if rows["predicted"].isna().any() else conditions
        table = pd.crosstab(rows["condition"], rows["predicted"].fillna("(none)"))
        counts[", ".join(key)] = table.reindex(index=conditions, columns=columns, fill_value=0)
    return figures.confusions(counts, "state")


def _fit_scores(scans: pd.DataFrame, conditions: list[str]) -> Figure:
    """Plot how well each condition's scans fit every template."""
    figure, panels = figures.panels(len(conditions), 2.8, columns=4, sharey=True)
    for axes, true in zip(panels, conditions, strict=True):
        for position, name in enumerate(conditions):
            scores = scans.loc[scans["condition"] == true, f"score_{name}"]
            figures.strip(axes, position, scores, style.COLOURS[1] if name == true else style.GREY)
        axes.set_xticks(range(len(conditions)), conditions, rotation=45, ha="right")
        axes.set(title=f"scans of {true}", xlabel="template")
    panels[0].set_ylabel("fit score")
    return figure


def _scan_length(accuracy: pd.DataFrame, curves: list[str], condition_count: int) -> Figure:
    """Plot accuracy against the scans' length, with a curve for each value of `curves`."""
    figure, (axes,) = figures.panels(1, 3.2)
    durations = sorted(accuracy["duration"].dropna().unique())
    best_fit = accuracy[accuracy["rule"] == "best_fit"]
    for index, (key, rows) in enumerate(best_fit.groupby(curves, sort=False)):
        curve = 100 * rows.sort_values("duration")["accuracy"]
        axes.plot(range(len(curve)), curve, marker="os^D"[index % 4], label=", ".join(key))
    axes.axhline(100 / condition_count, color=style.GREY, linestyle="--", label="chance")
    axes.set_xticks(range(len(durations) + 1), [*(f"{d:g}" for d in durations), "whole"])
    axes.set(xlabel="scan length (s)", ylabel="accuracy (%)", ylim=(0, 103))
    figure.legend(loc="outside right upper")
    return figure
