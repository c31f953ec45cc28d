"""Cohesion over time within segments (Najafi 2017)."""

import numpy as np
import pandas as pd

from bids_fc.analyses.isn.cohesion import COLUMNS, Networks, finding, stacked
from bids_fc.dataset.outputs.names import Name
from bids_fc.methods.arrays import Array
from bids_fc.methods.isn.inference import combination_p
from bids_fc.methods.isn.network import intersubject_network
from bids_fc.methods.statistics import linear_trend
from bids_fc.sample.results import Results

MIN_SLICE, MIN_SLICES = 20, 3


def write_dynamics(
    series: Array,
    volumes: dict[str, Array],
    position: Array,
    tr: float,
    networks: Networks,
    results: Results,
    atlas: str,
) -> None:
    present = ~np.isnan(series[..., 0])
    # A volume that everyone lost, as after a shock, does not count towards the twenty.
    seen = present.sum(axis=0) >= max(2, present.sum(axis=0).max() / 2)
    courses, trends = {}, {}
    for name, own in volumes.items():
        own = own[seen[own]]
        steps = np.flatnonzero(np.bincount(position[own]) >= MIN_SLICE)
        if len(steps) < MIN_SLICES:
            results.note(
                f"No dynamics for '{name}': a trend needs {MIN_SLICES} positions that "
                f"{MIN_SLICE} segments reach, and there are {len(steps)}."
            )
            continue
        slices = [own[position[own] == step] for step in steps]
        course = np.array([networks.cohesion(intersubject_network(series[:, at])) for at in slices])
        courses[name] = pd.concat(
            networks.pairs(cohesion=values).assign(position=step, time=step * tr, volumes=len(at))
            for step, at, values in zip(steps, slices, course, strict=True)
        )
        slope, t, p_paper = linear_trend(steps, course)
        p = combination_p(series, slices, steps - steps.mean(), networks.means, networks.means)
        trends[name] = networks.pairs(slope=slope, p=p, t=t, p_paper=p_paper)
    if trends:
        about = "Cohesion at each position within a condition's segments"
        results.table(results.path(Name.DYNAMICS, atlas=atlas), stacked(courses), about, COLUMNS)
        table = stacked(trends)
        about = "The linear trend of cohesion within segments"
        results.table(results.path(Name.TRENDS, atlas=atlas), table, about, COLUMNS)
        results.findings += [finding(atlas, name, table) for name in trends]
