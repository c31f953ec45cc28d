"""Testing edges at four levels: singly, by pair of networks, by region and by component."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bids_fc.analyses.glm import correction
from bids_fc.analyses.glm.clearest import SHOWN, Clearest, clearest_rows, effect_on
from bids_fc.analyses.glm.correction import Tested, corrected_table, largest_t_tests
from bids_fc.analyses.glm.finding import conclude, count_significant
from bids_fc.analyses.glm.observation_values import FEWEST_ROWS, observations_table, rows_to_keep
from bids_fc.analyses.glm.settings import Glm
from bids_fc.analyses.glm.tested_features import PAIRS, TestedFeatures
from bids_fc.dataset.outputs.names import Name
from bids_fc.errors import counted
from bids_fc.features import Edges
from bids_fc.methods.arrays import Array
from bids_fc.methods.compute import Compute
from bids_fc.methods.glm.connectome import Levels, all_levels
from bids_fc.results import EFFECT, Finding, Inferential, Result, Table
from bids_fc.sample.fits import Fit
from bids_fc.settings import ALPHA

COLUMNS = correction.COLUMNS | {
    "region_a": "A region; for a directed measure, the source",
    "region_b": "A region; for a directed measure, the target",
    "network_a": "A network; for a directed measure, the source",
    "network_b": "A network; for a directed measure, the target",
    "region": "A region",
    "a": "A network or region of a planned pair; for a directed measure, the source",
    "b": "The pair's other network or region; for a directed measure, the target",
    "statistic": "The sum of squared t over the region's edges",
    "tfnbs": "The edge's threshold-free network-based score, with the effect's sign",
    "tfnbs_p_fwe": Inferential("Its family-wise p, over all edges and both signs"),
    "component": "A connected set of edges whose score is significant, or else is the highest",
    "sign": "1 where the effect is positive, -1 where it is negative",
    "edges": "Its edges",
    "regions": "Its regions",
}
SELECTED = {
    "effect": "The effect on the mean of its edges. The same data chose them, which inflates it"
}


def fit_edges(tested: TestedFeatures, settings: Glm, compute: Compute) -> Result:
    """Test a design on edges. The finding rests on the planned pairs, or else on one level."""
    test, level, space = tested.test, tested.level, tested.features.space
    result = Result.on_atlas(test.sample, space.regions, tested.features.sources)
    # Means of many edges are more reliable than single ones, so they have their own correlation.
    edges, means = (
        tested if name == level else replace(tested, level=name) for name in ("edges", "networks")
    )
    levels = {
        name: all_levels(
            fit.model,
            fit.outcome(edges.values, compute),
            (means.fits[name].model, means.fits[name].outcome(means.values, compute)),
            space.graph,
            settings.permutations,
            compute.named(name),
        )
        for name, fit in edges.fits.items()
    }
    if level == "planned":
        named = compute.named(level)
        planned = largest_t_tests(tested.fits, tested.values, settings.permutations, named)
    for label, names in test.labels.items():
        tables = _tables({name: levels[name] for name in names}, edges)
        if level == "planned":
            tables[level] = tested.labels.join(corrected_table({n: planned[n] for n in names}))
        for name, frame in tables.items():
            path = Name.GLM.in_group(atlas=space.regions.atlas, test=label, table=name)
            columns = COLUMNS | (SELECTED if name == "components" else {})
            description = f"The test at the level of {PAIRS.get(name, name)}"
            result.outputs.append(Table(path, description, frame, columns))
    path = Name.GLM.in_group(atlas=space.regions.atlas, test=test.name, table="observations")
    pairs = {"networks": means} | ({level: tested} if level == "planned" else {})
    result.outputs.append(observations_table(path, test, _values_by_level(tables, edges, pairs)))
    conclude(
        result,
        tested,
        list(_clearest(level, tables, space, test.tail)),
        _count(level, tables[level]),
        tables[level if level in PAIRS else "edges"]["detectable"].to_numpy(),
        partial(Name.GLM.in_group, atlas=space.regions.atlas, test=test.name),
        Atlas=space.regions.atlas,
        Level=level,
        Directed=space.is_directed,
        Symmetric=not (space.is_directed or space.is_antisymmetric),
    )
    if level != "planned":
        result.findings = [
            _with_single_edges(f, tables["edges"])
            for f in result.findings
            if isinstance(f, Finding)
        ]
    return result


def _values_by_level(
    tables: Mapping[str, pd.DataFrame], edges: TestedFeatures, pairs: Mapping[str, TestedFeatures]
) -> dict[str, dict[int, Array]]:
    """Return values (observations,) by level, and then by the row of its table."""
    test, membership = edges.test, tables["edges"]["component"].to_numpy()
    values = {
        level: {row: tested.values[:, row] for row in rows_to_keep(tables[level], test)}
        for level, tested in {"edges": edges, **pairs}.items()
    }
    # Components are chosen by their p, which may be withheld.
    if not test.sample.balance.untestable():
        values["components"] = {
            row: edges.values[:, membership == row + 1].mean(axis=1, dtype=float)
            for row in tables["components"].index[:FEWEST_ROWS]
        }
    return values


def _tables(levels: Mapping[str, Levels], edges: TestedFeatures) -> dict[str, pd.DataFrame]:
    """Return a table for each level, corrected over the contrasts in `levels`."""
    space = edges.features.space

    def corrected(level: str) -> pd.DataFrame:
        tested = {}
        for name, found in levels.items():
            statistic, estimate = found.statistics[level], getattr(found, level, None)
            columns = estimate.columns("t", "p") if estimate else {"statistic": statistic}
            tested[name] = Tested(columns, statistic, found.nulls[level], estimate)
        return corrected_table(tested)

    scores = corrected("components")
    # Components of significant edges would give away p-values that are withheld.
    alpha = 0 if edges.test.sample.balance.untestable() else ALPHA
    components, membership = _components(scores, space, edges.fits, edges.values, alpha)
    tfnbs = {"tfnbs": scores["statistic"], "tfnbs_p_fwe": scores["p_fwe"]}
    return {
        "edges": space.labels.join(corrected("edges")).assign(**tfnbs, component=membership),
        "networks": space.network_labels.join(corrected("networks")),
        "regions": space.regions.kept["name"].to_frame("region").join(corrected("regions")),
        "components": components,
    }


def _components(
    scores: pd.DataFrame, space: Edges, fits: Mapping[str, Fit], values: Array, alpha: float
) -> tuple[pd.DataFrame, Array]:
    """Return the components, the clearest first, and each edge's component; NaN for none."""
    size = scores["statistic"].abs()
    chosen = scores[(scores["p_fwe"] < alpha) | ((size == size.max()) & (size > 0))]
    components = []
    for _, edges in chosen.groupby(["contrast", np.sign(chosen["statistic"])]):
        a, b = space.positions[edges.index].T
        linked = sparse.coo_array((np.ones(len(a)), (a, b)), (space.graph.regions,) * 2)
        components += [part for _, part in edges.groupby(connected_components(linked)[1][a])]
    components.sort(key=lambda edges: -edges["statistic"].abs().max())
    membership, rows = np.full(len(scores), np.nan), []
    for number, edges in enumerate(components, 1):
        membership[edges.index], first = number, edges.iloc[0]
        mean = effect_on(values.mean(axis=1, where=membership == number), fits[first["contrast"]])
        sign, p = int(np.sign(first["statistic"])), edges["p_fwe"].min()
        counts = len(edges), len(np.unique(space.positions[edges.index]))
        rows.append((number, first["contrast"], sign, *counts, *mean.values(), p))
    columns = ["component", "contrast", "sign", "edges", "regions", *EFFECT, "p_fwe"]
    return pd.DataFrame(rows, columns=columns), membership


def _clearest(
    level: str, tables: Mapping[str, pd.DataFrame], space: Edges, tail: int
) -> Iterator[Clearest]:
    """Yield the clearest few results, or all planned pairs."""
    has_direction = space.is_directed or (space.is_antisymmetric and level == "planned")
    edges, link = tables["edges"], " to " if has_direction else " with "
    count = len(tables[level]) if level == "planned" else SHOWN
    for index, row in clearest_rows(tables[level], tail, count).iterrows():
        if level == "edges":
            place, columns = link.join(space.labels.loc[index]), [index]
        elif level in PAIRS:
            a, b = row.iloc[:2]
            place, columns = f"within {a}" if a == b else a + link + b, [index]
        elif level == "regions":
            own = edges["t"][(space.positions == index).any(axis=1)].fillna(0)
            columns = [(own * tail if tail else own.abs()).idxmax()]
            place = f"{row['region']}, at its edge {link.join(space.labels.loc[columns[0]])}"
        else:
            place = f"component {row['component']}, of {counted(row['edges'], 'edge')}"
            columns = edges.index[edges["component"] == row["component"]].tolist()
        yield Clearest(place, row["contrast"], row["p_fwe"], columns)


def _count(level: str, table: pd.DataFrame) -> str:
    if level != "components":
        return count_significant(table, PAIRS.get(level, level))
    count = (table["p_fwe"] < ALPHA).sum()
    return f"{counted(count, 'component')} {'is' if count == 1 else 'are'} significant"


def _with_single_edges(finding: Finding, edges: pd.DataFrame) -> Finding:
    """Add how many single edges pass the false discovery rate, if any do."""
    if (passing := edges[edges["p_fdr"] < ALPHA]).empty:
        return finding
    details = (
        f"At FDR {ALPHA}, {len(passing):,} of {len(edges):,} single edges pass, "
        f"{(passing['effect'] < 0).mean():.0%} of them with a negative effect."
    )
    despite = f"the false discovery rate lets {counted(len(passing), 'single edge')} pass"
    return replace(finding, details=(*finding.details, details), despite=despite)
