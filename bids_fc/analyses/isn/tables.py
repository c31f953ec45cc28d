"""The tables of cohesion, and the finding that a table gives for each condition or contrast."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_fc.analyses.isn.aligned_series import AlignedSeries
from bids_fc.dataset.outputs.names import Name
from bids_fc.methods.isn.inference import FEWEST_STRETCHES, STRETCH_SECONDS
from bids_fc.methods.statistics import fdr
from bids_fc.results import EFFECT, Caveat, Finding, Inferential, Table, with_interval
from bids_fc.settings import ALPHA

# Values by the name of their column: (units, networks), or one number for all rows.
Columns = dict[str, Any]
COLUMNS = {
    "condition": "The condition, or a-b for the contrast of a with b",
    **dict.fromkeys(["network_a", "network_b", "network"], "A network"),
    "region": "A region",
    "n": "Participants",
    "cohesion": "Mean correlation of a person with the others' mean, as in the paper. For a "
    "contrast, its difference; or effect, where the conditions differ in their number of people",
    **EFFECT,
    "effect": "Mean correlation over pairs of people, or its difference or slope: what p tests",
    "p": Inferential("Calibrated two-sided p-value"),
    "p_fdr": Inferential("p adjusted for the false discovery rate among this condition's rows"),
    "p_people": Inferential(
        "Where a contrast has too few stretches for p: a test over people alone, which holds only "
        "for these stretches of this stimulus"
    ),
    "p_fdr_people": Inferential("p_people, adjusted as p_fdr is"),
    "ci_low_people": Inferential("The lower end of that test's 95% confidence interval"),
    "ci_high_people": Inferential("The upper end of that interval"),
    "t": "The t statistic of the paper's test",
    "p_paper": "The p-value of the paper's test, which is not calibrated",
    "position": "Volumes since the start of the segment, or of its trend",
    "time": "The same in seconds",
    "volumes": "Volumes at this position",
    "slope": "Change of cohesion per volume",
}
BY_REGION = (Name.REGION_COHESION, Name.REGION_DYNAMICS, Name.REGION_TRENDS)
WHY_NO_P = (
    f"a condition lies in fewer than {FEWEST_STRETCHES} separate stretches of time (whole "
    f"blocks, spanning at least {STRETCH_SECONDS:g} s each)"
)
OVER_PEOPLE = {f"{name}_people": name for name in ("ci_low", "ci_high", "p", "p_fdr")}
ONLY_THESE = (
    f"This test is over people alone, because {WHY_NO_P}. It holds only for these stretches of "
    "this stimulus, not for their kinds: any two stretches may differ."
)


def cohesion_table(
    name: Name, description: str, data: AlignedSeries, parts: Iterable[tuple[str, Columns]]
) -> Table:
    """Stack the parts, each a condition with its columns, and control the FDR within each.

    A part has a row for each pair of networks or, in a table `BY_REGION`, each region and network.
    """
    networks, regions = data.networks, data.regions.kept["name"].to_numpy()
    if name in BY_REGION:
        a, b = np.indices(data.means.shape).reshape(2, -1)
        labels, cells = {"region": regions[a], "network": networks[b]}, (len(networks) + a, b)
    else:
        a, b = np.triu_indices(len(networks))
        labels, cells = {"network_a": networks[a], "network_b": networks[b]}, (a, b)
    frames = []
    for condition, columns in parts:
        values = {key: value[cells] if np.ndim(value) else value for key, value in columns.items()}
        frames.append(frame := pd.DataFrame({"condition": condition, **labels, **values}))
        for p, adjusted in (("p", "p_fdr"), ("p_people", "p_fdr_people")):
            if p in values:
                frame.insert(list(frame).index(p) + 1, adjusted, fdr(values[p]))
    path = name.in_group(atlas=data.regions.atlas)
    return Table(path, description, pd.concat(frames, ignore_index=True), COLUMNS, "condition")


def clearest_pair(
    claim: str,
    table: Table,
    data: AlignedSeries,
    name: str,
    unit: str = "",
    lowest_p: float = 0,
    subject: str = "Cohesion",
) -> Finding:
    """Return the finding for the condition or contrast `name`, from a table of network pairs.

    It cites the pair with the largest significant effect or, if there is none, the lowest p.
    """
    frame = table.withheld(data.timeline.sample.balance).frame
    rows = frame[frame["condition"] == name]
    details = ""
    if "p_people" in rows and rows["p_people"].notna().any():
        rows = rows.drop(columns=list(OVER_PEOPLE.values())).rename(columns=OVER_PEOPLE)
        claim, details = f"{claim} in these stretches of this stimulus", ONLY_THESE
    passed = rows[rows["p_fdr"] < ALPHA]
    best = rows.loc[(-passed["effect"].abs() if len(passed) else rows["p"].fillna(1)).idxmin()]
    a, b = best["network_a"], best["network_b"]
    where = f"within {a}" if a == b else f"between {a} and {b}"
    evidence = (
        f"{len(passed)} of {len(rows)} network pairs pass FDR {ALPHA}; {where}, the effect on the "
        f"correlation between people is {with_interval(best)}{unit}"
    )
    if "-" in name:
        first, second = name.split("-")
        evidence += f", higher in {first if best['effect'] > 0 else second}"
    p, atlas = best["p_fdr"], data.regions.atlas
    finding = Finding(claim, evidence, p, lowest_p, "FDR-adjusted p", WHY_NO_P, atlas, name)
    topic = f"{subject}, {name.replace('-', ' minus ')}"
    return replace(finding, details=(Caveat(details),), topic=topic)
