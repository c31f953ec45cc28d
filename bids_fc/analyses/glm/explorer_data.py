"""A test's tables, as the explorer takes them.

A level has a column for each of `explorer.estimates`, and the `order` of its rows, clearest first.
Rows are named by a `label`, or by their ends `a` and `b` on an `axis` of regions or networks.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_fc.analyses.glm.clearest import clearest_rows
from bids_fc.errors import counted
from bids_fc.report import explorer, style
from bids_fc.report.explorer import Data
from bids_fc.report.people import EVERYONE

TITLES = {
    "planned": "planned pairs",
    "networks": "pairs of networks",
    "edges": "edges",
    "regions": "regions",
    "components": "components",
    "features": "features",
    "clusters": "clusters",
}
Read = Callable[[str], pd.DataFrame]


def of_test(
    test: Mapping[str, Any],
    levels: Mapping[str, Data],
    people: pd.DataFrame | None,
    order: Sequence[str],
    is_withheld: bool,
) -> Data:
    """Return all but a map. Earlier releases stored no `people`. `order` is that of the groups."""
    data: Data = {
        "unit": test["Unit"],
        "withheld": is_withheld,
        "planned": test.get("Level", "clusters"),
        "levels": {name: level | {"title": TITLES[name]} for name, level in levels.items()},
    }
    if people is not None:
        groups, values = people["group"].fillna(EVERYONE), people.filter(regex=r"_\d+$")
        data["people"] = {
            "participant": people["participant_id"].tolist(),
            "condition": people["condition"].tolist(),
            "conditions": test.get("Conditions") or people["condition"].unique().tolist(),
            "group": groups.tolist(),
            "groups": style.in_order(groups, order),
            # Where the change in a score is tested, each observation has the score itself.
            "scoreName": test.get("Score", "").removeprefix("the change in "),
            "score": [f"{score:.6g}" for score in people["score"]],
            "values": dict(zip(values, map(explorer.texts, values.to_numpy(float).T), strict=True)),
        }
    return data


def levels_of(
    test: Mapping[str, Any], read: Read, regions: pd.DataFrame, is_withheld: bool
) -> dict[str, Data]:
    """Return the levels of a test on an atlas."""
    near = regions.set_index("name")["near"]
    if test["Level"] == "features":
        table = read("features")
        return {"features": _listed(table, table["feature"], table["feature"].map(near))}
    link = " with " if test.get("Symmetric", not test["Directed"]) else " to "
    kind = {"link": link, "mirrored": link == " with "}
    edges, ordered = read("edges"), regions.iloc[style.network_order(regions)]
    levels = {}
    if test["Level"] == "planned":
        levels["planned"] = _listed(table := read("planned"), table["a"] + link + table["b"])
    if len(table := read("networks")) > 1 or test["Level"] == "networks":
        names = pd.Index(pd.unique(pd.concat([table["network_a"], table["network_b"]])))
        levels["networks"] = _on_axis(table, "network", names) | kind
    levels["edges"] = _on_axis(edges, "region", pd.Index(ordered["name"])) | kind
    levels["edges"] |= {"networks": ordered["network"].tolist(), "near": ordered["near"].tolist()}
    levels["regions"] = _regions(read("regions"), edges, near)
    # Components are chosen by their p, so their number and size would give it away.
    if not is_withheld:
        levels["components"] = _components(read("components"), edges)
    return levels


def clusters(table: pd.DataFrame) -> Data:
    peaks = table[["peak_x", "peak_y", "peak_z"]].to_numpy(float).tolist()
    labels = [
        f"cluster {number}, at {', '.join(f'{mm:z.0f}' for mm in peak)} mm"
        for number, peak in zip(table["cluster"], peaks, strict=True)
    ]
    return _listed(table, labels, table.get("near")) | {"peak": peaks}


def _rows(table: pd.DataFrame) -> Data:
    order = clearest_rows(table, 0, len(table)).index.tolist()
    return explorer.estimates(table) | {"order": order}


def _listed(
    table: pd.DataFrame, labels: Sequence[str] | pd.Series, near: pd.Series | None = None
) -> Data:
    places = [""] * len(table) if near is None else near.fillna("").tolist()
    return _rows(table) | {"label": list(labels), "near": places}


def _on_axis(table: pd.DataFrame, end: str, names: pd.Index) -> Data:
    ends = {side: names.get_indexer(pd.Index(table[f"{end}_{side}"])) for side in "ab"}
    return _rows(table) | ends | {"axis": names.tolist()}


def _regions(table: pd.DataFrame, edges: pd.DataFrame, near: pd.Series) -> Data:
    """A region's test has no effect of its own, so it takes that of its strongest `edge`."""
    ends = edges.assign(size=edges["t"].abs().fillna(0), edge=edges.index).melt(
        ["size", "edge"], ["region_a", "region_b"], value_name="region"
    )
    strongest = ends.loc[ends.groupby("region")["size"].idxmax()].set_index("region")["edge"]
    rows = strongest[table["region"]].to_numpy()
    of_edge = {
        name: edges[name].to_numpy()[rows] for name in ("effect", "ci_low", "ci_high", "contrast")
    }
    level = _listed(table.assign(**of_edge), table["region"], table["region"].map(near))
    return level | {"edge": rows.tolist()}


def _components(table: pd.DataFrame, edges: pd.DataFrame) -> Data:
    """`members` pairs the row of each edge that lies in a component with that component's row."""
    labels = [
        f"component {number}, of {counted(count, 'edge')}"
        for number, count in zip(table["component"], table["edges"], strict=True)
    ]
    inside = edges["component"].dropna()
    members = np.column_stack([inside.index, inside.to_numpy(int) - 1])
    return _listed(table, labels) | {"members": members.tolist()}
