"""The report's section on the linear model."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import pandas as pd

from bids_fc.analyses.glm import explorer_data
from bids_fc.analyses.glm.clearest import clearest_rows
from bids_fc.analyses.glm.explorer_data import Read
from bids_fc.dataset.images import is_on_surface, open_image
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import counted
from bids_fc.report import anatomy, brain, circle, cortex, explorer, figures, people, plots, slices
from bids_fc.report.saved_results import SavedResults
from bids_fc.report.sections import Question, Section
from bids_fc.settings import ALPHA

TITLE = "Linear model"
MOST_EDGES, MOST_ROWS = 150, 8
NOT_TESTED = "No valid test is possible"
MIXED = " Each shows its own clearest contrast, so signs are not comparable."
Test = Mapping[str, Any]


def draw(section: Section, saved: SavedResults) -> None:
    for test in saved.summary["Tests"]:
        scope = ", ".join(filter(None, [test.get("Atlas"), test["Name"]]))
        (_on_atlas if "Atlas" in test else _map)(section.question(test["Name"], scope), saved, test)


def _reader(saved: SavedResults, test: Test) -> tuple[Read, pd.DataFrame | None]:
    """Return what reads a test's tables, each once, and its observations if they were stored."""
    name = Name.GLM if "Atlas" in test else Name.GLM_OF_MAP
    fields = {"atlas": test.get("Atlas", ""), "test": test["Name"]}

    @cache
    def read(table: str) -> pd.DataFrame:
        frame = saved.table(name, table=table, **fields)
        if "contrast" in frame and "Compared" in test:
            frame["contrast"] = frame["contrast"].replace("mean", test["Compared"])
        return frame

    return read, read("observations") if saved.has(name, table="observations", **fields) else None


def _map(part: Question, saved: SavedResults, test: Test) -> None:
    (read, observations), space = _reader(saved, test), test["Space"]
    effect, t, p = (
        saved.path(Name.GLM_MAP, space=space, test=test["Name"], stat=stat)
        for stat in ("effect", "t", "pfwe")
    )
    clusters = anatomy.name_clusters(read("clusters"), space)
    is_withheld = bool(pd.isna(open_image(p).get_fdata()).any())
    if len(clusters):
        shown = clusters.sort_values("p_fwe", kind="stable").head(MOST_ROWS)
        shown = shown.drop(columns=["x", "y", "z", "volume", "mean"])
        _table(
            part, shown, "The clearest significant clusters. Choosing them inflates the effects."
        )
        picture = brain.slices(t, space, "t", shown.filter(like="peak_").iloc[0].tolist(), p)
        part.picture(picture, f"t where the family-wise p is below {ALPHA}, at the clearest peak.")
    elif is_withheld:
        picture = brain.slices(effect, space, f"effect on {test['Unit']}", None)
        part.picture(picture, f"The stronger half of the effects. {NOT_TESTED}.")
    else:
        caption = "The stronger half of t. None is significant, so it may all be noise."
        part.picture(brain.slices(t, space, "t", None), caption)
    _people(part, saved, test, read)
    levels = {"clusters": explorer_data.clusters(clusters)}
    data = explorer_data.of_test(test, levels, observations, saved.levels, is_withheld)
    if not is_on_surface(effect):
        data["map"] = explorer.volume(effect, p, anatomy.is_mni(space))
    part.explored = explorer.packed(data)


def _on_atlas(part: Question, saved: SavedResults, test: Test) -> None:
    read, observations = _reader(saved, test)
    level, regions = test["Level"], saved.regions(test["Atlas"])
    is_withheld = bool(read("features" if level == "features" else "edges")["p_fwe"].isna().all())
    # Components are chosen by their p, so their number and size would give it away.
    shows_results = not (is_withheld and level == "components")
    if shows_results:
        shown = clearest_rows(read(level), 0, MOST_ROWS)
        shown = shown.drop(columns="component") if level == "edges" else shown
        _table(
            part,
            anatomy.name_regions(shown.filter(regex="^(?!tfnbs|p$|t$|detectable|size)"), regions),
            f"The clearest {explorer_data.TITLES[level]}. "
            + (f"{NOT_TESTED}." if is_withheld else "The finding rests on the family-wise p."),
        )
    if level == "features":
        _features(part, saved, test, read)
    elif level != "planned":
        _edges(part, saved, test, read, is_withheld)
    _on_cortex(part, saved, test, read)
    if shows_results:
        _people(part, saved, test, read)
    levels = explorer_data.levels_of(test, read, regions, is_withheld)
    data = explorer_data.of_test(test, levels, observations, saved.levels, is_withheld)
    part.explored = explorer.packed(data)


def _table(part: Question, table: pd.DataFrame, caption: str) -> None:
    """A contrast that every row has is named once, in the caption."""
    if len(contrasts := table["contrast"].unique()) == 1:
        table = table.drop(columns="contrast")
        caption += f" The contrast is {contrasts[0]}." * (contrasts[0] != "mean")
    part.table(table, caption)


def _features(part: Question, saved: SavedResults, test: Test, read: Read) -> None:
    regions = saved.regions(test["Atlas"])
    if len(features := read("features")) > 1:
        figure = figures.feature_values(features, "effect", regions, f"effect on {test['Unit']}")
        caption = f"Each effect and its 95% interval. Diamonds have family-wise p < {ALPHA}."
        caption = caption if features["p_fwe"].notna().any() else f"Each effect. {NOT_TESTED}."
        part.figure(figure, caption + _if_mixed(features))
    if saved.has(Name.GLM, atlas=test["Atlas"], test=test["Name"], table="states"):
        part.picture(
            figures.states(read("states"), regions), "The states of this test's own sample."
        )


def _edges(part: Question, saved: SavedResults, test: Test, read: Read, is_withheld: bool) -> None:
    regions, unit = saved.regions(test["Atlas"]), f"effect on {test['Unit']}"
    if len(networks := read("networks")) > 1:
        marks = (networks["p_fwe"] < ALPHA).map({True: "*", False: ""})
        drawing = plots.network_pairs(networks, "effect", marks, unit, test["Directed"])
        marked = NOT_TESTED if is_withheld else f"* marks family-wise p < {ALPHA}"
        part.drawing(drawing, f"The effect by pair of networks. {marked}.{_if_mixed(networks)}")
    edges, which = _edges_to_show(read("edges"), test["Level"], is_withheld)
    caption = f"{which}. Red is a positive effect and blue a negative one.{_if_mixed(edges)}"
    part.drawing(circle.edges(regions, edges), caption)
    is_placed = anatomy.are_placed(regions, saved.space(test["Atlas"]))
    if is_placed and (on_brain := slices.edges(regions, edges)):
        part.drawing(on_brain, f"{which}. These are the same edges, seen through the brain.")


def _if_mixed(table: pd.DataFrame) -> str:
    return MIXED * (table["contrast"].nunique() > 1)


def _on_cortex(part: Question, saved: SavedResults, test: Test, read: Read) -> None:
    """Each region's effect, or the mean effect on its edges, if the atlas is on a surface."""
    atlas, level = test["Atlas"], test["Level"]
    if level == "planned" or not (path := saved.of_a_run(Name.SURFACE_ATLAS, atlas)).exists():
        return
    table = read("features" if level == "features" else "edges")
    if level == "features":
        effects, what = table.set_index("feature")["effect"], "Each region's effect"
    elif not test.get("Symmetric") or table["contrast"].nunique() > 1:
        return  # Such effects have no meaningful mean.
    else:
        effects = table.melt("effect", ["region_a", "region_b"]).groupby("value")["effect"].mean()
        what = "The mean effect on each region's edges"
    if figure := cortex.region_values(
        path, saved.regions(atlas), effects, f"effect on {test['Unit']}"
    ):
        part.figure(figure, f"{what}, whether significant or not.")


def _edges_to_show(edges: pd.DataFrame, level: str, is_withheld: bool) -> tuple[pd.DataFrame, str]:
    """Return the significant edges, or else the strongest, and words that say which they are."""
    column, passing = "p_fdr", f"at FDR {ALPHA}"
    if level == "components":
        column, passing = "tfnbs_p_fwe", "in significant components"
    ranked = edges.loc[edges["t"].abs().sort_values(ascending=False).index].dropna(subset="t")
    if is_withheld:
        return ranked.head(10), f"{NOT_TESTED}, so the strongest edges, shown here, may be noise"
    if (found := ranked[ranked[column] < ALPHA]).empty:
        return ranked.head(10), f"There is no edge {passing}. The strongest, here, may be noise"
    strongest = f"strongest {MOST_EDGES} of the " * (len(found) > MOST_EDGES)
    return found.head(MOST_EDGES), f"The {strongest}{counted(len(found), 'edge')} {passing}"


def _people(part: Question, saved: SavedResults, test: Test, read: Read) -> None:
    """Draw each person's conditions, if there are several, and the values that were tested."""
    unit, conditions = test["Unit"], test.get("Conditions")
    if conditions and len(course := read("course")):
        part.drawing(
            people.by_condition(course, saved.levels, unit, conditions),
            "The clearest results: each person as a thin line, and the mean of those who were "
            "scanned with its 95% interval. No covariate is removed.",
        )
    if len(values := read("values")):
        unit += f", {test['Compared']}" if "Compared" in test else ""
        score, zero = (
            test.get("Score") or test["Effect"] or "",
            bool(conditions) or not test["Effect"],
        )
        part.drawing(
            people.by_group(values, saved.levels, unit, score, zero),
            "Each person's value on the clearest results, before covariates are removed."
            + " Bars are means." * values["score"].isna().all().item()
            + " The grey line is zero." * zero,
        )
