"""The report's section on prediction."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bids_fc.analyses.predict.scoring import METRICS
from bids_fc.dataset.outputs.names import Name
from bids_fc.features import DirectedEdges, find_measure
from bids_fc.report import cortex, figures, plots, style
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Question, Section
from bids_fc.results.findings import SIGNIFICANT

TITLE = "Prediction"
RESEARCH = "These are research estimates for samples like this one, not a test for any person."
BAND = (
    " The band is as wide as the 95% interval of the whole score: a rough guide to each point's "
    "error, and not its own interval."
)
UNPROVEN = " The model is not shown to predict, so this may be noise."


def draw(section: Section, saved: SavedResults) -> None:
    for atlas in saved.atlases:
        tables = {
            name: saved.table(Name.PREDICT, atlas=atlas, table=name)
            for name in (
                "scores",
                "predictions",
                "sites",
                "curve",
                "networks",
                "features",
                "states",
            )
            if saved.has(Name.PREDICT, atlas=atlas, table=name)
        }
        if "scores" not in tables:
            section.table(
                tables["predictions"].head(10), f"{atlas}: the first predictions. {RESEARCH}"
            )
            continue
        for target in tables["scores"]["target"].unique():
            of_target = {name: table[table["target"] == target] for name, table in tables.items()}
            part = section.question(str(target), atlas)
            scores = of_target["scores"].drop(columns=["target", "effect"])
            part.table(scores, f"Held-out scores. {RESEARCH}")
            caption = f"How well connectivity predicts {target} in held-out people."
            caption += " Black lines mark chance, or in a plot of each person a perfect prediction."
            caption += BAND * bool(len(of_target.get("curve", ())))
            part.figure(_performance(of_target, saved.levels), caption)
            if "states" in tables:
                figure = figures.states(of_target["states"], saved.regions(atlas))
                part.picture(figure, "The states of the whole training set.")
            if (patterns := of_target.get("networks", of_target.get("features"))) is not None:
                _patterns(part, saved, patterns.fillna({"output": f"higher {target}"}))


def _patterns(part: Question, saved: SavedResults, patterns: pd.DataFrame) -> None:
    """Draw what the model leans on, for each of its outputs."""
    atlas, regions = part.scope, saved.regions(part.scope)
    is_directed = issubclass(find_measure(saved.summary["Measure"]).space, DirectedEdges)
    warning = "" if part.verdict in (SIGNIFICANT, "") else UNPROVEN
    for output, rows in patterns.groupby("output"):
        if len(rows) < 2:
            continue
        part.picture(
            figures.feature_values(rows, "pattern", regions, "pattern")
            if "feature" in rows
            else plots.network_pairs(rows, "pattern", "", "pattern", is_directed),
            f"How connectivity changes as the model leans to {output}. This describes the model, "
            f"and tests nothing.{warning}",
        )
        if "feature" in rows:
            path, values = saved.of_a_run(Name.SURFACE_ATLAS, atlas), rows.set_index("feature")
            if drawn := cortex.region_values(path, regions, values["pattern"], "pattern"):
                part.figure(drawn, "The same on the cortex.")


def _performance(tables: dict[str, pd.DataFrame], levels: list[str]) -> Figure:
    score = tables["scores"].query("features == 'connectivity'").iloc[0]
    metric, rows = score["metric"], tables["predictions"]
    extras = [k for k in ("sites", "curve") if len(tables.get(k, ()))]
    figure, (first, *rest) = figures.panels(1 + len(extras), 3.6)
    figure.set_figwidth(min(figures.WIDTH, 4 * (1 + len(extras))))
    if metric == "r2":
        _scatter(first, rows)
    else:
        _groups(first, rows, levels)
    chance = 0 if metric == "r2" else 1 / rows["observed"].nunique()
    for axes, name in zip(rest, extras, strict=True):
        shown = tables[name]
        if name == "curve":
            _curve(axes, shown, score, chance)
        else:
            # A site's R² is mostly a matter of its own spread.
            shown = shown[shown["metric"] == ("r" if metric == "r2" else metric)]
            axes.barh([f"{row.site} ({row.n})" for row in shown.itertuples()], shown["value"])
            axes.set(xlabel="r" if metric == "r2" else METRICS[metric], title="By site (people)")
            axes.tick_params(axis="y", labelsize=7)
            axes.axvline(chance, color="black", linewidth=0.6)
    return figure


def _curve(axes: Any, curve: pd.DataFrame, score: pd.Series, chance: float) -> None:
    """Every point is tested on the same people as the whole `score`, so it borrows that margin."""
    low, high = (curve["value"] + score[end] - score["value"] for end in ("ci_low", "ci_high"))
    axes.fill_between(curve["trained_on"], low, high.clip(upper=1), alpha=0.15)
    axes.plot(curve["trained_on"], curve["value"], "o-")
    axes.axhline(chance, color="black", linewidth=0.6)
    axes.set(xlabel="people trained on", ylabel=METRICS[score["metric"]])
    axes.set_title("By the size of the training set")


def _scatter(axes: Any, rows: pd.DataFrame) -> None:
    shown = rows.query("features == 'connectivity'")[["observed", "predicted"]].astype(float)
    axes.scatter(shown["observed"], shown["predicted"], s=8)
    axes.axline((shown["observed"].mean(),) * 2, slope=1, color="black", linewidth=0.6)
    # On a scale of their own, predictions that hardly vary would look like a steep trend.
    low, high = shown.min(axis=None), shown.max(axis=None)
    limits = low - 0.05 * (high - low), high + 0.05 * (high - low)
    axes.set(xlabel="observed", ylabel="predicted", title="Each person", xlim=limits, ylim=limits)


def _groups(axes: Any, rows: pd.DataFrame, levels: list[str]) -> None:
    if rows["observed"].nunique() > 2:
        shown = rows.query("features == 'connectivity'")
        counts = pd.crosstab(shown["observed"].astype(str), shown["predicted"].astype(str))
        groups = style.in_order([*counts.index, *counts.columns], levels)
        counts = counts.reindex(index=groups, columns=groups, fill_value=0)
        figures.annotated(axes, counts, counts.astype(str), cmap="Blues", vmin=0)
        axes.set(xlabel="predicted", ylabel="observed", title="People")
        return
    # Importing scikit-learn takes longer than drawing the whole section.
    from sklearn.metrics import roc_curve

    for position, (name, shown) in enumerate(rows.groupby("features", sort=False)):
        is_later = (shown["observed"] == shown["predicted"]) == (shown["decision"] > 0)
        axes.plot(
            *roc_curve(is_later, shown["decision"])[:2], label=name, color=style.colour(position)
        )
    axes.axline((0, 0), slope=1, color="black", linewidth=0.6)
    axes.set(xlabel="false positive rate", ylabel="true positive rate", title="ROC curve")
    axes.legend()
